"""The kernel's requests and constants, under their C names less any `V4L2_`."""

from ctypes import c_int, c_uint64, sizeof
from typing import Any

from vidwatch_drivers.capture.v4l2 import structs as s

_WRITE, _READ, _BOTH = 1, 2, 3


def _request(direction: int, number: int, argument: Any, family: str = "V") -> int:
    return direction << 30 | sizeof(argument) << 16 | ord(family) << 8 | number


VIDIOC_QUERYCAP = _request(_READ, 0, s.v4l2_capability)
VIDIOC_ENUM_FMT = _request(_BOTH, 2, s.v4l2_fmtdesc)
VIDIOC_G_FMT = _request(_BOTH, 4, s.v4l2_format)
VIDIOC_S_FMT = _request(_BOTH, 5, s.v4l2_format)
VIDIOC_SUBDEV_S_FMT = _request(_BOTH, 5, s.v4l2_subdev_format)
VIDIOC_REQBUFS = _request(_BOTH, 8, s.v4l2_requestbuffers)
VIDIOC_QUERYBUF = _request(_BOTH, 9, s.v4l2_buffer)
VIDIOC_QBUF = _request(_BOTH, 15, s.v4l2_buffer)
VIDIOC_DQBUF = _request(_BOTH, 17, s.v4l2_buffer)
VIDIOC_STREAMON = _request(_WRITE, 18, c_int)
VIDIOC_STREAMOFF = _request(_WRITE, 19, c_int)
VIDIOC_G_PARM = _request(_BOTH, 21, s.v4l2_streamparm)
VIDIOC_S_PARM = _request(_BOTH, 22, s.v4l2_streamparm)
VIDIOC_G_STD = _request(_READ, 23, c_uint64)
VIDIOC_S_STD = _request(_WRITE, 24, c_uint64)
VIDIOC_ENUMINPUT = _request(_BOTH, 26, s.v4l2_input)
VIDIOC_G_CTRL = _request(_BOTH, 27, s.v4l2_control)
VIDIOC_G_INPUT = _request(_READ, 38, c_int)
VIDIOC_S_INPUT = _request(_BOTH, 39, c_int)
VIDIOC_G_EDID = _request(_BOTH, 40, s.v4l2_edid)
VIDIOC_S_EDID = _request(_BOTH, 41, s.v4l2_edid)
VIDIOC_QUERYSTD = _request(_READ, 63, c_uint64)
VIDIOC_ENUM_FRAMEINTERVALS = _request(_BOTH, 75, s.v4l2_frmivalenum)
VIDIOC_S_DV_TIMINGS = _request(_BOTH, 87, s.v4l2_dv_timings)
VIDIOC_DQEVENT = _request(_READ, 89, s.v4l2_event)
VIDIOC_SUBSCRIBE_EVENT = _request(_WRITE, 90, s.v4l2_event_subscription)
VIDIOC_QUERY_DV_TIMINGS = _request(_READ, 99, s.v4l2_dv_timings)
MEDIA_IOC_ENUM_ENTITIES = _request(_BOTH, 1, s.media_entity_desc, "|")
MEDIA_IOC_ENUM_LINKS = _request(_BOTH, 2, s.media_links_enum, "|")
MEDIA_IOC_SETUP_LINK = _request(_BOTH, 3, s.media_link_desc, "|")
DMA_HEAP_IOCTL_ALLOC = _request(_BOTH, 0, s.dma_heap_allocation_data, "H")
DMA_BUF_IOCTL_SYNC = _request(_WRITE, 0, s.dma_buf_sync, "b")

CAP_VIDEO_CAPTURE = 0x1
CAP_VIDEO_OUTPUT = 0x2
CAP_VIDEO_CAPTURE_MPLANE = 0x1000
CAP_VIDEO_OUTPUT_MPLANE = 0x2000
CAP_STREAMING = 0x04000000
CAP_IO_MC = 0x20000000
CAP_DEVICE_CAPS = 0x80000000

BUF_TYPE_VIDEO_CAPTURE = 1
BUF_TYPE_VIDEO_OUTPUT = 2
BUF_TYPE_VIDEO_CAPTURE_MPLANE = 9
BUF_TYPE_VIDEO_OUTPUT_MPLANE = 10
MEMORY_MMAP = 1
MEMORY_DMABUF = 4
DMA_BUF_SYNC_READ = 1
DMA_BUF_SYNC_START = 0
DMA_BUF_SYNC_END = 4
BUF_FLAG_ERROR = 0x40
BUF_FLAG_TIMECODE = 0x100
BUF_FLAG_TIMESTAMP_MASK = 0xE000
BUF_FLAG_TIMESTAMP_MONOTONIC = 0x2000
TC_FLAG_DROPFRAME = 0x1

FIELD_ANY = 0
FIELD_NONE = 1
FIELD_TOP = 2
FIELD_BOTTOM = 3
FIELD_INTERLACED = 4
FIELD_SEQ_TB = 5
FIELD_SEQ_BT = 6
FIELD_ALTERNATE = 7
FIELD_INTERLACED_TB = 8
FIELD_INTERLACED_BT = 9

COLORSPACE_SMPTE170M = 1
COLORSPACE_REC709 = 3
COLORSPACE_JPEG = 7
QUANTIZATION_FULL_RANGE = 1
QUANTIZATION_LIM_RANGE = 2
_BIG_ENDIAN = 1 << 31
PIX_FMT_PRIV_MAGIC = 0xFEEDCAFE

IN_CAP_STD = 0x4
IN_ST_NO_POWER = 0x1
IN_ST_NO_SIGNAL = 0x2
IN_ST_NO_H_LOCK = 0x100
IN_ST_NO_V_LOCK = 0x400
IN_ST_NO_SYNC = 0x10000
STD_525_60 = 0xF900
DV_FL_CAN_REDUCE_FPS = 0x2
DV_FL_REDUCED_FPS = 0x4
CID_DV_RX_POWER_PRESENT = 0x00A00964
EVENT_SOURCE_CHANGE = 5

SUBDEV_FORMAT_ACTIVE = 1
MEDIA_BUS_FMT_UYVY8_1X16 = 0x200F
MEDIA_ENT_ID_FLAG_NEXT = 0x80000000
MEDIA_ENT_F_IO_V4L = 0x10001
MEDIA_LNK_FL_ENABLED = 0x1
MEDIA_LNK_FL_IMMUTABLE = 0x2


def fourcc(name: str) -> int:
    letters, big_endian, _ = name.partition("-BE")
    code = int.from_bytes(letters.ljust(4).encode("latin-1"), "little")
    return code | (_BIG_ENDIAN if big_endian else 0)


def fourcc_name(code: int) -> str:
    letters = (code & ~_BIG_ENDIAN).to_bytes(4, "little").decode("latin-1").rstrip(" ")
    return letters + ("-BE" if code & _BIG_ENDIAN else "")
