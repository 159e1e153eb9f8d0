"""Moments of labels and predictions, after each row of a stream."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array, Numeric, stacked
from bappi.moments.algebra import SCALARS, Algebra

# Small enough that a block's temporaries stay in the processor's cache.
BLOCK = 2**14


class Moments(NamedTuple):
    """Means and centred sums of products of the error e = label − prediction and the prediction f.

    Holding e rather than the label keeps precision when predictions are good. Without predictions,
    e is the label and the fields of f are None.
    """

    n: Numeric
    e_mean: Numeric
    ee: Numeric
    f_mean: Numeric = None
    ef: Numeric = None
    ff: Numeric = None

    def at(self, index: Numeric) -> "Moments":
        return Moments(*(None if field is None else field[..., index] for field in self))

    def of_labels(self, algebra: Algebra) -> "Moments":
        """The moments of the labels alone."""
        if self.f_mean is None:
            return self
        return Moments(self.n, self.e_mean + self.f_mean, self.ee + algebra.plus_transpose(self.ef) + self.ff)


class Running(NamedTuple):
    """Moments of the values less the first row's, so that a large common offset costs no precision."""

    e_origin: Numeric
    f_origin: Numeric
    shifted: Moments

    @classmethod
    def before(cls, first_label: Numeric, first_prediction: Numeric) -> "Running":
        if first_prediction is None:
            return cls(first_label, None, Moments(0.0, 0.0, 0.0))
        return cls(first_label - first_prediction, first_prediction, Moments(0.0, 0.0, 0.0, 0.0, 0.0, 0.0))

    def moments(self) -> Moments:
        n, e_mean, ee, f_mean, ef, ff = self.shifted
        return Moments(n, e_mean + self.e_origin, ee, None if ff is None else f_mean + self.f_origin, ef, ff)

    def last(self) -> "Running":
        return Running(self.e_origin, self.f_origin, self.shifted.at(slice(-1, None)))

    def extended(self, labels: Numeric, predictions: Numeric, algebra: Algebra) -> "Running":
        """The state after each further row. Rows lie along the last axis; one row may be plain numbers."""
        past = self.shifted
        n = past.n + (np.arange(1.0, labels.shape[-1] + 1) if isinstance(labels, np.ndarray) else 1.0)
        # Deviations from the past mean sum to zero over the past, so only the new rows enter the sums.
        e = (labels if predictions is None else labels - predictions) - self.e_origin - past.e_mean
        e_sum = _accumulate(e)
        e_step = e_sum / n
        ee = past.ee + _accumulate(algebra.outer(e, e)) - algebra.outer(e_sum, e_step)
        if predictions is None:
            return Running(self.e_origin, None, Moments(n, past.e_mean + e_step, ee))
        f = predictions - self.f_origin - past.f_mean
        f_sum = _accumulate(f)
        f_step = f_sum / n
        ef = past.ef + _accumulate(algebra.outer(e, f)) - algebra.outer(e_sum, f_step)
        ff = past.ff + _accumulate(algebra.outer(f, f)) - algebra.outer(f_sum, f_step)
        return Running(
            self.e_origin, self.f_origin, Moments(n, past.e_mean + e_step, ee, past.f_mean + f_step, ef, ff)
        )


def _accumulate(values: Numeric) -> Numeric:
    return values.cumsum(axis=-1) if isinstance(values, np.ndarray) else values


def in_blocks(
    labels: Array, predictions: Array | None, algebra: Algebra, state: Running | None = None
) -> Iterator[tuple[slice, Running]]:
    """The rows of each block, and the state after each of them."""
    if state is None:
        state = Running.before(
            labels[..., :1].copy(), None if predictions is None else predictions[..., :1].copy()
        )
    count = labels.shape[-1]
    size = (
        max(BLOCK * count // labels.size, 1) if algebra is SCALARS else max(4 * BLOCK // len(labels) ** 2, 1)
    )
    for first in range(0, count, size):
        rows = slice(first, min(first + size, count))
        block = state.extended(
            labels[..., rows], None if predictions is None else predictions[..., rows], algebra
        )
        yield rows, block
        state = block.last()


def moments_at(
    labels: Array, predictions: Array | None, counts: Array, algebra: Algebra
) -> Iterator[tuple[slice, Moments]]:
    """Moments after each of the increasing row counts, in blocks, each with its slice of `counts`."""
    used = slice(counts[-1])
    for rows, block in in_blocks(
        labels[..., used], None if predictions is None else predictions[..., used], algebra
    ):
        first, stop = np.searchsorted(counts, [rows.start, rows.stop], side="right")
        if stop - first == rows.stop - rows.start:
            yield slice(first, stop), block.moments()
        elif stop > first:
            yield slice(first, stop), block.moments().at(counts[first:stop] - 1 - rows.start)


def all_moments_at(labels: Array, predictions: Array | None, counts: Array, algebra: Algebra) -> Moments:
    """`moments_at` in one piece."""
    return stacked([block for _, block in moments_at(labels, predictions, counts, algebra)])
