"""Parquet, JSON Lines, xlsx and npz. Each library loads only when its format is met."""

import functools
import itertools
import json
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np

from bappi.arrays import Array
from bappi.messages import suggestion
from bappi.tables.chunks import CHUNK_ROWS, Chunk
from bappi.tables.header import HEADER_ROWS, grid_chunks, header_score, missing_column, position, positions

_POOL_SUFFIX = "_unlabeled"


def parquet_chunks(stream: IO[bytes], wanted: Sequence[str]) -> Iterator[Chunk]:
    import pyarrow
    from pyarrow import parquet

    def cells(column: Any) -> Any:
        kinds = (pyarrow.types.is_floating, pyarrow.types.is_integer, pyarrow.types.is_boolean)
        if any(is_kind(column.type) for is_kind in kinds):
            return column.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        return column.to_pylist()

    try:
        file = parquet.ParquetFile(stream, buffer_size=2**20, pre_buffer=False)
        names = [file.schema_arrow.names[index] for index in positions(file.schema_arrow.names, wanted)]
        first = 1
        for batch in file.iter_batches(CHUNK_ROWS, columns=names, use_threads=False):
            yield Chunk(range(first, first + len(batch)), [cells(batch.column(name)) for name in names])
            first += len(batch)
    except pyarrow.ArrowException as error:
        raise ValueError(f"it is a damaged Parquet file ({error}). Write it again.") from None


def json_lines_chunks(text: IO[str], wanted: Sequence[str]) -> Iterator[Chunk]:
    """An absent key is an empty cell, but every wanted key must appear in some row."""
    seen: dict[str, None] = {}

    @functools.lru_cache(maxsize=256)
    def keys_among(keys: tuple[str, ...]) -> list[str | None]:
        seen.update(dict.fromkeys(keys))
        return [None if (index := position(keys, name)) is None else keys[index] for name in wanted]

    def cells(number: int, line: str) -> list[Any]:
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        if not isinstance(record, dict):
            raise ValueError(f"row {number} is not a JSON object. Write one whole object on each line.")
        return [None if key is None else record[key] for key in keys_among(tuple(record))]

    lines = ((number, line) for number, line in enumerate(text, start=1) if line.strip())
    while batch := list(itertools.islice(lines, CHUNK_ROWS)):
        columns = [list(column) for column in zip(*itertools.starmap(cells, batch), strict=True)]
        if len(batch) < CHUNK_ROWS:
            _check_seen(list(seen), wanted)
        yield Chunk([number for number, _ in batch], columns)
    _check_seen(list(seen), wanted)


def _check_seen(keys: list[str], wanted: Sequence[str]) -> None:
    if header_score(keys, wanted)[0] < len(wanted):
        raise missing_column(keys, wanted)


def xlsx_chunks(stream: IO[bytes], wanted: Sequence[str], sheet: str | None) -> Iterator[Chunk]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):
        values, formulas = (
            openpyxl.load_workbook(stream, read_only=True, data_only=only) for only in (True, False)
        )

    def rows(book: Any, name: str) -> Iterator[Any]:
        # Some writers state a wrong size, which would cut the sheet short.
        book[name].reset_dimensions()
        return book[name].iter_rows()

    def cells(name: str) -> Iterator[list[Any]]:
        # A formula that was never calculated has no value. Its text makes it a bad cell, not an empty one.
        for row, sources in zip(rows(values, name), rows(formulas, name), strict=True):
            yield [
                source.value if cell.value is None and cell.data_type != "str" else cell.value
                for cell, source in zip(row, sources, strict=True)
            ]

    names = [each.title for each in values.worksheets]
    if sheet is None:
        found = {
            name: max(
                (header_score(row, wanted)[0] for row in itertools.islice(cells(name), HEADER_ROWS)),
                default=0,
            )
            for name in names
        }
        if len(fitting := [name for name in names if found[name] == len(wanted)]) > 1:
            raise ValueError(
                f"the sheets {', '.join(map(repr, fitting))} all have these columns. Pick one with --sheet."
            )
        sheet = max(names, key=found.__getitem__)
    elif sheet not in names:
        raise ValueError(f"there is no sheet {sheet!r}. {suggestion(sheet, names)}")
    yield from grid_chunks(cells(sheet), wanted, ragged=True)


def npz_chunks(stream: IO[bytes], wanted: Sequence[str]) -> Iterator[Chunk]:
    """Each array is a column, a matrix X gives X0, X1, ..., and `<name>_unlabeled` adds pool rows."""
    columns: dict[str, Array] = {}
    with np.load(stream, allow_pickle=False) as archive:
        for key in archive.files:
            try:
                array = archive[key]
            except ValueError:
                continue  # Pickled objects are never loaded; asking for one reports a missing column.
            if not isinstance(array, np.ndarray) or array.ndim not in (1, 2):
                continue
            stem, suffix = (
                (key.removesuffix(_POOL_SUFFIX), _POOL_SUFFIX) if key.endswith(_POOL_SUFFIX) else (key, "")
            )
            table = array if array.ndim == 2 else array[:, None]
            for index, column in enumerate(table.T):
                columns[f"{stem}{index if table.shape[1] > 1 else ''}{suffix}"] = column
    names = [list(columns)[index] for index in positions(list(columns), wanted)]
    yield from _array_chunks({name: columns[name] for name in names}, first=1)
    pool = {name + _POOL_SUFFIX: columns.get(name + _POOL_SUFFIX) for name in names}
    if sizes := [len(column) for column in pool.values() if column is not None]:
        filled = {
            name: np.full(sizes[0], np.nan) if column is None else column for name, column in pool.items()
        }
        yield from _array_chunks(filled, first=len(columns[names[0]]) + 1)


def _array_chunks(columns: dict[str, Array], first: int) -> Iterator[Chunk]:
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise ValueError(f"the arrays differ in length ({lengths}). Give each an entry per row.")
    for start in range(0, max(lengths.values()), CHUNK_ROWS):
        parts = [column[start : start + CHUNK_ROWS] for column in columns.values()]
        cells = [part.astype(np.float64) if part.dtype.kind in "biuf" else part.tolist() for part in parts]
        yield Chunk(range(first + start, first + start + len(parts[0])), cells)
