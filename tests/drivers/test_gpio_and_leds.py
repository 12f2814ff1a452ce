import pytest

from tests.support.outputs import alarm, fake_gpio_chips, fake_led, panel
from vidwatch.events import State
from vidwatch_drivers.outputs.gpio import GpioLine
from vidwatch_drivers.outputs.led import LinuxLed
from vidwatch_drivers.outputs.switch import Contact, Lamp


@pytest.mark.parametrize(("active_low", "off", "on"), [(False, 0, 1), (True, 1, 0)])
def test_a_contact_begins_and_ends_in_alarm(tmp_path, monkeypatch, active_low, off, on):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "pinctrl-bcm2711"})
    contact = Contact(GpioLine(17, active_low=active_low))
    contact.show(panel(state=State.UNKNOWN, proven=False), 0)
    assert levels == {(0, 17): [off]}
    for shown in (panel(), panel(alarm()), panel(state=State.UNKNOWN)):
        contact.show(shown, 0)
    contact.close()
    assert levels == {(0, 17): [off, on, off, on, off]}


@pytest.mark.parametrize("number", [0, 4])
def test_the_header_is_found_by_its_label(tmp_path, monkeypatch, number):
    labels = {0: "gpio-brcmstb", 4: "gpio-brcmstb", number: "pinctrl-rp1"}
    levels = fake_gpio_chips(monkeypatch, tmp_path, labels)
    GpioLine(17).set(True)
    assert levels == {(number, 17): [0, 1]}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (GpioLine(17), "no GPIO chip is labelled pinctrl-rp1.*found tegra234-gpio"),
        (GpioLine(54, "tegra234-gpio"), "only lines 0 to 53"),
    ],
)
def test_no_other_line_is_driven_in_place_of_a_missing_one(tmp_path, monkeypatch, line, cause):
    levels = fake_gpio_chips(monkeypatch, tmp_path, {0: "tegra234-gpio"})
    with pytest.raises(OSError, match=cause):
        line.set(True)
    assert levels == {}


@pytest.mark.parametrize(
    ("label", "strict", "warns"),
    [
        ("pinctrl-rp1", None, True),
        ("pinctrl-rp1", "pinctrl_rp1", False),
        ("pinctrl-bcm2711", "pinctrl_rp1", True),
        ("pinctrl-bcm2711", "pinctrl_bcm2835", False),
    ],
)
def test_outputs_that_outlive_a_crash_earn_a_warning(
    tmp_path, monkeypatch, caplog, label, strict, warns
):
    fake_gpio_chips(monkeypatch, tmp_path, {0: label})
    for driver in ("pinctrl_rp1", "pinctrl_bcm2835"):
        flag = tmp_path / driver / "parameters/persist_gpio_outputs"
        flag.parent.mkdir(parents=True)
        flag.write_text("N\n" if driver == strict else "Y\n")
    GpioLine(17).set(False)
    assert ("strict_gpiod" in caplog.text) == warns


def test_an_led_has_four_moving_patterns_and_ends_dark(tmp_path):
    led = fake_led(tmp_path / "ACT")
    lamp = Lamp(LinuxLed(str(led)))
    looks = set()
    for state in State:
        levels = []
        for tick in range(20):
            lamp.show(panel(state=state), 0.05 + tick / 10)
            levels.append((led / "brightness").read_text())
        assert set(levels) == {"0", "255"}
        changes = sum(levels[tick] != levels[tick - 1] for tick in range(20))
        looks.add((levels.count("255"), changes))
    assert len(looks) == 4
    assert (led / "trigger").read_text() == "none"
    lamp.show(panel(), 0)
    lamp.close()
    assert (led / "brightness").read_text() == "0"


def test_a_missing_led_is_reported_until_it_appears(tmp_path):
    lamp = Lamp(LinuxLed(str(tmp_path / "ACT"), active_low=True))
    for now_s in (0, 0.1):
        with pytest.raises(OSError, match="no such LED"):
            lamp.show(panel(), now_s)
    led = fake_led(tmp_path / "ACT")
    lamp.show(panel(), 1.1)
    assert (led / "brightness").read_text() == "0"
