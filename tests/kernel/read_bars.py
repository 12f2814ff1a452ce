"""Runs in the guest: the luma of vivid's eight bars in each pixel layout that we can read."""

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
    settings = SourceSettings(device=DEVICE, pixel_format=code, mode="320x180p25")
    with closing(make_source(settings)) as source:
        frame = source.read(10)
        levels = frame.luma[90, 20::40] / (1 << frame.format.depth - 8)
        bars[code] = (16 + levels * 219 / 255 if frame.format.full_range else levels).tolist()
print(json.dumps(bars))
