import pytest

from vidwatch.report.hardware import Hardware, read_hardware


@pytest.fixture(autouse=True)
def only_our_programs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))


def device(root, name, /, **files):
    (root / name).mkdir(parents=True)
    for file, text in files.items():
        (root / name / file).write_text(f"{text}\n")


def test_a_board_that_says_nothing_is_unknown(tmp_path):
    assert read_hardware(tmp_path) == Hardware(None, None, None)


def test_the_kernels_files_are_read_and_a_fan_is_not_throttling(tmp_path):
    device(tmp_path, "thermal/thermal_zone0", type="CPU-therm", temp=61500)
    device(tmp_path, "thermal/thermal_zone1", type="PMIC-Die", temp=100000)
    device(tmp_path, "thermal/thermal_zone2", type="cpu1-thermal", temp="")
    device(tmp_path, "thermal/cooling_device0", type="pwm-fan", cur_state=2)
    device(tmp_path, "thermal/cooling_device1", type="cpufreq-cpu0", cur_state=0)
    device(tmp_path, "hwmon/hwmon0", name="rpi_volt", in0_lcrit_alarm=1)
    assert read_hardware(tmp_path) == Hardware(61.5, throttled=False, under_voltage=True)


@pytest.mark.parametrize(
    ("answer", "throttled", "under_voltage"),
    [
        ("throttled=0x50005", True, True),
        ("throttled=0x50000", False, False),  # earlier, not now
        ("throttled=0x8", True, False),
        ("no permission", None, None),
    ],
)
def test_a_pis_firmware_is_asked(tmp_path, answer, throttled, under_voltage):
    (tmp_path / "vcgencmd").write_text(f"#!/bin/sh\necho {answer}\n")
    (tmp_path / "vcgencmd").chmod(0o755)
    assert read_hardware(tmp_path) == Hardware(None, throttled, under_voltage)
