"""Short hashes of a table's rows, by which they can be recognised without `--id`.

Saved states hold signatures, so the way they are made must never change.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.tables.blocks import Block
from bappi.tables.chunks import Cells, texts_of
from bappi.tables.header import folded
from bappi.tables.ids import keys_of, plain_id

# `others` hashes the cells that have no role. `id` is 0 where the table has no ID-like column.
SIGNATURE = np.dtype([("others", "<u8"), ("id", "<u8"), ("labels", "<u4"), ("predictions", "<u4")])
# Only a file's first rows are signed, so that a huge pool costs no more than a large one.
SIGNED_ROWS = 2**18

_ID_TITLE = re.compile(r"id|uu?id|guid|key")
_ID_WITHIN_TITLE = re.compile(r"(.*[ .-])?(id|ids|uu?id|guid|key|identifier)([ .-].*)?|qid|idx|item")
_CAMEL_CASE_ID = re.compile(r".*[a-z](Id|ID)")
# What pandas and R call the row numbers that they write.
_INDEX_TITLE = re.compile(r"|index|unnamed: 0| ?index level 0 ?")
_SHARE_DISTINCT = 0.9
_LEAST_TEXT_IDS = 3
_ROWS_TO_JUDGE_BY = 1000
# So much of a row tells it apart, and a wide table then costs no more than a narrow one.
_MOST_COLUMNS = 12
_TEXT_ENDS = 200


class IdLike(NamedTuple):
    """A column that may tell items apart."""

    title: str
    # Whether its title says so, and whether it is the index that a data frame was saved with.
    is_named: bool
    is_index: bool
    # Whether it numbers the rows from 0 or 1, in any order, as it might in every file anew.
    is_counter: bool


class RowSigner:
    """Marks the rows of one file, in order, for as long as its blocks bring every column."""

    def __init__(self) -> None:
        self.id_like: IdLike | None = None
        # Whether some column's numbers have so many digits that equal ones are no accident.
        self.is_detailed = False
        self._labelled = [np.empty(0, dtype=SIGNATURE)]
        self._pool = [np.empty(0, dtype=SIGNATURE)]
        self._has_begun = False

    @property
    def labelled(self) -> Array:
        return _in_one_piece(self._labelled)

    @property
    def pool(self) -> Array:
        return _in_one_piece(self._pool)

    def note(self, block: Block, label_titles: list[str]) -> None:
        """Mark these rows. A pool's file may have columns of `label_titles` too, which are left out."""
        if block.whole is None or not len(block):
            return
        taken = {folded(name) for name in (*block.columns.numeric, *label_titles)}
        others = {title: cells for title, cells in block.whole.items() if folded(title) not in taken}
        if not self._has_begun:
            self._has_begun = True
            self.id_like = _id_like(others)
            self.is_detailed = _has_many_digits(
                block.predictions if block.columns.predictions else block.labels
            )
        signatures = np.zeros(len(block), dtype=SIGNATURE)
        signatures["labels"] = _number_hashes(np.nan_to_num(block.labels)) >> 32
        signatures["predictions"] = _number_hashes(block.predictions) >> 32
        signatures["others"] = _text_hashes(others)
        if self.id_like is not None and self.id_like.title in others:
            ids = _short_texts(others[self.id_like.title])
            signatures["id"] = np.where(list(map(bool, ids)), keys_of(ids), 0)
        self._labelled.append(signatures[block.is_labelled])
        self._pool.append(signatures[~block.is_labelled])


def _in_one_piece(pieces: list[Array]) -> Array:
    """Joins the pieces in place, so that the signatures are held and copied only once."""
    if len(pieces) > 1:
        pieces[:] = [np.concatenate(pieces)]
    return pieces[0]


def value_hashes(signatures: Array, *, with_labels: bool) -> Array:
    predictions = signatures["predictions"].astype(np.uint64)
    return predictions | (signatures["labels"].astype(np.uint64) << 32) if with_labels else predictions


def row_hashes(signatures: Array, *, with_labels: bool) -> Array:
    return signatures["others"] ^ value_hashes(signatures, with_labels=with_labels)


def _short_texts(cells: Cells) -> list[str]:
    return [
        plain_id(text if len(text) <= 2 * _TEXT_ENDS else text[:_TEXT_ENDS] + text[-_TEXT_ENDS:])
        for text in texts_of(cells)
    ]


def _id_like(others: Mapping[str, Cells]) -> IdLike | None:
    """The likeliest column of IDs: by its title if possible, and otherwise by its distinct texts."""
    ranked = []
    for title, cells in others.items():
        texts = _short_texts(cells[:_ROWS_TO_JUDGE_BY])
        if len(set(texts) - {""}) < _SHARE_DISTINCT * len(texts):
            continue
        is_counter = any(set(texts) == set(map(str, range(first, first + len(texts)))) for first in (0, 1))
        in_order_of_likelihood = [
            _ID_TITLE.fullmatch(folded(title)),
            _ID_WITHIN_TITLE.fullmatch(folded(title)) or _CAMEL_CASE_ID.fullmatch(title),
            len(texts) >= _LEAST_TEXT_IDS and all(map(_could_name_an_item, texts)),
            _INDEX_TITLE.fullmatch(folded(title)),
        ]
        if any(in_order_of_likelihood):
            rank = list(map(bool, in_order_of_likelihood)).index(True)
            ranked.append((rank, IdLike(title, is_named=rank < 2, is_index=rank == 3, is_counter=is_counter)))
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else None


def _could_name_an_item(text: str) -> bool:
    """Whether this is a code such as q17 or a passage, rather than a number or a category."""
    return any(map(str.isalpha, text)) and (len(text) >= 16 or any(map(str.isdigit, text)))


def _has_many_digits(values: Array) -> bool:
    for column in values[:_ROWS_TO_JUDGE_BY].T:
        present = column[~np.isnan(column)].tolist()
        if sum(float(f"{value:.6g}") != value for value in present) > len(present) / 2:
            return True
    return False


def _number_hashes(values: Array) -> Array:
    """A hash of each row's numbers in single precision, which survives saving them again."""
    with np.errstate(over="ignore"):
        bits = (values + 0.0).astype(np.float32).view(np.uint32)
    hashes = np.zeros(len(values), dtype=np.uint64)
    for column in bits.T:
        # Multiplying by an odd number and folding the top half down lose nothing, and spread every bit.
        hashes = (hashes + column + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> 32
    return hashes


def _text_hashes(others: Mapping[str, Cells]) -> Array | np.uint64:
    """A hash of each row's other cells, whatever the order of the columns. Row numbers are left out."""
    titles = sorted((title for title in others if not _INDEX_TITLE.fullmatch(folded(title))), key=folded)
    if not titles:
        return np.uint64(0)
    columns = [_short_texts(others[title]) for title in titles[:_MOST_COLUMNS]]
    return keys_of(("\x1f".join(filter(None, row)) for row in zip(*columns, strict=True)), purpose="row")
