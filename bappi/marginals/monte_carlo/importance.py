"""log η by multiple importance sampling, for any prior with a density.

Four proposals share the work: the prior, the kernel around z, and two fitted to modes of the integrand.
All random numbers are fixed by the seed, so a value depends on (prior, z, t, seed) alone.
For a kernel with a full covariance, t is the matrix that whitens it.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import logsumexp

from bappi.arrays import Array
from bappi.distributions.checks import check_draws
from bappi.distributions.jax_settings import own_jax_settings
from bappi.marginals.engine import Engine, Evaluation, batches, log_ceiling, log_peak, padded, whitening_of
from bappi.marginals.monte_carlo.blas_threads import one_blas_thread
from bappi.marginals.monte_carlo.mode_proposals import (
    Proposal,
    fit,
    from_precision,
    log_proposal,
    standard_draws,
    stencil,
)
from bappi.marginals.monte_carlo.prior_proposal import PriorProposal
from bappi.marginals.monte_carlo.unconstrained import Unconstrained
from bappi.marginals.watch import watch_over

# A round takes _GROUPS independent sets of _GROUP_SIZE draws from each proposal.
_GROUPS = 16
_GROUP_SIZE = 32
_ROUND = _GROUPS * _GROUP_SIZE
_MAX_ROUNDS = 64
# A small trial round settles the points whose proposals fit well. The rest go on to full rounds.
_TRIAL_GROUP_SIZE = 8
# The proposals that depend on z, and all of them.
_LOCAL = 3
_ALL = 4
_POINTS_AT_ONCE = 32
STANDARD_ERRORS = 3.0
# An error e in log η moves a radius by about e/c, so errors are judged as a share of c.
_AIMED_SHARE = 0.004
_POOR_SHARE = 0.02
_AIMED_SAMPLE_SIZE = 200
_POOR_SAMPLE_SIZE = 100

# Arrays, or records of them, with one row per point.
Batch = TypeVar("Batch")


def _squared_radius(depth: Array) -> Array:
    """c at α = 0.1, where log η lies `depth` below the kernel's peak."""
    return 2 * np.maximum(depth, 0) + 4.6


def is_poor(depth: Array, error: Array, sample_size: Array) -> Array:
    """Where an estimate is too imprecise to pass without a warning."""
    precise = error <= _POOR_SHARE * _squared_radius(depth)
    return ~precise | (sample_size < _POOR_SAMPLE_SIZE)


def is_settled(value: Array, standard_error: Array, sample_size: Array) -> Array:
    """Where an estimate of the log mean weight needs no more draws."""
    precise = STANDARD_ERRORS * standard_error <= _AIMED_SHARE * _squared_radius(-value)
    return precise & (sample_size >= _AIMED_SAMPLE_SIZE)


class MonteCarlo(Engine):
    method = "monte_carlo"
    noisy = True

    def __init__(self, prior: dist.Distribution, seed: int) -> None:
        self.space = Unconstrained(prior)
        self.seed = seed
        self.prior_proposal = PriorProposal(prior, self.space, _ROUND * _MAX_ROUNDS, seed)
        if self.space.chain and not self.prior_proposal.modes:
            check_draws(prior, self.space.position(self.prior_proposal.draws))
        self._stencil = stencil(self.space.dimension, np.random.default_rng([seed, 2]))
        self._rounds: dict[tuple[int, int], Array] = {}
        self._fit = jax.jit(jax.vmap(self._proposals))
        self._sample = jax.jit(jax.vmap(self._round, (0, 0, 0, None, None)))
        self.watch = watch_over(prior, self._probe)

    def _probe(self) -> Array:
        free = self.prior_proposal.draws[:_GROUP_SIZE]
        return np.append(self.space.log_prior(free), self.space.position(free))

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        z = z.reshape(len(t), -1)
        return self._below(log_ceiling(t, z.shape[1]), z, t)

    def with_covariance(self, x: Array, covariances: Array) -> Evaluation:
        return self._below(log_peak(covariances), x, whitening_of(covariances))

    def _below(self, log_peaks: Array, z: Array, t: Array) -> Evaluation:
        self.check_unchanged()
        results = np.empty((3, len(t)))
        with own_jax_settings(), one_blas_thread():
            for rows in batches(len(t), max(_POINTS_AT_ONCE, 2**16 // z.shape[1] ** 2)):
                results[:, rows] = self._estimate(z[rows], t[rows])
        value, standard_error, sample_size = results
        return Evaluation(
            value=log_peaks + np.minimum(value, 0),
            error=STANDARD_ERRORS * standard_error,
            standard_error=standard_error,
            effective_sample_size=sample_size,
        )

    def _estimate(self, z: Array, t: Array) -> Array:
        """The log of the mean weight, its standard error and the effective sample size."""
        proposals = _in_batches(self._fit, (z, t))
        trial = self._sums((z, t, proposals), 0, _TRIAL_GROUP_SIZE)
        results = _summary(trial, _GROUPS, _TRIAL_GROUP_SIZE)
        active = np.flatnonzero(~is_settled(*results))
        sums = np.full((3, len(t)), -np.inf)
        for index in range(_MAX_ROUNDS):
            if not len(active):
                break
            points = jax.tree.map(lambda field, rows=active: field[rows], (z, t, proposals))
            sums[:, active] = np.logaddexp(sums[:, active], self._sums(points, index, _GROUP_SIZE))
            results[:, active] = _summary(sums[:, active], (index + 1) * _GROUPS, _GROUP_SIZE)
            active = active[~is_settled(*results[:, active])]
        return results

    def _sums(self, points: tuple[Array, Array, Proposal], index: int, group_size: int) -> Array:
        """Logarithms of one round's sums: of the groups' means, their squares and the squared weights."""
        means, squares = _in_batches(self._sample, points, *self._fixed_draws(index, group_size))
        return np.stack([logsumexp(means, axis=1), logsumexp(2 * means, axis=1), squares])

    def _fixed_draws(self, index: int, group_size: int = _GROUP_SIZE) -> tuple[Array, Array]:
        count = _GROUPS * group_size
        if (index, group_size) not in self._rounds:
            rng = np.random.default_rng([self.seed, 3, index])
            draws = standard_draws(self.space.dimension, _LOCAL * _GROUPS, group_size, rng)
            self._rounds[index, group_size] = draws.reshape(_LOCAL, count, -1)
        return self._rounds[index, group_size], self.prior_proposal.draws[index * count : (index + 1) * count]

    def _log_kernel(self, free: jax.Array, z: jax.Array, t: jax.Array) -> jax.Array:
        offsets = self.space.position(free) - z
        return -0.5 * ((t @ offsets.T) ** 2).sum(axis=0) if t.ndim else -0.5 * t * (offsets**2).sum(axis=1)

    def _proposals(self, z: jax.Array, t: jax.Array) -> Proposal:
        def log_target(free: jax.Array) -> jax.Array:
            return self.space.log_prior(free) + self._log_kernel(free, z, t)

        def around(center: jax.Array) -> Proposal:
            jacobian = jax.jacfwd(lambda free: self.space.position(free[None])[0])(center)
            of_kernel = (t @ jacobian).T @ (t @ jacobian) if t.ndim else t * jacobian.T @ jacobian
            return from_precision(center, of_kernel + jnp.diag(self.prior_proposal.spread**-2.0))

        draws = jnp.asarray(self.prior_proposal.draws[:_ROUND])
        at_z = self.space.locate(z)
        nearest = draws[jnp.nanargmax(self._log_kernel(draws, z, t))]
        usable = jnp.isfinite(at_z).all() & jnp.isfinite(log_target(at_z[None])[0])
        best = draws[jnp.nanargmax(log_target(draws))]
        starts = jax.vmap(around)(jnp.stack([jnp.where(usable, at_z, nearest), best]))
        fitted = jax.vmap(lambda start: fit(log_target, start, self._stencil))(starts)
        # The unfitted start at z covers any modes there that the climbs passed by.
        return jax.tree.map(lambda start, modes: jnp.concatenate([start[:1], modes]), starts, fitted)

    def weighted_draws(self, z: Array, t: Array | float) -> tuple[Array, Array]:
        """Every round's draws for one point, and their log weights as draws from the posterior."""
        with own_jax_settings():
            proposals = _in_batches(self._fit, (z[None], np.array([t])))
            own = Proposal(*(field[0] for field in proposals))
            weigh = jax.jit(functools.partial(self._weigh, jnp.asarray(z), jnp.asarray(t), own))
            rounds = [weigh(*self._fixed_draws(index)) for index in range(_MAX_ROUNDS)]
            free, log_weights = (np.concatenate(each) for each in zip(*rounds, strict=True))
            return np.asarray(self.space.position(jnp.asarray(free))), log_weights

    def _weigh(
        self, z: jax.Array, t: jax.Array, proposals: Proposal, standard: jax.Array, from_prior: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """One round's draws and their log weights, against the even mixture of the proposals."""
        near = proposals.center[:, None] + standard @ proposals.factor.mT
        near = near.reshape(-1, self.space.dimension)
        free = jnp.concatenate([near, from_prior])
        log_prior = jnp.concatenate([self.space.log_prior(near), self.space.log_prior(from_prior)])
        densities = [
            *jax.vmap(log_proposal, (0, None))(proposals, free),
            self.prior_proposal.log_density(free, log_prior),
        ]
        peak = functools.reduce(jnp.maximum, densities)
        mixed = peak + jnp.log(sum(jnp.exp(density - peak) for density in densities) / _ALL)
        log_weights = log_prior + self._log_kernel(free, z, t) - mixed
        return free, jnp.where(log_weights < jnp.inf, log_weights, -jnp.inf)

    def _round(
        self, z: jax.Array, t: jax.Array, proposals: Proposal, standard: jax.Array, from_prior: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """The log mean weight of each group, and the log sum of all squared weights."""
        _, log_weights = self._weigh(z, t, proposals, standard, from_prior)
        top = jnp.maximum(log_weights.max(), -1e300)
        weights = jnp.exp(log_weights - top).reshape(_ALL, _GROUPS, -1)
        return top + jnp.log(weights.mean(axis=(0, 2))), 2 * top + jnp.log((weights**2).sum())


def _in_batches(
    function: Callable[..., Batch], per_point: tuple[Array, *tuple[object, ...]], *shared: Array
) -> Batch:
    """Call a compiled function on a fixed number of points at a time, and join the results."""
    count = len(per_point[0])
    pieces = []
    for rows in batches(count, _POINTS_AT_ONCE):
        block = jax.tree.map(lambda field, rows=rows: padded(field[rows], _POINTS_AT_ONCE), per_point)
        pieces.append(function(*block, *shared))
    return jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *pieces)


def _summary(sums: Array, groups: int, group_size: int) -> Array:
    total, of_squared_means, of_squared_weights = sums
    with np.errstate(invalid="ignore", over="ignore"):
        relative_variance = np.maximum(groups * np.exp(of_squared_means - 2 * total) - 1, 0) / (groups - 1)
        sample_size = np.exp(2 * (total + np.log(_ALL * group_size)) - of_squared_weights)
    found = np.isfinite(total)
    standard_error = np.where(found, np.sqrt(relative_variance), np.inf)
    return np.stack([total - np.log(groups), standard_error, np.where(found, sample_size, 0)])
