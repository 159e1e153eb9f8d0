"""A prior's log density, made safe to call anywhere.

NumPyro masks a support only while validation is on, reports a wrong one for transformed distributions and
mixtures, and forgets the transforms beneath a fold. So the densities of its wrappers are assembled here, from
those of the innermost distributions.
"""

import contextlib
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions.transforms import AbsTransform, AffineTransform

from bappi.arrays import Array
from bappi.distributions.chains import Chain, Values, flattened, is_invertible
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import (
    HURDLES,
    MIXTURES,
    ZERO_INFLATED,
    is_numpyros,
    is_transformed,
    parts_of,
    walk,
)
from bappi.distributions.supports import declared_support, is_discrete


def log_density(prior: dist.Distribution, x: Values) -> jax.Array:
    """log π(x), and -inf outside the support."""
    kind = type(prior)
    if is_transformed(prior) and not prior.event_shape:
        return through(lambda source: log_density(prior.base_dist, source), flattened(prior.transforms), x)
    if kind is dist.Independent:
        return log_density(prior.base_dist, x).sum(axis=tuple(range(-prior.reinterpreted_batch_ndims, 0)))
    if kind in (dist.ExpandedDistribution, dist.MaskedDistribution):
        value = log_density(prior.base_dist, x)
        return jnp.broadcast_to(value, jnp.broadcast_shapes(value.shape, prior.batch_shape))
    if kind in MIXTURES:
        return _mixed(prior, x)
    if kind in HURDLES + ZERO_INFLATED and is_discrete(prior):
        return _gated(prior, x)
    if kind is dist.StudentT:
        return _student_t(prior, x)
    return masked_log_prob(prior, x)


def masked_log_prob(prior: dist.Distribution, x: Values) -> jax.Array:
    """The prior's own `log_prob`, within the support that it declares."""
    value = _quiet_log_prob(prior, jnp.asarray(x))
    support = declared_support(prior)
    if support is None:
        return _where_defined(True, value)
    inside = support(x)
    return _where_defined(inside.all(axis=-1) if inside.ndim > jnp.ndim(value) else inside, value)


def _quiet_log_prob(prior: dist.Distribution, x: jax.Array) -> jax.Array:
    """`log_prob` without NumPyro's warning about values outside the support.

    A warning filter would silence every thread. NumPyro warns only of values that it can see, so they are
    passed as traced ones, through a vmap over an axis of length one.
    """
    with np.errstate(all="ignore"):
        with contextlib.suppress(Exception):
            return jax.vmap(prior.log_prob)(x[None])[0]
        # It is not written in JAX, or it is faulty and will say so now.
        support = declared_support(prior)
        if support is not None and not prior.shape():
            with contextlib.suppress(NotImplementedError):
                x = jnp.where(support(x), x, support.feasible_like(x))
        return prior.log_prob(x)


def _where_defined(inside: Values | bool, value: Values) -> jax.Array:
    # NaN stands for zero density; the check that the prior integrates to one catches any other cause.
    return jnp.where(inside & ~jnp.isnan(value), value, -jnp.inf)


def through(base_density: Callable[[Values], jax.Array], chain: Chain, x: Values) -> jax.Array:
    """The log density of a scalar base after a chain of transforms."""
    if not chain:
        return base_density(x)
    *inner, last = chain
    if type(last) is AbsTransform:
        both_sides = jnp.logaddexp(through(base_density, inner, x), through(base_density, inner, -x))
        return _where_defined(x >= 0, both_sides)
    with np.errstate(all="ignore"):
        source = last.inv(x)
        log_jacobian = last.log_abs_det_jacobian(source, x)
    value = through(base_density, inner, source) - log_jacobian
    return _where_defined(True if type(last) is AffineTransform else last.codomain(x), value)


def _mixed(prior: dist.Distribution, x: Values) -> jax.Array:
    if type(prior) is dist.MixtureSameFamily:
        terms = log_density(prior.component_distribution, jnp.expand_dims(x, prior.mixture_dim))
    else:
        each = [log_density(component, x) for component in prior.component_distributions]
        terms = jnp.stack(jnp.broadcast_arrays(*each), axis=-1)
    log_weights = jnp.log(jnp.asarray(prior.mixing_distribution.probs, dtype=float))
    return jax.nn.logsumexp(jax.nn.log_softmax(log_weights) + terms, axis=-1)


def _gated(prior: dist.Distribution, x: Values) -> jax.Array:
    """The log mass of a discrete hurdle or of a zero-inflated distribution."""
    gate = jnp.asarray(prior.gate, dtype=float)
    from_base = jnp.log1p(-gate) + log_density(prior.base_dist, x)
    if type(prior) in ZERO_INFLATED:
        return jnp.where(x == 0, jnp.logaddexp(jnp.log(gate), from_base), from_base)
    base_at_zero = log_density(prior.base_dist, jnp.zeros_like(x))
    return jnp.where(x == 0, jnp.log(gate), from_base - jnp.log(-jnp.expm1(base_at_zero)))


def _student_t(prior: dist.Distribution, x: Values) -> jax.Array:
    df = jnp.asarray(prior.df, dtype=float)
    scale = jnp.asarray(prior.scale, dtype=float)
    # With many degrees of freedom the log gammas cancel to noise, and their series is exact to rounding.
    by_gammas = gammaln((df + 1) / 2) - gammaln(df / 2) - 0.5 * jnp.log(df * math.pi)
    by_series = -0.5 * math.log(2 * math.pi) - 0.25 / df
    log_peak = jnp.where(df > 1e5, by_series, by_gammas) - jnp.log(scale)
    return log_peak - (df + 1) / 2 * jnp.log1p(((x - prior.loc) / scale) ** 2 / df)


def has_density(prior: dist.Distribution) -> bool:
    """Whether `log_density` can serve the prior: every `log_prob` and inverse that it needs exists."""
    if is_transformed(prior):
        base = prior.base_dist
        is_scalar = not prior.event_shape and not base.event_shape
        return is_scalar and has_density(base) and is_invertible(flattened(prior.transforms), base.shape())
    if parts := parts_of(prior):
        return all(map(has_density, parts))
    if is_numpyros(prior) and type(prior) is not dist.Distribution:
        return True
    try:
        with own_jax_settings():
            log_density(prior, jnp.full((2, *prior.shape()), 1 if is_discrete(prior) else 0.5))
    except NotImplementedError:
        return False
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{type(prior).__name__}.log_prob fails on an array of values ({error}). "
            "Make it work on whole arrays, with jnp.where in place of if."
        ) from error
    return True


def has_atoms(prior: dist.Distribution) -> bool:
    """Whether any part of the prior puts mass on single points."""
    return any(type(part) in (dist.Delta, *HURDLES) or is_discrete(part) for part in walk(prior))


def draw(prior: dist.Distribution, count: int, seed: int) -> Array | None:
    """Seeded float64 draws, or None if the prior cannot be sampled."""
    try:
        with own_jax_settings():
            draws = np.asarray(prior.sample(jax.random.key(seed), (count,)), dtype=np.float64)
    except (NotImplementedError, ImportError):
        return None
    if draws.shape != (count, *prior.shape()):
        raise ValueError(
            f"{type(prior).__name__}.sample gave shape {draws.shape} where {(count, *prior.shape())} was "
            "due. Make it honour sample_shape, and pass event_shape to Distribution.__init__."
        )
    return draws
