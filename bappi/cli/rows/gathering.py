"""Gathers the rows of a finished table, and of its pool's files, for one estimate."""

from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.loading import Keywords
from bappi.cli.rows.files import input_files, items_of
from bappi.cli.rows.ledger import Ledger, stand_in_of
from bappi.cli.rows.repeats import repeats
from bappi.cli.rows.signatures import SIGNATURE, SIGNED_ROWS, RowSigner
from bappi.cli.rows.units import check_whole_clusters, shuffled
from bappi.messages import option, warn
from bappi.moments.pool import Pool, merged
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.reading import TableReader


class Gathered(NamedTuple):
    labelled: Block
    pool_count: int
    # The pool as moments, or as rows if those were asked for or have a design. Without rows both are None.
    pool: Pool | None
    pool_rows: Block | None


def gather(
    arguments: Namespace, columns: Columns, reader: TableReader, *, keep_pool_rows: bool, vector: bool
) -> Gathered:
    """Read every file. Unless its rows are kept or have IDs, the pool takes no memory."""
    labelled: list[Block] = []
    pool_blocks = []
    pool = None
    pool_count = 0
    read = _blocks_without_ids if columns.id is None else _blocks_with_ids
    for block in read(arguments, columns, reader):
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
    check_whole_clusters(labelled_rows, pool_rows)
    return Gathered(
        labelled=shuffled(labelled_rows, arguments.shuffle),
        pool_count=pool_count,
        pool=pool,
        pool_rows=pool_rows,
    )


def check_rows(rows: Gathered, arguments: Namespace, options: Keywords) -> None:
    columns = rows.labelled.columns
    if not len(rows.labelled) and not rows.pool_count:
        raise ValueError(f"{arguments.file}: there are no rows below the header. Add at least one.")
    if not len(rows.labelled):
        raise ValueError(
            f"no row has a label in {', '.join(map(repr, columns.labels))}. Label some rows first, or pass "
            f"{option('labels_from')} if the labels are in another file."
        )
    needs_pool = options.get("method") != "classical" and not getattr(arguments, "population", False)
    if columns.predictions and needs_pool and rows.pool_count < 2:
        raise ValueError(
            f"the pool has {rows.pool_count} unlabelled rows, and predictions help only through them. Add "
            f"rows with an empty label, pass {option('unlabeled')}, or use {option('method', 'classical')}. "
            f"To rehearse on a fully labelled table, pass {option('keep_labels')}."
        )


def pool_of(predictions: Array, *, vector: bool) -> Pool | None:
    """The moments of a table of predictions, or None if it is empty."""
    return Pool.from_predictions(predictions if vector else predictions[:, 0]) if predictions.size else None


def _blocks_with_ids(arguments: Namespace, columns: Columns, reader: TableReader) -> Iterator[Block]:
    ledger = Ledger.empty(columns)
    for file in input_files(arguments, columns, reader):
        admitted = ledger.admit(
            items_of(file.source.title, file.blocks),
            stand_in=stand_in_of(reader.options),
            keep_unpredicted=True,
        )
        yield admitted.labelled
        yield admitted.pool


def _blocks_without_ids(arguments: Namespace, columns: Columns, reader: TableReader) -> Iterator[Block]:
    """Every row, with a warning if a pool's file repeats an earlier file."""
    signatures = [np.empty(0, dtype=SIGNATURE)]
    for file in input_files(arguments, columns, reader, whole_rows=SIGNED_ROWS if arguments.unlabeled else 0):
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
