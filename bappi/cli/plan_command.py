"""`bappi plan`: from a pilot file, the labels that a width needs."""

import math
from argparse import Namespace
from typing import Any

from bappi.cli.loading import (
    Keywords,
    check_method,
    columns_from,
    filled_fields,
    options_from,
    reader_for,
)
from bappi.cli.output import Output
from bappi.cli.rows.gathering import Gathered, gather
from bappi.distributions.hedge import hedged
from bappi.distributions.spec.describe import describe
from bappi.inputs.option_table import DEFAULTS
from bappi.inputs.options import Options
from bappi.results.details import level_text
from bappi.study.planning import FuturePool, Need, labels_needed

_TITLES = {
    "labels_alone": "labels alone",
    "with_predictions": "with predictions",
    "with_prior": "with the prior",
}
# A plan this many times larger or smaller than --t-star would gain from moving it.
_FAR_FROM_TUNED = 4


def run(arguments: Namespace) -> Output:
    options = options_from(arguments)
    columns = columns_from(arguments)
    check_method(columns, options)
    reader = reader_for(arguments, options)
    rows = gather(arguments, columns, reader, keep_pool_rows=False, vector=False)
    y = rows.labelled.labels[:, 0]
    if not len(y):
        raise ValueError(f"no row has a label in {arguments.label!r}. Label a pilot of 40 or more first.")
    uses_predictions = bool(columns.predictions) and options.get("method") != "classical"
    yhat = rows.labelled.predictions[:, 0] if uses_predictions else None
    future_pool = _future_pool(rows, arguments)
    if arguments.population:
        options["population"] = len(y) + rows.pool_count
    prior = options.pop("prior", hedged() if uses_predictions else None)

    def need(**changes: Any) -> Need:
        return labels_needed(
            y, yhat, arguments.width, future_pool=future_pool, options=Options.given(**options | changes)
        )

    needs = {"labels_alone": need(method="classical")}
    if uses_predictions:
        needs["with_predictions"] = need()
    if prior is not None:
        needs["with_prior"] = need(prior=prior)
    prior_text = None if prior is None else describe(prior)
    notes = _notes(needs, rows, future_pool, prior_text, options)
    level = level_text(options.get("alpha", DEFAULTS["alpha"]))
    lines = [
        f"Labels needed for a {level} interval {arguments.width:g} wide, the pilot's {len(y):,} included",
        *(f"  {_TITLES[name]:<16}  {_need_text(each)}" for name, each in needs.items()),
        *notes,
    ]
    fields = {
        "width": arguments.width,
        "n": len(y),
        **{name: _count(each.labels) for name, each in needs.items()},
        "ranges": {name: [_count(each.least), _count(each.most)] for name, each in needs.items()},
        "prior": prior_text,
        "pool_size": _count(future_pool.pool_size) if uses_predictions else None,
        "population": options.get("population"),
        "notes": notes,
    }
    return Output("\n".join(lines), fields | filled_fields(reader))


def _future_pool(rows: Gathered, arguments: Namespace) -> FuturePool:
    mean = None if rows.pool is None or rows.pool_count < 2 else float(rows.pool.mean)
    if arguments.pool_size is not None:
        if arguments.population:
            raise ValueError("--pool-size cannot go with --population, whose pool is the table. Keep one.")
        return FuturePool(pool_size=arguments.pool_size, pool_mean=mean, is_used_up=False)
    return FuturePool() if mean is None else FuturePool(pool_size=rows.pool_count, pool_mean=mean)


def _count(value: float) -> int | None:
    return int(value) if math.isfinite(value) else None


def _need_text(need: Need) -> str:
    if math.isinf(need.labels):
        return "out of reach"
    most = f"to {need.most:,.0f}" if math.isfinite(need.most) else "or more"
    return f"{need.labels:,.0f} (likely {need.least:,.0f} {most})"


def _notes(
    needs: dict[str, Need], rows: Gathered, future_pool: FuturePool, prior: str | None, options: Keywords
) -> list[str]:
    counts = [need.labels for need in needs.values()]
    row_count = len(rows.labelled) + rows.pool_count
    notes = []
    if "population" in options:
        notes.append(
            f"The table's {row_count:,} rows are the population, so labelling them all gives any width."
        )
    elif "with_predictions" in needs:
        notes.append(_pool_note(future_pool))
    if "population" not in options and rows.pool_count and future_pool.is_used_up and max(counts) > row_count:
        notes.append(
            f"The table has only {row_count:,} rows, so a larger count needs new ones. To plan for a larger "
            "pool, pass --pool-size; for the mean of just these rows, --population."
        )
    if any(map(math.isinf, counts)):
        notes.append(
            "A width is out of reach if the pool's own error exceeds it, if the prior rules out the pilot's "
            "bias, or if it takes more than a billion labels."
        )
    if prior is not None:
        notes.append(
            f"The prior is {prior}. If the pilot guides your choice of one, do not reuse its labels."
        )
    tuned = options.get("t_star", DEFAULTS["t_star"])
    fewest = min(counts)
    if math.isfinite(fewest) and not tuned / _FAR_FROM_TUNED <= fewest <= tuned * _FAR_FROM_TUNED:
        notes.append(
            f"Intervals are tightest at {tuned:,.0f} labels. Try --t-star {float(f'{fewest:.2g}'):.0f}."
        )
    return notes


def _pool_note(future_pool: FuturePool) -> str:
    if math.isinf(future_pool.pool_size):
        return "The pilot has no pool, so an unlimited one is assumed. Pass --pool-size N for yours."
    if future_pool.is_used_up:
        return (
            f"Further labels are taken from the pool of {future_pool.pool_size:,.0f} rows, which then "
            "shrinks."
        )
    return f"The pool keeps its {future_pool.pool_size:,.0f} rows."
