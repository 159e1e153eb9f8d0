"""The looks: the label counts at which a result is reported."""

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import Array, as_rows
from bappi.messages import option

_GRID_DIGITS = (10, 11, 12, 13, 14, 15, 16, 18, 20, 22, 25, 28, 30, 35, 40, 45, 50, 55, 60, 70, 80, 90)


def increasing_counts(name: str, values: ArrayLike, *, least: int = 1, strictly: bool = True) -> Array:
    counts = as_rows(name, values if np.ndim(values) else np.ravel(values), 1)
    if (counts != np.rint(counts)).any() or counts.min() < least or counts.max() > 2**53:
        raise ValueError(f"{option(name)} must hold whole numbers of at least {least}. Pass counts of rows.")
    least_rise = 1 if strictly else 0
    if (np.diff(counts) < least_rise).any():
        raise ValueError(
            f"{option(name)} must {'increase' if strictly else 'never decrease'}. Put the counts in order."
        )
    return counts.astype(np.int64)


def looks_from(at: ArrayLike | None, count: int) -> Array:
    """Those asked for, or every one."""
    if at is None:
        return np.arange(1, count + 1)
    looks = increasing_counts("at", at)
    if looks[-1] > count:
        raise ValueError(
            f"{option('at')} asks for {looks[-1]} labels, but there are only {count}. Leave that look out."
        )
    return looks


def sparse_looks_from(at: ArrayLike | None, count: int, start: int) -> Array:
    """Those asked for, or `start`, round numbers about 11% apart, and the last count."""
    if at is not None:
        return looks_from(at, count)
    grid = np.outer(10 ** np.arange(12), _GRID_DIGITS).ravel()
    return np.unique([min(start, count), *grid[(grid > start) & (grid < count)], count])
