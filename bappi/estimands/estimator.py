"""The confidence sequence for any estimator that behaves like a mean of Gaussians."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import (
    Array,
    as_floats,
    as_rows,
    map_arrays,
)
from bappi.containers import paired
from bappi.formulas.formula_set import Noise
from bappi.inference.assemble import confidence_sequence
from bappi.inference.mean_intervals import IntervalPath, interval_findings
from bappi.inference.rectifier import Rectified, floored
from bappi.inputs.option_table import checks_keywords
from bappi.inputs.options import Options
from bappi.inputs.sample import check_same_rows, increasing_counts
from bappi.marginals.marginal import PriorLike
from bappi.moments.algebra import SCALARS
from bappi.moments.running import LAST
from bappi.results.details import keeps_warnings
from bappi.results.sequence import ConfidenceSequence


@checks_keywords
@keeps_warnings
def estimator_cs(
    n: ArrayLike,
    estimate: ArrayLike,
    sd: ArrayLike,
    *,
    prior: PriorLike | None = None,
    alpha: float = 0.1,
    method: str = "ppi++",
    formulas: str = "refined",
    t_star: float = 500,
    start: int = 40,
    delta: float | None = None,
    resolution: float | str = "auto",
    at: ArrayLike | None = None,
) -> ConfidenceSequence:
    """Intervals around your own estimates, which must have a Gaussian coupling (the paper's Theorem 2).

    The options `prior`, `alpha`, `method`, `formulas`, `t_star`, `start`, `delta`, `resolution` and `at`
    are those of `mean_cs`. The prior is on estimate/sd, or with `priors.on_estimand` on the estimate. There
    are no predictions, so `method` plays no part, and no labels, so the variance floor applies only if you
    give `resolution`.

    Args:
        n: The increasing numbers of observations after which the estimates were made.
        estimate: The estimate at each of them.
        sd: The standard deviation of one observation, so that the standard error is sd/√n. One number
            serves for all looks.

    Returns:
        Your estimates with their bounds.

    Raises:
        ValueError: If the lengths differ, `sd` is negative, or `at` asks for a count that is not in `n`.
        TypeError: As `mean_cs` does.

    Examples:
        >>> bappi.estimator_cs(n=[50, 200], estimate=[0.31, 0.27], sd=1.0).upper.round(3)
        array([0.816, 0.472])
    """
    options = replace(
        Options.read(prior, alpha, method, formulas, t_star, start, delta, resolution), method="classical"
    )
    options = options.for_scalar()
    looks, values, deviations = _read(**paired({"n": n, "estimate": estimate, "sd": sd}), at=at)
    t = looks.astype(np.float64)
    rectified = Rectified(
        t, estimate=values, bias=values, noise=Noise(deviations**2), started=t >= options.start
    )
    rectified = floored(rectified, options.floor_step(None, t), options, SCALARS)
    intervals = IntervalPath(looks, options)
    intervals.add(slice(None), rectified)
    last = map_arrays(lambda field: field[LAST], rectified)
    findings = interval_findings(
        "estimate", lambda _: last, options, first_without_variance=intervals.first_without_variance
    )
    return confidence_sequence(intervals.bounds, findings, options, [intervals.null_test])


def _read(
    n: ArrayLike, estimate: ArrayLike, sd: ArrayLike, at: ArrayLike | None
) -> tuple[Array, Array, Array]:
    counts = increasing_counts("n", n)
    values = as_rows("estimate", estimate if np.ndim(estimate) else np.ravel(estimate), 1)
    deviations = as_rows("sd", sd, 1) if np.ndim(sd) else np.full(len(counts), as_floats("sd", sd))
    check_same_rows("estimate", values, "n", counts)
    check_same_rows("sd", deviations, "n", counts)
    if (deviations < 0).any():
        raise ValueError(f"sd holds {deviations.min():g}, but a standard deviation cannot be negative.")
    wanted = counts if at is None else increasing_counts("at", at)
    if len(absent := np.setdiff1d(wanted, counts)):
        raise ValueError(
            f"at asks for {absent[0]}, which is not in n. Ask only for counts that have an estimate."
        )
    rows = np.searchsorted(counts, wanted)
    return counts[rows], values[rows], deviations[rows]
