"""The metrics of a yes/no decision c, as functions of the means of y·c, y·(1 − c) and c."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array, Reals
from bappi.solvers.linearised import SmoothFunction

# A share of the rows below this is what rounding leaves of none.
_LEAST_SHARE = 1e-12
_IMAGINARY_STEP = 1e-30


class Metric(NamedTuple):
    title: str
    # Its numerator and denominator, from the shares of true positives, false negatives and yes decisions.
    fraction: Callable[[Array, Array, Array], tuple[Reals, Reals]]
    # The labelled rows without which it is undefined.
    needs: str
    least: float = 0.0


def _kappa(tp: Array, fn: Array, yes: Array) -> tuple[Array, Array]:
    by_chance = (tp + fn) * yes
    return 2 * (tp - by_chance), tp + fn + yes - 2 * by_chance


METRICS = {
    "accuracy": Metric("accuracy", lambda tp, fn, yes: (1 - (yes - tp) - fn, 1.0), "of any kind"),
    "precision": Metric("precision", lambda tp, fn, yes: (tp, yes), "whose decision is yes"),
    "recall": Metric("recall", lambda tp, fn, yes: (tp, tp + fn), "whose label is yes"),
    "specificity": Metric(
        "specificity", lambda tp, fn, yes: (1 - yes - fn, 1 - tp - fn), "whose label is no"
    ),
    "f1": Metric("F1 score", lambda tp, fn, yes: (2 * tp, tp + fn + yes), "whose label or decision is yes"),
    "kappa": Metric("kappa", _kappa, "with both a yes and a no among their labels and decisions", -1.0),
}


def confusion_columns(y: Reals, decision: Array) -> Array:
    return np.column_stack([y * decision, y * (1 - decision), decision])


def metric_function(name: str, *, has_bias: bool) -> SmoothFunction:
    metric = METRICS[name]
    return SmoothFunction(
        metric.title,
        partial(_differentiated, metric),
        if_undefined=f"It needs enough labelled rows {metric.needs}. Add labels.",
        value_range=(metric.least, 1.0),
        known_columns=(2,),
        has_bias=has_bias,
        guesses_steps=False,
    )


def _differentiated(metric: Metric, means: Array) -> tuple[Array, Array]:
    """By a tiny imaginary step in each mean, which is exact to rounding and needs no compilation."""
    numerator, denominator = metric.fraction(*(means[:, None] + 1j * _IMAGINARY_STEP * np.eye(3)[..., None]))
    values = np.where(np.asarray(denominator).real > _LEAST_SHARE, numerator / denominator, np.nan)
    return values[0].real, values.imag / _IMAGINARY_STEP
