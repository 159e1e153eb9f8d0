"""Student-t proposals for importance sampling, fitted to a mode of the integrand."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from bappi.arrays import Array
from bappi.distributions.chains import Values

_MAX_STEPS = 60
_STEP_LENGTHS = np.array([1.0, 0.5, 0.25, 0.1, 0.03, 0.01, 1e-3, 1e-4, 0.0])


class Proposal(NamedTuple):
    """center + factor · (a standard Student-t draw). `inverse` undoes the factor."""

    center: jax.Array
    factor: jax.Array
    inverse: jax.Array
    log_determinant: jax.Array


class _Climb(NamedTuple):
    proposal: Proposal
    steps: jax.Array
    # How far the last step moved or reshaped the proposal, in units of its own width.
    change: jax.Array


def degrees_of_freedom(dimension: int) -> float:
    # Heavy enough to cover exponential tails; growing with d, or the draws' radii would spread too far.
    return dimension + 4.0


def log_t_peak(dimension: int) -> float:
    df = degrees_of_freedom(dimension)
    return math.lgamma((df + dimension) / 2) - math.lgamma(df / 2) - dimension / 2 * math.log(df * math.pi)


def from_precision(center: Values, precision: Values) -> Proposal:
    values, axes = jnp.linalg.eigh(precision)
    roots = jnp.sqrt(jnp.maximum(values, 1e-14 * values[-1]))
    return Proposal(
        center=jnp.asarray(center),
        factor=axes / roots,
        inverse=(axes * roots).T,
        log_determinant=-jnp.log(roots).sum(),
    )


def log_proposal(proposal: Proposal, points: Values) -> jax.Array:
    dimension = points.shape[-1]
    df = degrees_of_freedom(dimension)
    # With the points along the last axis, XLA vectorises over them rather than over the few coordinates.
    squares = ((proposal.inverse @ (points.T - proposal.center[:, None])) ** 2).sum(axis=0)
    return log_t_peak(dimension) - proposal.log_determinant - (df + dimension) / 2 * jnp.log(1 + squares / df)


def standard_draws(dimension: int, groups: int, size: int, rng: np.random.Generator) -> Array:
    """Standard Student-t draws in `groups` independently scrambled Sobol sets, one after another."""
    from scipy.stats import qmc  # Slow to import, and only Monte Carlo needs it.

    uniform = (
        np.concatenate([qmc.Sobol(dimension + 1, rng=rng).random(size) for _ in range(groups)]) + 2.0**-31
    )
    df = degrees_of_freedom(dimension)
    return special.ndtri(uniform[:, 1:]) * np.sqrt(df / special.chdtri(df, uniform[:, :1]))


def stencil(dimension: int, rng: np.random.Generator) -> Array:
    """Points in opposite pairs, with mean zero and covariance exactly the identity."""
    count = max(12, 2 * dimension)
    half = np.linalg.qr(rng.standard_normal((count, dimension)))[0] * math.sqrt(count)
    return np.concatenate([half, -half])


def fit(log_target: Callable[[jax.Array], jax.Array], start: Proposal, points: Array) -> Proposal:
    """Climb to a mode of `log_target`, which maps rows of points to their log densities.

    These are Newton steps on gradients averaged over the proposal's own width, and the curvature comes
    from how those gradients vary. So a kink, where the Hessian says nothing, is handled like any peak.
    """
    dimension = points.shape[1]

    def step(state: _Climb) -> _Climb:
        now = state.proposal
        values, pull_back = jax.vjp(log_target, now.center + points @ now.factor.T)
        gradients = pull_back(jnp.ones_like(values))[0] @ now.factor
        inside = jnp.isfinite(values) & jnp.isfinite(gradients).all(axis=1)
        # Outside the support there is no gradient, so such points push back towards the centre.
        gradients = jnp.where(inside[:, None], gradients, -2 * points)
        curvature = -points.T @ gradients / len(points)
        bends, axes = jnp.linalg.eigh((curvature + curvature.T) / 2)
        bends = jnp.clip(jnp.abs(bends), 0.2, 1e12)
        move = axes @ (axes.T @ gradients.mean(axis=0) / bends)
        trials = now.center + _STEP_LENGTHS[:, None] * (now.factor @ move)
        heights = jnp.nan_to_num(log_target(trials), nan=-jnp.inf, neginf=-jnp.inf)
        # The smoothed mode lies a little below the true one, so the longest step that is nearly best wins.
        taken = jnp.argmax(heights >= heights.max() - 0.5 * dimension)
        # Damping stops the width from swinging back and forth across a kink.
        roots = jnp.where(bends > 16, jnp.sqrt(bends) / 1.3, bends**0.4)
        moved = Proposal(
            center=trials[taken],
            factor=now.factor @ (axes / roots) @ axes.T,
            inverse=(axes * roots) @ axes.T @ now.inverse,
            log_determinant=now.log_determinant - jnp.log(roots).sum(),
        )
        change = jnp.maximum(jnp.abs(move).max(), jnp.abs(jnp.log(bends)).max())
        sound = jnp.isfinite(moved.factor).all() & jnp.isfinite(moved.center).all()
        kept = jax.tree.map(lambda new, old: jnp.where(sound, new, old), moved, now)
        return _Climb(proposal=kept, steps=state.steps + 1, change=change)

    def unsettled(state: _Climb) -> jax.Array:
        # The bar drops with each step, because a stencil that straddles a kink never quite comes to rest.
        return (state.steps < _MAX_STEPS) & (state.change > 0.1 + 0.04 * state.steps)

    first = _Climb(proposal=start, steps=jnp.asarray(0), change=jnp.asarray(jnp.inf))
    return jax.lax.while_loop(unsettled, step, first).proposal
