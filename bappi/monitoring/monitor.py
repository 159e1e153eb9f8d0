"""The live form of `mean_cs`, `bounded_mean_cs` and `mean_region`."""

import functools
import math
import os
import threading
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import Reals, as_count
from bappi.inference.assemble import details_of, region_sequence
from bappi.inference.findings import Findings
from bappi.inference.fit_checks import fit_warnings
from bappi.inference.mean_intervals import interval_findings
from bappi.inference.mean_path import read_pool_star
from bappi.inference.mean_regions import SHAPES, default_names, region_findings, regions, singular_covariance
from bappi.inputs.design import Design
from bappi.inputs.label_range import LabelRange
from bappi.inputs.options import Options
from bappi.inputs.row_checks import LEAST_ROWS, warn_of
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import PriorLike
from bappi.messages import one_of, refuses_options, suggests_options
from bappi.moments.pool import Pool
from bappi.monitoring import storage
from bappi.monitoring.betting import Bets, refuse_unused
from bappi.monitoring.state import State, bounds_of, with_one_label
from bappi.monitoring.updates import (
    Update,
    as_labelled,
    as_single,
    check_predictions,
    checked_in_turn,
    shaped,
    with_batch,
    with_design,
    with_unlabelled,
    within_population,
)
from bappi.results.details import Details, interval_text, summary_text
from bappi.results.frames import as_point
from bappi.results.markup import summary_html
from bappi.results.region import RegionSequence
from bappi.results.sequence import warn_if_empty

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _in_turn(
    method: Callable[Concatenate["Monitor", _Arguments], _Result],
) -> Callable[Concatenate["Monitor", _Arguments], _Result]:
    """Lets one thread at a time into a monitor, so that no update is lost and no reading is torn."""

    @functools.wraps(method)
    def locked(self: "Monitor", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with self._lock:
            return method(self, *args, **kwargs)

    return locked


class Monitor:
    """Follows one mean, or several, in constant time and memory per label.

    It gives the numbers of `mean_cs` or `mean_region` on the same rows. An update that raises an error
    changes nothing, and threads may share a monitor. The options `pool_star`, `prior`, `alpha`, `method`,
    `formulas`, `t_star`, `start`, `delta` and `resolution` are those of `mean_cs`.

    Args:
        dimension: The number of means, if there are several. A vector prior, or first data that are a table
            or a vector `Pool`, also say so.
        shape: The shape of the region, as for `mean_region`.
        bounds: The least and the greatest possible label. The monitor then gives the numbers of
            `bounded_mean_cs`, and takes only that function's options. Its pool may grow at any time.
        population: The number of items, if you want their own mean. Add the pool before the labels: the
            predictions for all items, their `Pool.exact`, or all rows but those of the first batch.

    Raises:
        ValueError: If an option is out of range, or the prior does not fit the dimension.
        TypeError: If an option is unknown.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> y, yhat = table["log_price"], table["predicted"]
        >>> monitor = bappi.Monitor()
        >>> monitor.add_unlabeled(yhat[200:])
        >>> monitor.add_labeled(y[:200], yhat[:200])
        >>> np.round(monitor.interval, 3)
        array([7.74, 7.86])
    """

    @refuses_options(dict.fromkeys(("clusters", "weights"), "Pass them with the rows, to add_labeled."))
    @suggests_options
    def __init__(
        self,
        *,
        dimension: int | None = None,
        shape: str = "ellipsoid",
        bounds: ArrayLike | None = None,
        population: int | None = None,
        pool_star: float | None = None,
        prior: PriorLike | None = None,
        alpha: float = 0.1,
        method: str = "ppi++",
        formulas: str = "refined",
        t_star: float = 500,
        start: int = 40,
        delta: float | None = None,
        resolution: float | str = "auto",
    ) -> None:
        self._options = Options.read(locals())
        state = State(shape=one_of("shape", shape, SHAPES), pool_star=read_pool_star(pool_star))
        row_shape = () if self._options.prior is None else self._options.prior.prior.shape()
        if dimension is not None:
            row_shape = (as_count("dimension", dimension),)
        if bounds is not None:
            refuse_unused(locals())
            state = shaped(state, "bounds", (), self._options)
            state = state._replace(bets=Bets.before_labels(LabelRange.read(bounds), self._options))
        elif row_shape:
            state = shaped(state, "dimension", row_shape, self._options)
        self._command_line: dict[str, Any] = {}
        self._last_checked_at = 0
        self._unchecked: tuple[Update, ...] = ()
        self._lock = threading.RLock()
        self._move_to(state)

    @_in_turn
    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, fields: dict[str, object]) -> None:
        vars(self).update(fields, _lock=threading.RLock())

    def _move_to(self, state: State, interval: tuple[float, float] | None = None) -> None:
        self._state = state
        # Computed at most once for each state.
        self._interval = interval
        self._region: RegionSequence | None = None

    @property
    def n(self) -> int:
        """The number of labels so far, or of clusters if they come in those."""
        return self._state.n

    @property
    def pool(self) -> Pool | None:
        """The unlabelled predictions so far."""
        return self._state.pool

    @_in_turn
    def add_labeled(
        self,
        y: ArrayLike,
        yhat: ArrayLike | None = None,
        *,
        clusters: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        """Add labels, in the order of their arrival.

        Args:
            y: One label or a batch. For several means, one row or a table.
            yhat: The predictions for the same rows. Give them always or never.
            clusters: Each row's cluster, as for `mean_cs`, or one ID for all. A cluster must come whole in
                one call, so the monitor keeps eight bytes for each ID. Give them always or never.
            weights: Each row's weight, on the same scale in every call. Give them always or never.

        Raises:
            ValueError: If a value is not finite, or the rows do not fit the earlier ones.
            TypeError: If a value is not a number.

        Examples:
            >>> monitor = bappi.Monitor()
            >>> monitor.add_labeled(1, 0.8)
            >>> monitor.add_labeled([0, 1], [0.3, 0.9])
            >>> monitor.n
            3
        """
        state = self._state
        options = self._options
        uses_predictions = options.method != "classical"
        if uses_predictions:
            check_predictions(state, yhat is not None)
        label = as_single(y)
        prediction = as_single(yhat)
        interval = None
        takes_numbers = (
            not state.row_shape and state.bets is None and (prediction is not None or yhat is None)
        )
        is_plain = state.design.kinds == () and clusters is None and weights is None
        if not is_plain:
            state = with_design(state, Design(clusters, weights), options)
        if label is not None and takes_numbers and not state.design.kinds:
            prediction = prediction if uses_predictions else None
            state = within_population(state, 1, prediction, options)
            state, interval = with_one_label(state, label, prediction, options)
            update = Update([label], None if prediction is None else [prediction])
        else:
            state, update = as_labelled(state, y, yhat, Design(clusters, weights), options)
            state, update = with_batch(state, update, options)
        self._unchecked = checked_in_turn(self._unchecked, update, state, options)
        self._move_to(state, interval)

    @_in_turn
    def add_unlabeled(
        self, yhat: PoolLike, *, clusters: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> None:
        """Add predictions for unlabelled rows.

        Args:
            yhat: One prediction, a batch, a Dask collection or a `Pool`.
            clusters: The rows' clusters, if the labels have any. An exact pool needs none.
            weights: The rows' weights, if the labels have any, or 1 if their chances were equal.

        Raises:
            ValueError: If a value is not finite, the columns do not fit, or the pool is already exact.
            TypeError: If a value is not a number.

        Examples:
            >>> monitor = bappi.Monitor()
            >>> monitor.add_unlabeled([1, 2, 3])
            >>> monitor.pool
            Pool(count=3, mean=2.0, variance=1.0)
        """
        self._move_to(with_unlabelled(self._state, yhat, Design(clusters, weights), self._options))

    @property
    @_in_turn
    def interval(self) -> tuple[Reals, Reals]:
        """(lower, upper) now. For several means these are arrays of simultaneous bounds."""
        state = self._state
        if state.row_shape:
            region = self.region
            return region.lower[0].copy(), region.upper[0].copy()
        if state.bets is not None:
            return self._betting_interval(state.bets)
        if state.running is None:
            return -math.inf, math.inf
        if self._interval is None:
            lower, upper = bounds_of(state.rectified(self._options), self._options)
            self._interval = float(lower), float(upper)
        # A bounded look is checked only now and then, since that costs more than an update.
        n = state.steps.n
        if n >= self._options.start and (self._interval[1] == math.inf or n >= 1.5 * self._last_checked_at):
            warn_of(fit_warnings(self._findings(), self._options))
            self._last_checked_at = n if self._interval[1] < math.inf else 0
        return self._interval

    def _betting_interval(self, bets: Bets) -> tuple[float, float]:
        options = self._options_in_effect()
        if self._interval is None:
            self._interval = bets.present(self.pool, options)[1:]
        if bets.progress.all_excluded or self.n >= max(LEAST_ROWS, 1.5 * self._last_checked_at):
            warn_of(fit_warnings(self._findings(), options))
            self._last_checked_at = self.n
        return self._interval

    def _options_in_effect(self) -> Options:
        return self._state.in_effect(self._options)

    def _findings(self) -> Findings:
        if self._state.bets is not None:
            return self._state.bets.findings(self.pool, self._options_in_effect())
        return interval_findings("mean", self._state.rectified, self._options_in_effect(), self._state.steps)

    @property
    @_in_turn
    def region(self) -> RegionSequence:
        """The region now, as a `RegionSequence` of one look."""
        state = self._state
        if not state.row_shape:
            raise ValueError(
                "This monitor follows one mean, so it has an interval. For several, pass dimension=."
            )
        if self._region is None:
            options = self._options_in_effect()
            names = state.names or default_names(state.row_shape[0])
            rectified = state.rectified(options)
            found = regions(rectified, options, state.shape)
            singular = singular_covariance(rectified, found, options)
            findings = region_findings(
                found, state.shape, names, state.rectified, options, singular, state.steps
            )
            self._region = region_sequence(np.array([state.n]), found, names, findings, options)
        return self._region

    def running_intersection(self) -> tuple[Reals, Reals]:
        """The bounds that hold at the present look and after every earlier label.

        Returns:
            (lower, upper), as arrays for several means. You are warned if they have crossed.

        Examples:
            >>> monitor = bappi.Monitor()
            >>> monitor.add_labeled(np.sin(np.arange(100) ** 2))
            >>> np.round(monitor.running_intersection(), 2)
            array([-0.19,  0.22])
        """
        lower, upper = self._intersection()
        warn_if_empty(lower, upper)
        return lower, upper

    @_in_turn
    def _intersection(self) -> tuple[Reals, Reals]:
        lower, upper = self.interval
        state = self._state
        if state.bets is not None:
            return max(lower, state.bets.progress.lower), min(upper, state.bets.progress.upper)
        if not state.row_shape:
            return max(lower, state.lower), min(upper, state.upper)
        return np.maximum(lower, np.ravel(state.lower)), np.minimum(upper, np.ravel(state.upper))

    @_in_turn
    def has_excluded(self, value: ArrayLike) -> bool:
        """Whether a value has been ruled out.

        Args:
            value: One number, or one for each mean.

        Returns:
            Whether it lies outside the running intersection or, for several means, the present region.

        Raises:
            ValueError: If `value` is not finite or has the wrong length.

        Examples:
            >>> monitor = bappi.Monitor()
            >>> monitor.add_labeled(np.sin(np.arange(100) ** 2))
            >>> monitor.has_excluded(0), monitor.has_excluded(0.5)
            (False, True)
        """
        point = as_point("value", value, self._state.row_shape or (), self._state.names)
        lower, upper = self._intersection()
        if np.any((point < lower) | (point > upper)):
            return True
        return bool(self._state.row_shape) and not self.region.contains(point)[0]

    @property
    def estimate(self) -> Reals:
        """The estimate now, or NaN before the first label."""
        state = self._state
        if state.bets is not None:
            return state.bets.present(state.pool, state.in_effect(self._options))[0]
        value = np.asarray(state.rectified(self._options).estimate)
        return value[:, 0] if state.row_shape else float(value)

    @property
    @_in_turn
    def details(self) -> Details:
        """The figures of the summary."""
        if self._state.row_shape:
            return self.region.details
        return details_of(self._findings(), self._options_in_effect())

    @_in_turn
    def summary(self) -> str:
        """The interval or region now, and how much the predictions and the prior helped.

        Returns:
            The text that printing the monitor shows.

        Examples:
            >>> bappi.Monitor(alpha=0.05).summary().splitlines()[0]
            '95% confidence sequence for the mean'
        """
        if self._state.row_shape:
            return self.region.summary()
        return summary_text("confidence sequence", self.details, self.n, self._bound_rows())

    def _bound_rows(self) -> list[tuple[str, str]]:
        lower, upper = self.interval
        return [
            ("interval", interval_text(float(lower), float(upper), float(self.estimate))),
            ("running intersection", interval_text(*map(float, self._intersection()))),
        ]

    @_in_turn
    def _repr_html_(self) -> str:
        if self._state.row_shape:
            return self.region._repr_html_()
        return summary_html("confidence sequence", self.details, self.n, self._bound_rows())

    def __repr__(self) -> str:
        return self.summary()

    @_in_turn
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state as JSON. A crash leaves the old file or the new one.

        Args:
            path: The file, which is replaced.

        Raises:
            OSError: If it cannot be written.

        Examples:
            >>> bappi.Monitor().save("state.json")
            >>> bappi.Monitor.load("state.json").n
            0
        """
        storage.write(path, storage.Saved(self._options, self._state, self._command_line))

    @classmethod
    def load(cls, path: str | os.PathLike[str], prior: PriorLike | None = None) -> "Monitor":
        """Read a saved state.

        Args:
            path: A file that `save` or `bappi monitor` wrote, with this release or an earlier one.
            prior: The same prior again, if it is of your own class, which a file cannot hold.

        Returns:
            A monitor that carries on where the saved one stopped.

        Raises:
            ValueError: If the file is damaged, foreign or newer, or the prior is not the saved one.

        Examples:
            >>> bappi.Monitor(prior="Normal(0, 0.1)").save("state.json")
            >>> bappi.Monitor.load("state.json").details.prior
            'Normal(0, 0.1)'
        """
        return cls._resumed(storage.read(path, prior))

    @classmethod
    def _resumed(cls, saved: storage.Saved) -> "Monitor":
        monitor = cls()
        monitor._options = saved.options
        monitor._command_line = saved.command_line
        monitor._move_to(saved.state)
        return monitor


def load_without_prior(path: str | os.PathLike[str]) -> Monitor:
    """A saved monitor for reading its estimates alone, even if its prior was of a user's class."""
    return Monitor._resumed(storage.read(path, None, drop_prior=True))


def command_line_record(monitor: Monitor) -> dict[str, Any]:
    """The JSON that the command line keeps in a state. Changes to it are saved with the monitor."""
    return monitor._command_line


def fixed_options(monitor: Monitor) -> dict[str, object]:
    """The options that a monitor was started with, as its constructor takes them."""
    state = monitor._state
    return {
        **monitor._options.as_arguments(),
        "bounds": None if state.bets is None else tuple(state.bets.label_range),
        "population": monitor._options.population,
        "shape": state.shape,
        "pool_star": state.pool_star,
        "dimension": state.row_shape[0] if state.row_shape else None,
    }
