"""Labels that find their items by ID: in a second file, in a monitor's runs, and in an audit."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import option
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.ids import first_repeat, keys_of, listed, places_in
from bappi.tables.reading import TableReader, errors_named
from bappi.tables.sources import Source, opened


class LabelRule(NamedTuple):
    """What is made of a second label for the same item."""

    # Whether one file may hold an item twice, as long as the labels agree.
    allows_repeats: bool
    # The relative change in a fraction that still counts as the same label.
    rounding: float

    def differs(self, before: Array, now: Array) -> Array:
        are_whole = (now == np.rint(now)) & (before == np.rint(before))
        return np.where(are_whole, now != before, ~np.isclose(now, before, rtol=self.rounding, atol=0))


# A table that is exported again has a row for each item, but single precision or a spreadsheet may round it.
EXPORTED = LabelRule(allows_repeats=False, rounding=2e-7)
# An audit's labellers may overlap, and every change to a label goes on record.
HANDED_IN = LabelRule(allows_repeats=True, rounding=0.0)


def check_repeats(block: Block, keys: Array, rule: LabelRule) -> None:
    """Refuse an item that stands in two rows, unless the rule allows it. `keys` tell the items apart."""
    if (repeat := first_repeat(keys)) is None:
        return
    if not rule.allows_repeats:
        first, second = repeat
        raise ValueError(
            f"the ID {listed([block.ids[first]])} stands twice, in rows {block.rows[first]} and "
            f"{block.rows[second]}. Keep one row for each item, or give {option('id', ...)} a column that "
            "tells them apart."
        )
    _, firsts, items = np.unique(keys, return_index=True, return_inverse=True)
    earlier = block.labels[firsts[items]]
    for row, column in np.argwhere(rule.differs(earlier, block.labels))[:1]:
        raise ValueError(
            f"row {block.rows[row]} gives {listed([block.ids[row]])} the label "
            f"{block.labels[row, column]:.15g}, and an earlier row gives it {earlier[row, column]:.15g}. "
            "Keep one."
        )


def unknown_ids(ids: Sequence[str] | Array, table: str, mend: str) -> ValueError:
    return ValueError(f"{len(ids):,} ID(s) are not in {table}: {listed(ids)}. {mend}")


def changes_text(ids: Array, before: Array, now: Array, differs: Array) -> str:
    changed = ids[differs.any(axis=1)]
    first = f"ID {listed(changed[:1])} from {before[differs][0]:.10g} to {now[differs][0]:.10g}"
    return first if len(changed) == 1 else f"{first}, and also of {listed(changed[1:])}"


class Items(NamedTuple):
    """A whole table whose rows have distinct IDs."""

    title: str
    block: Block
    keys: Array


def items_of(title: str, blocks: Iterable[Block]) -> Items:
    blocks = [replace(block, whole=None) for block in blocks]
    keys = np.concatenate([keys_of(block.ids.tolist()) for block in blocks])
    table = joined(blocks)
    with errors_named(title):
        check_repeats(table, keys, EXPORTED)
    return Items(title, table, keys)


def with_labels_from(source: Source, labels_path: str, columns: Columns, reader: TableReader) -> Block:
    """The table's labelled rows in the order of the labels' file, and then its other rows."""
    table = items_of(source.title, reader.blocks(source, columns.of_pool()))
    with opened(labels_path) as labels_source:
        blocks = reader.blocks(labels_source, Columns(columns.labels, id=columns.id, group=columns.group))
        labels = items_of(labels_source.title, (block.labelled() for block in blocks))
    places = places_in(table.keys, labels.keys)
    if len(strangers := labels.block.ids[places < 0]):
        mend = (
            f"IDs are compared as text, and the table's begin {listed(table.block.ids[:3])}. Correct them, "
            "or add their rows."
        )
        with errors_named(labels.title):
            raise unknown_ids(strangers, table.title, mend)
    others = np.delete(np.arange(len(table.keys)), places)
    ordered = table.block.select(np.concatenate([places, others]))
    label_values = np.full((len(ordered), len(columns.labels)), np.nan)
    label_values[: len(places)] = labels.block.labels
    return replace(ordered, columns=columns, values=np.hstack([label_values, ordered.values]))
