"""Several priors on one data set."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bappi.distributions.ready import mixture
from bappi.estimands.means import mean_cs
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.queries import coordinate_marginals, is_proper, tail_probability, unhedged
from bappi.messages import collecting_warnings, warn_of_each
from bappi.results.details import Figure
from bappi.study.datasets import Conflict, PriorComparison
from bappi.study.inputs import Priors, named_priors, observed_bias

_MIXTURE = "even mixture"


def compare(
    y: ArrayLike, yhat: ArrayLike | None, yhat_unlabeled: PoolLike | None, priors: Priors, **options: Any
) -> PriorComparison:
    """`mean_cs` under each prior, and under their even mixture.

    Args:
        y: The labels.
        yhat: Their predictions.
        yhat_unlabeled: The pool.
        priors: One prior, a list, or a mapping from names.
        **options: Those of `mean_cs`.

    Returns:
        A dataset of `lower`, `upper`, `width` and `width_ratio` (to the unassisted width) by prior and n,
        and `log_marginal_likelihood`, which is log η at the last look. Its `summary()` is a table, and its
        `mixture` is the prior to use if you cannot choose.

    Raises:
        ValueError: As `mean_cs` does, and if no prior is proper.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> y, yhat = table["log_price"], table["predicted"]
        >>> result = bappi.study.compare(y[:200], yhat[:200], yhat[200:], ["gaussian()", "Normal(0.5, 0.1)"])
        >>> result.width_ratio.sel(n=200).values.round(2)
        array([0.92, 1.78, 1.01])
    """
    named = named_priors(priors)
    proper = [unhedged(prior).prior for prior in named.values() if is_proper(prior)]
    if not proper:
        raise ValueError("priors holds no proper prior to compare. Add one such as 'hedged()'.")
    even = mixture([1 / len(proper)] * len(proper), proper)
    named[_MIXTURE + "'" * (_MIXTURE in named)] = marginal(even)
    with collecting_warnings() as notices:
        plain, *results = (
            mean_cs(y, yhat, yhat_unlabeled, prior=prior, **options) for prior in (None, *named.values())
        )
    warn_of_each(notices)
    lower = np.array([each.lower for each in results])
    upper = np.array([each.upper for each in results])
    with np.errstate(invalid="ignore"):
        ratio = (upper - lower) / (plain.upper - plain.lower)
    evidence = [
        _log_evidence(prior, each.details.standardised_bias, each.n[-1])
        for prior, each in zip(named.values(), results, strict=True)
    ]
    paths = {"lower": lower, "upper": upper, "width": upper - lower, "width_ratio": ratio}
    caution = (
        "Picking the narrowest of these intervals after seeing the data voids the guarantee. Their even "
        "mixture (.mixture) keeps it, if this list was fixed before the labels, and its c is at most "
        f"{2 * np.log(len(proper)):.2f} above that of the best proper prior without its hedge."
    )
    result = PriorComparison(
        {name: (("prior", "n"), values) for name, values in paths.items()}
        | {"log_marginal_likelihood": (("prior",), np.array(evidence))},
        {"prior": list(named), "n": plain.n},
        {"caution": caution},
    )
    result.encoding["mixture"] = even
    return result


def _log_evidence(prior: Marginal | None, z: Figure, n: int) -> float:
    if not is_proper(prior) or np.isnan(z):
        return np.nan
    return float(prior.log_eta(np.full(prior.prior.shape(), z), n))


def conflict(
    y: ArrayLike, yhat: ArrayLike | None, yhat_unlabeled: PoolLike | None, prior: Priors, **options: Any
) -> Conflict:
    """How surprising the observed bias is under a prior, or under each of several.

    It is a diagnostic for one look, and not anytime-valid. Tables of labels give a value per column.

    Args:
        y: The labels.
        yhat: Their predictions.
        yhat_unlabeled: The pool.
        prior: One prior, a list, or a mapping from names.
        **options: Those of `mean_cs`.

    Returns:
        A dataset whose `tail_probability` is twice the smaller tail of η beyond `observed_bias`, by prior
        and coordinate.

    Raises:
        ValueError: As `mean_cs` does, and if a prior is improper or the errors have no variance.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> y, yhat = table["log_price"], table["predicted"]
        >>> result = bappi.study.conflict(y[:200], yhat[:200], yhat[200:], "Normal(0.3, 0.1)")
        >>> result.tail_probability.values.round(3)
        array([[0.012]])
    """
    named = named_priors(prior)
    with collecting_warnings() as notices:
        z, n, names = [observed_bias(y, yhat, yhat_unlabeled, each, options) for each in named.values()][0]
    warn_of_each(notices)
    parts = [coordinate_marginals(each, len(z)) for each in named.values() if each is not None]
    grid = np.linspace(-1, 1, 401) * (np.abs(z).max() + 5 / np.sqrt(n))
    tails = [[tail_probability(part, value, n) for part, value in zip(row, z, strict=True)] for row in parts]
    densities = np.exp([[part.log_eta(grid, n) for part in row] for row in parts])
    return Conflict(
        {
            "tail_probability": (("prior", "coordinate"), np.array(tails)),
            "observed_bias": (("coordinate",), z),
            "predictive_density": (("prior", "coordinate", "bias"), densities),
        },
        {"prior": list(named), "coordinate": list(names or ["mean"]), "bias": grid},
        {"n": n},
    )
