"""Finds the wanted columns in a table, and walks the rows below its header."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from bappi.messages import suggestion
from bappi.tables.chunks import CHUNK_ROWS, Chunk

# How far down a header may sit, below titles and notes.
HEADER_ROWS = 100
_TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?|average:?", re.IGNORECASE)


def _loose(name: str) -> str:
    return (
        re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).replace("\ufeff", "")).strip().casefold()
    )


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def position(header: Sequence[Any], name: str) -> int | None:
    """The column with exactly this name, or else with this name but for spaces and letter case."""
    titles = ["" if cell is None else str(cell) for cell in header]
    for form in (str.strip, _loose):
        found = [index for index, title in enumerate(titles) if form(title) == form(name)]
        if len(found) > 1:
            raise ValueError(
                f"the column name {name!r} is ambiguous: it fits columns "
                f"{' and '.join(str(index + 1) for index in found)}. Rename one of them."
            )
        if found:
            return found[0]
    return None


def missing_column(header: Sequence[Any], wanted: Sequence[str]) -> ValueError:
    titles = [str(cell).strip()[:60] for cell in header if not is_blank(cell)]
    if not titles:
        return ValueError("the table is empty. It needs a header row and at least one row of data.")
    name = next(name for name in wanted if position(header, name) is None)
    hint = suggestion(name, titles)
    listing = f" The columns are {', '.join(map(repr, titles[:20]))}." if hint.startswith("Did") else ""
    return ValueError(f"there is no column {name!r}. {hint}{listing}")


def positions(header: Sequence[Any], wanted: Sequence[str]) -> list[int]:
    found = [index for name in wanted if (index := position(header, name)) is not None]
    if len(found) < len(wanted):
        raise missing_column(header, wanted)
    if len(set(found)) < len(found):
        raise ValueError(
            f"one column is named twice among {', '.join(map(repr, wanted))}. Give each one role."
        )
    return found


def header_score(row: Sequence[Any], wanted: Sequence[str]) -> tuple[int, int]:
    """How much a row looks like the header: the wanted names in it, then its filled cells."""
    names = {_loose(str(cell)) for cell in row if cell is not None}
    return sum(_loose(name) in names for name in wanted), sum(not is_blank(cell) for cell in row)


def find_header(top: Sequence[Sequence[Any]], wanted: Sequence[str]) -> int:
    return max(range(len(top)), key=lambda index: header_score(top[index], wanted))


def grid_chunks(records: Iterable[Sequence[Any]], wanted: Sequence[str], *, ragged: bool) -> Iterator[Chunk]:
    """The rows below the header, less blank ones. `ragged` formats leave out empty cells at a row's end."""
    records = iter(records)
    top = list(itertools.islice(records, HEADER_ROWS)) or [[]]
    first = find_header(top, wanted)
    header, columns = top[first], positions(top[first], wanted)
    width = max(index for index, cell in enumerate(header) if not is_blank(cell)) + 1
    # Only cells are kept, not rows: thousands of live lists would keep the garbage collector busy.
    chunk, first_cell, last = Chunk([], [[] for _ in columns]), "", 0
    for number, row in enumerate(itertools.chain(top[first + 1 :], records), start=first + 2):
        if not row or (is_blank(row[0]) and all(map(is_blank, row))):
            continue
        if len(row) != width:
            row = _fitted(number, row, width, len(header), ragged)
        first_cell, last = row[0], number
        chunk.rows.append(number)
        for cells, column in zip(chunk.columns, columns, strict=True):
            cells.append(row[column])
        if len(chunk.rows) == CHUNK_ROWS:
            yield chunk
            chunk = Chunk([], [[] for _ in columns])
    if _TOTALS.fullmatch(str(first_cell).strip()):
        raise ValueError(f"row {last} starts with {first_cell!r}, so it looks like a totals row. Remove it.")
    if chunk.rows:
        yield chunk


def _fitted(number: int, row: Sequence[Any], width: int, unnamed_until: int, ragged: bool) -> Sequence[Any]:
    if ragged:
        return [*row, *[None] * (width - len(row))]
    if len(row) < width or not all(map(is_blank, row[unnamed_until:])):
        raise ValueError(
            f"row {number} has {len(row)} fields where the header has {width}. "
            "Complete or remove the row, and quote any cell that holds the delimiter."
        )
    return row
