"""Numbers that tell one prior from another when it has no spec.

Saved monitors hold these numbers, so neither the points nor the way of computing them may change.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bappi.arrays import Array
from bappi.distributions.chains import Values
from bappi.distributions.density import draw, masked_log_prob, through
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import TRANSFORMED
from bappi.distributions.ready import ByName, Hedged, InUnits
from bappi.distributions.supports import Integers, declared_support

_SCALES = 10.0 ** np.linspace(-4, 1.5, 64)


def fingerprint(prior: dist.Distribution) -> Array:
    """The log density at fixed points of the support, or seeded draws if NumPyro can give no density."""
    if type(prior) is Hedged:
        return np.append(fingerprint(prior.prior), prior.share)
    if isinstance(prior, InUnits):
        return np.append(fingerprint(prior.prior), {"bias": -1.0, "estimand": -2.0}[prior.units])
    if type(prior) is ByName:
        entries = dict(zip(prior.names, prior.entries, strict=True))
        return np.hstack([0.0 if each is None else fingerprint(each) for _, each in sorted(entries.items())])
    try:
        with own_jax_settings():
            values = _reported_density(prior, jnp.asarray(_points(prior)))
        return np.asarray(values, dtype=np.float64).ravel()
    except (NotImplementedError, TypeError, ValueError):
        draws = draw(prior, len(_SCALES), seed=0)
        return np.empty(0) if draws is None else draws.ravel()


def _points(prior: dist.Distribution) -> Values:
    count = len(_SCALES) * int(np.prod(prior.shape()))
    free = np.sin(np.arange(1, count + 1) * 2.4).reshape(len(_SCALES), -1) * _SCALES[:, None]
    free = free.reshape(len(_SCALES), *prior.shape())
    support = declared_support(prior)
    if support is None or _mixes_counts(prior):
        return free
    if support.is_discrete:
        return np.round(free).astype(np.int64)
    try:
        onto = dist.biject_to(support)
        return onto(free[..., : onto.inverse_shape(free.shape)[-1]])
    except NotImplementedError:
        return free


def _mixes_counts(prior: dist.Distribution) -> bool:
    """Whether `priors.mixture` made this from discrete parts. The stored format takes it as continuous."""
    support = declared_support(prior)
    return isinstance(getattr(support, "base_constraint", support), Integers)


def _reported_density(prior: dist.Distribution, x: Values) -> jax.Array:
    if type(prior) in TRANSFORMED and not prior.event_shape:
        return through(functools.partial(_reported_density, prior.base_dist), prior.transforms, x)
    if type(prior) is dist.ExpandedDistribution:
        return _reported_density(prior.base_dist, x)
    return masked_log_prob(prior, x)
