"""Recognises last rows that hold the sums or means of the rows above, whatever they are called.

An honest row can equal a sum or a mean too, as the last 1 of a short 0/1 column often does. So a row is
refused only if its matches would be rare by chance, judging from the column's other values.
"""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import option
from bappi.tables.header import is_blank

# Summaries come in small stacks, such as a sum, a mean and a count.
LAST_ROWS = 4
_LEAST_ROWS_ABOVE = 3
_SAMPLE_SIZE = 2000
_TOO_RARE = 1e-4
# What other evidence does to the chance that a row is honest.
_FOR_AN_ODD_NAME = 1e-3
_FOR_A_FIRST_FRACTION = 0.1
_FOR_A_CELL_THAT_FITS_NOTHING = 100.0


def totals_row(number: int, reason: str) -> ValueError:
    return ValueError(
        f"row {number} looks like a totals row: {reason}. Remove it, or pass {option('no_totals', True)} if "
        "it is data."
    )


def looks_odd(row: Sequence[object], usual: Sequence[Sequence[object]], columns: Sequence[int]) -> bool:
    """Whether one of these cells is of a kind that no usual row has there, such as a word among IDs."""

    def kind(record: Sequence[object], column: int) -> str:
        if column >= len(record) or is_blank(record[column]):
            return "blank"
        return "with digits" if any(map(str.isdigit, str(record[column])[:100])) else "words"

    for column in columns if len(usual) >= _LEAST_ROWS_ABOVE else ():
        kinds = {kind(record, column) for record in usual}
        # A column that is mostly empty, as one for notes is, may be filled in anywhere.
        if len(kinds) == 1 and not kinds & {"blank", kind(row, column)}:
            return True
    return False


class _Match(NamedTuple):
    summary: str
    # That an honest cell would match, and whether the same value stands above.
    chance: float
    seen_above: bool


class _Column:
    """What is needed of a column's values so far: their sum, their count and a sample."""

    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0
        self._sample = np.empty(0)

    def add(self, values: Array) -> None:
        total = values.sum()
        if math.isnan(total):
            values = values[~np.isnan(values)]
            total = values.sum()
        self._total += total
        self._count += len(values)
        if len(self._sample) < _SAMPLE_SIZE:
            self._sample = np.concatenate([self._sample, values[:_SAMPLE_SIZE]])

    def match(self, value: float) -> _Match | None:
        """The summary of the values so far that this one equals, to the digits that it shows."""
        if self._count < _LEAST_ROWS_ABOVE:
            return None
        last_digit = 10.0 ** min(int(Decimal(f"{value:.11g}").normalize().as_tuple().exponent), 0)
        # Sums differ in their last bits with the order of adding, and more so in single precision.
        slack = 0.501 * last_digit + 1e-6 * abs(value)
        if abs(value - self._total) <= slack and np.count_nonzero(self._sample) > 1:
            summary = "sum"
        elif abs(value - self._total / self._count) <= slack:
            summary = "mean"
        else:
            return None
        return _Match(summary, self._chance(value, slack), seen_above=value in self._sample)

    def _chance(self, value: float, slack: float) -> float:
        """Roughly how often a further honest value would come this near to a given one."""
        sample = self._sample
        if near := np.count_nonzero(np.abs(sample - value) <= slack):
            return near / len(sample)
        # Good and Turing's estimate: new values are about as frequent as those seen once.
        seen_once = np.count_nonzero(np.unique(sample, return_counts=True)[1] == 1)
        chance = (seen_once + 1) / (len(sample) + 1)
        spread = np.ptp(sample) or abs(sample[0]) or 1.0
        chance *= min(2 * slack / spread, 1.0)
        distance = max(value - sample.max(), sample.min() - value, 0.0)
        chance *= (spread / (spread + distance)) ** 4
        if value != round(value) and np.all(sample == np.rint(sample)):
            chance *= _FOR_A_FIRST_FRACTION
        return chance


class TotalsWatch:
    """Follows one file's numeric columns, holding its last rows back until it is known that they are last."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        self._columns = [_Column() for _ in names]
        self._last_numbers: list[int] = []
        self._last_values = np.empty((0, len(names)))

    def follow(self, numbers: Sequence[int], values: Array) -> None:
        if len(values) < LAST_ROWS:
            values = np.concatenate([self._last_values, values])
        else:
            self._add(self._last_values)
        self._add(values[:-LAST_ROWS])
        self._last_values = values[-LAST_ROWS:].copy()
        self._last_numbers = [*self._last_numbers, *numbers[-LAST_ROWS:]][-LAST_ROWS:]

    def check_last_rows(self, odd_rows: frozenset[int]) -> None:
        for number, row in zip(self._last_numbers, self._last_values, strict=True):
            self._check(number, row, is_odd=number in odd_rows)
            self._add(row[None])

    def _add(self, values: Array) -> None:
        for column, cells in zip(self._columns, values.T, strict=True):
            column.add(cells)

    def _check(self, number: int, row: Array, *, is_odd: bool) -> None:
        filled = np.flatnonzero(~np.isnan(row)).tolist()
        found = {self._names[index]: self._columns[index].match(row[index]) for index in filled}
        matches = {name: match for name, match in found.items() if match is not None}
        if not matches or (not is_odd and all(match.seen_above for match in matches.values())):
            return
        rarest, *others = sorted(match.chance for match in matches.values())
        # Labels and predictions go together, so a second match counts for less than the first.
        chance = rarest * math.sqrt(math.prod(others))
        chance *= _FOR_AN_ODD_NAME if is_odd else 1.0
        chance *= _FOR_A_CELL_THAT_FITS_NOTHING if len(matches) < len(found) else 1.0
        if chance < _TOO_RARE:
            cells = " and ".join(f"the {match.summary} of {name!r}" for name, match in matches.items())
            raise totals_row(number, f"it holds {cells}")
