"""The posterior of the standardised bias, in a container for ArviZ 0.23 or 1.x."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import softmax

from bappi.arrays import Array, as_count
from bappi.marginals.engine import log_normal
from bappi.marginals.marginal import Marginal, PriorLike, marginal
from bappi.marginals.posterior import draw_posterior
from bappi.marginals.queries import log_prior_density
from bappi.messages import warn
from bappi.moments.pool import Pool
from bappi.study.inputs import observed_bias

if TYPE_CHECKING:
    import arviz

Container: TypeAlias = "arviz.InferenceData | xr.DataTree"

_CHAINS = 4
_POWERS = np.array([0.8, 1.0, 1.25])


def posterior(
    y: ArrayLike,
    yhat: ArrayLike | None,
    yhat_unlabeled: ArrayLike | Pool | None,
    prior: PriorLike,
    *,
    draws: int = 1000,
    seed: int = 0,
    **options: object,
) -> Container:
    """Independent draws of the standardised bias given the data, for ArviZ.

    Args:
        y: The labels: one value per item, or a table with a column per mean.
        yhat: The predictions for the labelled items.
        yhat_unlabeled: The predictions for the unlabelled items, or their `Pool`.
        prior: A proper prior. Of a hedge, the prior inside it is used.
        draws: The number of draws in each of 4 chains, at least 25.
        seed: Fixes the draws.
        **options: Those of `mean_cs`, or of `mean_region` for a table.

    Returns:
        An `InferenceData` under ArviZ 0.23 and a `DataTree` under 1.x, whose variable is named "bias". Its
        groups are posterior, log_likelihood, log_prior and sensitivity. The last holds ArviZ's power-scaling
        sensitivity to the `prior` and to the `likelihood` (above 0.05 is notable), and the posterior `mean`
        and `sd` with the prior raised to each `power`. A prior with atoms has only the first two groups.

    Raises:
        ValueError: If the prior is None or flat, or the errors do not vary.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> yhat = rng.normal(size=400)
        >>> y = yhat - 0.3 + rng.normal(size=400)
        >>> result = bappi.study.posterior(y, yhat, bappi.Pool.exact(yhat.mean()), "Normal(0, 1)")
        >>> bias = result["posterior"]["bias"]
        >>> print(bias.shape, f"{float(bias.mean()):.1f}")
        (4, 1000) 0.3
    """
    whole = None if prior is None else marginal(prior)
    z, n, names = observed_bias(y, yhat, yhat_unlabeled, whole, options)
    assert whole is not None
    count = as_count("draws", draws, least=25)
    rng = np.random.default_rng(as_count("seed", seed, least=0))
    points = draw_posterior(whole, z, n, _CHAINS * count, rng)
    coords = {"chain": np.arange(_CHAINS), "draw": np.arange(count)}

    def group(name: str, values: Array) -> xr.Dataset:
        return xr.Dataset({name: (("chain", "draw"), values.reshape(_CHAINS, count))}, coords)

    bias = xr.DataArray(points.reshape(_CHAINS, count, -1), {**coords, "coordinate": list(names or [""])})
    if not names:
        bias = bias.isel(coordinate=0, drop=True)
    groups = {
        "posterior": bias.to_dataset(name="bias"),
        "log_likelihood": group("observed_bias", log_normal(points - z, 1 / n).sum(axis=1)),
    }
    log_prior = _log_prior(whole, points)
    if np.isfinite(log_prior).all():
        groups["log_prior"] = group("bias", log_prior)
        groups["sensitivity"] = _sensitivity(groups)
    else:
        warn(
            "no power-scaling",
            "The prior has no finite density at some draws, as at an atom, so power-scaling is left out.",
        )
    return _container(groups)


def _log_prior(whole: Marginal, points: Array) -> Array:
    if not whole.prior.shape():
        return log_prior_density(whole, points.ravel()).reshape(points.shape).sum(axis=1)
    return log_prior_density(whole, points)


def _container(groups: dict[str, xr.Dataset]) -> Container:
    import arviz  # Slow to import, and only this study needs it.

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)  # type: ignore[arg-type]
    return xr.DataTree.from_dict(groups)


def _power_scaling(groups: dict[str, xr.Dataset], part: str) -> xr.DataArray:
    """How far the posterior moves when the "prior" or the "likelihood" is raised to a power near 1."""
    import arviz

    log_density = groups[f"log_{part}"].to_dataarray().values
    if np.ptp(log_density) < 1e-6:  # No power changes a constant density.
        return xr.zeros_like(groups["posterior"]["bias"].mean(("chain", "draw")))
    if arviz.__version__.startswith("0."):
        return arviz.psens(_container(groups), component=part)["bias"]
    return arviz.psense(_container(groups), group=part)["bias"]  # type: ignore[attr-defined]


def _sensitivity(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    bias = groups["posterior"]["bias"]
    log_prior = groups["log_prior"]["bias"].values
    weights = softmax(np.multiply.outer(_POWERS - 1, log_prior), axis=(1, 2))
    coords = {"power": _POWERS, "chain": bias.chain, "draw": bias.draw}
    weighted = bias.weighted(xr.DataArray(weights, coords))
    return xr.Dataset(
        {
            "prior": _power_scaling(groups, "prior"),
            "likelihood": _power_scaling(groups, "likelihood"),
            "mean": weighted.mean(("chain", "draw")),
            "sd": weighted.std(("chain", "draw")),
        }
    )
