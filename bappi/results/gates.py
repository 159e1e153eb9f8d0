"""A gate: a claim about the estimand, which the looks so far have shown, refuted or left open."""

from typing import NamedTuple

import numpy as np

from bappi.arrays import Reals, as_number
from bappi.messages import option, warn
from bappi.results.details import interval_text


class Verdict(str):
    """ "passed", "failed" or "undecided", with the grounds that a command or a report prints."""

    sentence: str
    # The values that no look so far has excluded.
    values_left: tuple[float, float]


class Gate(NamedTuple):
    """The claim that the estimand lies strictly above one value, below another, or both."""

    above: float | None
    below: float | None

    @classmethod
    def read(cls, above: float | None, below: float | None) -> "Gate":
        if above is None and below is None:
            raise ValueError(
                f"A gate needs a claim. Pass {option('above', ...)}, {option('below', ...)} or both."
            )
        gate = cls(
            None if above is None else as_number("above", above),
            None if below is None else as_number("below", below),
        )
        if gate.above is not None and gate.below is not None and gate.above >= gate.below:
            raise ValueError(
                f"No value is both {gate.claim}. For a range, give {option('above')} its lower end and "
                f"{option('below')} its upper end."
            )
        return gate

    @property
    def is_set(self) -> bool:
        return self != (None, None)

    @property
    def claim(self) -> str:
        sides = self._asdict().items()
        return " and ".join(f"{side} {value:.15g}" for side, value in sides if value is not None)

    def verdict(
        self, subject: str, interval: tuple[Reals, Reals], intersection: tuple[Reals, Reals], is_census: bool
    ) -> Verdict:
        """From the present interval and that of all looks. A census is the truth, whatever came before."""
        lower, upper = map(float, interval if is_census else intersection)
        warn_if_empty(lower, upper)
        verdict = Verdict(self._outcome(lower, upper, is_census))
        finding = {
            "passed": f"the {subject} is {self.claim}",
            "failed": f"the {subject} is not {self.claim}",
            "undecided": f"the labels do not show whether the {subject} is {self.claim}",
        }[verdict]
        verdict.sentence = (
            f"{verdict.capitalize()}: {finding}. All looks so far leave {interval_text(lower, upper)}."
        )
        verdict.values_left = lower, upper
        return verdict

    def _outcome(self, lower: float, upper: float, is_census: bool) -> str:
        if lower > upper:
            return "undecided"  # Looks that contradict each other would show any claim and its opposite.
        if (self.above is None or lower > self.above) and (self.below is None or upper < self.below):
            return "passed"
        is_too_low = self.above is not None and upper <= self.above
        is_too_high = self.below is not None and lower >= self.below
        # A census that straddles a threshold equals it, and no further label could say more.
        return "failed" if is_too_low or is_too_high or is_census else "undecided"


def warn_if_empty(lower: Reals, upper: Reals) -> None:
    if np.any(lower > upper):
        warn(
            "empty intersection",
            "The running intersection is empty (lower > upper): two looks contradict each other. "
            "That happens in at most alpha of all runs, or when the labels drift or are not in random order.",
        )
