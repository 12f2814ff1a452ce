"""A copy of a picture, for people to look at."""

import io
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from vidwatch.frame import VideoFormat
from vidwatch.value import value

if TYPE_CHECKING:
    from PIL.Image import Image

SD_LINES = 576
# Red, green and blue from Cb and Cr.
BT601 = (0, 1.402), (-0.344, -0.714), (1.772, 0)
BT709 = (0, 1.575), (-0.187, -0.468), (1.856, 0)
JPEG_QUALITY = 85
SMALL_WIDTH, SMALL_HEIGHT = 320, 256  # at most


@value
class Photo:
    """Its planes have 8 bits and any size. Colour is converted only when someone looks."""

    format: VideoFormat  # of the video
    time_s: float
    luma: NDArray[np.uint8]
    chroma: NDArray[np.uint8]  # Cb and Cr

    @property
    def size(self) -> int:
        return self.luma.nbytes + self.chroma.nbytes

    def image(self) -> "Image":
        from PIL import Image

        luma = Image.fromarray(self.luma)
        chroma = (Image.fromarray(each).resize(luma.size) for each in self.chroma)
        black, gain, chroma_gain = (0, 1.0, 1.0) if self.format.full_range else (16, 1.164, 1.138)
        matrix: list[float] = []
        for weights in BT601 if self.format.height <= SD_LINES else BT709:
            cb, cr = (chroma_gain * weight for weight in weights)
            matrix += gain, cb, cr, -gain * black - 128 * (cb + cr)
        return Image.merge("RGB", (luma, *chroma)).convert("RGB", tuple(matrix))


def jpeg(image: "Image", quality: int = JPEG_QUALITY) -> bytes:
    image.save(encoded := io.BytesIO(), "JPEG", quality=quality)
    return encoded.getvalue()


def small_size(format: VideoFormat) -> tuple[int, int]:
    scale = min(1, SMALL_WIDTH / format.width, SMALL_HEIGHT / format.height)
    width, height = (max(2, 2 * round(scale * side / 2)) for side in (format.width, format.height))
    return width, height
