import json
from dataclasses import replace

import numpy as np

from tests.support.fleet import FROZEN
from vidwatch.report.status_json import status_json
from vidwatch.status import LinkStatus


def test_the_documented_keys_hold_the_documented_values():
    status = json.loads(json.dumps(status_json(FROZEN), allow_nan=False))
    assert (status["name"], status["state"]) == ("rx", "alarm")
    source = {"format": "1920x1080p50", "frames": 9000, "dropped": 2, "shed": []}
    assert status["inputs"]["program"].items() >= source.items()
    assert status["peers"]["tx"]["connected"] is True
    link = {"locked": True, "psnr_db": 38.21, "vqm": 0.11, "side_channel_kbps": 97.0}
    assert status["links"]["main"].items() >= link.items()
    alarm = {
        "subject": "main",
        "type": "freeze",
        "origin": "link",
        "since": "2027-01-05T12:00:03.120Z",
    }
    assert status["alarms"][0].items() >= alarm.items()
    assert status["links"]["main"]["calibration"]["valid_region"]["right"] == 1919


def test_numpy_numbers_become_plain_and_those_that_are_not_finite_become_null():
    link = LinkStatus(
        locked=np.True_,
        psnr_db=np.float32("inf"),
        vqm=float("nan"),
        frames=np.int64(7),
        vqm_parameters={"hv_loss": np.float32(-0.00001)},
    )
    text = json.dumps(status_json(replace(FROZEN, links={"main": link})), allow_nan=False)
    assert (
        '"locked": true, "psnr_db": null, "vqm": null, "vqm_parameters": {"hv_loss": 0.0}' in text
    )
    assert '"frames": 7,' in text
