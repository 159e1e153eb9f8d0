"""Exact marginals of discrete priors, as sums over their atoms."""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import logsumexp

from bappi.arrays import Array
from bappi.distributions.chains import pushed
from bappi.distributions.checks import MASS_TOLERANCE, unnormalised
from bappi.distributions.density import log_density
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import base_and_chain
from bappi.marginals.engine import Engine, Evaluation, Normals
from bappi.marginals.exact.sums import GaussianSum
from bappi.marginals.watch import watch_over

_REACHES = (2**8, 2**12, 2**16, 2**20)
_MAX_COUNT_VECTORS = 2**16


def count_vectors(prior: dist.Distribution) -> GaussianSum | None:
    """The engine for a prior whose base is on vectors of counts with a fixed total, if they are few."""
    base, chain = base_and_chain(prior)
    if base.batch_shape or base.event_dim != 1 or not hasattr(base, "total_count"):
        return None
    size = base.event_shape[0]
    places = int(base.total_count) + size - 1
    if math.comb(places, size - 1) > _MAX_COUNT_VECTORS:
        return None
    # Each way to place size − 1 bars among the total's units is one vector of counts.
    counts = np.diff([(-1, *bars, places) for bars in itertools.combinations(range(places), size - 1)]) - 1
    log_masses = np.asarray(log_density(base, counts), dtype=np.float64)
    log_total = logsumexp(log_masses)
    if not abs(log_total) <= MASS_TOLERANCE:
        raise unnormalised(base, float(np.exp(log_total)))
    engine = GaussianSum(log_masses - log_total, np.asarray(pushed(chain, counts)), np.zeros(()))
    engine.watch = watch_over(prior, lambda: np.append(log_density(base, counts), pushed(chain, counts)))
    return engine


class _Listing(NamedTuple):
    """The atoms that come from whole numbers up to `reach` in size."""

    reach: int
    points: Array
    log_masses: Array
    log_total: float
    # The mass of the outermost of them, or -inf if none lie beyond.
    log_edge_mass: float

    @property
    def open_ended(self) -> bool:
        return self.log_edge_mass > -np.inf


class Atoms(Engine):
    """A scalar prior with a discrete base, listed further out as the points require."""

    costly = True

    def __init__(self, prior: dist.Distribution) -> None:
        self.base, self.chain = base_and_chain(prior)
        for reach in _REACHES:
            listing = self._list(reach)
            missing_mass = -np.expm1(listing.log_total)
            # Once the tails are spent, what is still missing is the rounding of log_prob.
            if missing_mass < (MASS_TOLERANCE if listing.log_edge_mass < -40 else 1e-9):
                break
        if not abs(missing_mass) <= MASS_TOLERANCE:
            raise unnormalised(self.base, float(1 - missing_mass))
        # Threads share an engine, so a longer listing replaces this one whole.
        self._listing = listing
        self.watch = watch_over(prior, lambda: np.append(*self._masses_and_points(listing.reach)))

    def _masses_and_points(self, reach: int) -> tuple[Array, Array]:
        with own_jax_settings():
            is_finite = self.base.has_enumerate_support
            counts = self.base.enumerate_support() if is_finite else jnp.arange(-reach, reach + 1)
            log_masses = np.asarray(log_density(self.base, counts), dtype=np.float64)
            return log_masses, np.asarray(pushed(self.chain, counts), dtype=np.float64)

    def _list(self, reach: int) -> _Listing:
        log_masses, points = self._masses_and_points(reach)
        present = log_masses > -np.inf
        log_total = float(logsumexp(log_masses[present])) if present.any() else -np.inf
        if np.isnan(points[present]).any():
            raise ValueError(
                f"The prior's transforms give NaN at some values of its base, {type(self.base).__name__}. "
                "Use transforms that are defined on all of them."
            )
        kept = present & (np.abs(points) < 1e100)
        return _Listing(
            reach=reach,
            points=points[kept],
            log_masses=log_masses[kept] - max(log_total, 0.0),
            log_total=log_total,
            log_edge_mass=-np.inf if self.base.has_enumerate_support else log_masses[[0, -1]].max(),
        )

    def _listing_for(self, z: Array, t: Array) -> _Listing:
        listing = self._listing
        needed = (np.abs(z) + 40 / np.sqrt(t)).max()
        for reach in _REACHES:
            if listing.open_ended and listing.reach < min(reach, needed):
                self.check_unchanged()
                listing = self._listing = self._list(reach)
        return listing

    @functools.cached_property
    def normals(self) -> Normals | None:
        listing = self._listing
        if listing.open_ended:
            return None
        return Normals(listing.log_masses, listing.points[:, None], np.zeros((1, 1, 1)))

    def near(self, z: Array, t: Array) -> GaussianSum:
        """The atoms that matter at these points."""
        return _near(self._listing_for(z, t), z, t)

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        listing = self._listing_for(z, t)
        result = _near(listing, z, t).evaluate(z, t)
        mass_error = max(listing.log_total, 0.0) if listing.open_ended else abs(listing.log_total)
        beyond = listing.open_ended & (np.abs(z) > listing.reach)
        return Evaluation(result.value, np.where(beyond, np.abs(result.value), result.error + mass_error))


def _near(listing: _Listing, z: Array, t: Array) -> GaussianSum:
    # The heaviest atom gives a lower bound, past which the others together add less than exp(−40) of it.
    heaviest = listing.log_masses.argmax()
    squared_window = (z - listing.points[heaviest]) ** 2 + 2 * (40 - listing.log_masses[heaviest]) / t
    window = np.sqrt(squared_window) * (1 + 1e-12)
    near = (listing.points >= (z - window).min()) & (listing.points <= (z + window).max())
    return GaussianSum(listing.log_masses[near], listing.points[near], np.zeros(()))
