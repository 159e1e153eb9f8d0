"""The commands that read a finished table and report one estimand."""

from argparse import Namespace
from dataclasses import replace

import numpy as np

import bappi
from bappi.arrays import Array
from bappi.cli.gates import Gate, Standing
from bappi.cli.loading import (
    Keywords,
    check_method,
    columns_from,
    filled_fields,
    named,
    options_from,
    reader_for,
)
from bappi.cli.output import Output, result_fields
from bappi.cli.pages.contents import page_of
from bappi.cli.rows.covariates import design_matrix, terms_for
from bappi.cli.rows.gathering import Gathered, check_rows, gather
from bappi.cli.rows.units import design_of, unit_count
from bappi.inputs.option_table import DEFAULTS
from bappi.results.plots import save_plot
from bappi.results.region import RegionSequence
from bappi.results.sequence import ConfidenceSequence
from bappi.tables.blocks import Block
from bappi.tables.reading import TableReader
from bappi.tables.writing import write_csv

_DRAWN_LOOKS = 400


def run(arguments: Namespace) -> Output:
    options = options_from(arguments)
    columns = columns_from(arguments)
    check_method(columns, options)
    gate = Gate.read(arguments)
    reader = reader_for(arguments, options)
    is_of_means = arguments.command in ("mean", "region")
    keep_pool_rows = bool(columns.predictions) and not is_of_means
    rows = gather(
        arguments, columns, reader, keep_pool_rows=keep_pool_rows, vector=arguments.command == "region"
    )
    check_rows(rows, arguments, options)
    result = _estimate(arguments, rows, reader, options)
    if isinstance(result, ConfidenceSequence):
        result = replace(result, column=arguments.label)
    if arguments.output is not None:
        write_csv(result.to_frame(), arguments.output)
    if arguments.plot is not None:
        save_plot(result.plot, arguments.plot)
    page = None if arguments.report is None else page_of(result, prior=options.get("prior"), options=options)
    report = Output(result.summary(), result_fields(result) | filled_fields(reader), page=page)
    if gate.is_set and isinstance(result, ConfidenceSequence):
        return gate.applied(report, Standing.of(result), result.details.estimand)
    return report


def _looks(arguments: Namespace, count: int, options: Keywords) -> Array | None:
    """Only those that are printed, drawn or written. None leaves the choice to the estimand."""
    if arguments.at is not None:
        return np.array(arguments.at)
    if arguments.output is not None or Gate.read(arguments).is_set:
        return None
    if arguments.plot is None and arguments.report is None:
        return np.array([count])
    if hasattr(arguments, "covariates"):
        return None  # A regression has few looks as it is.
    first = 1 if "bounds" in options else int(np.clip(options.get("start", DEFAULTS["start"]), 1, count))
    # The band changes fastest at first.
    spaced = [space(first, count, _DRAWN_LOOKS // 2) for space in (np.linspace, np.geomspace)]
    return np.unique(np.round(spaced))


def _estimate(
    arguments: Namespace, rows: Gathered, reader: TableReader, options: Keywords
) -> ConfidenceSequence | RegionSequence:
    labelled = rows.labelled
    pool_rows = rows.pool_rows if labelled.columns.predictions else None
    options = options | design_of(labelled) | design_of(pool_rows, "_unlabeled")
    options["at"] = _looks(arguments, unit_count(labelled), options)
    if getattr(arguments, "population", False):
        options["population"] = len(labelled) + rows.pool_count
    if arguments.command == "region":
        labels = named(labelled.labels, labelled.columns.labels)
        predictions = labelled.predictions if labelled.columns.predictions else None
        pool = rows.pool if pool_rows is None else pool_rows.predictions
        return bappi.mean_region(labels, predictions, pool, **options)
    y = labelled.labels[:, 0]
    yhat = _prediction_column(labelled)
    pool_yhat = _prediction_column(pool_rows)
    if arguments.command == "mean":
        mean = bappi.bounded_mean_cs if "bounds" in options else bappi.mean_cs
        return mean(y, yhat, rows.pool if pool_rows is None else pool_yhat, **options)
    if arguments.command == "quantile":
        return bappi.quantile_cs(y, yhat, pool_yhat, arguments.q, **options)
    terms = terms_for(labelled, reader, intercept=not arguments.no_intercept)
    pool_design = None if pool_rows is None else design_matrix(pool_rows, terms)
    regression = getattr(bappi, f"{arguments.command}_cs")
    return regression(design_matrix(labelled, terms), y, yhat, pool_design, pool_yhat, **options)


def _prediction_column(block: Block | None) -> Array | None:
    return block.predictions[:, 0] if block is not None and block.columns.predictions else None
