"""Where a track's pictures lie in a file, as each kind of container tells it."""

from collections.abc import Iterator

Place = tuple[int, int, int]  # the offset and size of a picture's bytes, and its timestamp
Places = Iterator[Place]


class Unusual(Exception):
    """Damage, or a rare feature of the container. FFmpeg knows what to make of it."""
