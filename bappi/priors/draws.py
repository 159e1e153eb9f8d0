"""Priors made from draws: an array, an ArviZ posterior or a NumPyro program."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

from bappi.arrays import Array, as_count, as_floats, check_dimension
from bappi.messages import suggestion

DEFAULT_DRAWS = 4096
_NORMAL_INTERQUARTILE_RANGE = 1.349


def from_draws(draws: Any, *, bandwidth: Any = None) -> dist.Distribution:
    """A Gaussian mixture centred on draws of the standardised bias, of shape (draws,) or (draws, d).

    The density is positive everywhere, so the interval keeps shrinking wherever the truth lies.
    `bandwidth` is each component's standard deviation, one number or one per coordinate.
    It defaults to Silverman's rule.
    """
    points = as_floats("draws", draws)
    if points.ndim not in (1, 2) or points.size == 0:
        raise ValueError(
            f"draws has shape {points.shape}. Pass shape (draws,) or (draws, d), with chains joined."
        )
    if points.ndim == 2:
        check_dimension("draws", points.shape[1])
    scale = _silverman(points) if bandwidth is None else as_floats("bandwidth", bandwidth)
    if scale.shape not in ((), points.shape[1:]) or not (scale > 0).all():
        raise ValueError("bandwidth must be one positive number, or one for each coordinate of the draws.")
    with jax.enable_x64(True):
        weights = dist.CategoricalProbs(np.full(len(points), 1 / len(points)))
        return dist.MixtureSameFamily(weights, dist.Normal(points, scale).to_event(points.ndim - 1))


def _silverman(points: Array) -> Array:
    if (constant := np.ptp(points, axis=0) == 0).any():
        where = f" in coordinate {np.argmax(constant)}" if points.ndim == 2 else ""
        raise ValueError(
            f"The draws do not vary{where}, so they set no bandwidth. Pass bandwidth=, or more draws."
        )
    deviation = points.std(axis=0, ddof=1)
    lower, upper = np.quantile(points, [0.25, 0.75], axis=0)
    # Quartiles resist heavy tails, but coincide when most draws sit on an atom.
    spread = np.where(
        upper > lower, np.minimum(deviation, (upper - lower) / _NORMAL_INTERQUARTILE_RANGE), deviation
    )
    dimension = points[0].size
    return spread * (4 / ((dimension + 2) * len(points))) ** (1 / (dimension + 4))


def from_arviz(idata: Any, var_name: str, *, bandwidth: Any = None) -> dist.Distribution:
    """`from_draws` on a variable of an ArviZ posterior, such as the result of earlier audits."""
    try:
        posterior = idata["posterior"]
    except (KeyError, TypeError, IndexError):
        raise ValueError(
            "idata has no posterior group. Pass an ArviZ InferenceData or DataTree with one."
        ) from None
    names = [str(name) for name in posterior.data_vars]
    if var_name not in names:
        raise ValueError(f"The posterior has no variable {var_name!r}. {suggestion(var_name, names)}")
    values = posterior[var_name].transpose("chain", "draw", ...).values
    return from_draws(values.reshape(-1, *values.shape[2:]), bandwidth=bandwidth)


def from_model(
    model: Callable[..., Any],
    site: str,
    *,
    model_args: Sequence[Any] = (),
    model_kwargs: Mapping[str, Any] | None = None,
    draws: int = DEFAULT_DRAWS,
    bandwidth: Any = None,
    seed: int = 0,
) -> dist.Distribution:
    """`from_draws` on prior draws of a sample or deterministic site of a NumPyro program."""

    def run(key: Any) -> Any:
        trace = handlers.trace(handlers.seed(model, key)).get_trace(*model_args, **(model_kwargs or {}))
        names = [name for name, entry in trace.items() if entry["type"] in ("sample", "deterministic")]
        if site not in names:
            raise ValueError(f"The model has no site {site!r}. {suggestion(site, names)}")
        for name in names:
            if trace[name].get("is_observed") and trace[name]["type"] == "sample":
                raise ValueError(
                    f"The model conditions on {name!r}, which prior draws would ignore. "
                    "Remove the observation or factor, or fit the model and use from_arviz."
                )
        return trace[site]["value"]

    with jax.enable_x64(True):
        keys = jax.random.split(
            jax.random.key(as_count("seed", seed, least=0)), as_count("draws", draws, least=2)
        )
        return from_draws(jax.vmap(run)(keys), bandwidth=bandwidth)
