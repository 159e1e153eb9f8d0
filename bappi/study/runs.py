"""One batch of a simulation's runs, reduced to sums. It is the unit of work that an executor gets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bappi.arrays import Array, as_point
from bappi.estimands.means import mean_cs
from bappi.inputs.option_table import APPROXIMATION, LEVEL
from bappi.messages import Notice, collecting_warnings
from bappi.results.region import RegionSequence
from bappi.study.inputs import shared_among
from bappi.study.scenarios import Data, Scenario, call
from bappi.study.stacked_means import StackedMeans, thinned_run


class Batch(NamedTuple):
    scenario: Scenario
    # The options of each method and prior.
    variants: Sequence[Mapping[str, Any]]
    n: int
    seed: int
    runs: range

    def samples(self) -> Iterable[Data]:
        # Each run has its own stream, so that neither batching nor the executor can change a result.
        return (self.scenario.draw(np.random.default_rng([self.seed, run]), self.n) for run in self.runs)


class Tally(NamedTuple):
    looks: Array
    names: tuple[str, ...] | None
    # Of shape (variants, 4, looks, ...): finite widths, their squares, runs with no bound, and misses.
    sums: Array
    # The first warning of each run that had any.
    warnings: list[Notice]


def run_batch(batch: Batch) -> Tally:
    if batch.scenario.estimand is mean_cs and set(batch.variants[0]) <= {
        *LEVEL.defaults,
        *APPROXIMATION.defaults,
        "at",
    }:
        stack = StackedMeans.of(map(thinned_run, batch.samples()), batch.variants[0].get("at"))
        if stack is not None:
            return _all_at_once(batch, stack)
    return _one_by_one(batch)


def _sums(width: Array, missed: Array) -> Array:
    """Sums over the first axis, which holds the runs. Looks lie along the second."""
    finite = np.isfinite(width)
    width = np.where(finite, width, 0.0)
    ever_missed = np.logical_or.accumulate(missed, axis=1)
    return np.stack([each.sum(axis=0) for each in (width, width * width, ~finite, ever_missed)])


def _interval_sums(lower: Array, upper: Array, truth: Array) -> Array:
    # An empty interval has lower > upper.
    return _sums(np.maximum(upper - lower, 0.0), (truth < lower) | (truth > upper))


def _one_by_one(batch: Batch) -> Tally:
    sums = np.zeros(())
    warnings = []
    for sample in batch.samples():
        with collecting_warnings() as notices:
            results = [call(batch.scenario.estimand, sample, **options) for options in batch.variants]
        # A few of many runs look like drift by chance, and the misses that this hints at are counted anyway.
        warnings += [each for each in notices if each.kind not in ("drift", "stale looks")][:1]
        found = []
        for result in results:
            truth = as_point("truth", batch.scenario.truth, result.lower.shape[1:], result.names)
            if isinstance(result, RegionSequence):
                found.append(_sums(2 * result.radius[None], ~result.contains(truth)[None]))
            else:
                found.append(_interval_sums(result.lower[None], result.upper[None], truth))
        sums = sums + np.array(found)
    return Tally(result.n, None if isinstance(result, RegionSequence) else result.names, sums, warnings)


def _all_at_once(batch: Batch, stack: StackedMeans) -> Tally:
    truth = as_point("truth", batch.scenario.truth, ())
    sums = []
    first_warnings: dict[int, Notice] = {}
    for arguments in batch.variants:
        bounds, checks = stack.intervals(shared_among(arguments))
        sums.append(_interval_sums(bounds.lower, bounds.upper, truth))
        for found in checks:
            first_warnings = found | first_warnings
    return Tally(bounds.n, None, np.array(sums), [first_warnings[run] for run in sorted(first_warnings)])
