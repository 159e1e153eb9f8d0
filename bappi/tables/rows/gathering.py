"""From a run's files to labelled rows and a pool, with each row counted once."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import option, warn
from bappi.moments.pool import Pool, merged
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.chunks import ReadOptions
from bappi.tables.reading import TableReader
from bappi.tables.rows.by_id import Ledger, items_of, stand_in_of, with_labels_from
from bappi.tables.rows.signatures import SIGNATURE, SIGNED_ROWS, RowSigner, repeats
from bappi.tables.rows.units import Clusters, check_whole_clusters, random_ranks, shuffled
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
    about_predictions = {
        "unlabeled": files.unlabeled or None,
        "missing_prediction": reading.missing_prediction,
        "prediction_range": reading.prediction_range,
    }
    for name, value in about_predictions.items():
        if value is not None and not columns.predictions:
            raise ValueError(
                f"{option(name)} needs to know the predictions' column. Pass {option('prediction')}."
            )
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


class Gathered(NamedTuple):
    labelled: Block
    pool_count: int
    # The pool as moments, or as rows if those were asked for or have a design. Without rows both are None.
    pool: Pool | None
    pool_rows: Block | None
    # It knows the categories, and what it filled in.
    reader: TableReader


def gather(
    files: TableFiles, columns: Columns, reader: TableReader, *, keep_pool_rows: bool, vector: bool
) -> Gathered:
    """Read every file. Unless its rows are kept or have IDs, the pool takes no memory."""
    labelled: list[Block] = []
    pool_blocks = []
    pool = None
    pool_count = 0
    read = _blocks_without_ids if columns.id is None else _blocks_with_ids
    for block in read(files, columns, reader):
        if block.columns.labels and (not labelled or block.is_labelled.any()):
            labelled.append(block.labelled())
        rest = block.unlabelled()
        pool_count += len(rest)
        if not keep_pool_rows and not columns.has_design:
            pool = merged(pool, pool_of(rest.predictions, vector=vector))
        elif len(rest):
            pool_blocks.append(rest)
    labelled_rows = joined(labelled)
    pool_rows = joined(pool_blocks) if pool_blocks else None
    check_whole_clusters(Clusters.of(labelled_rows), Clusters.of(pool_rows))
    return Gathered(
        labelled=shuffled(labelled_rows, files.shuffle),
        pool_count=pool_count,
        pool=pool,
        pool_rows=pool_rows,
        reader=reader,
    )


def check_rows(rows: Gathered, files: TableFiles) -> None:
    columns = rows.labelled.columns
    if not len(rows.labelled) and not rows.pool_count:
        raise ValueError(f"{files.file}: there are no rows below the header. Add at least one.")
    if not len(rows.labelled):
        raise ValueError(
            f"no row has a label in {', '.join(map(repr, columns.labels))}. Label some rows first, or pass "
            f"{option('labels_from')} if the labels are in another file."
        )


def pool_of(predictions: Array, *, vector: bool) -> Pool | None:
    """The moments of a table of predictions, or None if it is empty."""
    return Pool.from_predictions(predictions if vector else predictions[:, 0]) if predictions.size else None


def _blocks_with_ids(files: TableFiles, columns: Columns, reader: TableReader) -> Iterator[Block]:
    ledger = Ledger.empty(columns)
    for file in input_files(files, columns, reader):
        admitted = ledger.admit(
            items_of(file.source.title, file.blocks),
            stand_in=stand_in_of(reader.options),
            keep_unpredicted=True,
        )
        yield admitted.labelled
        yield admitted.pool


def _blocks_without_ids(files: TableFiles, columns: Columns, reader: TableReader) -> Iterator[Block]:
    """Every row, with a warning if a pool's file repeats an earlier file."""
    signatures = [np.empty(0, dtype=SIGNATURE)]
    for file in input_files(files, columns, reader, whole_rows=SIGNED_ROWS if files.unlabeled else 0):
        signer = RowSigner()
        for block in file.blocks:
            signer.note(block, list(columns.labels))
            yield block
        if (found := repeats(signer.pool, np.concatenate(signatures), signer, with_labels=False)) is not None:
            warn(
                "repeated rows",
                f"{file.source.title} repeats {found.rows:,} rows of an earlier file, judging "
                f"{found.evidence}, and they were counted again. To count each once, pass {found.mend}.",
            )
        signatures += [signer.labelled, signer.pool]


def check_method(columns: Columns, method: str | None) -> None:
    if not columns.predictions and method not in (None, "classical"):
        raise ValueError(
            f"{option('method', method)} needs predictions. Name their column with {option('prediction')}."
        )
