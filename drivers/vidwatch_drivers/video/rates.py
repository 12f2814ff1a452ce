"""Frame rates as broadcasters name them."""

from fractions import Fraction

STANDARD_RATES = (
    *(Fraction(rate) for rate in (5, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 75, 100, 120)),
    *(Fraction(1000 * rate, 1001) for rate in (24, 30, 48, 60, 120)),
)


def tidy_rate(rate: Fraction, tolerance: float = 2e-4) -> Fraction:
    """The nearest standard rate if within `tolerance` (relative), else `rate` in small terms."""
    nearest = min(STANDARD_RATES, key=lambda standard: abs(standard - rate))
    return nearest if abs(nearest - rate) <= tolerance * nearest else rate.limit_denominator(1001)
