"""The built-in closed forms. Each rule reads a prior's parameters once and returns (z, t) -> log η.

They use SciPy's special functions, because JAX's erfcx and log_ndtr are inaccurate in the tails.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
import numpyro.distributions as dist
from scipy import special

from bappi.arrays import Array, Reals
from bappi.distributions.nesting import TRUNCATED
from bappi.distributions.ready import Flat
from bappi.marginals.engine import Engine, Evaluation, Normals, exact, log_normal, rounding_error

Formula = Callable[[Reals, Reals], Reals]


class ClosedForm(Engine):
    def __init__(self, prior: dist.Distribution, formula: Formula) -> None:
        self.prior = prior
        self.formula = formula

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        return exact(np.asarray(self.formula(z, t)))

    @functools.cached_property
    def normals(self) -> Normals | None:
        kind = type(self.prior)
        if kind not in (dist.Delta, dist.Normal, dist.MultivariateNormal, dist.LowRankMultivariateNormal):
            return None
        mean, *spread = (np.asarray(_parameter(self.prior, name)) for name in _RULES[kind][1])
        if kind is dist.LowRankMultivariateNormal:
            spread[1] = np.diag(np.sqrt(spread[1]))
        factor = np.hstack([np.zeros((mean.size, 0)), *map(np.atleast_2d, spread)])
        return Normals(np.zeros(1), mean.reshape(1, -1), (factor @ factor.T)[None])

    def at_point(self, z: float, t: float) -> tuple[float, float]:
        value = float(self.formula(z, t))
        return value, rounding_error(value)


def closed_form(prior: dist.Distribution) -> ClosedForm | None:
    """The engine for exactly this type of prior, if it has a built-in rule."""
    if type(prior) in TRUNCATED and type(prior.base_dist) is dist.Normal:
        loc = float(_parameter(prior.base_dist, "loc"))
        scale = float(_parameter(prior.base_dist, "scale"))
        low = float(getattr(prior, "low", -math.inf))
        high = float(getattr(prior, "high", math.inf))
        return ClosedForm(prior, _truncated_normal(loc, scale, low, high))
    if type(prior) not in _RULES:
        return None
    rule, names = _RULES[type(prior)]
    return ClosedForm(prior, rule(*(_parameter(prior, name) for name in names)))


def _parameter(prior: dist.Distribution, name: str) -> Reals:
    value = np.asarray(getattr(prior, name), dtype=np.float64)
    if not np.isfinite(value).all():
        raise ValueError(f"The prior {type(prior).__name__} is improper: its {name} is not finite.")
    return value if value.ndim else float(value)


def _log_normal_mass(low: Reals, width: Reals) -> Reals:
    """log(Φ(low + width) − Φ(low)) for finite arguments."""
    # By symmetry, work in the left tail, where log Φ keeps its precision.
    middle = -np.abs(low + width / 2)
    upper = special.log_ndtr(middle + width / 2)
    lower = special.log_ndtr(middle - width / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        wide = upper + np.log(-np.expm1(lower - upper))
        # Over a sliver the difference cancels, but the log density is as good as linear there.
        sliver = log_normal(middle + width / 2, 1.0) + np.log(width * special.exprel(middle * width))
    return np.where(width < 1e-4, sliver + width**2 / 12, wide)[()]


def _log_mass_between(low: float, high: float, mean: Reals, deviation: Reals) -> Reals:
    if high == math.inf:
        return special.log_ndtr((mean - low) / deviation)
    if low == -math.inf:
        return special.log_ndtr((high - mean) / deviation)
    # Start from the nearer end, so that a remote one costs no precision; 40 deviations hold all the mass.
    near = np.maximum(np.maximum(low - mean, mean - high) / deviation, -40.0)
    return _log_normal_mass(near, np.minimum((high - low) / deviation, 80.0))


def _normal(loc: float, scale: float) -> Formula:
    return lambda z, t: log_normal(z - loc, scale**2 + 1 / t)


def _delta(point: Reals) -> Formula:
    if np.ndim(point):
        return lambda z, t: log_normal(z - point, 1 / np.expand_dims(t, 1)).sum(axis=1)
    return _normal(float(point), 0.0)


def _cauchy(loc: float, scale: float) -> Formula:
    return lambda z, t: np.log(special.voigt_profile(z - loc, t**-0.5, scale))


def _exponential(rate: float) -> Formula:
    def formula(z: Reals, t: Reals) -> Reals:
        argument = (z * t - rate) / np.sqrt(2 * t)
        # η = rate · exp(rate²/2t − rate·z) · erfc(−argument)/2. Left of zero the factors overflow and
        # underflow against each other, so there their exponents are merged by hand.
        scaled = special.erfcx(abs(argument)) / 2
        left = np.log(scaled) - 0.5 * t * z * z
        right = np.log1p(-scaled * np.exp(-argument * argument)) + rate * (rate / (2 * t) - z)
        return math.log(rate) + np.where(argument < 0, left, right)

    return formula


def _laplace(loc: float, scale: float) -> Formula:
    half = _exponential(1 / scale)
    return lambda z, t: np.logaddexp(half(z - loc, t), half(loc - z, t)) - math.log(2)


def _check_order(low: float, high: float) -> None:
    if not low < high:
        raise ValueError(f"The prior has low={low:g} and high={high:g}. Make low less than high.")


def _uniform(low: float, high: float) -> Formula:
    _check_order(low, high)
    return lambda z, t: _log_mass_between(low, high, z, t**-0.5) - math.log(high - low)


def _truncated_normal(loc: float, scale: float, low: float, high: float) -> Formula:
    _check_order(low, high)
    untruncated = _normal(loc, scale)
    kept = _log_mass_between(low, high, loc, scale)

    def formula(z: Reals, t: Reals) -> Reals:
        precision = t + scale**-2
        posterior_mean = loc + (z - loc) * (t / precision)
        return untruncated(z, t) + _log_mass_between(low, high, posterior_mean, precision**-0.5) - kept

    return formula


def principal_axes(factor: Array) -> tuple[Array, Array]:
    """The eigenvectors and eigenvalues of factor · factorᵀ."""
    if not np.isfinite(factor).all():
        raise ValueError("The prior's covariance is not positive definite. Correct the matrix.")
    axes, deviations, _ = np.linalg.svd(factor, full_matrices=False)
    return axes, deviations**2


def _multivariate_normal(loc: Array, factor: Array) -> Formula:
    axes, variances = principal_axes(factor)
    return lambda z, t: log_normal((z - loc) @ axes, variances + 1 / np.expand_dims(t, 1)).sum(axis=1)


def _low_rank_normal(loc: Array, factor: Array, diagonal: Array) -> Formula:
    return _multivariate_normal(loc, np.hstack([factor, np.diag(np.sqrt(diagonal))]))


def _half_normal(scale: float) -> Formula:
    return _truncated_normal(0.0, scale, 0.0, math.inf)


def _flat() -> Formula:
    return lambda z, t: 0.0 * t


# Each family's rule, and the parameters that it reads.
_RULES: dict[type, tuple[Callable[..., Formula], list[str]]] = {
    dist.Normal: (_normal, ["loc", "scale"]),
    dist.Laplace: (_laplace, ["loc", "scale"]),
    dist.Cauchy: (_cauchy, ["loc", "scale"]),
    dist.Uniform: (_uniform, ["low", "high"]),
    dist.Exponential: (_exponential, ["rate"]),
    dist.HalfNormal: (_half_normal, ["scale"]),
    dist.Delta: (_delta, ["v"]),
    dist.MultivariateNormal: (_multivariate_normal, ["loc", "scale_tril"]),
    dist.LowRankMultivariateNormal: (_low_rank_normal, ["loc", "cov_factor", "cov_diag"]),
    Flat: (_flat, []),
}
