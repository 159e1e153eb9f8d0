"""Turns a vector fit at one look into the moments of a mean: each row's influence on the estimate."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from bappi.arrays import Array
from bappi.inference.rectifier import power_terms, ratio_or_zero
from bappi.inputs.options import Options
from bappi.moments.algebra import VECTORS
from bappi.moments.pool import PoolMoments, mean_and_variance
from bappi.moments.running import Moments, moments_at
from bappi.solvers.newton import Minimum, RowLoss, minimise


class Problem(NamedTuple):
    """One look's rows. They are fitted in working coordinates, which `basis` maps to the coefficients."""

    labels: RowLoss
    predictions: RowLoss | None
    pool: RowLoss | None
    initial: Array
    basis: Array


class Linearised(NamedTuple):
    """One look, on a last axis of length one. `step` is a disagreement's size in each coefficient."""

    moments: Moments
    pool: PoolMoments | None
    power: Array | None
    step: Array
    # The mean outer product of a disagreement's effect, whose diagonal is the square of `step`.
    disagreements: Array


def linearise(problem: Problem, options: Options, label_step: float) -> Linearised | None:
    """Fit and linearise, or return None if the fit does not exist."""
    if options.method == "classical":
        problem = problem._replace(predictions=None, pool=None)
    fit, power = _fit(problem, options)
    if fit is None:
        return None
    to_influence = -problem.basis @ np.linalg.inv(fit.hessian)
    moments, pool = _influence(problem, fit.theta, to_influence)

    # Influences are centred on the estimate, so that it and the prior's target read as they do for a mean.
    estimate = (problem.basis @ fit.theta)[:, None]
    if pool is None:
        moments = _without_rounding(moments, fit.theta, problem.basis)
        moments = moments._replace(e_mean=moments.e_mean + estimate)
    else:
        moments = moments._replace(f_mean=moments.f_mean + estimate)
        pool = pool._replace(mean=pool.mean + estimate)

    disagreements = np.zeros((len(estimate), len(estimate)))
    if label_step:
        effects = problem.labels.disagreements(fit.theta, label_step) @ to_influence.T
        disagreements = effects.T @ effects / len(effects)
    step = np.sqrt(np.diag(disagreements))[:, None]
    return Linearised(
        moments,
        pool,
        None if power is None else np.full_like(estimate, power),
        step,
        disagreements[..., None],
    )


def _fit(problem: Problem, options: Options) -> tuple[Minimum | None, float | None]:
    """The root of the rectified estimating equation, and its λ."""
    from_labels = minimise([(1, problem.labels)], problem.initial)
    if problem.predictions is None or problem.pool is None:
        return from_labels, None
    if options.method == "ppi":
        power = 1.0
    elif from_labels is None:
        return None, None
    else:
        power = _tuned_power(problem, problem.pool, from_labels, options)
    terms = [(1, problem.labels), (-power, problem.predictions), (power, problem.pool)]
    return minimise(terms, problem.initial if from_labels is None else from_labels.theta), power


def _without_rounding(moments: Moments, theta: Array, basis: Array) -> Moments:
    """The residuals of an exact fit are rounding, which must count as no variance and not as a tiny one."""
    rounding = 2e-14 * np.abs(theta).max() * np.abs(basis).sum(axis=1, keepdims=True)
    real = VECTORS.diagonal(moments.ee) > moments.n * rounding**2
    return moments._replace(ee=moments.ee * VECTORS.outer(real, real))


def _influence(problem: Problem, theta: Array, to_influence: Array) -> tuple[Moments, PoolMoments | None]:
    labels = to_influence @ problem.labels.scores(theta).T
    count = np.array([labels.shape[1]])
    if problem.predictions is None or problem.pool is None:
        return moments_at(labels, None, count, VECTORS), None
    predictions = to_influence @ problem.predictions.scores(theta).T
    pool_scores = problem.pool.scores(theta)
    mean, variance = mean_and_variance(pool_scores)
    pool = PoolMoments(
        size=len(pool_scores),
        mean=(to_influence @ mean)[:, None],
        variance=(to_influence @ variance @ to_influence.T)[..., None],
    )
    return moments_at(labels, predictions, count, VECTORS), pool


def _tuned_power(problem: Problem, pool_rows: RowLoss, fit: Minimum, options: Options) -> float:
    """The λ that minimises the coefficients' variances, each as a share of its variance from labels alone."""
    moments, pool = _influence(problem, fit.theta, problem.basis @ np.linalg.inv(fit.hessian))
    assert pool is not None
    alone = VECTORS.diagonal(moments.of_labels(VECTORS).ee)
    pool = options.formulas.trusted_pool(pool, moments, VECTORS)
    together, spread = power_terms(moments, pool, options, VECTORS)
    power = ratio_or_zero(np.sum(ratio_or_zero(together, alone)), np.sum(ratio_or_zero(spread, alone)))
    # The rectified Hessian is (1 − λ)·labelled + λ·pool. Past [0, 1], keep half of the nearer one.
    ratios = linalg.eigvalsh(pool_rows.derivatives(fit.theta).hessian, fit.hessian)
    lowest = -0.5 / max(ratios[-1] - 1, 1e-300)
    highest = 1 + 0.5 * max(ratios[0], 0) / max(1 - ratios[0], 1e-300)
    return float(np.clip(power, lowest, highest))
