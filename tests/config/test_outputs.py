import pytest
from pydantic import TypeAdapter, ValidationError

from vidwatch.config.outputs import OutputList

PORT = {"serial": "/dev/ttyUSB0"}
read = TypeAdapter(OutputList).validate_python


def on_port(protocol, **more):
    return {**PORT, "protocol": protocol, **more}


@pytest.mark.parametrize(
    "items",
    [
        [PORT, on_port("dtr"), on_port("rts", severities=["warning"])],
        [on_port("modbus", unit=unit, dead_man_s=5) for unit in (1, 2)],
        [on_port("numato", channel=0), on_port("numato", channel=31)],
        [{"gpio": 0}, {"gpio": 0, "chip": "other", "use": "led", "active_low": True}],
        [{"led": "ACT", "subjects": ["main"], "types": ["freeze"]}],
        [{"gpio": 17, "changeover": "feed", "hold_s": 0}, on_port("dtr", changeover="other")],
    ],
)
def test_good_outputs(items):
    assert len(read(items)) == len(items)


@pytest.mark.parametrize(
    ("items", "cause"),
    [
        ([{}], "exactly one of"),
        ([{**PORT, "gpio": 17}], "exactly one of"),
        ([{"gpio": True}], "valid integer"),
        ([{"gpio": 17, "protocol": "dtr"}], "takes no protocol"),
        ([on_port("dtr", active_low=True)], "takes no active_low"),
        ([on_port("lcus", dead_man_s=5)], "takes no dead_man_s"),
        ([on_port("lcus", channel=0)], "from 1 to 8"),
        ([on_port("modbus", channel=256, dead_man_s=5)], "from 0 to 255"),
        ([{"led": "ACT", "types": []}], "at least 1"),
        ([{"gpio": 17}, {"gpio": 17, "use": "led"}], "GPIO 17 is listed 2 times"),
        ([{**PORT, "changeover": "feed"}], "a changeover needs a contact"),
        ([{"gpio": 17, "use": "led", "changeover": "feed"}], "a changeover needs a contact"),
        ([{"gpio": 17, "changeover": "feed", "types": ["freeze"]}], "takes no types"),
        ([{"gpio": 17, "revert": False}], "only a changeover takes revert"),
        ([{"gpio": n, "changeover": "feed", "hold_s": n} for n in (1, 2)], "move together"),
        ([PORT, on_port("lcus")], "cannot carry both"),
        ([on_port("modbus"), on_port("dtr")], "cannot carry both a relay board and dtr"),
        ([on_port("lcus"), on_port("lcus", channel=2, baud=19200)], "cannot carry both"),
    ],
)
def test_bad_outputs(items, cause):
    with pytest.raises(ValidationError, match=cause):
        read(items)
