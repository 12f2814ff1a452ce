"""A GPIO line as a switch or a contact input, through the kernel's character device and gpiod 2."""

import contextlib
import errno
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import gpiod

DEVICES = Path("/dev")
MODULES = Path("/sys/module")
# The 40-pin header of a Pi 5, a Pi 4 and the earlier ones: each chip's label, and its driver.
# Chip numbers change between kernels.
HEADERS = {
    "pinctrl-rp1": "pinctrl_rp1",
    "pinctrl-bcm2711": "pinctrl_bcm2835",
    "pinctrl-bcm2835": "pinctrl_bcm2835",
}

log = logging.getLogger(__name__)


class _Line:
    def __init__(self, line: int, chip: str | None = None) -> None:
        self._line = line
        self._labels = (chip,) if chip else tuple(HEADERS)
        self._request: gpiod.LineRequest | None = None

    def close(self) -> None:
        request, self._request = self._request, None
        if request is not None:
            request.release()

    @contextlib.contextmanager
    def _held(self) -> Iterator[None]:
        """Every failure is an OSError that names its cause, and frees the line."""
        try:
            yield
        except ImportError as error:
            raise OSError("GPIO needs gpiod 2; install vidwatch with its [gpio] extra") from error
        except OSError as error:
            self.close()
            busy = error.errno == errno.EBUSY
            raise OSError("something else holds the line" if busy else str(error)) from error

    def _ask_for(self, settings: "gpiod.LineSettings") -> tuple["gpiod.LineRequest", str]:
        """With its chip's label."""
        import gpiod

        with gpiod.Chip(_find_chip(self._labels)) as chip:
            info = chip.get_info()
            if self._line >= info.num_lines:
                raise OSError(f"the chip has only lines 0 to {info.num_lines - 1}")
            return chip.request_lines({self._line: settings}, consumer="vidwatch"), info.label


class GpioLine(_Line):
    def __init__(self, line: int, chip: str | None = None, *, active_low: bool = False) -> None:
        super().__init__(line, chip)
        self._active_low = active_low

    def set(self, on: bool) -> None:
        with self._held():
            from gpiod.line import Value

            self._request = self._request or self._request_off()
            self._request.set_value(self._line, Value.ACTIVE if on else Value.INACTIVE)

    def _request_off(self) -> "gpiod.LineRequest":
        """The level is part of the request, so the pin never passes through "on"."""
        import gpiod
        from gpiod.line import Direction, Value

        settings = gpiod.LineSettings(
            direction=Direction.OUTPUT, active_low=self._active_low, output_value=Value.INACTIVE
        )
        request, label = self._ask_for(settings)
        if _outputs_persist(label):
            log.warning(
                "GPIO %d keeps its level if vidwatch dies; add dtparam=strict_gpiod to config.txt",
                self._line,
            )
        return request


class GpioInput(_Line):
    """It is pulled up, so a contact to ground needs no other part."""

    def is_closed(self) -> bool:
        with self._held():
            import gpiod
            from gpiod.line import Bias, Direction, Value

            if self._request is None:
                pulled_up = gpiod.LineSettings(Direction.INPUT, bias=Bias.PULL_UP, active_low=True)
                self._request, _ = self._ask_for(pulled_up)
            return self._request.get_value(self._line) is Value.ACTIVE


def _find_chip(labels: tuple[str, ...]) -> str:
    import gpiod

    paths: dict[str, str] = {}
    hint = ""
    for path in sorted(DEVICES.glob("gpiochip*")):
        try:
            with gpiod.Chip(str(path)) as chip:
                paths.setdefault(chip.get_info().label, str(path))
        except PermissionError:
            hint = f"; {path} needs the group gpio"
    for label in labels:
        if label in paths:
            return paths[label]
    found = ", ".join(paths) or "none"
    raise OSError(f"no GPIO chip is labelled {' or '.join(labels)}; found {found}{hint}")


def _outputs_persist(label: str) -> bool:
    """Raspberry Pi's kernels leave a released output as it was, unless told otherwise.

    They have both drivers built in, and `strict_gpiod` tells only the one that the board uses.
    """
    if label not in HEADERS:
        return False
    flag = MODULES / HEADERS[label] / "parameters/persist_gpio_outputs"
    return flag.exists() and flag.read_text().strip() == "Y"
