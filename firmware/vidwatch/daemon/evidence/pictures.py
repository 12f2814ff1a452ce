"""What is drawn on the pictures of an incident."""

import io
from collections.abc import Sequence

from PIL import Image, ImageChops, ImageDraw, ImageFilter, ImageFont

from vidwatch.region import Shares

RED, GREY, WHITE = (230, 40, 40), (32, 38, 46), (255, 255, 255)
CAPTION_LINES = 16
MASK_WIDTH, BRIDGE = 320, 7
SHARP_QUALITY = 90


def outlined(image: Image.Image, areas: Sequence[Shares]) -> Image.Image:
    """One line round areas that touch, just outside them so that it hides no damage."""
    width, height = MASK_WIDTH, max(2, MASK_WIDTH * image.height // image.width)
    inside = Image.new("L", (width, height))
    pen = ImageDraw.Draw(inside)
    for left, top, right, bottom in areas:
        corners = left * width, top * height, right * width, bottom * height
        pen.rectangle([round(each) for each in corners], fill=255)
    # Growing and then shrinking fills the holes between the probes that saw damage.
    inside = inside.filter(ImageFilter.BoxBlur(BRIDGE + 1)).point(lambda level: 255 * (level > 0))
    inside = inside.filter(ImageFilter.BoxBlur(BRIDGE)).point(lambda level: 255 * (level == 255))
    ImageDraw.Draw(inside).rectangle((0, 0, width - 1, height - 1), outline=0)
    line = ImageChops.subtract(inside.filter(ImageFilter.MaxFilter(3)), inside)
    image.paste(RED, mask=line.resize(image.size, Image.Resampling.NEAREST))
    return image


def sharp_jpeg(image: Image.Image) -> bytes:
    """With all its chroma, since half of it leaves a thin red line grey."""
    image.save(encoded := io.BytesIO(), "JPEG", quality=SHARP_QUALITY, subsampling=0)
    return encoded.getvalue()


class Captioner:
    """Lays a clip's pictures on one size, over a line that gives the time."""

    def __init__(self, size: tuple[int, int]) -> None:
        self._size, self._font = size, ImageFont.load_default()

    def frame(self, jpeg: bytes | None, caption: str, is_fault: bool) -> Image.Image:
        width, height = self._size
        canvas = Image.new("RGB", (width, height + CAPTION_LINES), RED if is_fault else GREY)
        pen = ImageDraw.Draw(canvas)
        if jpeg is None:
            pen.rectangle((0, 0, width, height - 1), fill=GREY)
            pen.text((width // 2 - 45, height // 2 - 6), "no picture arrived", WHITE, self._font)
        else:
            canvas.paste(Image.open(io.BytesIO(jpeg)).resize(self._size))
        pen.text((4, height + 2), caption, WHITE, self._font)
        return canvas
