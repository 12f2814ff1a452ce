"""MJPEG, as USB 2 grabbers send it. The decoder reuses its own memory."""

import av

from vidwatch_drivers.capture.v4l2.mapping import Bytes
from vidwatch_drivers.video import libav
from vidwatch_drivers.video.planes import Planes

START, END = b"\xff\xd8", b"\xff\xd9"


class JpegDecoder:
    def __init__(self, width: int, height: int) -> None:
        self._size = width, height
        self._decoder = av.CodecContext.create("mjpeg", "r")
        self._decoder.thread_count = 1
        # Never conceal: damage on the USB lead is not damage on the link.
        self._decoder.options = {"err_detect": "explode", "max_pixels": str(16 * width * height)}

    def decode(self, data: Bytes) -> Planes | None:
        """None for a frame that is cut, damaged or of another size."""
        jpeg = data.tobytes().rstrip(b"\0")
        if not (jpeg.startswith(START) and jpeg.endswith(END)):
            return None
        try:
            pictures = self._decoder.decode(av.Packet(jpeg))
        except av.FFmpegError:
            return None
        if not pictures or (pictures[0].width, pictures[0].height) != self._size:
            return None
        picture = libav.viewable(pictures[0])
        return libav.planes_of(picture, 8) if libav.depth_of(picture) == 8 else None
