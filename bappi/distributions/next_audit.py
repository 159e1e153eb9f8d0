"""What earlier audits predict for the standardised bias of the next one.

Audit k measured z_k ~ Normal(ζ_k, 1/n_k). The true biases ζ_k scatter about a common mean, with a standard
deviation τ, the spread. The mean has a flat prior and τ a half-Cauchy one. Given τ the next ζ is normal, so
summing over a grid of τ gives a mixture of normals.
"""

from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from scipy.special import logsumexp, softmax

from bappi.arrays import Array, as_floats, check_dimension
from bappi.distributions.jax_settings import own_jax_settings

# The prior median of τ. Its tail is heavy, so audits that disagree overrule it.
SPREAD_SCALE = 0.1
_COMPONENTS = 24
_NODES_PER_COMPONENT = 32
# The grid leaves out spreads whose posterior density is this far below the peak, in log units.
_NEGLIGIBLE = 16.0


class _Normals(NamedTuple):
    """A mixture of normals, whose weights need not sum to one."""

    log_weights: Array
    means: Array
    variances: Array


def next_audit(audits: ArrayLike) -> dist.Distribution:
    """The predictive distribution, from a row for each audit: its bias or biases, then its label count."""
    rows = _checked_rows(audits)
    counts = rows[:, -1]
    coordinates = [_predictive(biases, counts) for biases in rows[:, :-1].T]
    log_weights, means, variances = np.squeeze(np.stack(coordinates, axis=1))
    with own_jax_settings():
        mixing = dist.CategoricalProbs(softmax(log_weights, axis=-1))
        return dist.MixtureSameFamily(mixing, dist.Normal(means, np.sqrt(variances))).to_event()


def _checked_rows(audits: ArrayLike) -> Array:
    rows = np.atleast_2d(as_floats("audits", audits))
    if rows.ndim != 2 or rows.shape[1] < 2 or not len(rows):
        raise ValueError(
            f"audits has shape {rows.shape}. Give at least one pair of a standardised bias and a label "
            "count, as in [[0.3, 300], [0.25, 300]]."
        )
    check_dimension("audits", rows.shape[1] - 1)
    for place, count in enumerate(rows[:, -1], start=1):
        if count < 2 or count != round(count):
            raise ValueError(
                f"Audit {place} has a label count of {count:g}. Give its standardised bias first, and then "
                "its number of labels, a whole number of at least 2."
            )
    return rows


def _predictive(biases: Array, counts: Array) -> _Normals:
    # Spreads far below the pooled standard error all predict alike, and those far above it matter by their
    # ratios. So the grid is even in asinh(τ/unit). A first pass finds the part that holds the posterior.
    unit = min(counts.sum() ** -0.5, SPREAD_SCALE)
    widest = 100 * max(1.0, np.ptp(biases))
    edges = np.linspace(0, np.arcsinh(widest / unit), _COMPONENTS * _NODES_PER_COMPONENT + 1)
    log_weights = _given_spreads(biases, counts, edges, unit).log_weights
    held = np.flatnonzero(log_weights > log_weights.max() - _NEGLIGIBLE)
    edges = np.linspace(edges[held[0]], edges[held[-1] + 1], len(edges))
    return _merged(_given_spreads(biases, counts, edges, unit))


def _given_spreads(biases: Array, counts: Array, edges: Array, unit: float) -> _Normals:
    """The prediction in the middle of each of the grid's cells, weighted by the posterior of its spread."""
    places = (edges[1:] + edges[:-1]) / 2
    spreads = unit * np.sinh(places)
    precisions = 1 / (spreads[:, None] ** 2 + 1 / counts)
    total_precision = precisions.sum(axis=1)
    means = precisions @ biases / total_precision
    misfit = (precisions * (biases - means[:, None]) ** 2).sum(axis=1)
    log_likelihood = 0.5 * (np.log(precisions).sum(axis=1) - np.log(total_precision) - misfit)
    log_prior = -np.log1p((spreads / SPREAD_SCALE) ** 2)
    log_cell_width = np.log(np.cosh(places))
    return _Normals(
        log_weights=log_likelihood + log_prior + log_cell_width,
        means=means,
        variances=spreads**2 + 1 / total_precision,
    )


def _merged(fine: _Normals) -> _Normals:
    """Each run of neighbouring normals as one, with the same weight, mean and variance."""
    log_weights, means, variances = (field.reshape(_COMPONENTS, -1) for field in fine)
    shares = softmax(log_weights, axis=1)
    centres = (shares * means).sum(axis=1)
    return _Normals(
        log_weights=logsumexp(log_weights, axis=1),
        means=centres,
        variances=(shares * (variances + (means - centres[:, None]) ** 2)).sum(axis=1),
    )
