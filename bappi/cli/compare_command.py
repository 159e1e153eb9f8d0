"""`bappi compare`: the means, differences and ranks of the systems or groups in a long table."""

from argparse import Namespace

import numpy as np

import bappi
from bappi.cli.loading import (
    Keywords,
    check_method,
    columns_from,
    filled_fields,
    named,
    options_from,
    prior_from,
    reader_for,
)
from bappi.cli.output import Output, detail_fields
from bappi.cli.pages.comparison import comparison_page
from bappi.cli.rows.gathering import Gathered, check_rows, gather
from bappi.cli.rows.systems import check_whole_items, group_names, widened
from bappi.cli.rows.units import unit_count
from bappi.results.comparison import Comparison
from bappi.results.plots import save_plot, wrapped
from bappi.tables.ids import listed


def run(arguments: Namespace) -> Output:
    _check_flags(arguments)
    options = options_from(arguments)
    if arguments.difference_prior is not None:
        options["difference_prior"] = prior_from(arguments.difference_prior, "--difference-prior")
    columns = columns_from(arguments)
    check_method(columns, options)
    reader = reader_for(arguments, options)
    rows = gather(arguments, columns, reader, keep_pool_rows=True, vector=False)
    check_rows(rows, arguments, options)
    result = _independent(rows, options) if columns.id is None else _paired(rows, arguments, options)
    if arguments.plot is not None:
        save_plot(lambda: _plot(result, arguments.label), arguments.plot)
    page = None if arguments.report is None else comparison_page(result, arguments.label, options)
    return Output(result.summary(), _fields(result) | filled_fields(reader), page=page)


def _check_flags(arguments: Namespace) -> None:
    for flag in ("cluster", "weight", "population"):
        if arguments.id is None and getattr(arguments, flag):
            raise ValueError(
                f"independent groups cannot honour --{flag}. Pass --id if every system was scored on the "
                "same items, or else run bappi mean on each group's rows."
            )


def _paired(rows: Gathered, arguments: Namespace, options: Keywords) -> Comparison:
    systems = group_names(rows.labelled, rows.pool_rows)
    has_predictions = bool(rows.labelled.columns.predictions)
    if rows.pool_rows is not None:
        check_whole_items(rows.labelled, rows.pool_rows)
    labelled = widened(rows.labelled, systems)
    further: Keywords = {**labelled.design, "at": [unit_count(rows.labelled)]}
    item_count = len(labelled.labels)
    pool_predictions = None
    if rows.pool_rows is not None and (has_predictions or arguments.population):
        pool = widened(rows.pool_rows, systems, "_unlabeled")
        item_count += len(pool.predictions)
        if has_predictions:
            pool_predictions = pool.predictions
            further |= pool.design
    if arguments.population:
        further["population"] = item_count
    predictions = labelled.predictions if has_predictions else None
    return bappi.compare_means(
        named(labelled.labels, systems), predictions, pool_predictions, **further, **options
    )


def _independent(rows: Gathered, options: Keywords) -> Comparison:
    labelled = rows.labelled
    pool = rows.pool_rows
    names = group_names(labelled, pool)
    uses_predictions = bool(labelled.columns.predictions) and options.get("method") != "classical"
    common: Keywords = {"groups": labelled.groups.astype(object), "at": [len(labelled)], **options}
    y = labelled.labels[:, 0]
    if not uses_predictions or pool is None:
        # The unlabelled rows then serve only to name the groups that have no label yet.
        return bappi.group_means(y, groups_unlabeled=names, **common)
    if lacking := sorted(set(names) - set(pool.groups.tolist())):
        raise ValueError(
            f"the group {listed(lacking)} has labels but no pool rows. Add its unlabelled rows, check that "
            "its name is spelt alike in every row, or use --method classical."
        )
    pool_groups = pool.groups.astype(object)
    return bappi.group_means(
        y, labelled.predictions[:, 0], pool.predictions[:, 0], groups_unlabeled=pool_groups, **common
    )


def _plot(result: Comparison, column: str) -> object:
    axes = np.asarray(result.plot())
    axes[0].set_xlabel(wrapped(f"mean of {column}"))
    return axes


def _fields(result: Comparison) -> dict[str, object]:
    means = result.to_frame().to_dict("records")
    differences = result.to_frame("differences").to_dict("records")
    return {
        "alpha": result.alpha,
        "paired": result.paired,
        "means": [row | {"details": detail_fields(result.means[row["name"]].details)} for row in means],
        "differences": [
            row | {"details": detail_fields(result.differences[row["first"], row["second"]].details)}
            for row in differences
        ],
    }
