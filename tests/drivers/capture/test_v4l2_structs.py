"""Our structures and numbers against the kernel's own headers, by compiling them."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import pytest

from vidwatch_drivers.capture.v4l2 import api, structs

HEADERS = ("sys/time.h", "linux/videodev2.h", "linux/v4l2-subdev.h", "linux/media.h")
HEADERS += ("linux/dma-buf.h", "linux/dma-heap.h")


def members(struct, prefix="", base=0):
    for name, kind in struct._fields_:
        if not name.startswith("_"):
            offset = base + getattr(struct, name).offset
            yield prefix + name, offset, ctypes.sizeof(kind)
            if kind.__name__.startswith("_") and hasattr(kind, "_fields_"):
                yield from members(kind, f"{prefix}{name}.", offset)


def claims():
    for name, struct in vars(structs).items():
        if name.startswith(("v4l2_", "media_", "dma_", "timeval")):
            yield f"sizeof(struct {name}) == {ctypes.sizeof(struct)}"
            for member, offset, size in members(struct):
                yield f"__builtin_offsetof(struct {name}, {member}) == {offset}"
                yield f"sizeof(((struct {name} *)0)->{member}) == {size}"
    for name, value in vars(api).items():
        if name.isupper() and not name.startswith("_"):
            prefix = "" if name.startswith(("VIDIOC_", "MEDIA_", "DMA_")) else "V4L2_"
            yield f"(unsigned)({prefix}{name}) == {value}u"


def test_every_size_offset_and_number_is_the_kernels():
    if not shutil.which("gcc") or not Path("/usr/include/linux/videodev2.h").exists():
        pytest.skip("needs gcc and the kernel's headers")
    lines = [f"#include <{header}>" for header in HEADERS]
    lines += [f'_Static_assert({claim}, "{claim}");' for claim in claims()]
    assert len(lines) > 400
    command = ["gcc", "-fsyntax-only", "-x", "c", "-"]
    compiled = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True)
    assert compiled.returncode == 0, compiled.stderr


@pytest.mark.parametrize(("name", "code"), [("Y10", 0x20303159), ("Y16-BE", 0xA0363159)])
def test_a_pixel_formats_name_and_code_agree(name, code):
    assert (api.fourcc(name), api.fourcc_name(code)) == (code, name)
