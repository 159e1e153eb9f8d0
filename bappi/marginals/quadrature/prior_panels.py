"""Maps a scalar prior once: panels on which its log density is smooth, and its total mass."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import logsumexp

from bappi.arrays import Array
from bappi.distributions.checks import MASS_TOLERANCE, unnormalised
from bappi.distributions.nesting import is_numpyros
from bappi.distributions.spec.describe import spec_of
from bappi.marginals.quadrature.adaptive import Panels, error_of_log, integrate
from bappi.marginals.quadrature.integrand import Integrand
from bappi.marginals.quadrature.ladders import Ladder, ladder
from bappi.marginals.quadrature.peaks import FARTHEST, NEAREST, LogDensity, hints, landmarks, probes

# A family that is normalised by its formula may miss by this much through rounding, at huge parameters.
_ROUNDING_TOLERANCE = 1e-2
_MAX_PANELS = 20_000
# No kernel in use varies over this distance, so the mass within it of a singular point is one atom.
_ATOM_WIDTH = 2.0**-44
# Each ladder costs every point a series, so a prior with very many singular points gets only a few.
_MAX_LADDERS = 8
_LOBATTO = chebyshev.chebpts2(21)
_TO_LAST_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_LOBATTO, 20))[-3:]


class PriorPanels(NamedTuple):
    """Sorted panels that hold the prior's mass, and atoms that stand for its singular points."""

    low: Array
    high: Array
    atoms: Array
    log_atom_masses: Array
    ladders: list[Ladder]
    log_total: float
    error: float
    # An interval, and a lower bound on the logarithm of the mass in it.
    bulk: tuple[float, float, float]


class _Sliver(NamedTuple):
    """What lies between a singular point and the first distance that float64 resolves."""

    point: float
    direction: float
    center: float
    log_mass: float
    log_error: float


def survey(integrand: Integrand) -> PriorPanels:
    """Map the prior, searching harder if mass is missing. Refuse it unless the mass comes to one."""
    known = hints(integrand.prior)
    for thorough in (False, True):
        points = landmarks(integrand.log_density, probes(integrand.prior, known, thorough=thorough), known)
        result = _survey(integrand, points)
        if integrand.needs_normalising and np.isfinite(result.log_total):
            return result
        if result.log_total > -2e-7:
            break
    if not abs(result.log_total) <= MASS_TOLERANCE:
        if len(result.atoms) and MASS_TOLERANCE < result.error < np.inf and abs(result.log_total) < 0.1:
            raise ValueError(
                f"The prior {type(integrand.prior).__name__} has so much mass so close to a singular point "
                "that float64 cannot confirm that it is normalised. Declare that mass as a Delta in a "
                "mixture."
            )
        if spec_of(integrand.prior) is None or not abs(result.log_total) <= _ROUNDING_TOLERANCE:
            raise unnormalised(integrand.prior, float(np.exp(min(result.log_total, 709.0))))
    elif is_numpyros(integrand.prior):
        return result
    # Dividing by the total mends a rounded constant, but the shortfall could also be a spike that was missed.
    return result._replace(error=result.error + abs(result.log_total))


def _survey(integrand: Integrand, points: Array) -> PriorPanels:
    low, high, slivers = _widening_panels(integrand.log_density, points)
    low, high, rough_masses = _refine(integrand.log_density, low, high)
    # Owner 0 is the prior at large; the others are the panels that join a sliver's atom.
    owner = np.zeros(len(low), dtype=int)
    for index, sliver in enumerate(slivers, start=1):
        same_side = (low + high - 2 * sliver.point) * (sliver.center - sliver.point) > 0
        owner[same_side & (np.maximum(high - sliver.point, sliver.point - low) <= _ATOM_WIDTH)] = index
    known = np.array([_far_tails(integrand.log_density), *(sliver.log_mass for sliver in slivers)])
    if np.isposinf(known).any():
        raise unnormalised(integrand.prior, np.inf)
    no_kernel = np.zeros(len(known))
    panels = Panels(owner, low, high).where(np.argsort(owner, kind="stable"))
    masses, errors = integrate(integrand.rule(no_kernel, no_kernel), panels, known)
    log_total = float(logsumexp(masses))
    log_error = logsumexp([*errors, *(sliver.log_error for sliver in slivers)])
    bulk = (0.0, 0.0, -np.inf)
    if len(low):
        heaviest = rough_masses.argmax()
        bulk = (low[heaviest], high[heaviest], rough_masses[heaviest] - log_total)
    atoms = np.array([sliver.center for sliver in slivers])
    error = float(error_of_log(np.array(log_total), log_error))
    low, high = low[owner == 0], high[owner == 0]
    return PriorPanels(
        low=low,
        high=high,
        atoms=atoms,
        log_atom_masses=masses[1:],
        ladders=_ladders_beside(slivers[:_MAX_LADDERS], integrand, points, low, high),
        log_total=log_total,
        error=error,
        bulk=bulk,
    )


def _ladders_beside(
    slivers: list[_Sliver], integrand: Integrand, points: Array, low: Array, high: Array
) -> list[Ladder]:
    """A ladder for each sliver, of the panels within 1 of its point and nearer to no other landmark."""
    nearest = points[np.searchsorted((points[1:] + points[:-1]) / 2, (low + high) / 2)]
    ladders = []
    for sliver in slivers:
        farthest = high - sliver.point if sliver.direction > 0 else sliver.point - low
        own = np.flatnonzero((nearest == sliver.point) & (farthest > 0) & (farthest <= 1))
        if len(own):
            own = own[np.argsort(farthest[own])]
            ladders.append(ladder(integrand, sliver.point, sliver.direction, low[own], high[own]))
    return ladders


def _widening_panels(log_density: LogDensity, points: Array) -> tuple[Array, Array, list[_Sliver]]:
    """Panels that widen fourfold away from each landmark, starting at the scale of its feature."""
    limits = np.concatenate([[-FARTHEST], (points[1:] + points[:-1]) / 2, [FARTHEST]])
    # Each landmark has two sides, which end half way to its neighbours.
    origins = np.repeat(points, 2)
    ends = np.repeat(limits, 2)[1:-1]
    signs = np.sign(ends - origins)
    reaches = np.abs(ends - origins)
    resolved = 2.0 ** np.floor(np.log2(np.abs(origins) + NEAREST) - 30)
    closest = np.minimum(np.maximum(resolved, NEAREST), reaches / 16)
    close_values = log_density(origins[:, None] + (signs * closest)[:, None] * 2.0 ** np.arange(4))
    rungs = [
        step * 4.0 ** np.arange(np.ceil((np.log2(reach) - np.log2(step)) / 2) - 1)
        for step, reach in zip(closest, reaches, strict=True)
    ]
    places = [origin + sign * each for origin, sign, each in zip(origins, signs, rungs, strict=True)]
    seen = np.split(log_density(np.concatenate(places)), np.cumsum([len(each) for each in places])[:-1])
    cuts = []
    slivers = []
    for side, origin in enumerate(origins):
        sliver = _power_law(origin, signs[side] * closest[side], close_values[side])
        if sliver is None:
            with np.errstate(invalid="ignore"):
                moved = np.cumsum(np.abs(seen[side] - seen[side][0]) > 1) > 0
            cuts.append(np.sort([origin, *places[side][moved], ends[side]]))
        else:
            slivers.append(sliver)
            cuts.append(np.sort([*places[side], ends[side]]))
    return np.concatenate([each[:-1] for each in cuts]), np.concatenate([each[1:] for each in cuts]), slivers


def _power_law(point: float, step: float, values: Array) -> _Sliver | None:
    """Fit log π = c + power·log(distance) + slope·distance at 1, 2, 4 and 8 steps from a point.

    Returns the mass within one step, or None if the density is regular there.
    """
    if not (np.abs(values) < 1e12).all():
        return None
    rises = np.diff(values)
    powers = (2 * rises[:-1] - rises[1:]) / np.log(2)
    if abs(powers[0]) < 1e-4 or abs(powers[1] - powers[0]) > 0.1 * abs(powers[0]):
        return None
    if powers.min() <= -1 + 1e-9:
        return _Sliver(point=point, direction=np.sign(step), center=point, log_mass=np.inf, log_error=np.inf)
    slope = rises[1] - rises[0]
    shapes = powers + 1
    log_masses = values[0] + np.log(abs(step)) - np.log(shapes) - slope / (shapes + 1)
    doubt = abs(log_masses[1] - log_masses[0]) + slope**2 + 1e-15
    return _Sliver(
        point=point,
        direction=np.sign(step),
        center=point + step * shapes[0] / (shapes[0] + 1),
        log_mass=log_masses[0],
        log_error=log_masses[0] + np.log(doubt),
    )


def _far_tails(log_density: LogDensity) -> float:
    """The log mass beyond the outermost panels, where any tail that matters is a power law."""
    masses = [-np.inf]
    for inner, outer in log_density(np.outer([-1, 1], [FARTHEST / 2, FARTHEST])):
        if outer + np.log(FARTHEST) > -100:
            decay = (inner - outer) / np.log(2) - 1
            masses.append(outer + np.log(FARTHEST / decay) if decay > 1e-9 else np.inf)
    return float(np.logaddexp.reduce(masses))


def _refine(log_density: LogDensity, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Halve panels until a polynomial fits the log density, which closes in on kinks and jumps.

    Returns the sorted panels with any mass, and a lower bound on the log mass of each.
    """
    finished = []
    count = 0
    for remaining in reversed(range(64)):
        width = high - low
        size = np.maximum(np.abs(low), np.abs(high))
        # Stay a few bits inside, since the density at a panel's end may belong to its neighbour.
        inset = np.minimum(4 * np.spacing(size) + NEAREST, width / 4)[:, None]
        values = log_density(low[:, None] + inset + (width[:, None] - 2 * inset) * (_LOBATTO + 1) / 2)
        values[values == np.inf] = -np.inf
        top, bottom = values.max(axis=1), values.min(axis=1)
        with np.errstate(invalid="ignore", over="ignore"):
            roughness = np.abs(values @ _TO_LAST_COEFFICIENTS.T).max(axis=1)
            noise = 8 * (top - bottom) * (np.spacing(size) / width)
            smooth = np.isfinite(top - bottom) & (roughness <= 2e-8 * np.maximum(1, -top) + noise)
        irrelevant = (np.minimum(np.abs(low), np.abs(high)) > 1e3) & (top + np.log(width) < -40)
        done = smooth | irrelevant | (top < -1e30) | (width < 2.0**-46 * size + 4 * NEAREST)
        if not remaining or count + 2 * len(low) > _MAX_PANELS:
            done[:] = True
        keep = done & (top > -np.inf)
        finished.append(np.stack([low, high, bottom + np.log(width)])[:, keep])
        count += keep.sum()
        middle = (low + width / 2)[~done]
        low, high = np.concatenate([low[~done], middle]), np.concatenate([middle, high[~done]])
        if not len(low):
            break
    panels = np.concatenate(finished, axis=1)
    low, high, masses = panels[:, np.argsort(panels[0])]
    return low, high, masses
