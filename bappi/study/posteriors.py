"""The posterior of the standardised bias, in a container for ArviZ 0.23 or 1.x."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from bappi.arrays import Array, as_count
from bappi.marginals.engine import log_normal
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.posterior import draw_posterior
from bappi.marginals.queries import log_prior_density
from bappi.messages import warn
from bappi.study.inputs import observed_bias

_CHAINS = 4
_POWERS = np.array([0.8, 1.0, 1.25])


def posterior(
    y: Any, yhat: Any, yhat_unlabeled: Any, prior: Any, *, draws: int = 1000, seed: int = 0, **options: Any
) -> Any:
    """Independent draws of the standardised bias given the data, as 4 chains of `draws` each.

    The variable is named "bias". The result is an `InferenceData` under ArviZ 0.23 and a `DataTree` under
    1.x, with the groups posterior, log_likelihood, log_prior and sensitivity. The last holds ArviZ's
    power-scaling sensitivity to the `prior` and to the `likelihood` (above 0.05 is notable), and the
    posterior `mean` and `sd` with the prior raised to each `power`.
    """
    whole = None if prior is None else marginal(prior)
    z, n, names = observed_bias(y, yhat, yhat_unlabeled, whole, options)
    assert whole is not None
    count, rng = as_count("draws", draws, least=25), np.random.default_rng(as_count("seed", seed, least=0))
    points = draw_posterior(whole, z, n, _CHAINS * count, rng)
    coords = {"chain": np.arange(_CHAINS), "draw": np.arange(count)}

    def group(name: str, values: Array) -> xr.Dataset:
        return xr.Dataset({name: (("chain", "draw"), values.reshape(_CHAINS, count))}, coords)

    bias = xr.DataArray(points.reshape(_CHAINS, count, -1), {**coords, "coordinate": list(names or [""])})
    groups = {
        "posterior": (bias if names else bias.isel(coordinate=0, drop=True)).to_dataset(name="bias"),
        "log_likelihood": group("observed_bias", log_normal(points - z, 1 / n).sum(axis=1)),
    }
    log_prior = _log_prior(whole, points)
    if np.isfinite(log_prior).all():
        groups["log_prior"] = group("bias", log_prior)
        groups["sensitivity"] = _sensitivity(groups)
    else:
        warn("The prior has no finite density at some draws, as at an atom, so power-scaling is left out.")
    return _container(groups)


def _log_prior(whole: Marginal, points: Array) -> Array:
    if not whole.prior.shape():
        return log_prior_density(whole, points.ravel()).reshape(points.shape).sum(axis=1)
    return log_prior_density(whole, points)


def _arviz() -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        import arviz  # Slow to import, and only this study needs it.
    return arviz


def _container(groups: dict[str, xr.Dataset]) -> Any:
    arviz = _arviz()
    if not arviz.__version__.startswith("0."):
        return xr.DataTree.from_dict(groups)
    # ArviZ 0.23 warns of any group that it does not know.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return arviz.InferenceData(**groups)


def _sensitivity(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    arviz, data, bias = _arviz(), _container(groups), groups["posterior"]["bias"]

    def distance(part: str) -> xr.DataArray:
        if np.ptp(groups[f"log_{part}"].to_dataarray().values) < 1e-6:
            return xr.zeros_like(bias.mean(("chain", "draw")))  # No power changes a constant density.
        found = (
            arviz.psens(data, component=part) if hasattr(arviz, "psens") else arviz.psense(data, group=part)
        )
        return found["bias"]

    log_prior = groups["log_prior"]["bias"]
    weights = softmax(np.multiply.outer(_POWERS - 1, log_prior.values), axis=(1, 2))
    weighted = bias.weighted(
        xr.DataArray(weights, {"power": _POWERS, "chain": bias.chain, "draw": bias.draw})
    )
    moments = {"mean": weighted.mean(("chain", "draw")), "sd": weighted.std(("chain", "draw"))}
    return xr.Dataset({"prior": distance("prior"), "likelihood": distance("likelihood"), **moments})
