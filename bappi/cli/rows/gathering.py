"""Gathers the rows of a finished table, and of its pool's files, for one estimate."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.rows.files import TableFiles, input_files
from bappi.cli.rows.ledger import Ledger, stand_in_of
from bappi.cli.rows.repeats import repeats
from bappi.cli.rows.signatures import SIGNATURE, SIGNED_ROWS, RowSigner
from bappi.cli.rows.units import Clusters, check_whole_clusters, shuffled
from bappi.messages import option, warn
from bappi.moments.pool import Pool, merged
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.by_id import items_of
from bappi.tables.reading import TableReader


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
