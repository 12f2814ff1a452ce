"""A rectangle of pixels."""

from dataclasses import dataclass

Shares = tuple[float, float, float, float]  # left, top, right and bottom, as shares of the picture


@dataclass(frozen=True, slots=True)
class Region:
    """Rows and columns count from 0, and all four edges belong to the region."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def whole(cls, width: int, height: int) -> "Region":
        return cls(0, 0, height - 1, width - 1)

    @property
    def height(self) -> int:
        return max(0, self.bottom - self.top + 1)

    @property
    def width(self) -> int:
        return max(0, self.right - self.left + 1)

    @property
    def area(self) -> int:
        return self.height * self.width

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def inset(self, rows: int, columns: int) -> "Region":
        return Region(
            self.top + rows, self.left + columns, self.bottom - rows, self.right - columns
        )

    def contains(self, other: "Region") -> bool:
        return (
            self.top <= other.top
            and self.left <= other.left
            and other.bottom <= self.bottom
            and other.right <= self.right
        )

    def __and__(self, other: "Region") -> "Region":
        """The overlap; its area is 0 if there is none."""
        return Region(
            max(self.top, other.top),
            max(self.left, other.left),
            min(self.bottom, other.bottom),
            min(self.right, other.right),
        )
