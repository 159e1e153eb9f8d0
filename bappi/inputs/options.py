"""The options that every estimand shares, listed and checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

from bappi.arrays import Reals, as_count, as_number
from bappi.distributions.checks import dimension_of
from bappi.formulas.boundaries import Level
from bappi.formulas.formula_set import Formulas
from bappi.formulas.paper import Paper
from bappi.formulas.radius import Assisted, Boundary, ParameterFree, Unassisted
from bappi.formulas.refined import Refined
from bappi.inputs.label_steps import LabelSteps
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.queries import coordinate_marginals, hedge_share, is_proper
from bappi.messages import one_of, option, warn

# The public signatures spell these out, and a test keeps them equal.
DEFAULTS: Mapping[str, object] = {
    "prior": None,
    "alpha": 0.1,
    "method": "ppi++",
    "formulas": "refined",
    "t_star": 500,
    "start": 40,
    "delta": None,
    "resolution": "auto",
}
# These tune the normal approximation, so labels with bounds have no use for them.
ASYMPTOTIC_OPTIONS = ("start", "formulas", "delta", "resolution")
METHODS = ("ppi++", "ppi", "classical")
FORMULAS = {each.name: each for each in (Refined(), Paper())}

# A box asks for these at every update.
_coordinate_marginals = lru_cache(maxsize=8)(coordinate_marginals)


@dataclass(frozen=True)
class Options:
    prior: Marginal | None
    alpha: float
    method: str
    formulas: Formulas
    t_star: float
    start: int
    delta: float | None
    # None stands for "auto".
    resolution: float | None
    # The share of α that a hedged prior keeps back for the sequence without it.
    hedge: float | None = None
    # The number of items, if the estimand is their own mean. Only means take this option.
    population: int | None = None

    @classmethod
    def read(cls, arguments: Mapping[str, Any]) -> "Options":
        """Check the shared options among a public function's arguments. Absent ones get their defaults."""
        given = {**DEFAULTS, **arguments}
        alpha = as_number("alpha", given["alpha"], above=0, below=1)
        if alpha > 0.5:
            warn(
                "large alpha",
                f"{option('alpha')} is the error rate, not the confidence, so {option('alpha', alpha)} "
                f"gives {1 - alpha:.0%} intervals. For {alpha:.0%} confidence, pass "
                f"{option('alpha', round(1 - alpha, 10))}.",
            )
        prior = None if given["prior"] is None else marginal(given["prior"])
        options = cls(
            alpha=alpha,
            formulas=FORMULAS[one_of("formulas", given["formulas"], tuple(FORMULAS))],
            method=one_of("method", given["method"], METHODS),
            t_star=as_number("t_star", given["t_star"], above=1e-6, below=1e100),
            start=as_count("start", given["start"]),
            delta=None
            if given["delta"] is None
            else as_number("delta", given["delta"], above=0, below=alpha),
            resolution=_read_resolution(given["resolution"]),
            prior=prior,
            hedge=None if prior is None else hedge_share(prior),
            population=None
            if given.get("population") is None
            else as_count("population", given["population"]),
        )
        options.formulas.warn_of_unused(options.delta, options.resolution)
        return options

    def as_arguments(self) -> dict[str, object]:
        """The options as a public function takes them."""
        arguments = {name: getattr(self, name) for name in DEFAULTS}
        resolution = "auto" if self.resolution is None else self.resolution
        return arguments | {"formulas": self.formulas.name, "resolution": resolution}

    @cached_property
    def assisting(self) -> Marginal | None:
        """The prior, unless there is none or it is the flat one."""
        return self.prior if is_proper(self.prior) else None

    @cached_property
    def boundaries(self) -> tuple[Boundary, ...]:
        """The boundaries that share α. They all hold together, so each look takes the tightest."""
        level = Level(self.alpha, self.delta or self.alpha / 10, self.t_star)
        if self.prior is None:
            return (Unassisted(self.formulas, level),)
        if self.assisting is None:
            return (ParameterFree(self.formulas, level),)
        if self.hedge is None:
            return (Assisted(self.formulas, level),)
        return Assisted(self.formulas, level.scaled(1 - self.hedge)), *self.hedge_alone().boundaries

    def with_share(self, share: float) -> "Options":
        """The options for a sequence that gets only a share of α."""
        return replace(self, alpha=self.alpha * share, delta=self.delta and self.delta * share)

    def hedge_alone(self) -> "Options":
        return self.without_prior().with_share(self.hedge or 1.0)

    def labels_alone(self) -> "Options":
        return replace(self.without_prior(), method="classical")

    def without_prior(self) -> "Options":
        return replace(self, prior=None, hedge=None)

    def by_coordinate(self, dimension: int) -> list["Options"]:
        """The options for each coordinate taken by itself, with its own part of a vector prior."""
        if self.assisting is None or not self.assisting.prior.shape():
            return [self] * dimension
        return [replace(self, prior=prior) for prior in _coordinate_marginals(self.assisting, dimension)]

    def check_dimension(self, dimension: int | None) -> None:
        """Refuse a prior that does not fit an estimand of this dimension; None is a scalar."""
        own = None if self.prior is None else dimension_of(self.prior.prior)
        if own is None or own == (dimension or 1):
            return
        if dimension is None:
            raise ValueError(
                f"The prior is a vector of dimension {own}, but the estimand is a scalar. "
                f"Use a scalar prior, or {option('mean_region')} for several means."
            )
        raise ValueError(
            f"The prior has dimension {own}, but the data have {dimension} columns. "
            f"Use a prior of dimension {dimension}, or a scalar one, which applies to each column."
        )

    @property
    def infers_step(self) -> bool:
        return self.formulas.floors_discrete_labels and self.resolution is None

    def floor_step(self, steps: LabelSteps | None, n: Reals) -> Reals:
        """The size of one disagreement for the variance floor after n labels; 0 where there is no floor."""
        if not self.formulas.floors_discrete_labels:
            return 0.0
        if self.resolution is not None:
            return self.resolution
        return 0.0 if steps is None else steps.at(n)


def _read_resolution(value: object) -> float | None:
    if isinstance(value, str):
        if value != "auto":
            raise ValueError(f"resolution={value!r} is unknown. Use 'auto' or a number.")
        return None
    resolution = as_number("resolution", value, below=1e100)
    if resolution < 0:
        raise ValueError(
            f"{option('resolution')} is {value}. Use 'auto', 0 for no variance floor, or a positive number."
        )
    return resolution
