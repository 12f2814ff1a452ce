"""An LED of the kernel's LED class, such as a Pi's green ACT."""

from pathlib import Path

LEDS = Path("/sys/class/leds")


class LinuxLed:
    def __init__(self, name: str, *, active_low: bool = False) -> None:
        self._folder = LEDS / name  # a whole path is taken as it is
        self._active_low = active_low
        self._brightest: str | None = None

    def set(self, on: bool) -> None:
        try:
            self._brightest = self._brightest or self._take_over()
            level = self._brightest if on != self._active_low else "0"
            (self._folder / "brightness").write_text(level)
        except OSError as error:
            self._brightest = None
            raise OSError(self._cause(error)) from error

    def close(self) -> None:
        """The old trigger is not restored: its blinking could pass for a running box."""
        self._brightest = None

    def _take_over(self) -> str:
        brightest = (self._folder / "max_brightness").read_text().strip()
        trigger = self._folder / "trigger"
        if trigger.exists():
            trigger.write_text("none")
        return brightest

    def _cause(self, error: OSError) -> str:
        if isinstance(error, FileNotFoundError):
            names = sorted(led.name for led in LEDS.glob("*"))
            return f"no such LED; this board has {', '.join(names) or 'none'}"
        return error.strerror or str(error)
