"""What a state keeps of files without IDs, in order to know their rows and clusters again."""

import hashlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import option, warn
from bappi.monitoring.feeds.record import CommandLineRecord, Digest, packed, unpacked
from bappi.tables.blocks import Block
from bappi.tables.ids import places_in
from bappi.tables.rows.signatures import SIGNATURE, RowSigner, repeats, row_hashes
from bappi.tables.rows.units import Clusters, check_whole_clusters

# A few 0/1 rows can repeat another day's by chance, so numbers identify rows only with this much variety.
_DISTINCTIVE = 20
_FINE_VALUE_WEIGHT = 7


def byte_digests(blocks: Iterable[bytes], sizes: Iterable[int]) -> dict[int, str]:
    """The digest of the file's first bytes, for each size that it reaches."""
    waiting = sorted(sizes, reverse=True)
    digest = hashlib.sha256()
    digests = {}
    done = 0
    for block in blocks:
        while waiting and waiting[-1] <= done + len(block):
            size = waiting.pop()
            digest.update(block[: size - done])
            digests[size] = digest.hexdigest()
            block = block[size - done :]
            done = size
        digest.update(block)
        done += len(block)
    return digests


def _canonical(values: Array) -> bytes:
    """Bytes that depend on neither the machine nor the sign of zero."""
    return (values + 0.0).astype("<f8").tobytes()


def _fine_variety(values: Array) -> int:
    sample = values[:1000]
    return _FINE_VALUE_WEIGHT * len(np.unique(sample[np.abs(sample * 100 - np.rint(sample * 100)) > 1e-6]))


def unordered_digest(values: Array) -> str | None:
    """A digest that survives sorting, or None if other rows could well have the same one."""
    if _fine_variety(values) < _DISTINCTIVE:
        return None
    return hashlib.sha256(_canonical(values[np.lexsort(values.T)])).hexdigest()


class PrefixDigests:
    """Digests a sequence of rows, and remembers the digest at each row count that earlier files ended on."""

    def __init__(self, earlier_counts: Iterable[int]) -> None:
        self._cuts = np.unique(np.fromiter(earlier_counts, dtype=np.int64))
        self._digest = hashlib.sha256()
        self._variety = 0
        # At each of those counts: the digest, and whether the rows up to there are distinctive.
        self._at_cuts: dict[int, tuple[str, bool]] = {}
        self.count = 0

    def follow(self, values: Array) -> list[tuple[int, Array]]:
        """Take in more rows. Returns them in pieces, each with the earlier count that it comes after."""
        pieces = []
        inside = self._cuts[(self._cuts > self.count) & (self._cuts < self.count + len(values))]
        for piece in np.split(values, inside - self.count) if len(values) else ():
            after = int(self._cuts[self._cuts <= self.count].max(initial=0))
            self._digest.update(_canonical(piece))
            changes = int(np.diff(piece[:1000], axis=0).any(axis=1).sum())
            self._variety += changes + _fine_variety(piece)
            self.count += len(piece)
            if self.count in self._cuts:
                self._at_cuts[self.count] = self._digest.hexdigest(), self._variety >= _DISTINCTIVE
            pieces.append((after, piece))
        return pieces

    def record(self) -> Digest:
        return {"count": self.count, "digest": self._digest.hexdigest()}

    def begins_with(self, record: Digest, *, even_if_plain: bool) -> bool:
        digest, distinctive = self._at_cuts.get(record["count"], (None, False))
        return digest == record["digest"] and (distinctive or even_if_plain)


# Past these counts a state keeps a sample of the signatures, which still shows any sizeable overlap.
_MOST_SIGNATURES = {"labelled": 2**17, "pool": 2**14}
# Labelled rows that stay in the pool narrow the interval too much once they are more of it than this.
_HARMLESS_SHARE = 0.1


class Known(NamedTuple):
    """How many of a file's first labelled rows, and of its first pool rows, are left out as counted."""

    labels: int
    pool: int
    # Whether it is an earlier table, some of whose unlabelled rows have labels now.
    is_filled_in: bool = False


class SignedRows:
    """The signatures of the rows that a state has counted."""

    def __init__(self, record: CommandLineRecord, labels_counted: int) -> None:
        stored = record.get("marks")
        self._signatures = {
            group: np.empty(0, dtype=SIGNATURE) if stored is None else unpacked(stored[group], SIGNATURE)
            for group in _MOST_SIGNATURES
        }
        # The labels that a state of version 1 took from files, of which it kept no signatures.
        self._unsigned = labels_counted if stored is None and record.get("feeds") else 0

    def check(self, title: str, signer: RowSigner, known: Known) -> None:
        """Refuse the file, or warn, if its rows past the known ones repeat counted rows."""
        new = {"labelled": signer.labelled[known.labels :], "pool": signer.pool[known.pool :]}
        for group, signatures in new.items():
            found = repeats(signatures, self._signatures[group], signer, with_labels=group == "labelled")
            if found is None:
                continue
            finding = (
                f"{title} repeats {found.rows:,} {group} rows that were already counted, "
                f"judging {found.evidence}"
            )
            mend = f"Start a new state with {found.mend} and feed it all the files"
            if found.is_certain:
                raise ValueError(f"{finding}. {mend}, or pass {option('again')} if every row is new.")
            warn(
                "repeated rows", f"{finding}, and they were counted as new. Are they the same items? {mend}."
            )
        has_ids = signer.id_like is not None and (signer.id_like.is_named or not signer.id_like.is_counter)
        if has_ids and len(new["labelled"]) and self._unsigned > known.labels:
            warn(
                "unchecked rows",
                f"{title} could not be checked against {self._unsigned - known.labels:,} labels that an "
                f"earlier release counted. If it repeats any, start a new state with {option('id')}.",
            )

    def add(self, signer: RowSigner, known: Known, *, is_of_population: bool) -> None:
        is_new = len(signer.labelled) > known.labels or len(signer.pool) > known.pool
        self._add("labelled", signer.labelled, known.labels)
        self._add("pool", signer.pool, known.pool)
        if is_of_population:
            return  # Its pool is meant to hold the labelled rows too.
        found = repeats(self._signatures["labelled"], self._signatures["pool"], signer, with_labels=False)
        if is_new and found is not None and found.rows > _HARMLESS_SHARE * len(self._signatures["pool"]):
            warn(
                "labelled rows in the pool",
                f"Many labelled rows are in the pool too, judging {found.evidence}, which makes the "
                f"interval too narrow. To count each once, start a new state with {found.mend}.",
            )

    def store(self, record: CommandLineRecord) -> None:
        record["marks"] = {
            group: packed(signatures, SIGNATURE) for group, signatures in self._signatures.items()
        }

    def _add(self, group: str, signatures: Array, known: int) -> None:
        # A known row has no signature yet if an earlier release counted it.
        is_unsigned = ~np.isin(_ranks(signatures[:known]), _ranks(self._signatures[group]))
        together = np.concatenate(
            [self._signatures[group], signatures[:known][is_unsigned], signatures[known:]]
        )
        self._signatures[group] = together[np.argsort(_ranks(together))[: _MOST_SIGNATURES[group]]]


def _ranks(signatures: Array) -> Array:
    """A random order of rows that is the same in every run."""
    return row_hashes(signatures, with_labels=True)


# A pool's cluster is known again, once it is labelled, by its count of rows and its summed predictions.
_CLUSTER = np.dtype([("key", "<u8"), ("rows", "<u8"), ("total", "<f8")])
_ROUNDING = 1e-3


def note_clusters(record: CommandLineRecord, labelled: Block | None, pool: Block | None) -> None:
    """Enter the clusters of a run's new rows, unless they hold only part of one."""
    stored = record.get("clusters")
    earlier = {
        group: np.empty(0, dtype=_CLUSTER) if stored is None else unpacked(stored[group], _CLUSTER)
        for group in ("labelled", "pool")
    }
    labelled_clusters, pool_clusters = Clusters.of(labelled), Clusters.of(pool)
    new_labelled, new_pool = _stored_form(labelled, labelled_clusters), _stored_form(pool, pool_clusters)
    in_pool = places_in(earlier["pool"]["key"], new_labelled["key"])
    now = new_labelled[in_pool >= 0]
    before = earlier["pool"][in_pool[in_pool >= 0]]
    is_whole = (now["rows"] == before["rows"]) & np.isclose(now["total"], before["total"], rtol=_ROUNDING)
    still_unlabelled = np.setdiff1d(earlier["pool"]["key"], now["key"][is_whole])
    check_whole_clusters(labelled_clusters, pool_clusters, earlier["labelled"]["key"], still_unlabelled)
    record["clusters"] = {
        "labelled": packed(np.concatenate([earlier["labelled"], new_labelled]), _CLUSTER),
        "pool": packed(np.concatenate([earlier["pool"], new_pool]), _CLUSTER),
    }


def _stored_form(block: Block | None, clusters: Clusters) -> Array:
    stored = np.empty(len(clusters.keys), dtype=_CLUSTER)
    if block is not None:
        stored["key"] = clusters.keys
        stored["rows"] = np.bincount(clusters.places)
        stored["total"] = np.bincount(clusters.places, np.abs(block.predictions).sum(axis=1))
    return stored
