"""All that a monitor remembers, and how labels change it. States are never modified."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array, Reals, map_arrays
from bappi.formulas.formula_set import Noise
from bappi.inference.betting.sequence import betting_options
from bappi.inference.intervals import margins_of
from bappi.inference.mean_path import MeanPath, MeanState, tuned_pool_size
from bappi.inference.mean_regions import algebra_for, regions
from bappi.inference.rectifier import Rectified
from bappi.inputs.label_steps import LabelSteps
from bappi.inputs.options import Options
from bappi.moments.algebra import SCALARS, Algebra
from bappi.moments.pool import Pool, PoolMoments, moments_of
from bappi.moments.ratios import RunningRatio, Units
from bappi.moments.running import LAST, Running
from bappi.monitoring.betting import Bets
from bappi.monitoring.designs import DesignRecord


class State(NamedTuple):
    """For a scalar mean the fields are plain numbers. For d means they have a last axis of length one."""

    # () for a scalar mean, (d,) for several, and None until the first data show which.
    row_shape: tuple[int, ...] | None = None
    # Of the region, if there are several means.
    shape: str = "ellipsoid"
    # The columns' names, from the first labels and the first predictions that had any.
    names: tuple[str, ...] | None = None
    prediction_names: tuple[str, ...] | None = None
    # With a design, its fields have a last axis of length one for a scalar mean too.
    running: Running | RunningRatio | None = None
    steps: LabelSteps = LabelSteps()
    pool: Pool | None = None
    pool_star: float | None = None
    # The running intersection.
    lower: Reals = -math.inf
    upper: Reals = math.inf
    # For a monitor with bounds. It takes the place of `running`, `steps` and the intersection.
    bets: Bets | None = None
    design: DesignRecord = DesignRecord()

    @property
    def n(self) -> int:
        if self.bets is not None:
            return self.bets.progress.n
        return 0 if self.running is None else int(np.asarray(self.running.n).item())

    @property
    def has_predictions(self) -> bool | None:
        """Whether the labels came with predictions that are used; None before the first."""
        if self.bets is not None:
            return self.bets.has_predictions if self.n else None
        return None if self.running is None else self.running.has_predictions

    def in_effect(self, options: Options) -> Options:
        """The options as they apply: labels without predictions make the method classical."""
        options = options if self.bets is None else betting_options(options)
        return replace(options, method="classical") if self.has_predictions is False else options

    @property
    def algebra(self) -> Algebra:
        return algebra_for(self.shape) if self.row_shape else SCALARS

    def mean(self) -> MeanState:
        assert self.running is not None
        return MeanState(
            self.running, self.steps, moments_of(self.pool, self.algebra, self.pool_star), self.algebra
        )

    def rectified(self, options: Options) -> Rectified:
        """The present look. Before the first label it has no estimate and no bound."""
        if self.running is not None:
            rectified = self.mean().rectified(options)
            is_scalar_ratio = isinstance(self.running, RunningRatio) and not self.row_shape
            return map_arrays(np.ndarray.item, rectified) if is_scalar_ratio else rectified
        zeros = np.zeros((*self.row_shape, 1)) if self.row_shape else 0.0
        return Rectified(
            n=np.ones(1) if self.row_shape else 1.0,
            estimate=zeros + math.nan,
            bias=zeros,
            noise=Noise(self.algebra.outer(zeros, zeros)),
            started=False,
            pool_size=None if options.method == "classical" else moments_of(self.pool, self.algebra).size,
        )

    def pool_for(self, n: float, start: int) -> PoolMoments:
        """The pool for the labels up to the n-th. The first that gets a bound fixes its tuning for good."""
        star = self.pool_star
        if star is None and self.pool is not None:
            star = tuned_pool_size(n, self.pool.count, start)
        return moments_of(self.pool, self.algebra, star)


def bounds_of(rectified: Rectified, options: Options, shape: str | None = None) -> tuple[Reals, Reals]:
    """Lower and upper bounds, with looks along the last axis. `shape` is None for a scalar mean."""
    if shape is None:
        reach = margins_of(rectified, options).radius()
    else:
        reach = regions(rectified, options, shape).half_widths.T
    return rectified.estimate - reach, rectified.estimate + reach


def with_one_label(
    state: State, label: float, prediction: float | None, options: Options
) -> tuple[State, tuple[float, float]]:
    """The next state of a scalar mean, and its interval. Plain numbers spare the overhead of arrays."""
    assert not isinstance(state.running, RunningRatio)
    running = (state.running or Running.before(label, prediction)).extended(label, prediction, SCALARS)
    steps = state.steps.with_label(label)
    pool = state.pool_for(steps.n, options.start)
    lower, upper = map(float, bounds_of(MeanState(running, steps, pool, SCALARS).rectified(options), options))
    following = State(
        row_shape=(),
        shape=state.shape,
        running=running,
        steps=steps,
        pool=state.pool,
        pool_star=pool.star,
        lower=max(state.lower, lower),
        upper=min(state.upper, upper),
        design=state.design,
    )
    return following, (lower, upper)


def with_labels(
    state: State, labels: Array, predictions: Array | None, units: Units | None, options: Options
) -> State:
    """The state after a batch of rows, which lie along the last axis."""
    count = labels.shape[-1] if units is None else len(units.ends)
    pool = state.pool_for(state.n + count, options.start)
    path = MeanPath(
        labels, predictions, np.arange(1, count + 1), pool, state.algebra, state.running, state.steps, units
    )
    lower, upper = state.lower, state.upper
    for _, block in path.blocks():
        low, high = bounds_of(block.rectified(options), options, state.shape if state.row_shape else None)
        lower = np.maximum(lower, np.max(low, axis=-1, keepdims=True))
        upper = np.minimum(upper, np.min(high, axis=-1, keepdims=True))

    def kept(values: Reals) -> Reals:
        # A copy, so that the state does not keep the whole block alive.
        return np.array(values) if state.row_shape else np.asarray(values).item()

    last = block.running.at(LAST)
    return state._replace(
        running=map_arrays(kept, last) if isinstance(last, Running) else map_arrays(np.array, last),
        steps=block.steps,
        pool_star=pool.star,
        lower=kept(lower),
        upper=kept(upper),
    )
