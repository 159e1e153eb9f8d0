"""What the command line keeps in a monitor's state, as docs/state-format.md describes it."""

import base64
import zlib
from dataclasses import replace
from typing import Any, NotRequired, TypedDict, cast

import numpy as np
from numpy.typing import DTypeLike

from bappi.arrays import Array
from bappi.messages import option
from bappi.monitoring.monitor import Monitor, command_line_record
from bappi.tables.blocks import Columns
from bappi.tables.chunks import ReadOptions
from bappi.tables.header import folded
from bappi.tables.rows.account import RowAccount


class Digest(TypedDict):
    count: int
    digest: str


class Feed(TypedDict):
    """A file that was fed without IDs."""

    place: str | None
    bytes: Digest
    unordered: str | None
    labelled: Digest
    pool: Digest
    predictions: Digest


class CommandLineRecord(TypedDict):
    """A state made in Python has none of these keys, and one of version 1 only the first three."""

    labels: NotRequired[list[str]]
    predictions: NotRequired[list[str]]
    feeds: NotRequired[list[Feed]]
    marks: NotRequired[dict[str, str]]
    id: NotRequired[str]
    weight: NotRequired[str]
    cluster: NotRequired[str]
    clusters: NotRequired[dict[str, str]]
    history: NotRequired[str]
    superseded: NotRequired[list[float]]
    ledger: NotRequired[dict[str, str]]
    values: NotRequired[dict[str, float]]
    missing: NotRequired[list[str]]
    missing_prediction: NotRequired[float]
    prediction_range: NotRequired[list[float]]
    rows: NotRequired[dict[str, Any]]
    left_out_keys: NotRequired[str]


def record_of(monitor: Monitor) -> CommandLineRecord:
    """Changes to it are saved with the monitor."""
    return cast(CommandLineRecord, command_line_record(monitor))


def account_of(monitor: Monitor) -> RowAccount | None:
    stored = record_of(monitor).get("rows")
    return None if stored is None else RowAccount(**stored)


def packed(values: Array, dtype: DTypeLike) -> str:
    # Hashes cannot be compressed, and trying takes a second for every five million.
    level = 1 if values.dtype.kind == "f" else 0
    return base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), level)).decode()


def unpacked(text: str, dtype: DTypeLike) -> Array:
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype=dtype)


def remembered_columns(record: CommandLineRecord, given: Columns, path: str) -> Columns:
    """The columns of this run: those that the first run named, which no later flag may contradict."""
    if "labels" not in record:
        if not given.labels:
            raise ValueError(
                f"the first run needs the columns. Pass {option('label')} and {option('prediction')}, or "
                f"{option('labels')} and {option('predictions')}."
            )
        record["labels"] = list(given.labels)
        record["predictions"] = list(given.predictions)
        if given.weight is not None:
            record["weight"] = given.weight
        if given.cluster is not None:
            record["cluster"] = given.cluster
    if given.id is not None:
        record.setdefault("id", given.id)
    saved = Columns(
        labels=record["labels"],
        predictions=record["predictions"],
        id=record.get("id"),
        weight=record.get("weight"),
        cluster=record.get("cluster"),
    )
    plural = "s" if len(saved.labels) > 1 else ""
    roles = {
        f"label{plural}": (given.labels, saved.labels),
        f"prediction{plural}": (given.predictions, saved.predictions),
    }
    for role in ("id", "weight", "cluster"):
        roles[role] = (_listed(getattr(given, role)), _listed(getattr(saved, role)))
    for role, (now, before) in roles.items():
        flag = option(role)
        if now and list(map(folded, now)) != list(map(folded, before)):
            started = f"with {flag} {','.join(before)!r}" if before else f"without {flag}"
            if_renamed = ", renaming the column if it is the same one" if before else ""
            raise ValueError(
                f"{path} was started {started}, and {','.join(now)!r} would mix in something else. "
                f"Leave {flag} out{if_renamed}, or start a new state."
            )
    return saved


def _listed(name: str | None) -> list[str]:
    return [] if name is None else [name]


def remembered_range(
    record: CommandLineRecord, given: tuple[float, float] | None, path: str
) -> tuple[float, float] | None:
    """The judge's scale, which the first run fixes. Call this before that run's columns are recorded."""
    if "labels" not in record and given is not None:
        record["prediction_range"] = list(given)
    stored = record.get("prediction_range")
    saved = None if stored is None else (stored[0], stored[1])
    if given not in (None, saved):
        flag = option("prediction_range")
        started = f"without {flag}" if saved is None else f"with {option('prediction_range', saved)}"
        raise ValueError(
            f"{path} was started {started}, and predictions on another scale would bias the result. Leave "
            f"{flag} out, or start a new state."
        )
    return saved


def remembered_reading(record: CommandLineRecord, given: ReadOptions, path: str) -> ReadOptions:
    """The options of this run, with the meanings that earlier runs gave to words and to gaps."""
    values = record.get("values", {})
    for word, value in given.values.items():
        if values.setdefault(word, value) != value:
            raise ValueError(
                f"{path} has counted {word!r} as {values[word]:g}. "
                f"Leave it out of {option('values')}, or start a new state."
            )
    missing = list(dict.fromkeys([*record.get("missing", []), *given.missing]))
    if given.missing_prediction is not None:
        stand_in = record.setdefault("missing_prediction", given.missing_prediction)
        if stand_in != given.missing_prediction:
            raise ValueError(
                f"{path} has filled in missing predictions with {stand_in:g}, and another value would bias "
                f"the result. Leave {option('missing_prediction')} out, or start a new state."
            )
    record["values"] = values
    record["missing"] = missing
    return replace(given, values=values, missing=missing, missing_prediction=record.get("missing_prediction"))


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
