"""How far an interval can move when a share of its prior is replaced by anything at all."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from bappi.arrays import Array, Reals, as_number, as_rows
from bappi.inference.intervals import Margins, margins_of
from bappi.inference.rectifier import Rectified
from bappi.inputs.option_table import APPROXIMATION, LEVEL
from bappi.inputs.options import Options
from bappi.inputs.sample import PoolLike
from bappi.marginals.engine import log_ceiling
from bappi.marginals.marginal import PriorLike
from bappi.messages import suggestion
from bappi.study.datasets import Contamination
from bappi.study.observations import in_units_of_prior, last_look

# An ε this close to 1 leaves less of the prior than float64 can tell from none.
_LEAST_LOG_SHARE = math.log(2.0**-53)


def contamination(
    y: ArrayLike,
    yhat: ArrayLike | None,
    yhat_unlabeled: PoolLike | None,
    prior: PriorLike,
    *,
    epsilon: ArrayLike,
    null: float | None = None,
    **options: object,
) -> Contamination:
    """The extremes of a mean's last interval over all priors (1 − ε)·prior + ε·q, whatever q is.

    The widest is itself valid. The narrowest is not, since it needs a q placed on what was observed.

    Args:
        y: The labels.
        yhat: Their predictions.
        yhat_unlabeled: The pool.
        prior: A proper scalar prior. Of a hedged one, the prior inside is contaminated. q has the
            prior's units.
        epsilon: One share or several, from 0 to 1.
        null: A value whose exclusion is to be put to the test.
        **options: `population`, and the options that all estimands share, but for `at`.

    Returns:
        A dataset of `narrowest_lower`, `narrowest_upper`, `widest_lower` and `widest_upper` by epsilon,
        the `estimate`, and what was `observed` in the prior's `units`. With `null` it also holds
        `exclusion_lost_at`, the least ε at which some prior's interval holds the null: 0 if the prior's own
        does, and 1 if no smaller ε does.

    Raises:
        ValueError: As `mean_cs` does, and if the prior is improper or a share is not between 0 and 1.
        TypeError: If an option is unknown.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> y, yhat = table["log_price"], table["predicted"]
        >>> result = bappi.study.contamination(
        ...     y[:200], yhat[:200], yhat[200:], "gaussian()", epsilon=[0, 0.5], null=7.865
        ... )
        >>> result.widest_upper.values.round(3), round(float(result.exclusion_lost_at), 2)
        (array([7.855, 7.861]), 0.72)
    """
    shares = as_rows("epsilon", np.atleast_1d(epsilon), 1)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise ValueError(f"epsilon is {shares}, but is a share of the prior. Choose values from 0 to 1.")
    last, checked = _last_look(y, yhat, yhat_unlabeled, {**options, "prior": prior})
    estimate = np.asarray(last.estimate).item()
    margins = margins_of(last, checked)
    with np.errstate(divide="ignore"):
        log_kept = np.log1p(-shares)
        narrowest = _radius(margins, log_kept, log_added=np.log(shares))
    widest = _radius(margins, log_kept)
    variables: dict[str, tuple[tuple[str, ...], Reals]] = {
        "estimate": ((), estimate),
        "observed": ((), in_units_of_prior(last, checked)[0]),
        "narrowest_lower": (("epsilon",), estimate - narrowest),
        "narrowest_upper": (("epsilon",), estimate + narrowest),
        "widest_lower": (("epsilon",), estimate - widest),
        "widest_upper": (("epsilon",), estimate + widest),
    }
    attributes: dict[str, Any] = {"n": int(np.asarray(last.n).item()), "units": checked.units}
    if null is not None:
        attributes["null"] = as_number("null", null)
        variables["exclusion_lost_at"] = ((), _exclusion_lost_at(margins, abs(estimate - attributes["null"])))
    return Contamination(variables, {"epsilon": shares}, attributes)


def _last_look(
    y: ArrayLike, yhat: ArrayLike | None, yhat_unlabeled: PoolLike | None, arguments: dict[str, object]
) -> tuple[Rectified, Options]:
    known = [*LEVEL.defaults, *APPROXIMATION.defaults, "population"]
    for name in set(arguments) - set(known):
        raise TypeError(f"contamination() has no option {name!r}. {suggestion(name, known)}")
    _, state, options = last_look(y, yhat, yhat_unlabeled, arguments)
    if options.assisting is None:
        raise ValueError("Only a proper prior can be contaminated. Pass one such as 'gaussian()'.")
    return state.rectified(options), options


def _radius(margins: Margins, log_kept: Reals, log_added: Reals = -math.inf) -> Array:
    """With η cut to a share of itself, plus a share of the kernel's peak, which no prior's η exceeds."""
    assisted, *others = margins.parts
    log_eta = np.logaddexp(log_kept + assisted.log_eta, log_added + log_ceiling(assisted.t))
    return np.asarray(margins._replace(parts=[assisted._replace(log_eta=log_eta), *others]).radius())


def _exclusion_lost_at(margins: Margins, distance: float) -> float:
    def excess(log_kept: float) -> float:
        return distance - _radius(margins, log_kept).item()

    if excess(0.0) <= 0:
        return 0.0
    if excess(_LEAST_LOG_SHARE) > 0:
        return 1.0
    return -math.expm1(brentq(excess, _LEAST_LOG_SHARE, 0.0))
