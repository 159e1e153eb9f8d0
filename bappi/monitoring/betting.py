"""The part of a monitor's state that `bounds` adds, and how labels and predictions change it."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from bappi.arrays import Array
from bappi.inference.betting.game import Game
from bappi.inference.betting.sequence import advance, betting_findings, present_bands
from bappi.inference.betting.state import BettingState
from bappi.inference.findings import Findings
from bappi.inputs.label_range import CLIP_FIRST, LabelRange
from bappi.inputs.options import ASYMPTOTIC_OPTIONS, DEFAULTS, Options
from bappi.moments.pool import Pool

# The options of the asymptotic sequence, with the values that leave them unused.
_UNUSED = {
    **{name: DEFAULTS[name] for name in ASYMPTOTIC_OPTIONS},
    "dimension": None,
    "shape": "ellipsoid",
    "pool_star": None,
}
_FLAGS = ("has_predictions", "has_clipped", "has_pool_of_moments")


def refuse_unused(arguments: Mapping[str, object]) -> None:
    for name, unused in _UNUSED.items():
        if arguments[name] != unused:
            raise ValueError(
                f"{name} does not apply with bounds, which follow one mean and hold exactly from the first "
                "label. Leave out one of the two."
            )


class Bets(NamedTuple):
    """A betting sequence, with what it must remember in order to check later rows."""

    label_range: LabelRange
    progress: BettingState
    has_predictions: bool = False
    # These two may never both hold: moments cannot be clipped, so the estimate would be biased.
    has_clipped: bool = False
    has_pool_of_moments: bool = False

    @classmethod
    def before_labels(cls, label_range: LabelRange, options: Options) -> "Bets":
        return cls(label_range, BettingState.before_labels(Game.of(options, label_range)))

    def checked(self, labels: Array, predictions: Array | None) -> tuple["Bets", Array | None]:
        """This record once it has noted the rows, and their predictions clipped to the bounds."""
        self.label_range.check_labels(labels)
        if predictions is None:
            return self, None
        if self.has_pool_of_moments:
            self.label_range.check_unclipped(predictions)
        has_clipped = self.has_clipped or not self.label_range.holds(predictions)
        return self._replace(has_predictions=True, has_clipped=has_clipped), self.label_range.clip(
            predictions
        )

    def with_moments(self, pool: Pool) -> "Bets":
        """This record once the pool has taken in a `Pool`."""
        self.label_range.check_moments(pool)
        if self.has_clipped:
            raise ValueError(f"Earlier predictions lay outside the bounds {self.label_range}. {CLIP_FIRST}")
        return self._replace(has_pool_of_moments=True)

    def with_labels(
        self, labels: Array, predictions: Array | None, pool: Pool | None, options: Options
    ) -> "Bets":
        game = Game.of(options, self.label_range)
        return self._replace(progress=advance(game, self.progress, labels, predictions, pool).state)

    def present(self, pool: Pool | None, options: Options) -> tuple[float, float, float]:
        """The estimate, the lower bound and the upper bound."""
        if not self.progress.n:
            return math.nan, *self.label_range
        bands = present_bands(Game.of(options, self.label_range), self.progress, pool)
        return bands.estimate.item(), bands.lower.item(), bands.upper.item()

    def findings(self, pool: Pool | None, options: Options) -> Findings:
        return betting_findings(Game.of(options, self.label_range), self.progress, pool)

    def to_json(self) -> dict[str, object]:
        flags = {name: getattr(self, name) for name in _FLAGS}
        return {"bounds": list(self.label_range), **flags, **self.progress.to_json()}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any], options: Options) -> "Bets":
        label_range = LabelRange.read(stored["bounds"])
        progress = BettingState.from_json(Game.of(options, label_range), stored)
        return cls(label_range, progress, **{name: bool(stored[name]) for name in _FLAGS})
