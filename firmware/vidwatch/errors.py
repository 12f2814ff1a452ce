"""Failures that are explained to the user in one message, never with a traceback."""

from vidwatch.text import printable, without_secrets


class VidwatchError(Exception):
    """The work could not be done. Each argument is a line of the message, which names the cause."""

    exit_code = 1

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class InputError(VidwatchError):
    """Bad usage, configuration or input."""

    exit_code = 2


class WireError(VidwatchError):
    """A message from a peer cannot be used. It is counted and dropped."""


def reason(error: Exception) -> str:
    """The cause in words, without Python's `[Errno 98]`."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return str(error) or type(error).__name__


def lines_of(error: Exception) -> list[str]:
    """The message's own lines. A line break in a path or a peer's words does not start one."""
    lines = error.args if isinstance(error, VidwatchError) else [error]
    return [printable(without_secrets(str(line))) for line in lines]
