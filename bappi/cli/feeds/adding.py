"""Hands a run's new rows to the monitor."""

from collections.abc import Sequence
from typing import NamedTuple

from bappi.arrays import Array
from bappi.cli.feeds.record import record_of
from bappi.cli.loading import Keywords, named
from bappi.messages import option
from bappi.moments.pool import Pool
from bappi.monitoring.monitor import Monitor, fixed_options


class Fed(NamedTuple):
    """The monitor after a run, and what the run added to it."""

    monitor: Monitor
    new_labels: int = 0
    new_pool_rows: int = 0


def is_vector(monitor: Monitor) -> bool:
    return bool(fixed_options(monitor)["dimension"])


def population_of(monitor: Monitor) -> int | None:
    size = fixed_options(monitor)["population"]
    return size if isinstance(size, int) else None


def add_pool(monitor: Monitor, predictions: Array | Pool | None, design: Keywords) -> None:
    """Call this before `add_labels`, so that those labels' looks can use the pool."""
    if isinstance(predictions, Pool):
        monitor.add_unlabeled(predictions)
    elif predictions is not None and predictions.size:
        monitor.add_unlabeled(predictions if is_vector(monitor) else predictions[:, 0], **design)


def add_labels(
    monitor: Monitor, names: Sequence[str], labels: Array, predictions: Array, design: Keywords
) -> None:
    if not len(labels):
        return
    if is_vector(monitor):
        monitor.add_labeled(named(labels, names), predictions if predictions.size else None, **design)
    else:
        monitor.add_labeled(labels[:, 0], predictions[:, 0] if predictions.size else None, **design)


def pool_count(monitor: Monitor) -> float:
    return 0 if monitor.pool is None else monitor.pool.count


def emptied(monitor: Monitor, **changes: object) -> Monitor:
    """A monitor with the same options and record, but no rows."""
    options: Keywords = fixed_options(monitor) | changes
    empty = Monitor(**options)
    record_of(empty).update(record_of(monitor))
    return empty


def refuse_newcomers(count: int, monitor: Monitor, mend: str) -> None:
    if count:
        raise ValueError(
            f"the first run fixed the population at {population_of(monitor):,} rows, and {count:,} row(s) "
            f"here are not known to be among them. {mend}, or start a new state."
        )


def for_population(monitor: Monitor, row_count: int) -> Monitor:
    """The monitor of a first run, now that its files have shown the population's size."""
    if not row_count:
        raise ValueError(
            f"with {option('population')} the first run must hold every row, and it has none. Add them."
        )
    return emptied(monitor, population=row_count)
