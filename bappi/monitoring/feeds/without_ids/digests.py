"""Digests of a file's beginning, in bytes and in rows. Saved states hold them, so they must never change."""

import hashlib
from collections.abc import Iterable

import numpy as np

from bappi.arrays import Array
from bappi.monitoring.feeds.record import Digest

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
