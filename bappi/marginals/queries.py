"""What the layers above ask of a marginal, beyond its public methods."""

from typing import TypeGuard, overload

import numpy as np
from numpy.polynomial import legendre
from scipy.special import logsumexp

from bappi.arrays import Array, Reals
from bappi.distributions.coordinates import coordinate_priors
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.ready import Flat, Hedged
from bappi.marginals.accuracy import checked
from bappi.marginals.engine import TOLERANCE
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.wrappers import Product


def is_proper(marginal: Marginal | None) -> TypeGuard[Marginal]:
    """False for no prior and for the flat one, which has no marginal to evaluate."""
    return marginal is not None and type(marginal.prior) is not Flat


def hedge_share(marginal: Marginal) -> float | None:
    """The share of alpha that a hedged prior keeps back, or None for any other prior."""
    return marginal.prior.share if type(marginal.prior) is Hedged else None


def unhedged(marginal: Marginal) -> Marginal:
    """The marginal of the prior inside a hedge. Any other marginal is returned as it is."""
    return Marginal(marginal.prior.prior, marginal.plan) if type(marginal.prior) is Hedged else marginal


@overload
def lower_log_eta(marginal: Marginal, z: Array, t: Array, dimension: int | None = None) -> Array: ...
@overload
def lower_log_eta(marginal: Marginal, z: Reals, t: Reals, dimension: int | None = None) -> Reals: ...
def lower_log_eta(marginal: Marginal, z: Reals, t: Reals, dimension: int | None = None) -> Reals:
    """The lower bound on log η that boundaries use, at looks with t ≥ 1.

    Scalar looks come as numbers or flat arrays. With `dimension`, z has shape (looks, dimension) and a
    scalar prior applies to each coordinate.
    """
    engine = marginal.plan.path_engine
    own_dimension = marginal.plan.dimension
    if isinstance(z, float) and own_dimension is None and engine.method != "monte_carlo":
        value, error = engine.at_point(z, t)  # type: ignore[arg-type]
        if error <= TOLERANCE * max(1, abs(value)) < np.inf:
            return value - error
    if dimension is None:
        points = np.reshape(z, (-1, *marginal.prior.shape()))
        times = np.broadcast_to(np.ravel(t), len(points))
        result = checked(engine, points, times, 1)
        return (result.value - result.error).reshape(np.shape(t) or np.shape(z))[()]
    if own_dimension is None:
        engine = Product([engine] * dimension)
    result = checked(engine, np.asarray(z), np.asarray(t), dimension)
    return result.value - result.error


def distances_to_support(marginal: Marginal, points: Array, t: float) -> Array:
    """Roughly how far each row of `points` lies from the prior's mass, read off how fast η falls with t."""
    times = np.array([1e4, 2e4]) * t
    plan = marginal.plan
    engine = plan.engine if plan.dimension else Product([plan.engine] * points.shape[1])
    values = engine.evaluate(np.tile(points, (2, 1)), np.repeat(times, len(points))).value
    near, far = np.reshape(values, (2, -1))
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(near), np.sqrt(2 * np.maximum(near - far, 0.0) / times[0]), np.inf)


def log_prior_density(marginal: Marginal, points: Array) -> Array:
    """log π as the limit of log η, which every engine can give. Infinite at an atom or a pole."""
    engine = marginal.plan.engine
    coarse = engine.evaluate(points, np.full(len(points), 1e10)).value
    fine = engine.evaluate(points, np.full(len(points), 1e12)).value
    still_rising = fine - coarse > 0.1
    still_falling = coarse - fine > 10
    return np.where(still_rising, np.inf, np.where(still_falling, -np.inf, fine))


def coordinate_marginals(whole: Marginal, dimension: int) -> list[Marginal]:
    """The marginal of each coordinate by itself, without any hedge."""
    whole = unhedged(whole)
    if whole.plan.dimension is None:
        return [whole] * dimension
    with own_jax_settings():
        priors = coordinate_priors(whole.prior, whole.recipe.seed)
    return [marginal(prior, method=whole.recipe.method, seed=whole.recipe.seed) for prior in priors]


def recipe(marginal: Marginal) -> tuple[str, int]:
    """The `method` and `seed` that a marginal was asked for."""
    return marginal.recipe


_NODES, _WEIGHTS = legendre.leggauss(10)


def tail_probability(marginal: Marginal, z: float, t: float) -> float:
    """Twice the smaller of P(Z ≤ z) and P(Z ≥ z), for a scalar prior."""
    # η is smooth on the scale of the kernel. Panels are that narrow wherever a bias could lie, narrower
    # beside z, where a far tail falls steeply, and ever wider beyond.
    deviation = t**-0.5
    span = abs(z) + 10
    even = np.linspace(deviation, span, int(min(span / (2 * deviation), 5000)) + 2)
    cuts = np.concatenate([[0], deviation * 2.0 ** np.arange(-12, 0), even, span * 1.1 ** np.arange(1, 200)])
    half = np.diff(cuts)[:, None] / 2
    offsets = cuts[:-1, None] + half * (1 + _NODES)
    tails = np.exp(
        [logsumexp(marginal.log_eta(z + sign * offsets, t), b=half * _WEIGHTS) for sign in (-1, 1)]
    )
    # Mass beyond the last panel could lie on either side, so it counts towards the smaller one.
    unseen = 1 - tails.sum()
    return float(min(2 * (tails.min() + (unseen if unseen > 1e-6 else 0.0)), 1.0))
