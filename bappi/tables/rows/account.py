"""Where a result's rows came from, and what became of each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import Notice, either

# A judge that is on another scale has most predictions outside the bounds, or many of them far outside.
_MOST = 0.8
_MANY = 0.2


class RowAccount(NamedTuple):
    tables: Sequence[str] = ()
    label_columns: Sequence[str] = ()
    prediction_columns: Sequence[str] = ()
    # Every row is one of these three.
    labelled: int = 0
    pooled: int = 0
    left_out: int = 0
    # These count predictions.
    filled_in: int = 0
    clipped: int = 0

    def as_text(self) -> str:
        return (
            f"{self.labelled:,} labelled, {self.pooled:,} pooled, {self.left_out:,} left out; predictions: "
            f"{self.filled_in:,} filled in, {self.clipped:,} clipped"
        )

    def as_fields(self) -> dict[str, int]:
        """The keys of a command's JSON."""
        return {
            "rows_labelled": self.labelled,
            "rows_pooled": self.pooled,
            "rows_left_out": self.left_out,
            "filled_predictions": self.filled_in,
            "clipped_predictions": self.clipped,
        }


class Clipping(NamedTuple):
    """How many predictions were checked, lay outside the bounds, and did so by over half their span."""

    seen: int = 0
    outside: int = 0
    far_outside: int = 0

    def including(self, predictions: Array, low: float, high: float) -> "Clipping":
        excess = np.maximum(low - predictions, predictions - high)
        return Clipping(
            self.seen + predictions.size,
            self.outside + int(np.count_nonzero(excess > 0)),
            self.far_outside + int(np.count_nonzero(excess > (high - low) / 2)),
        )

    def warnings(self) -> list[Notice]:
        if self.outside <= _MOST * self.seen and self.far_outside <= _MANY * self.seen:
            return []
        mend = either(
            python=(
                "Map them onto the labels' scale first; an audit does that with prediction_range=(low, high)."
            ),
            command="Give the judge's scale with --prediction-range LOW HIGH.",
        )
        text = (
            f"{self.outside:,} of {self.seen:,} predictions lie outside the bounds and were clipped to "
            "them, so they seem to be on another scale than the labels. The interval holds, but gains "
            f"little from them. {mend}"
        )
        return [Notice("clipped predictions", text)]
