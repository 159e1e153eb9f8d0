"""Priors made from draws: an array, an ArviZ posterior or a NumPyro program."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import jax
import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro import handlers

from bappi.arrays import Array, as_count, as_floats, check_dimension
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import is_masked, walk
from bappi.messages import suggestion

if TYPE_CHECKING:
    import arviz
    import xarray as xr

DEFAULT_DRAWS = 4096
_NORMAL_INTERQUARTILE_RANGE = 1.349


def from_draws(draws: ArrayLike, *, bandwidth: ArrayLike | None = None) -> dist.Distribution:
    """A prior from draws of the standardised bias: a normal distribution on each draw.

    The density is positive everywhere, so the interval keeps shrinking wherever the truth lies. The draws
    must come from other data than the labels that you are about to use.

    Args:
        draws: An array of shape (draws,) or (draws, d).
        bandwidth: Each normal's standard deviation, as one number or one per coordinate. By default
            Silverman's rule sets it from the spread and the number of the draws.

    Returns:
        A NumPyro `MixtureSameFamily` with equal weights.

    Raises:
        ValueError: If the draws are not finite, have another shape, or are constant with no `bandwidth`.

    Examples:
        >>> prior = bappi.priors.from_draws([0.1, 0.2, 0.6], bandwidth=0.05)
        >>> print(f"{prior.mean:.2f}")
        0.30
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
    with own_jax_settings():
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


def from_arviz(
    idata: "arviz.InferenceData | xr.DataTree", var_name: str, *, bandwidth: ArrayLike | None = None
) -> dist.Distribution:
    """`from_draws` on a variable of an ArviZ posterior, with its chains joined.

    Args:
        idata: An `InferenceData` or a `DataTree` with a posterior group.
        var_name: The variable that holds the standardised bias.
        bandwidth: As for `from_draws`.

    Returns:
        A mixture of normals, one on each draw.

    Raises:
        ValueError: If there is no posterior group or no such variable.

    Examples:
        >>> import xarray as xr
        >>> posterior = xr.Dataset({"bias": (("chain", "draw"), [[0.1, 0.2], [0.3, 0.6]])})
        >>> prior = bappi.priors.from_arviz(xr.DataTree.from_dict({"posterior": posterior}), "bias")
        >>> print(f"{prior.mean:.2f}")
        0.30
    """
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
    model: Callable[..., object],
    site: str,
    *,
    model_args: Sequence[object] = (),
    model_kwargs: Mapping[str, object] | None = None,
    draws: int = DEFAULT_DRAWS,
    bandwidth: ArrayLike | None = None,
    seed: int = 0,
) -> dist.Distribution:
    """`from_draws` on the draws of one site of a NumPyro program, such as a hierarchical prior.

    Args:
        model: A NumPyro program that observes nothing.
        site: The name of the sample or deterministic site that holds the standardised bias.
        model_args: Positional arguments for the program.
        model_kwargs: Keyword arguments for it.
        draws: How many times to run it.
        bandwidth: As for `from_draws`.
        seed: Fixes the draws.

    Returns:
        A mixture of normals, one on each draw.

    Raises:
        ValueError: If there is no such site, or if running the program forward would ignore part of it: an
            observation, a factor, or a masked or scaled site.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> def model():
        ...     spread = numpyro.sample("spread", dist.HalfNormal(0.1))
        ...     numpyro.sample("bias", dist.Normal(0.3, spread))
        >>> print(f"{bappi.priors.from_model(model, 'bias').mean:.1f}")
        0.3
    """
    count = as_count("draws", draws, least=2)
    run = functools.partial(_run_forward, functools.partial(model, *model_args, **(model_kwargs or {})), site)
    # Blocked, so that a NumPyro program that calls this function does not record the model's sites.
    with own_jax_settings(), handlers.block():
        keys = jax.random.split(jax.random.key(as_count("seed", seed, least=0)), count)
        if not np.array_equal(run(keys[0]), run(keys[0]), equal_nan=True):
            raise ValueError(
                "The model gives different values for the same seed, so it draws random numbers outside "
                "NumPyro. Draw them with numpyro.sample, or pass its draws to from_draws."
            )
        try:
            values = np.asarray(jax.vmap(run)(keys))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            # Plain Python looks at a draw, as in an `if`, so the runs are made one at a time.
            values = np.array([run(key) for key in keys])
    return from_draws(values, bandwidth=bandwidth)


def _run_forward(model: Callable[[], object], site: str, key: jax.Array) -> jax.Array:
    """One draw of a site, from a program that holds nothing which a forward run would ignore."""
    try:
        trace = handlers.trace(handlers.seed(model, key)).get_trace()
    except NotImplementedError as error:
        raise ValueError(
            "The model has a site that cannot be sampled, such as an improper one. Give it a proper prior."
        ) from error
    names = [name for name, entry in trace.items() if entry["type"] in ("sample", "deterministic")]
    if site not in names:
        raise ValueError(f"The model has no site {site!r}. {suggestion(site, names)}")
    for name, entry in trace.items():
        if entry["type"] != "sample":
            continue
        if entry["is_observed"]:
            raise ValueError(
                f"The model conditions on {name!r}, which prior draws would ignore. "
                "Remove the observation or factor, or fit the model and use from_arviz."
            )
        is_scaled = entry["scale"] is not None and np.any(np.asarray(entry["scale"]) != 1)
        if is_scaled or any(map(is_masked, walk(entry["fn"]))):
            raise ValueError(
                f"The model's site {name!r} is {'scaled' if is_scaled else 'masked'}, which changes its "
                "density but not its draws. Remove the handler, or fit the model and use from_arviz."
            )
    return trace[site]["value"]
