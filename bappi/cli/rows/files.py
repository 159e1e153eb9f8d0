"""The files of a run: FILE with its labels joined or hidden as the flags ask, and then the pool's files."""

import itertools
from argparse import Namespace
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.rows.units import random_ranks
from bappi.cli.targets import same_file
from bappi.messages import option
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.ids import first_repeat, keys_of, listed, places_in
from bappi.tables.reading import TableReader
from bappi.tables.sources import Source, opened


class InputFile(NamedTuple):
    """An open table. Its blocks must be read before the next file is asked for."""

    source: Source
    columns: Columns
    blocks: Iterable[Block]


class Items(NamedTuple):
    """A whole table whose rows have distinct IDs."""

    title: str
    block: Block
    keys: Array


def input_files(
    arguments: Namespace, columns: Columns, reader: TableReader, *, whole_rows: int = 0
) -> Iterator[InputFile]:
    _check_flags(arguments, columns)
    if arguments.file is not None:
        with opened(arguments.file) as source:
            blocks: Iterable[Block]
            if arguments.labels_from is None:
                blocks = reader.blocks(source, columns, whole_rows=whole_rows)
            else:
                blocks = [_with_labels(source, arguments.labels_from, columns, reader)]
            if arguments.keep_labels is not None:
                blocks = [_keeping(joined(list(blocks)), arguments.keep_labels, arguments.shuffle or 0)]
            yield InputFile(source, columns, blocks)
    for path in arguments.unlabeled:
        with opened(path) as source:
            pool = columns.of_pool()
            yield InputFile(source, pool, reader.blocks(source, pool, whole_rows=whole_rows))


def input_paths(arguments: Namespace) -> list[str]:
    paths = [arguments.file, arguments.labels_from, *arguments.unlabeled]
    return [path for path in paths if path is not None]


def items_of(title: str, blocks: Iterable[Block]) -> Items:
    blocks = [replace(block, whole=None) for block in blocks]
    keys = np.concatenate([keys_of(block.ids.tolist()) for block in blocks])
    table = joined(blocks)
    if (repeat := first_repeat(keys)) is not None:
        first, second = repeat
        raise ValueError(
            f"{title}: the ID {listed([table.ids[first]])} stands twice, in rows {table.rows[first]} and "
            f"{table.rows[second]}. Keep one row for each item, or give {option('id')} a column that tells "
            "them apart."
        )
    return Items(title, table, keys)


def _check_flags(arguments: Namespace, columns: Columns) -> None:
    if not columns.predictions and (arguments.unlabeled or arguments.missing_prediction is not None):
        needy = option("unlabeled" if arguments.unlabeled else "missing_prediction")
        raise ValueError(f"{needy} needs to know the predictions' column. Pass {option('prediction')}.")
    if arguments.labels_from is not None and columns.id is None:
        raise ValueError(
            f"{option('labels_from')} finds each label's row by its ID. Name that column with {option('id')}."
        )
    if arguments.file is None and (arguments.labels_from or arguments.keep_labels):
        raise ValueError(
            f"{option('labels_from')} and {option('keep_labels')} apply to FILE, and there is none. Name it."
        )
    for one, other in itertools.combinations(input_paths(arguments), 2):
        if same_file(one, other):
            raise ValueError(
                f"{other} is named again in {option('unlabeled')} or {option('labels_from')}, but its rows "
                "already count. Name each file once."
            )


def _with_labels(source: Source, labels_path: str, columns: Columns, reader: TableReader) -> Block:
    """The table's labelled rows in the order of the labels' file, and then its other rows."""
    table = items_of(source.title, reader.blocks(source, columns.of_pool()))
    with opened(labels_path) as labels_source:
        blocks = reader.blocks(labels_source, Columns(columns.labels, id=columns.id, group=columns.group))
        labels = items_of(labels_source.title, (block.labelled() for block in blocks))
    places = places_in(table.keys, labels.keys)
    if len(strangers := labels.block.ids[places < 0]):
        raise ValueError(
            f"{labels.title} has labels for IDs that {table.title} lacks: {listed(strangers)}. IDs are "
            f"compared as text, and those of {table.title} begin {listed(table.block.ids[:3])}. "
            "Correct them, or add their rows."
        )
    others = np.delete(np.arange(len(table.keys)), places)
    ordered = table.block.select(np.concatenate([places, others]))
    label_values = np.full((len(ordered), len(columns.labels)), np.nan)
    label_values[: len(places)] = labels.block.labels
    return replace(ordered, columns=columns, values=np.hstack([label_values, ordered.values]))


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
