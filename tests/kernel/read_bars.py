"""Runs in the guest: the luma of vivid's eight bars in each pixel layout and kind of buffer."""

import json
import re
import subprocess
from contextlib import closing

from vidwatch.config.sources import SourceSettings
from vidwatch.daemon.sources import make_source
from vidwatch_drivers.capture.v4l2.layouts import LAYOUTS

DEVICE = "/dev/video1"
STILL_BARS = "osd_text_mode=2,horizontal_movement=3"

listing = subprocess.check_output(
    ["v4l2-ctl", "--device", DEVICE, "--set-ctrl", STILL_BARS, "--list-formats"], text=True
)
bars = {}
for code in LAYOUTS.keys() & set(re.findall(r"'(\w+) ?'", listing)):
    for way in ("heap", "mapped", "copied"):
        settings = SourceSettings(device=DEVICE, pixel_format=code, mode="320x180p25", buffers=way)
        with closing(make_source(settings)) as source:
            frame = source.read(10)
            levels = frame.luma[90, 20::40] / (1 << frame.format.depth - 8)
            levels = 16 + levels * 219 / 255 if frame.format.full_range else levels
            bars.setdefault(code, {})[way] = levels.tolist()
print(json.dumps(bars))
