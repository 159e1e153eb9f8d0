"""`--require-above` and `--require-below`: a claim about the estimand, answered by the exit code."""

from argparse import Namespace
from typing import NamedTuple

from bappi.cli.output import Output
from bappi.messages import collecting_warnings
from bappi.results.details import Details, interval_text
from bappi.results.sequence import ConfidenceSequence, warn_if_empty

EXIT_CODES = {"passed": 0, "failed": 20, "undecided": 21}


class Standing(NamedTuple):
    """The values that no look so far has excluded."""

    lower: float
    upper: float
    # Whether the whole population is labelled, so that the interval is its mean give or take rounding.
    is_census: bool = False

    @classmethod
    def of(cls, result: ConfidenceSequence) -> "Standing":
        with collecting_warnings():  # The gate warns of an empty one, unless a census makes it moot.
            lower, upper = result.running_intersection().interval
        last = float(result.lower[-1]), float(result.upper[-1])
        return cls.at(int(result.n[-1]), result.details, last, (float(lower), float(upper)))

    @classmethod
    def at(
        cls, n: int, details: Details, interval: tuple[float, float], intersection: tuple[float, float]
    ) -> "Standing":
        return cls(*interval, is_census=True) if n == details.population else cls(*intersection)


class Gate(NamedTuple):
    """The claim that the estimand lies strictly above one value, below another, or both."""

    above: float | None = None
    below: float | None = None

    @classmethod
    def read(cls, arguments: Namespace) -> "Gate":
        gate = cls(getattr(arguments, "require_above", None), getattr(arguments, "require_below", None))
        if gate.above is not None and gate.below is not None and gate.above >= gate.below:
            raise ValueError(
                f"no value is both {gate.claim}. For a range, give --require-above its lower end and "
                "--require-below its upper end."
            )
        return gate

    @property
    def is_set(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def claim(self) -> str:
        sides = self._asdict().items()
        return " and ".join(f"{side} {value:.15g}" for side, value in sides if value is not None)

    def verdict(self, standing: Standing) -> str:
        lower, upper, is_census = standing
        if lower > upper:
            return "undecided"  # Looks that contradict each other would show any claim and its opposite.
        if (self.above is None or lower > self.above) and (self.below is None or upper < self.below):
            return "passed"
        is_too_low = self.above is not None and upper <= self.above
        is_too_high = self.below is not None and lower >= self.below
        # A census that straddles a threshold equals it, and no further label could say more.
        return "failed" if is_too_low or is_too_high or is_census else "undecided"

    def applied(self, report: Output, standing: Standing, subject: str = "mean") -> Output:
        """The report with the verdict. While that is undecided, an exit code that says "stop" stands."""
        warn_if_empty(standing.lower, standing.upper)
        verdict = self.verdict(standing)
        finding = {
            "passed": f"the {subject} is {self.claim}",
            "failed": f"the {subject} is not {self.claim}",
            "undecided": f"the labels do not show whether the {subject} is {self.claim}",
        }[verdict]
        bounds = interval_text(standing.lower, standing.upper)
        sentence = f"{verdict.capitalize()}: {finding}. All looks so far leave {bounds}."
        fields = {"gate": verdict, "running_lower": standing.lower, "running_upper": standing.upper}
        stops = verdict == "undecided" and report.exit_code != 0
        return Output(
            text=f"{report.text}\n{sentence}",
            fields={**report.fields, **fields},
            exit_code=report.exit_code if stops else EXIT_CODES[verdict],
            page=None if report.page is None else report.page._replace(verdict=sentence),
        )
