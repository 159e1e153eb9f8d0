"""The files of a run: the table with its labels joined or hidden, and then the pool's files."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bappi.cli.rows.units import random_ranks
from bappi.messages import option
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.by_id import with_labels_from
from bappi.tables.chunks import ReadOptions
from bappi.tables.reading import TableReader
from bappi.tables.sources import Source, opened, same_file


class TableFiles(NamedTuple):
    """The files of a run, and what to do with the first one's labels."""

    file: str | None = None
    # Further tables, of predictions alone.
    unlabeled: Sequence[str] = ()
    # A table whose labels are matched to the first by ID.
    labels_from: str | None = None
    # Hide all but this many labels, for a rehearsal.
    keep_labels: int | None = None
    # The seed of a random order for the labelled rows.
    shuffle: int | None = None

    @property
    def paths(self) -> list[str]:
        return [path for path in (self.file, self.labels_from, *self.unlabeled) if path is not None]


class InputFile(NamedTuple):
    """An open table. Its blocks must be read before the next file is asked for."""

    source: Source
    columns: Columns
    blocks: Iterable[Block]


def input_files(
    files: TableFiles, columns: Columns, reader: TableReader, *, whole_rows: int = 0
) -> Iterator[InputFile]:
    _check_files(files, columns, reader.options)
    if files.file is not None:
        with opened(files.file) as source:
            blocks: Iterable[Block]
            if files.labels_from is None:
                blocks = reader.blocks(source, columns, whole_rows=whole_rows)
            else:
                blocks = [with_labels_from(source, files.labels_from, columns, reader)]
            if files.keep_labels is not None:
                blocks = [_keeping(joined(list(blocks)), files.keep_labels, files.shuffle or 0)]
            yield InputFile(source, columns, blocks)
    for path in files.unlabeled:
        with opened(path) as source:
            pool = columns.of_pool()
            yield InputFile(source, pool, reader.blocks(source, pool, whole_rows=whole_rows))


def _check_files(files: TableFiles, columns: Columns, reading: ReadOptions) -> None:
    if not columns.predictions and (files.unlabeled or reading.missing_prediction is not None):
        needy = option("unlabeled" if files.unlabeled else "missing_prediction")
        raise ValueError(f"{needy} needs to know the predictions' column. Pass {option('prediction')}.")
    if files.labels_from is not None and columns.id is None:
        raise ValueError(
            f"{option('labels_from')} finds each label's row by its ID. Name that column with {option('id')}."
        )
    if files.file is None and (files.labels_from or files.keep_labels):
        raise ValueError(
            f"{option('labels_from')} and {option('keep_labels')} apply to FILE, and there is none. Name it."
        )
    for one, other in itertools.combinations(files.paths, 2):
        if same_file(one, other):
            raise ValueError(
                f"{other} is named again in {option('unlabeled')} or {option('labels_from')}, but its rows "
                "already count. Name each file once."
            )


def _keeping(table: Block, count: int, seed: int) -> Block:
    """The table with the labels of only a random `count` units, in random order, and then its other rows."""
    labelled = np.flatnonzero(table.is_labelled)
    ranks = random_ranks(table.select(labelled), seed)
    if count > (available := ranks.max(initial=-1) + 1):
        units = "labels" if available == len(labelled) else "labelled clusters or items"
        raise ValueError(
            f"{option('keep_labels')} is {count}, but there are only {available} {units}. Keep fewer."
        )
    kept = labelled[np.argsort(ranks, kind="stable")][: (ranks < count).sum()]
    others = np.delete(np.arange(len(table)), kept)
    ordered = table.select(np.concatenate([kept, others]))
    ordered.labels[len(kept) :] = np.nan
    return ordered
