"""Checks what is handed to a monitor: against what it already holds, and as the batch calls would."""

import math
import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import LARGEST_VALUE, Array, Reals, as_floats, check_dimension
from bappi.containers import Names, check_column_order, column_names, entry_names, is_lazy, paired
from bappi.inference.fit_checks import skewed_errors
from bappi.inputs.design import Design, Layout, read_layout
from bappi.inputs.options import Options
from bappi.inputs.pools import as_exact, check_label_count, population_text, whole_population
from bappi.inputs.row_checks import LEAST_ROWS, ColumnWarnings, warn_of
from bappi.inputs.sample import PoolLike, Sample, advice_for_gaps, check_same_columns, check_same_rows
from bappi.messages import option
from bappi.moments.pool import Pool, of_rows
from bappi.moments.ratios import Units
from bappi.monitoring.state import State, with_labels

_UPDATES_AT_ONCE = 100


class Update(NamedTuple):
    """The rows of one call."""

    labels: Array | list[float]
    predictions: Array | list[float] | None
    units: Units | None = None


def checked_in_turn(
    waiting: tuple[Update, ...], update: Update, state: State, options: Options
) -> tuple[Update, ...]:
    """Check these rows together with the waiting ones if there are enough. Returns those that still wait."""
    waiting = (*waiting, update)
    count = len(update.labels if update.units is None else update.units.ends)
    if count < LEAST_ROWS and len(waiting) < _UPDATES_AT_ONCE:
        return waiting
    labels = np.concatenate([each.labels for each in waiting])
    predicted = [each.predictions for each in waiting if each.predictions is not None]
    predictions = np.concatenate(predicted) if predicted else None
    units = None if update.units is None else Units.joined([each.units for each in waiting if each.units])
    found = Sample(labels, predictions, state.pool, units=units).row_warnings(options.start)
    # Skew does no harm to a betting sequence.
    warn_of(found if state.bets else [*found, _skew(labels, predictions, units, state, options)])
    return ()


def _skew(
    labels: Array, predictions: Array | None, units: Units | None, state: State, options: Options
) -> ColumnWarnings:
    mean = state.mean()
    rectified = mean.rectified(options)
    has_variance = state.algebra.diagonal(rectified.own_noise(options).variance) > 0
    rows = mean.error_rows(labels.T, None if predictions is None else predictions.T, units, options)
    return skewed_errors(rows, rectified.power, has_variance, options)


def shaped(state: State, name: str, row_shape: tuple[int, ...], options: Options) -> State:
    """The state, settled on rows of this shape if it was not yet."""
    if state.row_shape is not None:
        check_same_columns(name, row_shape, "the monitor", state.row_shape)
        return state
    check_dimension(name, row_shape[0] if row_shape else 1)
    options.check_dimension(row_shape[0] if row_shape else None)
    if row_shape and state.shape == "box":
        options.by_coordinate(row_shape[0])  # Refuses a prior that has no marginal for each coordinate.
    return state._replace(row_shape=row_shape)


def _as_batch(state: State, name: str, rows: Array, options: Options) -> tuple[State, Array]:
    """One row or many, as rows. A flat list is one row for a vector monitor and a batch for any other."""
    if rows.ndim > 2:
        raise ValueError(f"{name} has shape {rows.shape}. Pass one value, one row or a table of rows.")
    if rows.ndim == 0 or (rows.ndim == 1 and state.row_shape and rows.size):
        rows = rows[None]
    if not rows.size:
        raise ValueError(f"{name} is empty. Pass at least one row.")
    return shaped(state, name, rows.shape[1:], options), rows


def _names_in(values: object, state: State) -> Names | None:
    return (column_names(values) or entry_names(values)) if state.row_shape else None


def _with_label_names(state: State, names: Names | None) -> State:
    check_column_order({"the monitor": state.names, "y": names}, same_role=True)
    check_column_order({"the monitor's predictions": state.prediction_names, "y": names})
    return state._replace(names=state.names or names)


def _with_prediction_names(state: State, title: str, names: Names | None) -> State:
    check_column_order({"the monitor": state.prediction_names, title: names}, same_role=True)
    check_column_order({"the monitor": state.names, title: names})
    return state._replace(prediction_names=state.prediction_names or names)


def _computed(state: State, given: dict[str, Any]) -> dict[str, Any]:
    """The inputs for some rows, computed together. The first holds the rows themselves."""
    rows = next(iter(given.values()))
    # The index of a single row names its columns, which are checked elsewhere.
    is_one_row = state.row_shape and not is_lazy(rows) and entry_names(rows)
    return given if is_one_row else paired(given)


def _layout(given: dict[str, Any], count: int) -> Layout | None:
    clusters = given["clusters"]
    if isinstance(clusters, str | numbers.Number):
        clusters = [clusters] * count  # An update is often one whole cluster.
    return read_layout(clusters, given["weights"], count)


def with_design(state: State, design: Design, options: Options) -> State:
    """The state, settled on this kind of design if it was not yet."""
    if state.bets is not None:
        design.refuse_with_bounds()
    if options.population is not None:
        design.refuse_with_population()
    return state._replace(design=state.design.with_kinds(tuple(design.given())))


def as_labelled(
    state: State, y: ArrayLike, yhat: ArrayLike | None, design: Design, options: Options
) -> tuple[State, Update]:
    """Rows of labels, and of their predictions unless the method ignores them."""
    given = _computed(state, {"y": y, "yhat": yhat, "clusters": design.clusters, "weights": design.weights})
    values = as_floats("y", given["y"], if_missing=advice_for_gaps("add_unlabeled"))
    state, labels = _as_batch(state, "y", values, options)
    state = _with_label_names(state, _names_in(given["y"], state))
    predictions = None
    if yhat is not None:
        state, predictions = _as_batch(state, "yhat", as_floats("yhat", given["yhat"]), options)
        check_same_rows("yhat", predictions, "y", labels)
        state = _with_prediction_names(state, "yhat", _names_in(given["yhat"], state))
    if options.method == "classical":
        predictions = None
    layout = _layout(given, len(labels))
    if layout is None:
        return state, Update(labels, predictions)
    predictions = None if predictions is None else predictions[layout.order]
    state = state._replace(design=state.design.with_labelled(layout))
    return state, Update(labels[layout.order], predictions, layout.units)


def _with_designed_pool(state: State, yhat: PoolLike, design: Design, options: Options) -> State:
    if isinstance(yhat, Pool):
        raise ValueError(f"{design.given()[0]} needs the pool's rows, but the pool is a Pool. Leave it out.")
    if state.pool is not None and state.pool.count == math.inf:
        raise ValueError("An exact pool is already the whole population, so nothing can be added to it.")
    given = _computed(state, {"yhat": yhat, "clusters": design.clusters, "weights": design.weights})
    state, rows = _as_batch(state, "yhat", as_floats("yhat", given["yhat"]), options)
    state = _with_prediction_names(state, "The pool", _names_in(given["yhat"], state))
    if options.method != "classical":
        check_predictions(state, True)
    layout = _layout(given, len(rows))
    assert layout is not None
    record, pool = state.design.with_unlabelled(rows, layout)
    return state._replace(design=record, pool=pool)


def with_unlabelled(state: State, yhat: PoolLike, design: Design, options: Options) -> State:
    """The state with these predictions added to its pool."""
    is_exact = isinstance(yhat, Pool) and yhat.count == math.inf
    if design.given() or not is_exact:
        state = with_design(state, design, options)
    if design.given():
        return _with_designed_pool(state, yhat, design, options)
    bets = state.bets
    if isinstance(yhat, Pool):
        more = yhat
    elif is_lazy(yhat):
        more = Pool.from_predictions(yhat) if bets is None else bets.label_range.pool_of(yhat)
    else:
        state, rows = _as_batch(state, "yhat", as_floats("yhat", yhat), options)
        rows = rows if bets is None else bets.label_range.clip(rows)
        more = of_rows(rows, _names_in(yhat, state))
    state = shaped(state, "The pool", np.shape(more.mean), options)
    state = _with_prediction_names(state, "The pool", more.names)
    if options.method != "classical":
        check_predictions(state, True)
        if bets is not None and isinstance(yhat, Pool):
            state = state._replace(bets=bets.with_moments(more))
    pool = more if state.pool is None else state.pool + more
    if options.population is not None and options.population < pool.count < math.inf:
        raise ValueError(
            f"The pool would have {pool.count:,} rows, more than {population_text(options.population)}. "
            "Add each item once, or correct the population's size."
        )
    return state._replace(pool=pool)


def within_population(state: State, count: int, predictions: Reals | None, options: Options) -> State:
    """The state, ready for `count` more labels of a finite population. The first ones make its pool exact."""
    if options.population is None:
        return state
    check_label_count(state.n + count, options.population)
    if predictions is None:
        return state
    if state.pool is not None and state.pool.count == options.population:
        return state._replace(pool=as_exact(state.pool))
    return state._replace(pool=whole_population(np.atleast_1d(predictions), state.pool, options.population))


def with_batch(state: State, update: Update, options: Options) -> tuple[State, Update]:
    """The next state, and the rows as it took them: a monitor with bounds clips the predictions."""
    labels = np.asarray(update.labels)
    predictions = None if update.predictions is None else np.asarray(update.predictions)
    if state.bets is None:
        state = within_population(state, len(labels), predictions, options)
        across = None if predictions is None else predictions.T
        return with_labels(state, labels.T, across, update.units, options), update
    bets, predictions = state.bets.checked(labels, predictions)
    state = within_population(state, len(labels), predictions, options)
    if predictions is None:
        options = replace(options, method="classical")
    bets = bets.with_labels(labels, predictions, state.pool, options)
    return state._replace(bets=bets), Update(labels, predictions)


def check_predictions(state: State, given: bool) -> None:
    """Labels come either all with predictions or all without."""
    has_pool = state.pool is not None
    expected = state.has_predictions
    if expected is None:
        expected = given or has_pool
    if given and not expected:
        raise ValueError(
            "Predictions were given, but the earlier labels came without any. Leave them out, or start a "
            "new monitor."
        )
    if expected and not given:
        raise ValueError(
            f"{option('yhat')} is missing, but this monitor uses predictions. Pass one with each label."
        )


def as_single(value: object) -> float | None:
    """A plain finite number as a float, and None for anything that needs the full checks."""
    if isinstance(value, float | int | np.integer | np.bool_) and -LARGEST_VALUE <= value <= LARGEST_VALUE:
        return float(value)
    return None
