"""An interval with no more digits than its width supports."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from typing import NamedTuple

# Any float fits at any decimal place, whatever the user's own context is.
_EXACT = Context(prec=700)


class Rounded(NamedTuple):
    """Bounds rounded outward, so that they stay true."""

    lower: float
    upper: float
    # The power of ten of the last digit, or None if the bounds differ by floating-point error at most.
    place: int | None

    @classmethod
    def of(
        cls, lower: float, upper: float, thresholds: Sequence[float] = (), is_census: bool = False
    ) -> "Rounded":
        """To two digits of the width, and more where a bound would reach or cross a threshold."""
        if is_census or lower > upper or math.isclose(lower, upper, rel_tol=1e-13):
            return cls(lower, upper, None)
        finite = [abs(bound) / 10 for bound in (lower, upper) if math.isfinite(bound)]
        scale = upper - lower if math.isfinite(upper - lower) else max(finite, default=0) or 1
        place = math.floor(math.log10(scale)) - 1
        while True:
            low, high = float(_at(lower, place, ROUND_FLOOR)), float(_at(upper, place, ROUND_CEILING))
            if not any(low <= each < lower or upper < each <= high for each in thresholds):
                return cls(low, high, place)
            place -= 1

    def number(self, value: float) -> str:
        """A bound, or a figure that stands beside the bounds."""
        if self.place is None or not math.isfinite(value):
            return f"{value:.12g}"
        digits = _at(value, self.place, ROUND_HALF_EVEN)
        return format(digits, "zf" if -10 < self.place < 10 else "ze") if digits or self.place < 0 else "0"

    def as_text(self) -> str:
        if self.lower > self.upper:
            return "no value"
        return f"[{self.number(self.lower)}, {self.number(self.upper)}]"


def _at(value: float, place: int, rounding: str) -> Decimal:
    # By way of its shortest text, since the float 0.8 lies above 0.8 and would round up to 0.81.
    digits = Decimal(repr(float(value)))
    return digits.quantize(Decimal(f"1e{place}"), rounding, _EXACT) if digits.is_finite() else digits
