"""log η of independent coordinates under a kernel that couples them.

Split the kernel's covariance as V = D + A·Aᵀ, with D diagonal and as large as it can be. Then

    η(x; V) = E[ Π_j η_j(x_j + (A·w)_j; D_j) ]  for standard normal w.

The scalar engines give each η_j, so atoms, edges and spikes arrive already smoothed. Importance sampling
takes the mean over w, with proposals that expectation propagation fits from several starts.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bappi.arrays import Array, Record, map_arrays
from bappi.marginals.engine import LOG_TWO_PI, Engine, Evaluation, batches, log_peak
from bappi.marginals.monte_carlo.blas_threads import one_blas_thread
from bappi.marginals.monte_carlo.importance import STANDARD_ERRORS, is_settled
from bappi.marginals.monte_carlo.mode_proposals import degrees_of_freedom, log_t_peak, standard_draws

_GROUPS = 16
# The draws in each group. A point goes on to the next size until it is settled.
_GROUP_SIZES = (32, 128, 512, 2048)
_SWEEPS = 10
_DAMPING = 0.75
_MAX_ANCHORS = 8
# The share of the draws that come from the kernel itself, which keeps the weights bounded.
_DEFENSIVE = 0.1
_NUMBERS_AT_ONCE = 2**20


class _Split(NamedTuple):
    """A row for each point. `factor` is A, in units of `deviations`, which are the roots of D."""

    x: Array
    deviations: Array
    factor: Array


class _Proposals(NamedTuple):
    """For each point a mixture of Student-t distributions of w, whose precisions are root · rootᵀ."""

    log_shares: Array
    centres: Array
    roots: Array


class Coupled:
    """`bulks` has a row for each part: the centre and the spread of its prior."""

    def __init__(self, parts: Sequence[Engine], bulks: Array, seed: int) -> None:
        self.parts = parts
        self.centres, self.spreads = bulks.T
        self.seed = seed
        self._draws: dict[int, tuple[Array, Array]] = {}

    def evaluate(self, x: Array, covariances: Array) -> Evaluation:
        peaks = log_peak(covariances)
        results = np.empty((3, len(x)))
        per_draw = x.shape[1] * (min(x.shape[1], _MAX_ANCHORS) + 3)
        with one_blas_thread():
            for rows in batches(len(x), 1 + _NUMBERS_AT_ONCE // (per_draw * x.shape[1])):
                split = _split(x[rows], covariances[rows])
                proposals = self._fit(split)
                found = results[:, rows]
                active = np.arange(len(split.x))
                for size in _GROUP_SIZES:
                    for some in batches(len(active), 1 + _NUMBERS_AT_ONCE // (per_draw * _GROUPS * size)):
                        taken = active[some]
                        _, log_weights = self._weigh(_rows(split, taken), _rows(proposals, taken), size)
                        found[:, taken] = _summary(log_weights - peaks[rows][taken, None])
                    active = active[~is_settled(*found[:, active])]
        value, standard_error, _ = results
        return Evaluation(peaks + np.minimum(value, 0), STANDARD_ERRORS * standard_error, *results[1:])

    def weighted_draws(self, x: Array, covariance: Array) -> tuple[Array, Array, Array]:
        """Weighted draws of u = x + A·w, and 1/D. Given u, coordinate j has the scalar posterior at u_j."""
        split = _split(x[None], covariance[None])
        w, log_weights = self._weigh(split, self._fit(split), _GROUP_SIZES[-1])
        return x + split.deviations * (w[0] @ split.factor[0].T), log_weights[0], split.deviations[0] ** -2

    def _log_etas(self, split: _Split, offsets: Array, variances: Array | float = 1.0) -> Array:
        """Lower bounds on each log η_j, at offsets of shape (..., points, any, d) in the split's units."""
        deviations = split.deviations[:, None]
        z, t = np.broadcast_arrays(split.x[:, None] + deviations * offsets, 1 / (deviations**2 * variances))
        values = np.empty(z.shape)
        for place, part in enumerate(self.parts):
            result = part.evaluate(z[..., place].ravel(), t[..., place].ravel())
            values[..., place] = (result.value - result.error).reshape(z.shape[:-1])
        return np.where(np.isnan(values), -np.inf, values)

    def _log_target(self, split: _Split, w: Array) -> Array:
        return (self._log_etas(split, w @ split.factor.mT) - 0.5 * (w * w + LOG_TWO_PI)).sum(axis=-1)

    def _fit(self, split: _Split) -> _Proposals:
        """Each η_j is replaced by a normal factor exp(pull·u − precision·u²/2), refitted given the others."""
        factor = split.factor[:, None]
        identity = np.eye(len(self.parts))
        precisions, pulls = self._starts(split)
        for _ in range(_SWEEPS):
            to_w = np.linalg.solve(identity + (factor.mT * precisions[..., None, :]) @ factor, factor.mT)
            covariance = factor @ to_w
            variances = np.diagonal(covariance, axis1=-2, axis2=-1)
            # What the kernel and the other factors say of each coordinate.
            others = np.maximum(1 - precisions * variances, 1e-12)
            means = ((covariance @ pulls[..., None])[..., 0] - variances * pulls) / others
            variances = np.maximum(variances, 0) / others
            step = 0.5 * np.sqrt(variances + 1)
            points = np.stack([means - step, means, means + step])
            below, middle, above = self._log_etas(split, points, variances + 1)
            with np.errstate(invalid="ignore"):
                slopes = np.nan_to_num((above - below) / (2 * step), posinf=0, neginf=0)
                bends = np.clip(np.nan_to_num((2 * middle - above - below) / step**2), 0, 1 / (variances + 1))
            refitted = bends / np.maximum(1 - bends * variances, 1e-12)
            precisions += _DAMPING * (refitted - precisions)
            pulls += _DAMPING * (refitted * (means + variances * slopes) + slopes - pulls)
        of_w = identity + (factor.mT * precisions[..., None, :]) @ factor
        centres = np.linalg.solve(of_w, factor.mT @ pulls[..., None])[..., 0]
        fitted = _Proposals(np.zeros(centres.shape[:2]), centres, np.linalg.cholesky(of_w))
        # The weight at a centre estimates its mode's mass, shared among the starts that reached that mode.
        masses = np.maximum(self._log_target(split, centres), -1e300) - _log_density(fitted, centres)
        shares = (1 - _DEFENSIVE) * softmax(masses, axis=1) + 1e-300
        return _Proposals(
            log_shares=np.log(np.insert(shares, 0, _DEFENSIVE, axis=1)),
            centres=np.insert(centres, 0, 0.0, axis=1),
            roots=np.insert(fitted.roots, 0, identity, axis=1),
        )

    def _starts(self, split: _Split) -> tuple[Array, Array]:
        """Factors that hold no coordinate at its prior's centre, all of them, or a single one."""
        dimension = len(self.parts)
        offsets = (self.centres - split.x) / split.deviations
        ranks = np.argsort(np.argsort(offsets, axis=1), axis=1)
        anchors = np.linspace(0, dimension - 1, min(dimension, _MAX_ANCHORS)).round()
        held = np.insert(ranks[:, None] == anchors[:, None], [0, 0], [[False], [True]], axis=1)
        precisions = held / (1 + (self.spreads / split.deviations) ** 2)[:, None]
        return precisions, precisions * offsets[:, None]

    def _weigh(self, split: _Split, proposals: _Proposals, size: int) -> tuple[Array, Array]:
        """Draws of w for each point, and their log weights."""
        if size not in self._draws:
            rng = np.random.default_rng([self.seed, 4, size])
            strata = rng.permuted(np.tile(np.arange(size), (_GROUPS, 1)), axis=1)
            uniform = ((strata + rng.random(strata.shape)) / size).ravel()
            self._draws[size] = standard_draws(len(self.parts), _GROUPS, size, rng), uniform
        standard, uniform = self._draws[size]
        edges = np.cumsum(np.exp(proposals.log_shares[:, :-1]), axis=1)
        chosen = (uniform > edges[..., None]).sum(axis=1)
        from_each = standard @ np.linalg.inv(proposals.roots)
        points = np.arange(len(chosen))[:, None]
        w = proposals.centres[points, chosen] + from_each[points, chosen, np.arange(len(uniform))]
        return w, self._log_target(split, w) - _log_density(proposals, w)


def _split(x: Array, covariances: Array) -> _Split:
    scales = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    correlations = covariances / (scales[:, :, None] * scales[:, None])
    # D is in proportion to each coordinate's variance given the others.
    conditional = np.diagonal(np.linalg.inv(correlations), axis1=1, axis2=2) ** -0.5
    values, axes = np.linalg.eigh(correlations / (conditional[:, :, None] * conditional[:, None]))
    factor = (axes * np.sqrt(values / values[:, :1] - 1)[:, None]) @ axes.mT
    return _Split(x, scales * conditional * np.sqrt(values[:, :1]), factor)


def _rows(record: Record, rows: Array) -> Record:
    return map_arrays(lambda field: field[rows], record)


def _log_density(proposals: _Proposals, w: Array) -> Array:
    dimension = w.shape[-1]
    df = degrees_of_freedom(dimension)
    whitened = proposals.roots.mT @ (w.mT[:, None] - proposals.centres[..., None])
    squares = np.einsum("pkdn,pkdn->pkn", whitened, whitened)
    log_heights = proposals.log_shares + np.log(np.diagonal(proposals.roots, axis1=2, axis2=3)).sum(axis=2)
    terms = log_heights[..., None] - (df + dimension) / 2 * np.log(1 + squares / df)
    top = terms.max(axis=1)
    return log_t_peak(dimension) + top + np.log(np.exp(terms - top[:, None]).sum(axis=1))


def _summary(log_weights: Array) -> Array:
    """For each row the log of the mean weight, its standard error and the effective sample size."""
    with np.errstate(invalid="ignore"):
        value = logsumexp(log_weights, axis=1) - math.log(log_weights.shape[1])
        weights = np.exp(log_weights - value[:, None])
        groups = weights.reshape(len(weights), _GROUPS, -1).mean(axis=2)
        standard_error = groups.std(axis=1, ddof=1) / math.sqrt(_GROUPS)
        sample_size = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
    return np.stack([value, np.nan_to_num(standard_error, nan=np.inf), np.nan_to_num(sample_size)])
