"""CSV and its relatives: works out the encoding and the delimiter from where the wanted names appear."""

import codecs
import contextlib
import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from typing import IO

from bappi.tables.chunks import Chunk, ReadOptions
from bappi.tables.header import HEADER_ROWS, grid_chunks, header_score

SAMPLE_BYTES = 2**18
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# Numbers read the same in all of these, so the one in which the wanted names appear is the right one.
_CODE_PAGES = (
    "utf-8",
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gbk",
    "cp850",
    "mac-roman",
)
# A file of one column shows no delimiter. The semicolon comes first so that its commas are decimal marks.
_DELIMITERS = (";", ",", "\t", "|")
_LONGEST_CELL = 2**26


def encodings(sample: bytes, chosen: str | None) -> Sequence[str]:
    """The encodings that a file with this beginning may be in."""
    if chosen is not None:
        try:
            b"abcd".decode(chosen, errors="replace")
        except LookupError:
            raise ValueError(f"the encoding {chosen!r} is unknown. Try utf-8, utf-16 or cp1252.") from None
        return [chosen]
    for mark, encoding in _MARKS:
        if sample.startswith(mark):
            return [encoding]
    if sample.count(0) > len(sample) / 4:
        return ["utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"]
    return _CODE_PAGES[:1] if sample.isascii() else _CODE_PAGES


def text_of(stream: IO[bytes], encoding: str) -> io.TextIOWrapper:
    # An undecodable byte cannot pass for a number, and in an unused column it does no harm.
    return io.TextIOWrapper(stream, encoding=encoding, errors="replace", newline="")


def _records(text: IO[str], delimiter: str) -> Iterator[list[str]]:
    # Strict, because an unclosed quote would otherwise swallow the rows after it.
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=delimiter != "\t", strict=True)
    complete = 0
    try:
        for record in reader:
            complete += 1
            yield record
    except csv.Error as error:
        raise ValueError(
            f"row {complete + 1} has broken quoting ({error}). Close or double its quotes."
        ) from None


def delimited_chunks(
    stream: IO[bytes], sample: bytes, wanted: Sequence[str], options: ReadOptions
) -> Iterator[Chunk]:
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))

    def score(choice: tuple[str, str]) -> tuple[int, int]:
        best = (0, 0)
        with contextlib.suppress(ValueError):
            for row in itertools.islice(
                _records(text_of(io.BytesIO(sample), choice[0]), choice[1]), HEADER_ROWS
            ):
                best = max(best, header_score(row, wanted))
        return best

    delimiters = [options.delimiter] if options.delimiter else _DELIMITERS
    encoding, delimiter = max(itertools.product(encodings(sample, options.encoding), delimiters), key=score)
    if not score((encoding, delimiter))[0] and "\0" in sample.decode(encoding, errors="replace")[:1000]:
        raise ValueError(
            "it is not a table in a known format. Use CSV, TSV, Parquet, JSON Lines, xlsx or npz."
        )
    text = text_of(stream, encoding)
    point_may_group = delimiter == ";" and score((encoding, delimiter))[1] > 1
    try:
        for chunk in grid_chunks(_records(text, delimiter), wanted, ragged=False):
            yield chunk._replace(point_may_group=point_may_group)
    finally:
        if not stream.closed:
            text.detach()
