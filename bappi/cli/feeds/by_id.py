"""Feeds a monitor whose rows have IDs, so that each label and each pool row counts once."""

import dataclasses
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from bappi.cli.feeds.adding import (
    Fed,
    add_labels,
    add_pool,
    emptied,
    for_population,
    is_vector,
    pool_count,
    population_of,
    refuse_newcomers,
)
from bappi.cli.feeds.record import CommandLineRecord, packed, record_of, unpacked
from bappi.cli.rows.files import input_files, items_of
from bappi.cli.rows.gathering import pool_of
from bappi.cli.rows.ledger import Admitted, Entries, Ledger, stand_in_of
from bappi.cli.rows.units import refuse_partly_labelled, refuse_split
from bappi.messages import option, warn
from bappi.moments.pool import Pool
from bappi.monitoring.monitor import Monitor, fixed_options
from bappi.tables.blocks import Block, Columns
from bappi.tables.ids import keys_of, places_in
from bappi.tables.reading import TableReader

MOST_IDS = 10_000_000
_SMALL_POOL = 50
# A monitor gives no bound with a smaller pool, so labelled rows make up this count. They weigh 2/n.
_LEAST_POOL = 2
_KEY = "<u8"
_NUMBER = "<f8"


def feed_by_id(monitor: Monitor, arguments: Namespace, columns: Columns, reader: TableReader) -> Fed:
    if arguments.again:
        raise ValueError(
            f"{option('again')} cannot count an ID twice. Give the new rows new IDs, and leave "
            f"{option('again')} out."
        )
    record = record_of(monitor)
    if "ledger" not in record:
        _check_nothing_counted(monitor, arguments.state)
    ledger = _stored_ledger(record, columns)
    before = dataclasses.replace(ledger)
    pool_without_ids = pool_count(monitor) - before.pool.unit_count()
    holds_everything = monitor.n == before.labelled.unit_count() and pool_without_ids <= _LEAST_POOL
    is_of_population = arguments.population or population_of(monitor) is not None

    admitted = [
        ledger.admit(
            items_of(file.source.title, file.blocks),
            stand_in=stand_in_of(reader.options),
            order_seed=arguments.shuffle or 0,
            keep_unpredicted=is_of_population or columns.cluster is not None,
        )
        for file in input_files(arguments, columns, reader)
    ]
    if len(ledger) > MOST_IDS:
        raise ValueError(
            f"{arguments.state} would hold {len(ledger):,} IDs, past the limit of {MOST_IDS:,}. "
            "Feed a random sample of the pool, which serves as well at this size."
        )
    if columns.cluster is not None:
        _check_clusters(admitted, before, ledger)
    if population_of(monitor) is None and arguments.population:
        monitor = for_population(monitor, len(ledger))
    elif is_of_population:
        _check_population(monitor, before, ledger, arguments.state)
    new_pool_rows = sum(len(each.pool) for each in admitted)
    # A population's pool is all of its items, labelled or not.
    promoted = sum(each.promoted for each in admitted) if columns.predictions and not is_of_population else 0

    if promoted and holds_everything:
        # A row in both the pool and the labels would count twice, and a monitor's pool can only grow.
        monitor = emptied(monitor)
        _add_remaining_pool(monitor, ledger)
        labelled = ledger.labelled
    else:
        new_pool = ledger.pool.after(len(ledger.pool.keys) - new_pool_rows)
        add_pool(monitor, new_pool.predictions, new_pool.design())
        labelled = ledger.labelled.after(len(before.labelled.keys))
        if promoted:
            warn(
                "labelled rows in the pool",
                f"{promoted:,} newly labelled rows stay in the pool too, because {arguments.state} also "
                "holds rows without IDs. Once a tenth of the pool is labelled, start a new state.",
            )
    add_labels(monitor, columns.labels, labelled.labels, labelled.predictions, labelled.design())
    _store_ledger(record_of(monitor), ledger)
    return Fed(monitor, new_labels=sum(len(each.labelled) for each in admitted), new_pool_rows=new_pool_rows)


def _check_population(monitor: Monitor, before: Ledger, ledger: Ledger, path: str) -> None:
    # A state that was made in Python has no IDs of its population to compare with.
    if len(before) == population_of(monitor):
        refuse_newcomers(len(ledger) - len(before), monitor, f"Check their IDs against those in {path}")


def _check_clusters(admitted: Sequence[Admitted], before: Ledger, ledger: Ledger) -> None:
    def among(block: Block, entries: Entries) -> list[str]:
        assert block.clusters is not None
        keys = keys_of(block.clusters.tolist())
        return list(block.clusters[places_in(entries.clusters[:, 0], keys) >= 0])

    for each in admitted:
        refuse_split(among(each.labelled, before.labelled))
        refuse_partly_labelled(among(each.labelled, ledger.pool) + among(each.pool, ledger.labelled))
        refuse_split(among(each.pool, before.pool))


def _check_nothing_counted(monitor: Monitor, path: str) -> None:
    """A pool that was added in Python may stay, since no file that is fed here has given it."""
    if monitor.n or (record_of(monitor).get("feeds") and pool_count(monitor)):
        raise ValueError(
            f"{path} has counted rows without {option('id')}, so it cannot tell which IDs are new. Start a "
            f"new state with {option('id')} and feed it all the files, or go on without {option('id')}."
        )


def _add_remaining_pool(monitor: Monitor, ledger: Ledger) -> None:
    """The rows that still have no label."""
    rows = ledger.pool.predictions
    if len(rows) >= _SMALL_POOL and ledger.pool.unit_count() >= _LEAST_POOL:
        add_pool(monitor, rows, ledger.pool.design())
        return
    warn(
        "exhausted pool",
        f"Only {len(rows)} rows are left in the pool, so the predictions hardly help any more, and a prior "
        "may widen the interval. Add unlabelled rows, or use the labels alone.",
    )
    stand_ins = ledger.labelled.first_units(max(_LEAST_POOL - ledger.pool.unit_count(), 0))
    if ledger.pool.design() or fixed_options(monitor)["bounds"] is not None:
        # A design and bounds need the rows themselves.
        for entries in (ledger.pool, stand_ins):
            add_pool(monitor, entries.predictions, entries.design())
        return
    few = pool_of(np.concatenate([rows, stand_ins.predictions]), vector=is_vector(monitor))
    everything = pool_of(np.concatenate([rows, ledger.labelled.predictions]), vector=is_vector(monitor))
    assert few is not None and everything is not None
    # A few rows may all be equal, and would then pass for an exact pool.
    monitor.add_unlabeled(Pool(few.count, few.mean, everything.variance))


def _stored_ledger(record: CommandLineRecord, columns: Columns) -> Ledger:
    if "ledger" not in record:
        return Ledger.empty(columns)
    stored = record["ledger"]

    def entries(group: str, label_count: int) -> Entries:
        keys = unpacked(stored[f"{group}_keys"], _KEY)
        values = unpacked(stored[f"{group}_values"], _NUMBER)
        weight_column = label_count + len(columns.predictions)
        values = values.reshape(len(keys), weight_column + (columns.weight is not None))
        labels, predictions, weights = np.split(values, [label_count, weight_column], axis=1)
        clusters = np.empty((len(keys), 0), dtype=_KEY)
        if columns.cluster is not None:
            clusters = unpacked(stored[f"{group}_clusters"], _KEY)[:, None]
        return Entries(keys, labels=labels, predictions=predictions, weights=weights, clusters=clusters)

    return Ledger(
        labelled=entries("labelled", len(columns.labels)),
        pool=entries("pool", 0),
        unpadded=unpacked(stored["unpadded_keys"], _KEY),
    )


def _store_ledger(record: CommandLineRecord, ledger: Ledger) -> None:
    stored = {"unpadded_keys": packed(ledger.unpadded, _KEY)}
    for group, entries in (("labelled", ledger.labelled), ("pool", ledger.pool)):
        stored[f"{group}_keys"] = packed(entries.keys, _KEY)
        stored[f"{group}_values"] = packed(
            np.hstack([entries.labels, entries.predictions, entries.weights]), _NUMBER
        )
        if entries.clusters.shape[1]:
            stored[f"{group}_clusters"] = packed(entries.clusters, _KEY)
    record["ledger"] = stored
