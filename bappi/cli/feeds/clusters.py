"""Checks that each cluster comes whole, over the runs of a monitor whose rows have no IDs."""

import numpy as np

from bappi.arrays import Array
from bappi.cli.feeds.record import CommandLineRecord, packed, unpacked
from bappi.cli.rows.units import Clusters, check_whole_clusters
from bappi.tables.blocks import Block
from bappi.tables.ids import places_in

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
