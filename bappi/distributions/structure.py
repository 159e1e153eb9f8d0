"""Takes wrappers apart: a prior as a mixture, an affine map or a product of simpler priors."""

from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import AffineTransform

from bappi.arrays import Array
from bappi.distributions.chains import Chain, acts_by_coordinate
from bappi.distributions.members import select
from bappi.distributions.nesting import HURDLES, ZERO_INFLATED, base_and_chain, is_transformed
from bappi.distributions.notes import Reorder
from bappi.distributions.supports import is_discrete


class Mixed(NamedTuple):
    weights: Array
    components: list[dist.Distribution]


class Mapped(NamedTuple):
    """loc + scale · base, with one scale for all coordinates."""

    base: dist.Distribution
    loc: Array
    scale: float


class Reordered(NamedTuple):
    """base[order]."""

    base: dist.Distribution
    order: Array


class Coordinates(NamedTuple):
    priors: list[dist.Distribution]


def take_apart(prior: dist.Distribution) -> Mixed | Mapped | Reordered | Coordinates | None:
    """One layer of an unwrapped prior, or None if it has no parts."""
    kind = type(prior)
    if is_transformed(prior):
        return _transformed(prior)
    if prior.batch_shape:
        if kind is dist.ExpandedDistribution and not prior.base_dist.batch_shape:
            return Coordinates([prior.base_dist] * prior.batch_shape[0])
        return _coordinates(prior)
    if kind is dist.MixtureGeneral:
        return Mixed(mixture_weights(prior), list(prior.component_distributions))
    if kind is dist.MixtureSameFamily:
        batch = prior.component_distribution
        return Mixed(mixture_weights(prior), [select(batch, index) for index in range(prior.mixture_size)])
    if kind in ZERO_INFLATED or (kind in HURDLES and not is_discrete(prior)):
        gate = float(prior.gate)
        return Mixed(np.array([gate, 1 - gate]), [dist.Delta(0.0), prior.base_dist])
    return None


def mixture_weights(prior: dist.Distribution) -> Array:
    weights = np.asarray(prior.mixing_distribution.probs, dtype=np.float64)
    if not (weights >= 0).all() or abs(weights.sum() - 1) > 1e-5:
        raise ValueError(
            f"The mixture's weights sum to {weights.sum():.7g}. Make them non-negative with sum 1."
        )
    return weights / weights.sum()


def _coordinates(prior: dist.Distribution) -> Coordinates:
    return Coordinates([select(prior, index) for index in range(prior.batch_shape[0])])


def _transformed(prior: dist.Distribution) -> Mixed | Mapped | Reordered | Coordinates | None:
    base, chain = base_and_chain(prior)
    *inner, last = chain
    if type(last) is Reorder:
        source = dist.TransformedDistribution(base, inner) if inner else base
        if source.shape() != last.permutation.shape:
            raise ValueError(f"Reorder does not fit a prior of shape {source.shape()}. List each coordinate.")
        return Reordered(source, last.permutation)
    mapped = _affine_map(base, chain)
    if mapped is not None and mapped.base.shape() == prior.shape():
        return mapped
    if base.batch_shape:
        has_coordinates = base.batch_shape == base.shape() == prior.shape()
        if has_coordinates and acts_by_coordinate(chain, base.shape()):
            return _coordinates(dist.TransformedDistribution(base, list(chain)))
        return None
    parts = take_apart(base)
    if not isinstance(parts, Mixed):
        return None
    return Mixed(parts.weights, [dist.TransformedDistribution(each, chain) for each in parts.components])


def _affine_map(base: dist.Distribution, chain: Chain) -> Mapped | None:
    """The chain's last step, if it is affine with one scale."""
    *inner, last = chain
    if type(last) is not AffineTransform:
        return None
    scales = np.unique(np.asarray(last.scale, dtype=np.float64))
    if not (np.isfinite(scales) & (scales != 0)).all():
        raise ValueError("The prior's affine map has a zero or infinite scale. Use Delta for a point mass.")
    if len(scales) > 1:
        return None
    source = dist.TransformedDistribution(base, inner) if inner else base
    return Mapped(base=source, loc=np.asarray(last.loc, dtype=np.float64), scale=float(scales[0]))
