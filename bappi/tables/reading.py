"""The one table reader: named columns as numbers, a chunk at a time."""

import gzip
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np
from tqdm import tqdm

from bappi.arrays import Array
from bappi.tables.cells import CellReader
from bappi.tables.chunks import Chunk, ReadOptions
from bappi.tables.sources import chunks_of


class Columns(NamedTuple):
    """The names of the wanted columns, by role. Values come in this order."""

    labels: Sequence[str]
    predictions: Sequence[str]
    covariates: Sequence[str] = ()

    def names(self) -> list[str]:
        return [*self.labels, *self.predictions, *self.covariates]

    def of_pool(self) -> "Columns":
        return self._replace(labels=())


def read_rows(stream: IO[bytes], path: str, columns: Columns, options: ReadOptions) -> Iterator[Array]:
    """Arrays of shape (rows, columns), in which only the labels of an unlabelled row are NaN."""
    title = "standard input" if path == "-" else path
    cells, count = CellReader(columns.names(), options.decimal), 0
    size = stream.seek(0, os.SEEK_END)
    # disable=None shows the bar on a terminal only.
    with tqdm(
        total=size,
        desc=os.path.basename(title),
        unit="B",
        unit_scale=True,
        disable=None,
        leave=False,
        delay=0.2,
    ) as bar:
        try:
            for chunk in chunks_of(stream, columns.names(), options):
                values = cells.read(chunk)
                _check_gaps(values, chunk, columns)
                count += len(values)
                bar.update(max(stream.tell() - bar.n, 0))
                yield values
        except ValueError as error:
            raise ValueError(f"{title}: {error}") from None
        except (EOFError, KeyError, ParseError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
            raise ValueError(
                f"{title}: the file is damaged or cut short ({error}). Copy or save it again."
            ) from None
    if not count:
        raise ValueError(f"{title}: there are no rows below the header. Add at least one.")


def _check_gaps(values: Array, chunk: Chunk, columns: Columns) -> None:
    gaps = np.isnan(values)
    labels = gaps[:, : len(columns.labels)]
    labels[labels.all(axis=1)] = False
    if gaps.any():
        row, column = np.argwhere(gaps)[0]
        mend = (
            "Fill in all of a row's labels or none"
            if column < len(columns.labels)
            else "Only a label may be missing: fill it in, or remove the row"
        )
        raise ValueError(f"row {chunk.rows[row]}, column {columns.names()[column]!r} is missing. {mend}.")
