"""The kernel's structures, named as in linux/videodev2.h, v4l2-subdev.h, media.h and dma-*.h.

Only what is used has a name. The tests check every size and offset against the C headers.
"""

from ctypes import POINTER, Structure, Union, c_char, c_int32, c_long, c_ulong, c_void_p
from ctypes import c_uint8 as u8
from ctypes import c_uint16 as u16
from ctypes import c_uint32 as u32
from ctypes import c_uint64 as u64
from typing import Any

MAX_PLANES = 8


def _each(kind: Any, names: str) -> tuple[tuple[str, Any], ...]:
    return tuple((name, kind) for name in names.split())


class v4l2_capability(Structure):
    _fields_ = (
        ("driver", c_char * 16),
        *_each(c_char * 32, "card bus_info"),
        *_each(u32, "version capabilities device_caps"),
        ("_rest", u32 * 3),
    )


class v4l2_input(Structure):
    _fields_ = (
        ("index", u32),
        ("name", c_char * 32),
        *_each(u32, "type audioset tuner"),
        ("std", u64),
        *_each(u32, "status capabilities"),
        ("_rest", u32 * 3),
    )


class v4l2_control(Structure):
    _fields_ = (("id", u32), ("value", c_int32))


class v4l2_fract(Structure):
    _fields_ = _each(u32, "numerator denominator")


class v4l2_fmtdesc(Structure):
    _fields_ = (
        *_each(u32, "index type flags"),
        ("description", c_char * 32),
        ("pixelformat", u32),
        ("_rest", u32 * 4),
    )


class v4l2_frmivalenum(Structure):
    _fields_ = (
        *_each(u32, "index pixel_format width height type"),
        ("discrete", v4l2_fract),  # or the shortest interval of a range
        ("_rest", u32 * 6),
    )


class v4l2_pix_format(Structure):
    _fields_ = _each(
        u32,
        "width height pixelformat field bytesperline sizeimage colorspace priv flags "
        "ycbcr_enc quantization xfer_func",
    )


class v4l2_plane_pix_format(Structure):
    _fields_ = (*_each(u32, "sizeimage bytesperline"), ("_rest", u16 * 6))


class v4l2_pix_format_mplane(Structure):
    _fields_ = (
        *_each(u32, "width height pixelformat field colorspace"),
        ("plane_fmt", v4l2_plane_pix_format * MAX_PLANES),
        *_each(u8, "num_planes flags ycbcr_enc quantization xfer_func"),
        ("_rest", u8 * 7),
    )


class _AnyFormat(Union):
    _fields_ = (
        ("pix", v4l2_pix_format),
        ("pix_mp", v4l2_pix_format_mplane),
        ("_size", u8 * 200),
        ("_alignment", c_void_p),
    )


class v4l2_format(Structure):
    _fields_ = (("type", u32), ("fmt", _AnyFormat))


class v4l2_captureparm(Structure):
    _fields_ = (
        *_each(u32, "capability capturemode"),
        ("timeperframe", v4l2_fract),
        ("_rest", u32 * 6),
    )


class _AnyParameters(Union):
    _fields_ = (("capture", v4l2_captureparm), ("output", v4l2_captureparm), ("_size", u8 * 200))


class v4l2_streamparm(Structure):
    _fields_ = (("type", u32), ("parm", _AnyParameters))


class v4l2_requestbuffers(Structure):
    _fields_ = (*_each(u32, "count type memory"), ("_rest", u32 * 2))


class _PlaneMemory(Union):
    _fields_ = (("mem_offset", u32), ("userptr", c_ulong), ("fd", c_int32))


class v4l2_plane(Structure):
    _fields_ = (
        *_each(u32, "bytesused length"),
        ("m", _PlaneMemory),
        ("data_offset", u32),
        ("_rest", u32 * 11),
    )


class timeval(Structure):
    _fields_ = _each(c_long, "tv_sec tv_usec")


class v4l2_timecode(Structure):
    _fields_ = (
        *_each(u32, "type flags"),
        *_each(u8, "frames seconds minutes hours"),
        ("_rest", u8 * 4),
    )


class _BufferMemory(Union):
    _fields_ = (("offset", u32), ("planes", POINTER(v4l2_plane)), ("fd", c_int32))


class v4l2_buffer(Structure):
    _fields_ = (
        *_each(u32, "index type bytesused flags field"),
        ("timestamp", timeval),
        ("timecode", v4l2_timecode),
        *_each(u32, "sequence memory"),
        ("m", _BufferMemory),
        ("length", u32),
        ("_rest", u32 * 2),
    )


class v4l2_bt_timings(Structure):
    _layout_, _pack_ = "ms", 1
    _fields_ = (
        *_each(u32, "width height interlaced polarities"),
        ("pixelclock", u64),
        *_each(u32, "hfrontporch hsync hbackporch vfrontporch vsync vbackporch"),
        *_each(u32, "il_vfrontporch il_vsync il_vbackporch standards flags"),
        ("_rest", u8 * 56),
    )


class v4l2_dv_timings(Structure):
    _fields_ = (("type", u32), ("bt", v4l2_bt_timings), ("_rest", u32))


class v4l2_edid(Structure):
    _fields_ = (*_each(u32, "pad start_block blocks"), ("_rest", u32 * 5), ("edid", POINTER(u8)))


class v4l2_event_subscription(Structure):
    _fields_ = (*_each(u32, "type id flags"), ("_rest", u32 * 5))


class v4l2_event(Structure):
    _fields_ = (("type", u32), ("u", u64 * 8), ("pending", u32), ("_rest", u32 * 14))


class v4l2_mbus_framefmt(Structure):
    _fields_ = (*_each(u32, "width height code field colorspace"), ("_rest", u32 * 7))


class v4l2_subdev_format(Structure):
    _fields_ = (*_each(u32, "which pad"), ("format", v4l2_mbus_framefmt), ("_rest", u32 * 8))


class _DeviceNumber(Structure):
    _fields_ = _each(u32, "major minor")


class media_entity_desc(Structure):
    _fields_ = (
        ("id", u32),
        ("name", c_char * 32),
        *_each(u32, "type revision flags group_id"),
        *_each(u16, "pads links"),
        ("_reserved", u32 * 4),
        ("dev", _DeviceNumber),
        ("_rest", u8 * 176),
    )


class media_pad_desc(Structure):
    _fields_ = (("entity", u32), ("index", u16), ("flags", u32), ("_rest", u32 * 2))


class media_link_desc(Structure):
    _fields_ = (*_each(media_pad_desc, "source sink"), ("flags", u32), ("_rest", u32 * 2))


class media_links_enum(Structure):
    _fields_ = (
        ("entity", u32),
        ("pads", POINTER(media_pad_desc)),
        ("links", POINTER(media_link_desc)),
        ("_rest", u32 * 4),
    )


class dma_heap_allocation_data(Structure):
    _fields_ = (("len", u64), *_each(u32, "fd fd_flags"), ("heap_flags", u64))


class dma_buf_sync(Structure):
    _fields_ = (("flags", u64),)
