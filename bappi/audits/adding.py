"""The stored labels and their corrections. A table of labels is taken in whole, or not at all."""

import datetime
from collections.abc import Mapping
from sqlite3 import Connection
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.audits import spreadsheets
from bappi.audits.items import Item, ItemFinder
from bappi.audits.settings import Settings, Vocabulary
from bappi.audits.store import DamagedAudit, checksum, single, transaction
from bappi.inputs.label_range import LabelRange
from bappi.messages import option, warn
from bappi.tables.blocks import Block, Columns, joined
from bappi.tables.chunks import ReadOptions
from bappi.tables.ids import listed
from bappi.tables.reading import TableReader
from bappi.tables.sources import Source


class Correction(NamedTuple):
    id: str
    old: float
    new: float
    # In UTC, as ISO 8601.
    time: str
    # The file that brought the new label.
    source: str


class LabelCounts(NamedTuple):
    # The length of the longest fully labelled prefix of the order.
    in_use: int
    # The labels beyond it, and the unlabelled items that stand before the last of those.
    waiting: int
    gaps: int


def check_bounds(labelled: Block, label_range: LabelRange | None) -> None:
    labels = labelled.labels[:, 0]
    if label_range is None or not len(labels) or label_range.holds(labels):
        return
    first = np.flatnonzero((labels < label_range.low) | (labels > label_range.high))[0]
    raise ValueError(
        f"row {labelled.rows[first]}: the label of {labelled.ids[first]!r} is {labels[first]:.15g}, outside "
        f"the audit's bounds {label_range}. Correct it."
    )


def _checksum(position: int, value: float) -> int:
    # Adding zero turns -0.0 into 0.0, as SQLite does.
    return checksum(f"{position} {value + 0.0!r}")


def _verified(position: int, value: object, stored_checksum: int) -> float:
    if not isinstance(value, float) or _checksum(position, value) != stored_checksum:
        raise DamagedAudit("the checksum of a label does not match")
    return value


def write_labels(database: Connection, by_position: Mapping[int, float]) -> None:
    rows = ((position, value, _checksum(position, value)) for position, value in sorted(by_position.items()))
    database.executemany("REPLACE INTO labels VALUES (?, ?, ?)", rows)


def label_at(database: Connection, position: int) -> float | None:
    row = database.execute("SELECT * FROM labels WHERE position = ?", (position,)).fetchone()
    return None if row is None else _verified(*row)


def first_labels(database: Connection, count: int) -> Array:
    rows = database.execute("SELECT * FROM labels WHERE position <= ? ORDER BY position", (count,))
    return np.array([_verified(*row) for row in rows])


def labelled_positions(database: Connection, *, after: int) -> Array:
    rows = database.execute("SELECT position FROM labels WHERE position > ?", (after,))
    return np.array([position for (position,) in rows], dtype=np.int64)


def label_counts(database: Connection) -> LabelCounts:
    first_gap = database.execute(
        "SELECT position FROM items WHERE position NOT IN (SELECT position FROM labels) "
        "ORDER BY position LIMIT 1"
    ).fetchone()
    total = int(single(database, "SELECT count(*) FROM labels"))
    last_labelled = int(single(database, "SELECT ifnull(max(position), 0) FROM labels"))
    in_use = total if first_gap is None else first_gap[0] - 1
    return LabelCounts(in_use=in_use, waiting=total - in_use, gaps=last_labelled - total)


def record_correction(database: Connection, position: int, old: float, new: float, source: str) -> None:
    now = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    readable_source = source.encode(errors="backslashreplace").decode()
    database.execute(
        "INSERT INTO corrections VALUES (?, ?, ?, ?, ?)", (position, old, new, now, readable_source)
    )


def read_corrections(database: Connection) -> list[Correction]:
    rows = database.execute(
        "SELECT id, old, new, time, source FROM corrections JOIN items USING (position) "
        "ORDER BY corrections.rowid"
    )
    return [Correction(*row) for row in rows]


class Receipt(NamedTuple):
    """What became of a table of labels.

    Attributes:
        new: The number of labels that the audit did not have.
        repeated: The number that it had already.
        corrected: The number that replaced another.
        blank: The number of rows without a label.
        n: The number of labels that the interval now uses.
        waiting: The number that wait for items earlier in the order.

    Examples:
        >>> audit = bappi.Audit.start("audit.db", {"id": ["a", "b", "c"]}, id="id")
        >>> audit.add({"a": 1, "b": 0, "c": 1})
        Receipt(new=3, repeated=0, corrected=0, blank=0, n=3, waiting=0)
    """

    new: int
    repeated: int
    corrected: int
    blank: int
    n: int
    waiting: int


def add_labels(
    path: str,
    source: Source,
    options: ReadOptions,
    *,
    id_column: str | None,
    label_column: str | None,
    correct: bool,
    exact_ids: bool,
) -> Receipt:
    with transaction(path) as database:
        settings = Settings.load(database)
        vocabulary = Vocabulary.load(database)
    id_column = id_column or settings.id_column
    label_column = label_column or settings.label_column
    # Reading may be slow, so it is done before other commands are locked out.
    reading = vocabulary.extended(label_column, options, correct=correct).applied_to(options)
    table = read_returned(source, reading, id_column, label_column)

    with transaction(path, writing=True) as database:
        Vocabulary.load(database).extended(label_column, options, correct=correct).save(database)
        try:
            labels = labels_by_item(database, settings, table, exact_ids=exact_ids)
            stored = {item: label_at(database, item.position) for item in labels}
            changed = {item: old for item, old in stored.items() if old is not None and old != labels[item]}
            if changed and not correct:
                raise _changed(changed, labels)
        except ValueError as error:
            raise ValueError(f"{source.title}: {error} Nothing was added.") from None
        if not labels:
            warn(
                "no labels",
                f"{source.title} has no labels in {label_column!r}. If they stand elsewhere, pass "
                f"{option('label', ...)}.",
            )
        new = [item for item, old in stored.items() if old is None]
        write_labels(database, {item.position: labels[item] for item in (*new, *changed)})
        for item, old in changed.items():
            record_correction(database, item.position, old, labels[item], source.title)
        counts = label_counts(database)
    labelled_rows = int(table.is_labelled.sum())
    return Receipt(
        new=len(new),
        repeated=labelled_rows - len(new) - len(changed),
        corrected=len(changed),
        blank=len(table) - labelled_rows,
        n=counts.in_use,
        waiting=counts.waiting,
    )


def read_returned(source: Source, options: ReadOptions, id_column: str, label_column: str) -> Block:
    """The IDs and labels of a table, whose titles may still have the apostrophes that made them inert."""
    spellings = [
        Columns(labels=[label_title], id=id_title)
        for id_title in dict.fromkeys([id_column, spreadsheets.inert(id_column)])
        for label_title in dict.fromkeys([label_column, spreadsheets.inert(label_column)])
    ]
    errors = []
    for columns in spellings:
        try:
            return joined(list(TableReader(options).blocks(source, columns)))
        except ValueError as error:
            errors.append(error)
    raise next((error for error in errors if "there is no column" not in str(error)), errors[0])


def labels_by_item(
    database: Connection, settings: Settings, table: Block, *, exact_ids: bool
) -> dict[Item, float]:
    labelled = table.labelled()
    check_bounds(labelled, settings.inference.label_range)
    finder = ItemFinder(database, settings.seed)
    items = finder.find(labelled.ids.tolist(), all_texts=table.ids.tolist(), exact=exact_ids)
    labels: dict[Item, float] = {}
    for item, row, label in zip(items, labelled.rows, labelled.labels[:, 0].tolist(), strict=True):
        if labels.setdefault(item, label) != label:
            raise ValueError(
                f"row {row} gives {item.id!r} the label {label:.15g}, and an earlier row gives it "
                f"{labels[item]:.15g}. Keep one."
            )
    return labels


def _changed(old_labels: dict[Item, float], labels: dict[Item, float]) -> ValueError:
    first, old = next(iter(old_labels.items()))
    return ValueError(
        f"{len(old_labels):,} label(s) differ from the audit's: {listed([item.id for item in old_labels])}. "
        f"The first was {old!r} and is now {labels[first]!r}. To replace them and record the change, pass "
        f"{option('correct', True)}."
    )
