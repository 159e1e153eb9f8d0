"""The interval after each run of a monitor, kept so that a report can draw a band."""

import numpy as np

from bappi.arrays import Array
from bappi.cli.feeds.record import packed, record_of, unpacked
from bappi.monitoring.monitor import Monitor

_MOST_RUNS = 128
_NUMBER = "<f8"


def history_of(monitor: Monitor) -> Array:
    """A row for each run: n, and then the estimates, lower bounds and upper bounds."""
    present = np.hstack([monitor.n, monitor.estimate, *monitor.interval])
    stored = record_of(monitor).get("history")
    past = (np.empty(0) if stored is None else unpacked(stored, _NUMBER)).reshape(-1, len(present))
    return np.vstack([past[past[:, 0] < monitor.n], present])


def note_run(monitor: Monitor) -> None:
    if not monitor.n:
        return
    rows = history_of(monitor)
    if len(rows) > _MOST_RUNS:
        # The run that lies closest between its neighbours adds least to the picture.
        rows = np.delete(rows, 1 + (rows[2:, 0] - rows[:-2, 0]).argmin(), axis=0)
    record_of(monitor)["history"] = packed(rows, _NUMBER)
