"""Several priors on one data set."""

from typing import Any

import numpy as np

from bappi.estimands.mean import mean_cs
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.predictive import tail_probability
from bappi.marginals.queries import coordinate_marginals, is_proper
from bappi.messages import collecting_warnings, warn
from bappi.priors.ready import mixture
from bappi.study.datasets import Comparison, Conflict
from bappi.study.inputs import named_priors, observed_bias

_MIXTURE = "even mixture"


def compare(y: Any, yhat: Any, yhat_unlabeled: Any, priors: Any, **options: Any) -> Comparison:
    """`mean_cs` under each prior, and under their even mixture. `options` are those of `mean_cs`.

    The dataset holds `lower`, `upper`, `width` and `width_ratio` (to the unassisted width) by prior and n,
    and `log_marginal_likelihood`, which is log η at the last look. Its `summary()` is a table, and its
    `mixture` is the prior to use if you cannot choose.
    """
    named = named_priors(priors)
    proper = [prior.prior for prior in named.values() if is_proper(prior)]
    if not proper:
        raise ValueError("priors holds no proper prior to compare. Add one such as 'robust()'.")
    even = mixture([1 / len(proper)] * len(proper), proper)
    named[_MIXTURE + "'" * (_MIXTURE in named)] = marginal(even)
    with collecting_warnings() as messages:
        plain, *results = (
            mean_cs(y, yhat, yhat_unlabeled, prior=prior, **options) for prior in (None, *named.values())
        )
    for message in dict.fromkeys(messages):
        warn(message)
    lower, upper = np.array([each.lower for each in results]), np.array([each.upper for each in results])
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
        f"{2 * np.log(len(proper)):.2f} above that of the best proper prior."
    )
    result = Comparison(
        {name: (("prior", "n"), values) for name, values in paths.items()}
        | {"log_marginal_likelihood": (("prior",), np.array(evidence))},
        {"prior": list(named), "n": plain.n},
        {"caution": caution},
    )
    result.encoding["mixture"] = even
    return result


def _log_evidence(prior: Marginal | None, z: float, n: int) -> float:
    if not is_proper(prior) or np.isnan(z):
        return np.nan
    return float(prior.log_eta(np.full(prior.prior.shape(), z), n))


def conflict(y: Any, yhat: Any, yhat_unlabeled: Any, prior: Any, **options: Any) -> Conflict:
    """How surprising the observed bias is under a prior, or under each of several.

    `tail_probability` is twice the smaller tail of η beyond `observed_bias`, by prior and coordinate.
    Tables of labels give a value per column. It is a diagnostic for one look, and not anytime-valid.
    """
    named = named_priors(prior)
    with collecting_warnings() as messages:
        z, n, names = [observed_bias(y, yhat, yhat_unlabeled, each, options) for each in named.values()][0]
    for message in dict.fromkeys(messages):
        warn(message)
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
