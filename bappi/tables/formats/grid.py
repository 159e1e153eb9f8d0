"""Finds the header in the rows of a CSV file or a sheet, and walks the rows below it."""

import itertools
import operator
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias

from bappi.messages import warn
from bappi.tables.chunks import CHUNK_ROWS, Chunk, ReadOptions, Selection
from bappi.tables.header import distinct_titles, header_score, is_blank, positions
from bappi.tables.limits import check_width
from bappi.tables.totals import LAST_ROWS, looks_odd, totals_row

Record: TypeAlias = Sequence[object]

# How far down a header may sit, below titles and notes.
HEADER_ROWS = 100
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|average:?", re.IGNORECASE)
# Asking after every row whether a chunk is full would slow the reading of short rows.
_ROWS_BETWEEN_CHECKS = 8


def grid_chunks(
    records: Iterable[Record],
    selection: Selection,
    options: ReadOptions,
    *,
    ragged: bool,
    is_full: Callable[[], bool] = lambda: False,
) -> Iterator[Chunk]:
    """The rows below the header, less blank ones.

    `ragged` formats leave out empty cells at a row's end. `is_full` ends a chunk of long rows early.
    """
    records = iter(records)
    top = top_records(records, is_full) or [[]]
    header_index = max(range(len(top)), key=lambda index: header_score(top[index], selection.names))
    header = top[header_index]
    first_rows = top[header_index + 1 :]
    columns = positions(header, selection.names)
    width = max((index + 1 for index, cell in enumerate(header) if not is_blank(cell)), default=0)
    titles = distinct_titles(header[:width])
    _refuse_earlier_header(top[:header_index], header, selection.names)

    batch = _Batch(columns, titles if selection.whole_rows else None)
    rows_before = 0
    last_rows: deque[Record] = deque(maxlen=LAST_ROWS)
    last_numbers: Sequence[int] = []
    for number, row in enumerate(itertools.chain(first_rows, records), start=header_index + 2):
        if not row or (is_blank(row[0]) and all(map(is_blank, row))):
            continue
        if len(row) != width:
            row = _fitted(number, row, width, len(header), ragged)
        count = len(batch.numbers)
        if not count % _ROWS_BETWEEN_CHECKS and count and (count == CHUNK_ROWS or is_full()):
            yield batch.as_chunk()
            rows_before += count
            last_numbers = batch.numbers[-LAST_ROWS:]
            batch = _Batch(columns, titles if rows_before < selection.whole_rows else None)
        batch.numbers.append(number)
        batch.cells.extend(batch.pick(row))
        last_rows.append(row)

    last_numbers = [*last_numbers, *batch.numbers][-LAST_ROWS:]
    if last_rows and not options.no_totals and _TOTALS.fullmatch(str(last_rows[-1][0]).strip()):
        raise totals_row(last_numbers[-1], f"it starts with {last_rows[-1][0]!r}")
    if width == 1 and last_numbers:
        _warn_of_blank_lines(titles[0], last_numbers[-1] - header_index - 1, rows_before + len(batch.numbers))
    usual = [row for row in first_rows[:-LAST_ROWS] if not all(map(is_blank, row))]
    others = [index for index in range(width) if index not in columns]
    odd = [n for n, row in zip(last_numbers, last_rows, strict=True) if looks_odd(row, usual, others)]
    yield batch.as_chunk()._replace(odd_rows=frozenset(odd))


def _refuse_earlier_header(above: Sequence[Record], header: Record, wanted: Sequence[str]) -> None:
    """The rows under a narrower header would otherwise be skipped as titles."""
    # The last row above may be the upper tier of this header.
    for number, row in enumerate(above[:-1], start=1):
        names_found, filled = header_score(row, wanted)
        if names_found == len(wanted) and filled > 1 and all(is_blank(c) or c in header for c in row):
            raise ValueError(
                f"rows {number} and {len(above) + 1} are both headers. Put the joined files in a folder."
            )


def _warn_of_blank_lines(title: str, lines: int, rows: int) -> None:
    blanks = lines - rows
    # Some programs put a blank line after every row.
    if blanks and blanks not in (rows, rows - 1):
        warn(
            "blank lines",
            f"{blanks:,} blank line(s) in a table with the one column {title!r} were not counted as rows. If "
            "they are missing values, add a column of IDs, so that they count.",
        )


def top_records(records: Iterator[Record], is_full: Callable[[], bool] = lambda: False) -> list[Record]:
    """The first records, among which the header must be."""
    top = []
    for record in itertools.islice(records, HEADER_ROWS):
        check_width(len(record))
        top.append(record)
        if is_full():
            break
    return top


class _Batch:
    """The cells for one chunk, in one flat list: thousands of live rows would keep the collector busy."""

    def __init__(self, columns: Sequence[int], titles: Sequence[str] | None) -> None:
        self.numbers: list[int] = []
        self.cells: list[object] = []
        self._columns = columns
        self._titles = titles
        self._kept = list(columns if titles is None else range(len(titles)))
        self.pick = _picker(self._kept)

    def as_chunk(self) -> Chunk:
        by_index = {index: self.cells[place :: len(self._kept)] for place, index in enumerate(self._kept)}
        whole = None if self._titles is None else dict(zip(self._titles, by_index.values(), strict=True))
        return Chunk(rows=self.numbers, columns=[by_index[index] for index in self._columns], whole=whole)


def _picker(indices: Sequence[int]) -> Callable[[Record], Record]:
    if len(indices) > 1:
        return operator.itemgetter(*indices)
    # Given one index, itemgetter would return a bare cell.
    return operator.itemgetter(slice(indices[0], indices[0] + 1) if indices else slice(0))


def _fitted(number: int, row: Record, width: int, unnamed_until: int, ragged: bool) -> Record:
    if ragged:
        return [*row, *[None] * (width - len(row))]
    if len(row) < width or not all(map(is_blank, row[unnamed_until:])):
        raise ValueError(
            f"row {number} has {len(row)} fields where the header has {width}. "
            "Complete or remove the row, and quote any cell that holds the delimiter."
        )
    return row[:width]
