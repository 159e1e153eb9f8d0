"""`bappi monitor`: adds files to a saved state, under a lock, or shows the state."""

import os
from argparse import Namespace
from dataclasses import replace

import numpy as np
from filelock import FileLock

from bappi.arrays import as_number
from bappi.cli.arguments import flag_for
from bappi.cli.feeds.adding import Fed, is_vector, population_of
from bappi.cli.feeds.by_content import feed_by_content
from bappi.cli.feeds.by_id import feed_by_id
from bappi.cli.feeds.history import band_of, note_run
from bappi.cli.feeds.record import record_of, remembered_columns, remembered_reading
from bappi.cli.gates import Gate, Standing
from bappi.cli.loading import (
    Keywords,
    check_method,
    columns_from,
    filled_fields,
    options_from,
    read_options,
)
from bappi.cli.output import Output, detail_fields
from bappi.cli.pages.contents import band_page
from bappi.cli.pages.page import Page
from bappi.cli.rows.files import input_paths
from bappi.messages import typed
from bappi.monitoring.monitor import Monitor, fixed_options
from bappi.tables.blocks import Columns
from bappi.tables.reading import TableReader

WIDTH_REACHED = 10
NULL_EXCLUDED = 11
BOTH = 12


def run(arguments: Namespace) -> Output:
    options = options_from(arguments)
    if arguments.stop_width is not None:
        as_number("--stop-width", arguments.stop_width, above=0)
    if not input_paths(arguments):
        return _show(arguments, options)
    state = os.path.realpath(arguments.state)
    if not os.path.isdir(os.path.dirname(state)):
        raise ValueError(f"the folder of {arguments.state} does not exist. Create it first.")
    # The lock spans reading and writing, so that of two runs at once the second sees the first one's rows.
    with FileLock(state + ".lock"):
        monitor = _load(arguments, options) if os.path.exists(state) else _start(arguments, options)
        columns = _columns(monitor, arguments)
        reading = remembered_reading(record_of(monitor), read_options(arguments), arguments.state)
        saved: Keywords = dict(fixed_options(monitor))
        reader = TableReader(replace(reading, bounds=saved["bounds"]))
        feed = feed_by_content if columns.id is None else feed_by_id
        fed = feed(monitor, arguments, columns, reader)
        # Reporting can still refuse a flag, and a run that fails must leave the state as it was.
        report = _report(fed, arguments, filled_fields(reader))
        note_run(fed.monitor)
        fed.monitor.save(arguments.state)
    return report


def _show(arguments: Namespace, options: Keywords) -> Output:
    """Saves are atomic, so this needs no lock, and no right to write."""
    if not os.path.exists(arguments.state):
        raise ValueError(f"{arguments.state} does not exist. To start it, name a FILE after it.")
    monitor = _load(arguments, options)
    if "labels" in record_of(monitor):
        _columns(monitor, arguments)
    return _report(Fed(monitor), arguments, {})


def _start(arguments: Namespace, options: Keywords) -> Monitor:
    columns = columns_from(arguments)
    check_method(columns, options)
    return Monitor(dimension=len(columns.labels) if arguments.labels else None, **options)


def _load(arguments: Namespace, options: Keywords) -> Monitor:
    """The saved monitor, if the options given now are the ones it has."""
    path = arguments.state
    monitor = Monitor.load(path, options.get("prior"))
    saved = dict(fixed_options(monitor))
    if arguments.population and population_of(monitor) is None:
        options = options | {"population": True}
    for name, value in options.items():
        # Loading has already compared a prior, unless it is none.
        is_unchanged = (value is not None or saved[name] is None) if name == "prior" else value == saved[name]
        if is_unchanged:
            continue
        flag = flag_for(name)
        value = "left out" if saved[name] is None else typed(saved[name])
        started = "a prior" if name == "prior" else f"{flag} {value}"
        raise ValueError(
            f"{path} was started with {started}, and changing it would void the guarantee. "
            f"Leave {flag} out, or start a new state."
        )
    return monitor


def _columns(monitor: Monitor, arguments: Namespace) -> Columns:
    columns = remembered_columns(record_of(monitor), columns_from(arguments), arguments.state)
    if len(columns.labels) != (fixed_options(monitor)["dimension"] or 1):
        raise ValueError(
            f"{arguments.state} follows another number of means than the {len(columns.labels)} columns "
            "given. Name the same ones in --labels."
        )
    return columns


def _report(fed: Fed, arguments: Namespace, further_fields: dict[str, object]) -> Output:
    monitor = fed.monitor
    null = arguments.null
    lower, upper = monitor.interval
    running_lower, running_upper = monitor.running_intersection()
    narrow = arguments.stop_width is not None and bool(np.max(upper - lower) <= arguments.stop_width)
    excluded = null is not None and monitor.has_excluded(null[0] if len(null) == 1 else null)
    lines = [monitor.summary()]
    if narrow:
        lines.append(f"Stop: the width is at most {arguments.stop_width:g}.")
    if excluded:
        lines.append(f"Stop: {', '.join(f'{value:g}' for value in null)} has been excluded.")
    fields = {
        "n": monitor.n,
        "estimate": monitor.estimate,
        "lower": lower,
        "upper": upper,
        **detail_fields(monitor.details),
        "running_lower": running_lower,
        "running_upper": running_upper,
        "width_reached": narrow,
        "null_excluded": excluded,
        "new_labels": fed.new_labels,
        "new_pool_rows": fed.new_pool_rows,
        **further_fields,
    }
    code = BOTH if narrow and excluded else WIDTH_REACHED if narrow else NULL_EXCLUDED if excluded else 0
    page = None if arguments.report is None else _page(monitor, notes=lines[1:])
    report = Output("\n".join(lines), fields, code, page)
    gate = Gate.read(arguments)
    if not gate.is_set:
        return report
    if is_vector(monitor):
        raise ValueError(
            f"--require-above and --require-below judge one mean, and {arguments.state} follows several. "
            "Use --null, or a state for each mean."
        )
    present = float(lower), float(upper)
    intersection = float(running_lower), float(running_upper)
    return gate.applied(report, Standing.at(monitor.n, monitor.details, present, intersection))


def _page(monitor: Monitor, notes: list[str]) -> Page:
    options: Keywords = dict(fixed_options(monitor))
    record = record_of(monitor)
    if is_vector(monitor):
        band = band_of(monitor, monitor.region.names)
        column = None
    else:
        band = band_of(monitor, None)
        column = record["labels"][0] if "labels" in record else None
        del options["shape"]
    notes = [*notes, "A monitor keeps no path, so the band joins the intervals at the end of its runs."]
    return band_page(
        band, monitor.details, column=column, prior=options["prior"], options=options, notes=notes
    )
