"""The other side's mistake, as opposed to ours."""

from vidwatch.errors import VidwatchError


class WireError(VidwatchError):
    """A message from a peer cannot be used. It is counted and dropped."""
