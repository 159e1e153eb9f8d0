"""Finds the points that quadrature must not step over: a density's peaks and the edges of its support."""

import numbers
from collections.abc import Callable, Iterator

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from bappi.arrays import Array
from bappi.distributions.chains import pushed
from bappi.distributions.density import draw
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import base_and_chain
from bappi.distributions.supports import declared_support

LogDensity = Callable[[Array], Array]

# Squares of these stay within float64.
NEAREST = 2.0**-480
FARTHEST = 2.0**480
_MAX_HINTS = 256
_MAX_LANDMARKS = 512
_ZOOM = np.linspace(0, 1, 257)


def hints(prior: dist.Distribution) -> Array:
    """Numbers that the prior holds. Its peaks and edges are usually among them."""
    found = np.array([0.0, *_numbers_in([prior, declared_support(prior)], depth=0)])
    base, chain = base_and_chain(prior)
    if chain:
        with own_jax_settings():
            found = np.concatenate([found, pushed(chain, hints(base))])
    return np.unique(found[np.abs(found) < FARTHEST][:_MAX_HINTS])


def _numbers_in(value: object, depth: int) -> Iterator[float]:
    if depth > 8:
        return
    if isinstance(value, dist.Distribution | Constraint | Transform):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value[:_MAX_HINTS]:
            yield from _numbers_in(item, depth + 1)
    elif (
        isinstance(value, numbers.Real | np.ndarray | jax.Array)
        and np.dtype(getattr(value, "dtype", float)).kind in "iuf"
    ):
        yield from np.asarray(value, dtype=np.float64).ravel()[:_MAX_HINTS]


def probes(prior: dist.Distribution, known: Array, *, thorough: bool) -> Array:
    """Points that look at every scale around each hint, and evenly where a bias is likely to lie."""
    near = 2.0 ** np.arange(-48, 24, 0.5)
    wide = 2.0 ** np.arange(-480, 481, 1.0)
    points = [known, known[:, None] + near, known[:, None] - near, wide, -wide, np.linspace(-4, 4, 4097)]
    if thorough:
        points += [np.linspace(-2, 2, 2**20 + 1), np.sinh(np.linspace(-12, 12, 2**19 + 1))]
        if (draws := draw(prior, 2**14, seed=0)) is not None:
            points.append(draws[np.abs(draws) < FARTHEST])
    return np.unique(np.concatenate([each.ravel() for each in points]))


def landmarks(log_density: LogDensity, x: Array, known: Array) -> Array:
    """The edges and peaks that the sorted probes `x` bracket, located to the last bit."""
    values = log_density(x)
    found = np.unique(
        np.concatenate([_edges(log_density, x, values, known), _peaks(log_density, x, values, known)])
    )
    # A peak on an edge is found twice, a few bits apart.
    found = found[np.diff(found, prepend=-np.inf) > 2.0**-44 * np.abs(found) + NEAREST]
    return found if len(found) else np.zeros(1)


def _grid(low: Array, high: Array) -> Array:
    grid = low[:, None] + (high - low)[:, None] * _ZOOM
    grid[:, -1] = high
    return grid


def _snap(points: Array, known: Array, reach: Array) -> Array:
    nearest = known[np.abs(points[:, None] - known).argmin(axis=1)]
    return np.where(np.abs(nearest - points) <= reach, nearest, points)


def _edges(log_density: LogDensity, x: Array, values: Array, known: Array) -> Array:
    changes = np.flatnonzero(np.diff(values > -np.inf))
    if not len(changes):
        return np.empty(0)
    changes = changes[np.argsort(np.abs(x[changes]))[:_MAX_LANDMARKS]]
    low, high = x[changes], x[changes + 1]
    rows = np.arange(len(changes))
    for _ in range(7):
        grid = _grid(low, high)
        step = np.diff(log_density(grid) > -np.inf, axis=1).argmax(axis=1)
        low, high = grid[rows, step], grid[rows, step + 1]
    return _snap(low, known, 2.0**-46 * np.abs(low) + NEAREST)


def _peaks(log_density: LogDensity, x: Array, values: Array, known: Array) -> Array:
    # Rounding merges the plateau on top of a smooth peak, whose noise would pass for many peaks.
    levels = np.round(np.clip(values, -1e9, 1e9) + 0.123456789e-5, 5)
    starts = np.flatnonzero(np.diff(levels, prepend=np.inf))
    heights = levels[starts]
    tops = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:]))
    tops = tops[np.argsort(-heights[tops], kind="stable")[:_MAX_LANDMARKS]]
    if not len(tops):
        return np.empty(0)
    low, high = x[starts[tops] - 1], x[starts[tops + 1]]
    rows = np.arange(len(tops))
    bracket = high - low
    best = x[starts[tops]]
    height = values[starts[tops]]
    for _ in range(8):
        grid = _grid(low, high)
        seen = log_density(grid)
        step = seen.argmax(axis=1)
        better = seen[rows, step] > height
        best = np.where(better, grid[rows, step], best)
        height = np.maximum(seen[rows, step], height)
        spacing = (high - low) * _ZOOM[1]
        low, high = best - spacing, best + spacing
    hinted = _snap(best, known, bracket)
    as_high = log_density(hinted) >= height - 1e-9
    return np.where(as_high, hinted, _snap(best, known, 2.0**-46 * np.abs(best) + NEAREST))
