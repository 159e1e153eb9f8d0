"""CSV and its relatives: works out the encoding and the delimiter from where the wanted names appear."""

import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from bappi.tables.chunks import Chunk, ReadOptions, Selection
from bappi.tables.encodings import encodings, text_of
from bappi.tables.formats.grid import HEADER_ROWS, grid_chunks
from bappi.tables.header import header_score
from bappi.tables.limits import LONGEST_CELL, Meter, long_cell

# A file of one column shows no delimiter. The semicolon comes first so that its commas are decimal marks.
_DELIMITERS = (";", ",", "\t", "|")


class _Dialect(NamedTuple):
    encoding: str
    delimiter: str


def delimited_chunks(
    stream: IO[bytes], sample: bytes, selection: Selection, options: ReadOptions
) -> Iterator[Chunk]:
    # The csv module has one limit for the whole process, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    delimiters = [options.delimiter] if options.delimiter else _DELIMITERS
    dialects = itertools.starmap(_Dialect, itertools.product(encodings(sample, options.encoding), delimiters))
    scores = {dialect: _best_header(sample, dialect, selection.names) for dialect in dialects}
    dialect = max(scores, key=scores.__getitem__)
    names_found, header_cells = scores[dialect]
    if not names_found and "\0" in sample.decode(dialect.encoding, errors="replace")[:1000]:
        raise ValueError("it is not a table in a known format. Use CSV, TSV, Parquet, JSON, xlsx or npz.")
    point_may_group = dialect.delimiter == ";" and header_cells > 1
    meter = Meter(stream)
    records = _records(meter, dialect)
    for chunk in grid_chunks(records, selection, options, ragged=False, is_full=meter.chunk_is_full):
        yield chunk._replace(point_may_group=point_may_group)


def _best_header(sample: bytes, dialect: _Dialect, wanted: Sequence[str]) -> tuple[int, int]:
    best = (0, 0)
    with contextlib.suppress(ValueError):
        for row in itertools.islice(_records(Meter(io.BytesIO(sample)), dialect), HEADER_ROWS):
            best = max(best, header_score(row, wanted))
    return best


def _records(meter: Meter, dialect: _Dialect) -> Iterator[list[str]]:
    reader = csv.reader(
        text_of(meter, dialect.encoding),
        delimiter=dialect.delimiter,
        skipinitialspace=dialect.delimiter != "\t",
        # An unclosed quote would otherwise swallow the rows after it.
        strict=True,
    )
    further_lines = 0
    try:
        for meter.records, record in enumerate(reader, start=1):
            if reader.line_num != meter.records + further_lines:
                further_lines = reader.line_num - meter.records
                _refuse_swallowed_rows(record, dialect.delimiter, meter.records)
            yield record
    except csv.Error as error:
        row = f"row {meter.records + 1}"
        if "field limit" in str(error):
            raise long_cell(row) from None
        raise ValueError(f"{row} has broken quoting ({error}). Close or double its quotes.") from None


def _refuse_swallowed_rows(record: list[str], delimiter: str, number: int) -> None:
    """In a file written without quoting, two stray quotes make one cell of all the rows between them."""
    text = delimiter.join(record)
    width = len(record) - 1
    if not width or text.partition("\n")[0].partition("\r")[0].count(delimiter) != width:
        return
    lines = list(filter(None, text.replace("\r", "\n").split("\n")))
    # Indented code can have just as many tabs by chance, and prose just as many commas.
    if any(line.count(delimiter) != width or delimiter not in line.lstrip(delimiter) for line in lines):
        return
    if len(lines) > 1 if delimiter == "\t" else len(lines) > 2 and delimiter + " " not in text:
        raise ValueError(
            f"row {number} has a quote that closes only {len(lines) - 1:,} line(s) later, and each of those "
            "lines looks like a row of its own. Remove the stray quotes, or save the table with quoting."
        )
