"""What the labels show of a prior's subject at the last look, and how surely.

The interval may treat a standardised bias as having variance 1/n, since it needs only that of the estimate.
A statement about the bias itself cannot: the divisor is estimated too, and a sampled pool errs.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import Array
from bappi.containers import Names, name_of, paired
from bappi.estimands.means import mean_cs, mean_region
from bappi.inference.ellipsoids import whitened
from bappi.inference.mean_path import MeanPath, MeanState
from bappi.inference.rectifier import Rectified, rectify
from bappi.inputs.design import Design
from bappi.inputs.options import Options
from bappi.inputs.pools import refuse_if_exhausted
from bappi.inputs.reading import read_sample
from bappi.inputs.sample import PoolLike, looks_from
from bappi.marginals.marginal import Marginal
from bappi.marginals.queries import is_proper
from bappi.messages import collecting_warnings, warn_of_each
from bappi.moments.algebra import SCALARS, VECTORS
from bappi.moments.ratios import RatioSums, Units, ratios_at
from bappi.moments.running import LAST
from bappi.results.details import origin_of
from bappi.study.inputs import shared_among

# A census has no error. This share of a sample's variance stands for none, and keeps densities finite.
_CENSUS_SHARE = 1e-12


class Observation(NamedTuple):
    """Of d columns. `covariance` is that of `value` and `estimate` together, so it has 2·d rows."""

    # In the priors' units.
    value: Array
    estimate: Array
    covariance: Array
    n: int
    # None for one mean.
    names: Names | None
    # For one mean, `by_name` has been replaced by its entry.
    priors: list[Marginal]


def last_look(
    y: ArrayLike,
    yhat: ArrayLike | None,
    yhat_unlabeled: PoolLike | None,
    keywords: Mapping[str, Any],
    *,
    is_table: bool = False,
) -> tuple[MeanPath, MeanState, Options]:
    """As `mean_cs` reads these arguments, or `mean_region` for a table."""
    options = Options.given(**shared_among({**keywords, "bounds": None}))
    options = options if is_table else options.for_scalar(name_of(y))
    sizes = keywords.get("pool_sizes")
    design = Design(*map(keywords.get, Design._fields))
    sample, options = read_sample(
        y, yhat, yhat_unlabeled, options, ndim=1 + is_table, needs_rows=sizes is not None, design=design
    )
    looks = looks_from(keywords.get("at"), sample.n)[LAST]
    path = MeanPath.of(sample, looks, options, sizes, VECTORS if is_table else SCALARS)
    ((_, state),) = path.blocks()
    return path, state, options


def in_units_of_prior(last: Rectified, options: Options) -> tuple[float, float]:
    """What one mean's boundary takes the prior to be about, and the variance that it gives it."""
    if options.units == "standardised":
        x, variance = last.standardised_bias(options), 1 / last.t
    else:
        x, variance = last.measured(options.units)
    return np.asarray(x).item(), np.asarray(variance).item()


def observe(
    y: ArrayLike,
    yhat: ArrayLike | None,
    yhat_unlabeled: PoolLike | None,
    priors: list[Marginal | None],
    keywords: Mapping[str, Any],
) -> Observation:
    """For priors that share their units, with the checks and warnings of the estimand under each."""
    if not all(map(is_proper, priors)):
        raise ValueError(
            "This study needs a proper prior, and neither None nor Flat() is one. Pass one such as "
            "'gaussian()'."
        )
    labelled: dict[str, Any] = paired({"y": y, "yhat": yhat})
    data = labelled["y"], labelled["yhat"], yhat_unlabeled
    is_table = np.ndim(data[0]) == 2
    with collecting_warnings():  # The estimand gives them too.
        path, state, options = last_look(*data, {**keywords, "prior": priors[0]}, is_table=is_table)
    estimand = mean_region if is_table else mean_cs
    with collecting_warnings() as notices:
        results = [estimand(*data, **{**keywords, "at": path.looks}, prior=prior) for prior in priors]
    warn_of_each(notices)
    if options.method != "classical":
        refuse_if_exhausted(float(np.min(state.pool.size)))

    result = results[0]
    measured = origin_of(result).measured
    is_standardised = options.units == "standardised"
    value = np.ravel(result.details.standardised_bias if is_standardised else measured[options.units].value)
    is_joint = origin_of(result).options["shape"] in ("ellipsoid", "ball")
    with np.errstate(invalid="ignore", divide="ignore"):
        covariance = _covariance(path, state, options, partial(_figures, options, len(value), is_joint))
    if not (np.isfinite(value).all() and np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
        raise ValueError(
            "The bias cannot be measured, because its variance estimate is zero or rests on one label. Add "
            "labels."
        )
    used = [origin_of(each).options["prior"] for each in results]
    return Observation(value, measured["estimand"].value, covariance, int(result.n[-1]), result.names, used)


def _figures(options: Options, dimension: int, is_joint: bool, rectified: Rectified) -> Array:
    """What the prior is about, above the estimate, with a column for each look."""
    bias, estimate = (np.reshape(each, (dimension, -1)) for each in (rectified.bias, rectified.estimate))
    if options.units != "standardised":
        return np.vstack([bias if options.units == "bias" else estimate, estimate])
    variance = np.reshape(rectified.own_noise(options).variance, (dimension, dimension, -1))
    if not is_joint:
        return np.vstack([bias / np.sqrt(VECTORS.diagonal(variance)), estimate])
    z, is_regular = whitened(np.broadcast_to(variance.T, (bias.shape[1], dimension, dimension)), bias.T)
    return np.vstack([np.where(is_regular, z.T, np.nan), estimate])


def _covariance(
    path: MeanPath, state: MeanState, options: Options, figures: Callable[[Rectified], Array]
) -> Array:
    """The labels' part comes from the jackknife, which differentiates λ, the divisor and any ratio alike."""
    n = int(path.looks[-1])
    whole = state.rectified(options)
    left_out = np.hstack([figures(each) for each in _without_each_unit(path, state, options)])
    of_labels = (n - 1) * np.cov(left_out, bias=True)

    # The labels have not shown the variance that the floor adds, so no jackknife can see it.
    identity = np.eye(np.size(whole.bias))
    unfloored = state.rectified(replace(options, resolution=0.0))
    added = np.reshape(whole.noise.variance - unfloored.noise.variance, identity.shape)
    slopes = figures(whole._replace(bias=identity, estimate=identity if whole.power is None else -identity))
    of_labels += slopes @ added @ slopes.T / n
    of_labels *= _CENSUS_SHARE if n == options.population else n / np.asarray(whole.t).item()
    if whole.power is None:
        return of_labels

    pool = options.formulas.trusted_pool(state.pool, state.running.moments(path.algebra), path.algebra)
    power = np.diag(np.ravel(whole.power))
    slopes = figures(whole._replace(bias=identity - power, estimate=power))
    return of_labels + slopes @ np.reshape(pool.variance / pool.size, identity.shape) @ slopes.T


def _without_each_unit(path: MeanPath, state: MeanState, options: Options) -> Iterator[Rectified]:
    """In blocks, with a look for each row or cluster that is left out."""
    row_count = path.labels.shape[-1]
    units = path.units or Units(np.ones(row_count), np.arange(1, row_count + 1))
    sums_at = partial(ratios_at, path.labels, path.predictions, units, algebra=path.algebra)
    ((_, total),) = sums_at(path.looks)
    before = RatioSums()
    for _, block in sums_at(np.arange(1, path.looks[-1] + 1)):
        fields = zip(total.sums, block.sums, before, strict=True)
        rest = (whole - np.diff(now, prepend=past) if np.ndim(now) else 0.0 for whole, now, past in fields)
        moments = total._replace(sums=RatioSums(*rest)).moments(path.algebra)
        yield rectify(moments, state.pool, options, path.algebra, state.floor_step(options))
        before = block.at(LAST).sums
