"""What a prior costs or saves at each bias, computed without data."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.optimize.elementwise import find_root

from bappi.arrays import Array, as_count, as_number, as_rows, check_dimension
from bappi.inputs.option_table import checks_keywords
from bappi.inputs.options import Options
from bappi.inputs.sample import increasing_counts
from bappi.study.datasets import BiasProfile
from bappi.study.expected_widths import Setting
from bappi.study.inputs import Priors, named_priors

_MOST_LABELS = 10**9
_SEARCHED_BIASES = np.sinh(np.linspace(-6, 6, 121)) / 40


@checks_keywords
def bias_profile(
    priors: Priors,
    n: ArrayLike,
    *,
    bias: ArrayLike | None = None,
    target_width: float | None = None,
    sd: float = 1.0,
    pool_size: int | None = None,
    prediction_sd: float | None = None,
    dimension: int | None = None,
    alpha: float = 0.1,
    t_star: float = 500,
    start: int = 40,
) -> BiasProfile:
    """Each prior's mean width after `n` labels, over a range of standardised bias.

    It needs no data. It assumes PPI++ and normal errors.

    Args:
        priors: One prior, a list, or a mapping from names.
        n: One label count, or several in increasing order.
        bias: The standardised biases; by default −1.5 to 1.5.
        target_width: A width for which to find the labels needed.
        sd: The standard deviation of one error.
        pool_size: The number of unlabelled rows. By default the pool is exact.
        prediction_sd: The standard deviation of the predictions, by default twice `sd`. It matters only
            with `pool_size`.
        dimension: Profile an ellipsoid of this many means, each with the same bias and independent errors.
            Its width is the geometric mean of its axes, averaged over 64 fixed draws.
        alpha: As for `mean_cs`.
        t_star: As for `mean_cs`.
        start: As for `mean_cs`.

    Returns:
        A dataset of `width` and `width_ratio` by prior, n and bias; `unassisted_width`; `break_even` and
        `break_even_below`, the biases at which the prior stops helping; and `worst_ratio` at `worst_bias`.
        With `target_width` it also holds `labels_needed` and `unassisted_labels_needed`, which are infinite
        past 10^9.

    Raises:
        ValueError: If a prior does not fit the dimension, or an option is out of range.

    Examples:
        >>> bappi.study.bias_profile("robust()", 100, bias=[0, 1.5]).width_ratio.values.round(2)
        array([[[0.79, 1.28]]])
    """
    named = named_priors(priors)
    biases = np.linspace(-1.5, 1.5, 61).round(9) if bias is None else as_rows("bias", np.atleast_1d(bias), 1)
    scale = as_number("sd", sd, above=0)
    setting = Setting(
        pool_size=None if pool_size is None else as_count("pool_size", pool_size, least=2),
        prediction_sd=2.0
        if prediction_sd is None
        else as_number("prediction_sd", prediction_sd, above=0) / scale,
        dimension=None if dimension is None else as_count("dimension", dimension),
    )
    check_dimension("dimension", setting.dimension or 1)
    counts = increasing_counts("n", n, least=setting.least_labels)
    plain = Options.given(alpha=alpha, t_star=t_star, start=start)
    each = [plain.with_prior(prior) for prior in named.values()]
    for options in each:
        options.check_dimension(setting.dimension)
    unassisted = setting.mean_width(plain, counts, np.zeros(1))
    widths = np.array([setting.mean_width(options, counts[:, None], biases) for options in each])
    ratios = widths / unassisted[:, None]
    evens = np.array(
        [
            [_break_even(setting, options, *pair) for pair in zip(counts, unassisted, strict=True)]
            for options in each
        ]
    )
    variables = {
        "width": (("prior", "n", "bias"), scale * widths),
        "width_ratio": (("prior", "n", "bias"), ratios),
        "unassisted_width": (("n",), scale * unassisted),
        "break_even": (("prior", "n"), evens[..., 1]),
        "break_even_below": (("prior", "n"), evens[..., 0]),
        "worst_ratio": (("prior", "n"), ratios.max(axis=2)),
        "worst_bias": (("prior", "n"), biases[(ratios * (1 + 1e-9 * (biases > 0))).argmax(axis=2)]),
    }
    if target_width is not None:
        target = as_number("target_width", target_width, above=0) / scale
        variables["labels_needed"] = (
            ("prior", "bias"),
            np.array([_labels_needed(setting, one, biases, target) for one in each]),
        )
        variables["unassisted_labels_needed"] = ((), _labels_needed(setting, plain, np.zeros(1), target)[0])
    return BiasProfile(
        variables,
        {"prior": list(named), "n": counts, "bias": biases},
        {"alpha": alpha, "t_star": t_star, "start": start},
    )


def _break_even(setting: Setting, options: Options, n: float, unassisted: float) -> Array:
    """The biases on either side of the best at which the prior stops helping; NaN if it never helps."""
    even = unassisted * (1 - 1e-12)
    widths = setting.mean_width(options, n, _SEARCHED_BIASES)
    best = widths.argmin()
    hurts = np.flatnonzero(widths >= even)
    if best in hurts:
        return np.full(2, np.nan)

    def crossing(first: int) -> float:
        bracket = _SEARCHED_BIASES[first : first + 2]
        return brentq(lambda bias: 1 - even / setting.mean_width(options, n, bias), *bracket, xtol=1e-7)

    below = hurts[hurts < best]
    above = hurts[hurts > best]
    return np.array(
        [crossing(below[-1]) if len(below) else -np.inf, crossing(above[0] - 1) if len(above) else np.inf]
    )


def _labels_needed(setting: Setting, options: Options, biases: Array, target: float) -> Array:
    def excess(log_n: Array, bias: Array) -> Array:
        return np.log(np.minimum(setting.mean_width(options, np.exp(log_n), bias) / target, 1e300))

    least = max(options.start, setting.least_labels)
    found = find_root(
        excess, np.log([least, _MOST_LABELS]).tolist(), args=(biases,), tolerances={"xatol": 1e-9}
    )
    needed = np.where(found.success, np.ceil(np.exp(found.x)), np.inf)
    return np.where(setting.mean_width(options, least, biases) <= target, least, needed)
