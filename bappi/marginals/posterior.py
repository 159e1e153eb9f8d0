"""Draws from the posterior ∝ N(z; ζ, V) π(dζ), whose normalising constant is η. V is I/t unless given."""

import numpy as np
from scipy.special import expit, softmax

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings
from bappi.marginals.engine import Engine, Normals, log_ceiling, log_normal, log_normal_terms, whitening_of
from bappi.marginals.exact.atoms import Atoms
from bappi.marginals.exact.closed_forms import ClosedForm
from bappi.marginals.exact.sums import CorrelatedSum, GaussianSum
from bappi.marginals.marginal import Marginal
from bappi.marginals.monte_carlo.importance import MonteCarlo
from bappi.marginals.planning import FOR_DRAWING, plan_whole
from bappi.marginals.quadrature.adaptive import Panels, integrate
from bappi.marginals.quadrature.scalar import Quadrature
from bappi.marginals.queries import joint_engine
from bappi.marginals.wrappers import Affine, Mixture, Permuted, Product
from bappi.messages import warn

_HALVINGS = 24


def draw_posterior(marginal: Marginal, z: Array, t: float, count: int, rng: np.random.Generator) -> Array:
    """Draws of shape (count, d) for z of shape (d,). A scalar prior applies to each coordinate."""
    return _draw(_for_drawing(marginal, len(z)), z[None], t, np.zeros(count, dtype=int), rng)


def draw_posterior_with_covariance(
    prior: Marginal, x: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draws of shape (count, d) for x of shape (d,), measured with a covariance of shape (d, d).

    Coordinates count by position, and a scalar prior applies to each. Normals, atoms and their mixtures are
    drawn exactly. Other priors are resampled, with a warning if the effective sample is smaller than `count`.
    """
    engine = joint_engine(prior, x[None], covariance[None])
    if engine.normals is None:
        engine = _for_drawing(prior, len(x))
    return _draw_correlated(engine, x, covariance, count, rng)


def _for_drawing(marginal: Marginal, dimension: int) -> Engine:
    prior, seed = marginal.plan.prior, marginal.recipe.seed
    with own_jax_settings():
        engine = plan_whole(prior, FOR_DRAWING, seed)
    return engine if prior.shape() else Product([engine] * dimension, [prior] * dimension, seed)


def _choose(log_weights: Array, owner: Array, rng: np.random.Generator) -> Array:
    """For each draw a column of `log_weights`, picked by the weights in its owner's row."""
    totals = np.cumsum(softmax(np.atleast_2d(log_weights), axis=1), axis=1)
    uniform = rng.random(len(owner))
    chosen = np.empty(len(owner), dtype=int)
    for row in np.unique(owner):
        chosen[owner == row] = np.searchsorted(totals[row] / totals[row, -1], uniform[owner == row], "right")
    return chosen


def _resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    if (size := 1 / np.sum(softmax(log_weights) ** 2)) < count:
        warn(
            "few effective draws",
            f"The {count} posterior draws are resampled from an effective sample of only {size:.0f}.",
        )
    return _choose(log_weights, np.zeros(count, dtype=int), rng)


def _draw(engine: Engine, z: Array, t: float, owner: Array, rng: np.random.Generator) -> Array:
    """A row of d draws for each entry of `owner`, which indexes z. Only scalars may have several points."""
    times = np.full(len(z), t)
    match engine:
        case Mixture():
            evidence = np.column_stack([part.evaluate(z, times).value for part in engine.parts])
            chosen = _choose(engine.log_weights + evidence, owner, rng)
            draws = np.empty((len(owner), z[0].size))
            for index in np.unique(chosen):
                draws[chosen == index] = _draw(engine.parts[index], z, t, owner[chosen == index], rng)
            return draws
        case Affine():
            base_z, base_t = engine.to_base(z, times)
            return engine.loc + engine.scale * _draw(engine.parts[0], base_z, base_t[0], owner, rng)
        case Permuted():
            return _draw(engine.parts[0], z[:, engine.back], t, owner, rng)[:, engine.order]
        case Product():
            return np.hstack(
                [_draw(part, each, t, owner, rng) for part, each in zip(engine.parts, z.T, strict=True)]
            )
        case Atoms():
            return _draw(engine.near(z, times), z, t, owner, rng)
        case GaussianSum():
            return _conjugate(engine, z.reshape(len(z), -1), t, owner, rng)
        case CorrelatedSum():
            return _draw_correlated(engine, z[0], np.eye(z.shape[1]) / t, len(owner), rng)
        case Quadrature():
            return _by_halving(engine, z, times, owner, rng)[:, None]
        case MonteCarlo():
            draws = np.empty((len(owner), z[0].size))
            for row, count in zip(*np.unique(owner, return_counts=True), strict=True):
                weighted, log_weights = engine.weighted_draws(np.ravel(z[row]), t)
                draws[owner == row] = weighted[_resampled(log_weights, count, rng)]
            return draws
    assert isinstance(engine, ClosedForm)  # Only a point mass keeps its closed form here.
    return np.tile(np.ravel(engine.prior.v).astype(np.float64), (len(owner), 1))


def _draw_correlated(
    engine: Engine, x: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array:
    if engine.normals is not None:
        return _conjugate_correlated(engine.normals, x, covariance, count, rng)
    owner = np.zeros(count, dtype=int)
    match engine:
        case Mixture():
            evidence = np.hstack(
                [part.with_covariance(x[None], covariance[None]).value for part in engine.parts]
            )
            chosen = _choose(engine.log_weights + evidence, owner, rng)
            draws = np.empty((count, len(x)))
            for index, size in zip(*np.unique(chosen, return_counts=True), strict=True):
                draws[chosen == index] = _draw_correlated(engine.parts[index], x, covariance, size, rng)
            return draws
        case Affine():
            in_base = (x - engine.loc) / engine.scale, covariance / engine.scale**2
            return engine.loc + engine.scale * _draw_correlated(engine.parts[0], *in_base, count, rng)
        case Permuted():
            in_base = x[engine.back], covariance[np.ix_(engine.back, engine.back)]
            return _draw_correlated(engine.parts[0], *in_base, count, rng)[:, engine.order]
        case Product():
            points, times = x[None], 1 / np.diag(covariance)
            if np.count_nonzero(covariance) > len(x):
                points, log_weights, times = engine.coupled.weighted_draws(x, covariance)
                kept, owner = np.unique(_resampled(log_weights, count, rng), return_inverse=True)
                points = points[kept]
            columns = zip(engine.parts, points.T, times, strict=True)
            return np.hstack([_draw(part, z, t, owner, rng) for part, z, t in columns])
    assert isinstance(engine, MonteCarlo)
    draws, log_weights = engine.weighted_draws(x, whitening_of(covariance))
    return draws[_resampled(log_weights, count, rng)]


def _conjugate(engine: GaussianSum, z: Array, t: float, owner: Array, rng: np.random.Generator) -> Array:
    means = engine.means.T
    variances = np.broadcast_to(engine.variances, engine.means.shape).T
    evidence = np.array([log_normal(point - means, variances + 1 / t).sum(axis=1) for point in z])
    chosen = _choose(engine.log_weights + evidence, owner, rng)
    pull = variances[chosen] / (variances[chosen] + 1 / t)
    centres = means[chosen] + pull * (z[owner] - means[chosen])
    return centres + np.sqrt(pull / t) * rng.standard_normal(pull.shape)


def _conjugate_correlated(
    normals: Normals, x: Array, covariance: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw from a component and measure that draw. Moved by the gain towards x, it is a posterior draw."""
    chosen = _choose(log_normal_terms(normals, x[None], covariance[None]), np.zeros(count, dtype=int), rng)
    draws = np.empty((count, len(x)))
    for index, size in zip(*np.unique(chosen, return_counts=True), strict=True):
        own = normals.covariances[index % len(normals.covariances)]
        # An atom has no variance, and so neither a Cholesky factor nor any gain.
        factor = np.linalg.cholesky(own + np.diag(np.diag(own) == 0)) * (np.diag(own) > 0)
        from_prior = normals.means[index] + rng.standard_normal((size, len(x))) @ factor.T
        measured = from_prior + rng.standard_normal((size, len(x))) @ np.linalg.cholesky(covariance).T
        whitening = whitening_of(own + covariance)
        draws[chosen == index] = from_prior + (x - measured) @ whitening.T @ (whitening @ own)
    return draws


def _by_halving(engine: Quadrature, z: Array, t: Array, owner: Array, rng: np.random.Generator) -> Array:
    """Pick a panel by its mass, then one of its halves by theirs, and so on."""

    def log_masses(rows: Array, low: Array, high: Array) -> Array:
        rule = engine.integrand.rule(z[rows], t[rows])
        return integrate(rule, Panels(np.arange(len(low)), low, high), np.full(len(low), -np.inf))[0]

    reach = np.sqrt(2 * (30 + log_ceiling(t) - engine.evaluate(z, t).value) / t)
    panels = engine.cut(Panels(np.arange(len(z)), z - reach, z + reach))
    survey = engine.survey
    # A row for each point, with the log mass and the ends of its panels and then of the atoms.
    places = np.arange(len(panels.owner)) - np.searchsorted(panels.owner, panels.owner)
    width = places.max(initial=-1) + 1
    table = np.full((3, len(z), width + len(survey.atoms)), -np.inf)
    table[:, panels.owner, places] = log_masses(*panels), panels.low, panels.high
    table[0, :, width:] = survey.log_atom_masses - 0.5 * t[:, None] * (z[:, None] - survey.atoms) ** 2
    table[1:, :, width:] = survey.atoms
    low, high = table[1:, owner, _choose(table[0], owner, rng)]
    spread = np.flatnonzero(high > low)
    for _ in range(_HALVINGS if len(spread) else 0):
        # Complex numbers sort as pairs do.
        _, first, shared = np.unique(owner[spread] + 1j * low[spread], return_index=True, return_inverse=True)
        rows, starts, ends = (each[spread][first] for each in (owner, low, high))
        middles = (starts + ends) / 2
        with np.errstate(invalid="ignore"):
            upper_chance = expit(log_masses(rows, middles, ends) - log_masses(rows, starts, middles))
        upper = rng.random(len(spread)) < upper_chance[shared]
        low[spread[upper]] = middles[shared][upper]
        high[spread[~upper]] = middles[shared][~upper]
    return rng.uniform(low, high)
