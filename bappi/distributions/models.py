"""A prior from one site of a NumPyro program."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro import handlers

from bappi.arrays import Array, as_count
from bappi.distributions.chains import Values
from bappi.distributions.draws import DEFAULT_DRAWS, checked_draws, from_draws, smoothed_with_atoms
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import is_masked, walk
from bappi.distributions.notes import noted
from bappi.distributions.sites import SiteTerm, mixture_of, terms_of
from bappi.messages import suggestion, warn


class _Run(NamedTuple):
    """A site's value, and its distribution given all that was drawn before it."""

    value: Values
    terms: list[SiteTerm] | None


def from_model(
    model: Callable[..., object],
    site: str,
    *,
    model_args: Sequence[object] = (),
    model_kwargs: Mapping[str, object] | None = None,
    params: Mapping[str, object] | None = None,
    draws: int = DEFAULT_DRAWS,
    bandwidth: ArrayLike | None = None,
    seed: int = 0,
) -> dist.Distribution:
    """The distribution of one site of a NumPyro program, such as a hierarchical prior or a fitted guide.

    The result is the equal mixture of the site's own distribution over draws of what lies upstream. That
    serves normal sites of any dimension, and scalar sites of any family that a spec can name. The draws of
    other sites, deterministic ones included, are smoothed, with a warning; a value that repeats is an atom.

    Args:
        model: A NumPyro program that observes nothing.
        site: The name of the sample or deterministic site that the prior is about.
        model_args: Positional arguments for the program.
        model_kwargs: Keyword arguments for it.
        params: The values of its `numpyro.param` sites, such as the `params` of an SVI result.
        draws: How many times to run it.
        bandwidth: If given, the result is `from_draws` on the site's draws with this bandwidth.
        seed: Fixes the draws.

    Returns:
        A NumPyro distribution, which has a spec.

    Raises:
        ValueError: If there is no such site, if `params` lacks a parameter, or if running the program forward
            would ignore part of it: an observation, a factor, or a masked or scaled site.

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
    if not isinstance(params, Mapping | None):
        raise TypeError(f"params is a {type(params).__name__}. Pass a mapping, such as svi_result.params.")
    unfitted: set[str] = set()

    def fitted_value(entry: dict[str, Any]) -> object:
        if entry["type"] != "param":
            return None
        if entry["name"] not in (params or {}):
            unfitted.add(entry["name"])
        return (params or {}).get(entry["name"])

    program = functools.partial(model, *model_args, **(model_kwargs or {}))
    run = functools.partial(_run_forward, handlers.substitute(program, substitute_fn=fitted_value), site)
    # Blocked, so that a NumPyro program that calls this function does not record the model's sites.
    with own_jax_settings(), handlers.block():
        batches = _run_all(run, jax.random.split(jax.random.key(as_count("seed", seed, least=0)), count))
    _check_fitted(sorted(unfitted), params)
    values = checked_draws(np.concatenate([batch.value for batch in batches]))
    if bandwidth is not None:
        return from_draws(values, bandwidth=bandwidth)
    prior = mixture_of([batch.terms for batch in batches], values.shape[1:])
    if prior is None:
        _warn_of_smoothing(site)
        prior = smoothed_with_atoms(values)
    return noted(prior, formerly=from_draws(values) if np.ptp(values, axis=0).all() else None)


def _check_fitted(unfitted: list[str], params: Mapping[str, object] | None) -> None:
    if unfitted and params is not None:
        raise ValueError(f"params lacks the program's {unfitted}. Pass all that were fitted for it.")
    if unfitted:
        warn(
            "unfitted parameters",
            f"The program's parameters {unfitted} have their initial values. For a fitted guide, pass "
            "params=svi_result.params.",
        )


def _warn_of_smoothing(site: str) -> None:
    warn(
        "smoothed model",
        f"The site {site!r} is deterministic, or has a distribution that cannot be mixed over draws. So the "
        "prior only smooths its draws, and may be far from the model's in the tails and in several "
        f"dimensions. Write a non-centred site in its centred form: numpyro.sample({site!r}, "
        f"dist.Normal(loc, scale)) in place of numpyro.deterministic({site!r}, loc + scale * noise). Or "
        "pass bandwidth= to choose the smoothing.",
    )


def _run_all(run: Callable[[jax.Array], _Run], keys: jax.Array) -> list[_Run]:
    """The runs for all keys, in batches whose arrays have a leading axis of runs."""
    # Either error means that plain Python looks at a value, as in an `if`.
    untraceable = contextlib.suppress(jax.errors.JAXTypeError, jax.errors.JAXIndexError)
    with untraceable:
        # Numbers from outside NumPyro become constants of the program, so two tracings would differ.
        first, second = (jax.jit(jax.vmap(lambda key: run(key))).lower(keys) for _ in range(2))
        if first.as_text() == second.as_text():
            return [jax.tree.map(np.asarray, first.compile()(keys))]
    if not np.array_equal(run(keys[0]).value, run(keys[0]).value, equal_nan=True):
        raise ValueError(
            "The model gives different values for the same seed, so it draws random numbers outside "
            "NumPyro. Draw them with numpyro.sample, or pass its draws to from_draws."
        )
    with untraceable:
        return [jax.tree.map(np.asarray, jax.vmap(run)(keys))]
    return [jax.tree.map(_as_batch, run(key)) for key in keys]


def _as_batch(value: Values) -> Array:
    return np.asarray(value)[None]


def _run_forward(model: Callable[[], object], site: str, key: jax.Array) -> _Run:
    """One run of a program that holds nothing which a forward run would ignore."""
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
    entry = trace[site]
    return _Run(entry["value"], terms_of(entry["fn"], np.shape(entry["value"])) if "fn" in entry else None)
