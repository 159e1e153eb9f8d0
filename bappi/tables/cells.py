"""Turns cells into numbers. A missing value becomes NaN; anything else that is no number is an error."""

import math
import numbers
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bappi.arrays import LARGEST_VALUE, Array
from bappi.tables.chunks import Chunk

_WORDS = {
    **dict.fromkeys(["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n"], math.nan),
    **dict.fromkeys(["true", "yes"], 1.0),
    **dict.fromkeys(["false", "no"], 0.0),
}
_OTHER = {".": ",", ",": "."}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)(e[+-]?\d+)?", re.ASCII) for mark in _OTHER}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’\xa0\u202f]\d{{3}})+([{mark}]\d*)?", re.ASCII)
    for mark, other in _OTHER.items()
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ONLY_POINTS = re.compile(r"[0-9eE+\-. ]*")


def _cleaned(cell: str) -> str:
    return cell.strip().lower().replace("\u2212", "-")


class CellReader:
    """Reads one file's chunks, and keeps to the decimal mark that the file first shows."""

    def __init__(self, names: Sequence[str], decimal: str | None) -> None:
        self.names, self.decimal = names, decimal
        # Whether 1,234 or 1.234 may be read as thousands: only if the user or other cells say so.
        self.groups = decimal is not None

    def read(self, chunk: Chunk) -> Array:
        """The chunk as an array of shape (rows, columns)."""
        if self.decimal is None or not self.groups:
            self._learn_marks(chunk)
        columns = [self._column(chunk, index) for index in range(len(self.names))]
        values = np.stack(columns, axis=1)
        if len(huge := np.argwhere(np.abs(values) > LARGEST_VALUE)):
            raise self._bad(chunk, huge[0, 0], huge[0, 1], "is infinite or too large. Correct it")
        return values

    def _learn_marks(self, chunk: Chunk) -> None:
        votes: Counter[str] = Counter()
        grouping: set[str] = set()
        for column in chunk.columns:
            for cell in column[:2000] if isinstance(column, list) else ():
                if isinstance(cell, str) and ("," in cell or (self.decimal != "." and "." in cell)):
                    text = _cleaned(cell)
                    fits = [
                        mark
                        for mark in _OTHER
                        if _PLAIN[mark].fullmatch(text) or _GROUPED[mark].fullmatch(text)
                    ]
                    if len(fits) == 1:
                        votes[fits[0]] += 1
                        grouping.update(fits if _OTHER[fits[0]] in text else ())
        if self.decimal is None and votes:
            self.decimal = votes.most_common(1)[0][0]
        self.groups = self.decimal in grouping

    def _column(self, chunk: Chunk, index: int) -> Array:
        cells = chunk.columns[index]
        if isinstance(cells, np.ndarray):
            return cells
        if self.decimal == "." or (self.decimal is None and not chunk.point_may_group):
            try:
                if _ONLY_POINTS.fullmatch("".join(cells)):
                    return np.array([float(cell or "nan") for cell in cells])
            except (TypeError, ValueError):
                pass  # Some cell needs a closer look.
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = self._number(cell, chunk.point_may_group)
            except (ValueError, OverflowError) as error:
                raise self._bad(chunk, row, index, str(error)) from None
        return values

    def _number(self, cell: Any, point_may_group: bool) -> float:
        if cell is None:
            return math.nan
        if isinstance(cell, numbers.Number) and not isinstance(cell, complex):
            return float(cell)  # type: ignore[arg-type]
        text = _cleaned(cell) if isinstance(cell, str) else "?"
        if text in _WORDS:
            return _WORDS[text]
        if _EITHER_WAY.fullmatch(text) and text[-4] != self.decimal and not self.groups:
            if self.decimal is not None or text[-4] == "," or point_may_group:
                raise ValueError(
                    "is ambiguous: its mark may be a decimal or a thousands separator. Pass --decimal . or "
                    "--decimal ,"
                )
        elif self.decimal is None and ("," in text or "." in text):
            self.decimal = max(_OTHER, key=text.rfind)
        mark = self.decimal or "."
        if _PLAIN[mark].fullmatch(text):
            return float(text.replace(",", "."))
        if _GROUPED[mark].fullmatch(text):
            return float(re.sub(rf"[^\d+\-{mark}]", "", text).replace(",", "."))
        if _PLAIN[_OTHER[mark]].fullmatch(text):
            raise ValueError(f"has another decimal mark than the {mark!r} in use. Write all numbers one way")
        raise ValueError(
            "is not a number. Write a number, TRUE/FALSE or yes/no, or leave a missing label empty"
        )

    def _bad(self, chunk: Chunk, row: int, index: int, problem: str) -> ValueError:
        cell = str(chunk.columns[index][row])[:60]
        return ValueError(f"row {chunk.rows[row]}, column {self.names[index]!r}: {cell!r} {problem}")
