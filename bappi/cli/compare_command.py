"""`bappi compare`: the means, differences and ranks of the systems or groups in a long table."""

from argparse import Namespace
from dataclasses import replace

import bappi
from bappi.arrays import with_names
from bappi.cli.output import Output, detail_fields
from bappi.cli.request import Keywords, Request
from bappi.inputs.comparisons import MOST_MEANS
from bappi.results.comparison import Comparison
from bappi.results.details import with_origin
from bappi.results.plots import save_plot
from bappi.tables.ids import listed
from bappi.tables.rows.gathering import Gathered
from bappi.tables.rows.matrices import check_whole_items, group_names, widened
from bappi.tables.rows.units import unit_count


def run(arguments: Namespace, request: Request) -> Output:
    for flag in ("cluster", "weight", "population"):
        if arguments.id is None and getattr(arguments, flag):
            raise ValueError(
                f"independent groups cannot honour --{flag}. Pass --id if every system was scored on the "
                "same items, or else run bappi mean on each group's rows."
            )
    rows = request.rows(keep_pool_rows=True)
    request.check_pool(rows)
    result = _independent(rows, request.options) if arguments.id is None else _paired(rows, request)
    means = {name: replace(mean, column=arguments.label) for name, mean in result.means.items()}
    result = with_origin(replace(result, means=means), rows=rows.account)
    if arguments.plot is not None:
        save_plot(result.plot, arguments.plot)
    return Output(result.summary(), _fields(result) | rows.account.as_fields(), result=result)


def _paired(rows: Gathered, request: Request) -> Comparison:
    systems = group_names(rows.labelled, rows.pool_rows, MOST_MEANS)
    has_predictions = bool(rows.labelled.columns.predictions)
    if rows.pool_rows is not None:
        check_whole_items(rows.labelled, rows.pool_rows)
    labelled = widened(rows.labelled, systems)
    further: Keywords = {**labelled.design, "at": [unit_count(rows.labelled)]}
    item_count = len(labelled.labels)
    pool_predictions = None
    if rows.pool_rows is not None and (has_predictions or request.is_of_population):
        pool = widened(rows.pool_rows, systems, "_unlabeled")
        item_count += len(pool.predictions)
        if has_predictions:
            pool_predictions = pool.predictions
            further |= pool.design
    if request.is_of_population:
        further["population"] = item_count
    predictions = labelled.predictions if has_predictions else None
    return bappi.compare_means(
        with_names(labelled.labels, systems), predictions, pool_predictions, **further | request.options
    )


def _independent(rows: Gathered, options: Keywords) -> Comparison:
    labelled = rows.labelled
    pool = rows.pool_rows
    names = group_names(labelled, pool, MOST_MEANS)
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
