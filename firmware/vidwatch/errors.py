"""Failures that are explained to the user in one message, never with a traceback."""


class VidwatchError(Exception):
    """The work could not be done. The message names the cause."""

    exit_code = 1


class InputError(VidwatchError):
    """Bad usage, configuration or input."""

    exit_code = 2


class WireError(VidwatchError):
    """A message from a peer cannot be used. It is counted and dropped."""
