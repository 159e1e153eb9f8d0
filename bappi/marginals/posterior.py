"""Draws from the posterior ∝ N(z; ζ, I/t) π(dζ), whose normalising constant is η."""

import numpy as np
from scipy.special import expit, softmax

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings
from bappi.marginals.engine import Engine, log_ceiling, log_normal
from bappi.marginals.exact.atoms import Atoms
from bappi.marginals.exact.closed_forms import ClosedForm
from bappi.marginals.exact.sums import GaussianSum
from bappi.marginals.marginal import Marginal
from bappi.marginals.monte_carlo.importance import MonteCarlo
from bappi.marginals.planning import FOR_DRAWING, plan
from bappi.marginals.quadrature.adaptive import Panels, integrate
from bappi.marginals.quadrature.scalar import Quadrature
from bappi.marginals.queries import unhedged
from bappi.marginals.wrappers import Affine, Mixture, Product
from bappi.messages import warn

_HALVINGS = 24


def draw_posterior(marginal: Marginal, z: Array, t: float, count: int, rng: np.random.Generator) -> Array:
    """Draws of shape (count, d) for z of shape (d,). A scalar prior applies to each coordinate."""
    with own_jax_settings():
        engine = plan(unhedged(marginal).prior, FOR_DRAWING, marginal.recipe.seed)
    if not marginal.prior.shape():
        return _draw(Product([engine] * len(z)), z, t, count, rng)
    return _draw(engine, z, t, count, rng)


def _choose(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    return rng.choice(len(log_weights), size=count, p=softmax(log_weights))


def _draw(engine: Engine, z: Array, t: float, count: int, rng: np.random.Generator) -> Array:
    """z is a 0-D array for a scalar engine and a vector otherwise. Draws always have shape (count, d)."""
    point = z[None]
    time = np.array([t])
    match engine:
        case Mixture():
            evidence = np.concatenate([part.evaluate(point, time).value for part in engine.parts])
            chosen = _choose(engine.log_weights + evidence, count, rng)
            draws = np.empty((count, z.size))
            for index, size in zip(*np.unique(chosen, return_counts=True), strict=True):
                draws[chosen == index] = _draw(engine.parts[index], z, t, size, rng)
            return draws
        case Affine():
            base_z, base_t = engine.to_base(z, time)
            inner = _draw(engine.parts[0], base_z, base_t[0], count, rng)
            return engine.loc + engine.scale * inner
        case Product():
            return np.hstack(
                [_draw(part, each, t, count, rng) for part, each in zip(engine.parts, z, strict=True)]
            )
        case Atoms():
            return _draw(engine.near(point, time), z, t, count, rng)
        case GaussianSum():
            return _conjugate(engine, np.ravel(z), t, count, rng)
        case Quadrature():
            return _by_halving(engine, point, time, count, rng)[:, None]
        case MonteCarlo():
            draws, log_weights = engine.weighted_draws(np.ravel(z), t)
            if (size := 1 / np.sum(softmax(log_weights) ** 2)) < count:
                warn(
                    "few effective draws",
                    f"The {count} posterior draws are resampled from an effective sample of only {size:.0f}.",
                )
            return draws[_choose(log_weights, count, rng)]
    assert isinstance(engine, ClosedForm)  # Only a point mass keeps its closed form here.
    return np.tile(np.ravel(engine.prior.v).astype(np.float64), (count, 1))


def _conjugate(engine: GaussianSum, z: Array, t: float, count: int, rng: np.random.Generator) -> Array:
    means = engine.means.T
    variances = np.broadcast_to(engine.variances, engine.means.shape).T
    evidence = log_normal(z - means, variances + 1 / t).sum(axis=1)
    chosen = _choose(engine.log_weights + evidence, count, rng)
    pull = variances[chosen] / (variances[chosen] + 1 / t)
    return means[chosen] + pull * (z - means[chosen]) + np.sqrt(pull / t) * rng.standard_normal(pull.shape)


def _by_halving(engine: Quadrature, z: Array, t: Array, count: int, rng: np.random.Generator) -> Array:
    """Pick a panel by its mass, then one of its halves by theirs, and so on."""

    def log_masses(low: Array, high: Array) -> Array:
        rule = engine.integrand.rule(np.repeat(z, len(low)), np.repeat(t, len(low)))
        return integrate(rule, Panels(np.arange(len(low)), low, high), np.full(len(low), -np.inf))[0]

    reach = np.sqrt(2 * (30 + log_ceiling(t) - engine.evaluate(z, t).value) / t)
    panels = engine.cut(Panels(np.zeros(1, dtype=int), z - reach, z + reach))
    survey = engine.survey
    atoms = survey.log_atom_masses - 0.5 * t * (z - survey.atoms) ** 2
    chosen = _choose(np.concatenate([log_masses(panels.low, panels.high), atoms]), count, rng)
    low, high = (np.concatenate([ends, survey.atoms])[chosen] for ends in (panels.low, panels.high))
    spread = np.flatnonzero(high > low)
    for _ in range(_HALVINGS if len(spread) else 0):
        starts, first, shared = np.unique(low[spread], return_index=True, return_inverse=True)
        ends = high[spread][first]
        middles = (starts + ends) / 2
        with np.errstate(invalid="ignore"):
            upper_chance = expit(log_masses(middles, ends) - log_masses(starts, middles))
        upper = rng.random(len(spread)) < upper_chance[shared]
        low[spread[upper]] = middles[shared][upper]
        high[spread[~upper]] = middles[shared][~upper]
    return rng.uniform(low, high)
