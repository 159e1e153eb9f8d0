"""Judges from their signatures whether rows repeat earlier ones, or only look like them by chance."""

import math
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.rows.signatures import IdLike, RowSigner, row_hashes, value_hashes
from bappi.messages import option
from bappi.tables.ids import places_in

# Matches count as evidence once chance would give them about one time in a million: exp(-14).
_SURPRISING = 14.0
# A repeated file may have had a few labels corrected.
_NEARLY_ALL = 0.9
_A_FEW = 3
_MANY = 8
# That two numbers of many digits are equal in single precision.
_CHANCE_FOR_DETAILED_ROWS = 1e-7


class Repeats(NamedTuple):
    rows: int
    # False where the IDs stood before, but the rows differ too much to be sure that they are the same items.
    is_certain: bool
    # The title of the ID-like column that shows it, or None if whole rows do.
    column: str | None

    @property
    def evidence(self) -> str:
        return "by their cells" if self.column is None else f"by the column {self.column!r}"

    @property
    def mend(self) -> str:
        return (
            f"{option('id')} {self.column!r}"
            if self.column
            else f"{option('id')} and a column that names each item"
        )


class _Agreement(NamedTuple):
    """How the rows that share an identity with an earlier row compare with it."""

    rows: int
    # The shares of them that have the same labels, the same predictions too, and the same cells throughout.
    same_labels: float
    same_values: float
    same_cells: float
    is_beyond_chance: bool


def repeats(new: Array, earlier: Array, signer: RowSigner, *, with_labels: bool) -> Repeats | None:
    """The evidence that some of the `new` signatures, from the signer's file, are among the earlier ones."""
    if not len(new) or not len(earlier):
        return None
    column = signer.id_like
    by_id = None if column is None else _by_id(_agreement(new, earlier, "id", with_labels), column)
    if by_id is not None and by_id.is_certain:
        return by_id

    if not new["others"].any():
        comparisons = [value_hashes]
    elif len(np.unique(new["others"])) < _NEARLY_ALL * len(new):
        comparisons = [row_hashes, value_hashes]
    else:
        # Cells that tell one file's rows apart, such as hours, may come again with new rows in the next.
        agreement = _agreement(new, earlier, "others", with_labels)
        if agreement is not None and agreement.is_beyond_chance:
            return Repeats(agreement.rows, is_certain=True, column=None)
        has_fresh_ids = column is not None and column.is_named and not column.is_counter and by_id is None
        comparisons = [] if has_fresh_ids and earlier["id"].all() else [value_hashes]
    for hashes in comparisons:
        found = _by_coincidence(
            hashes(new, with_labels=with_labels), hashes(earlier, with_labels=with_labels), signer.is_detailed
        )
        if found is not None:
            return found
    return by_id


def _agreement(new: Array, earlier: Array, identity: str, with_labels: bool) -> _Agreement | None:
    places = places_in(earlier[identity], new[identity])
    is_met = (places >= 0) & (new[identity] != 0)
    if not is_met.any():
        return None
    now = new[is_met]
    before = earlier[places[is_met]]
    values = value_hashes(now, with_labels=with_labels)
    agrees = values == value_hashes(before, with_labels=with_labels)
    share = float(agrees.mean())
    chance = _chance_of_agreeing(values, value_hashes(earlier, with_labels=with_labels))
    return _Agreement(
        rows=len(now),
        same_labels=float(np.mean(now["labels"] == before["labels"])) if with_labels else share,
        same_values=share,
        same_cells=float(np.mean(agrees & (now["others"] == before["others"]))),
        is_beyond_chance=share >= _NEARLY_ALL and len(now) * _divergence(share, chance) > _SURPRISING,
    )


def _by_id(agreement: _Agreement | None, column: IdLike) -> Repeats | None:
    if agreement is None:
        return None
    are_several = agreement.rows >= _A_FEW
    same_values = agreement.same_values == 1 and are_several
    same_cells = agreement.same_cells >= _NEARLY_ALL
    if column.is_counter:
        # Row numbers start again in every file, so only the values can show that the rows are the same.
        is_doubtful = column.is_named and same_values
        is_certain = is_doubtful and agreement.rows >= _MANY
    elif column.is_named:
        is_certain = same_cells or (are_several and agreement.same_labels >= _NEARLY_ALL)
        is_doubtful = True
    else:
        is_doubtful = not column.is_index and same_cells
        is_certain = is_doubtful and are_several
    is_certain |= agreement.is_beyond_chance
    if not is_certain and not is_doubtful:
        return None
    return Repeats(agreement.rows, is_certain, column=None if column.is_index else column.title)


def _chance_of_agreeing(values: Array, earlier: Array) -> float:
    """That one of these values equals a random earlier one."""
    ordered = np.sort(earlier)
    matches = ordered.searchsorted(values, "right") - ordered.searchsorted(values, "left")
    return float(matches.mean()) / len(earlier)


def _divergence(share: float, chance: float) -> float:
    """By Chernoff's bound, n tries succeed in this share or more with probability below exp(-n · this)."""
    if share <= chance:
        return 0.0
    failures = (1 - share) * math.log((1 - share) / (1 - chance)) if share < 1 else 0.0
    return share * math.log(share / chance) + failures


def _by_coincidence(rows: Array, earlier: Array, is_detailed: bool) -> Repeats | None:
    """Compares the matches between the two sets with how often rows coincide within each of them."""
    distinct, copies = np.unique(rows, return_counts=True)
    earlier_distinct, earlier_copies = np.unique(earlier, return_counts=True)
    nearest = np.minimum(earlier_distinct.searchsorted(distinct), len(earlier_distinct) - 1)
    is_met = earlier_distinct[nearest] == distinct
    matches = int(is_met.sum())
    if matches < 2:
        return None
    coincidences = _pairs(copies) + _pairs(earlier_copies)
    if coincidences == 0 and is_detailed:
        chance = _CHANCE_FOR_DETAILED_ROWS
    else:
        at_most = coincidences + 3 * math.sqrt(coincidences) + 3
        chance = at_most / _pairs(np.array([len(rows), len(earlier)]))
    expected = chance * len(rows) * len(earlier)
    if matches < 3 * expected or matches * math.log(matches / expected) - matches + expected < _SURPRISING:
        return None
    return Repeats(int(copies[is_met].sum()), is_certain=True, column=None)


def _pairs(counts: Array) -> int:
    return int(np.sum(counts * (counts - 1) // 2))
