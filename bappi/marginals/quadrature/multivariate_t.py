"""The multivariate Student-t as a normal with a gamma precision: one integral, in any dimension."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from bappi.arrays import Array
from bappi.marginals.engine import (
    LOG_TWO_PI,
    Engine,
    Evaluation,
    batches,
    log_ceiling,
    log_peak,
    whitening_of,
)
from bappi.marginals.exact.closed_forms import principal_axes
from bappi.marginals.quadrature.adaptive import equal_panels, error_of_log, integrate
from bappi.marginals.quadrature.kronrod import apply_rule, nodes_of


@jax.jit
def _rule(
    low: jax.Array, high: jax.Array, squares: jax.Array, t: jax.Array, variances: jax.Array, shape: jax.Array
) -> jax.Array:
    log_precision = nodes_of(low, high)

    def add_axis(total: jax.Array, axis: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        square, prior_variance = axis
        variance = prior_variance * jnp.exp(-log_precision) + 1 / t
        return total - 0.5 * (square / variance + jnp.log(variance) + LOG_TWO_PI), None

    log_gamma = shape * (log_precision - jnp.expm1(log_precision))
    return apply_rule(jax.lax.scan(add_axis, log_gamma, (squares.T, variances.T))[0], high - low)


def _log_gamma_constant(shape: float) -> float:
    if shape > 1e4:  # Stirling's series, where the exact terms cancel.
        return 0.5 * (math.log(shape) - LOG_TWO_PI) - 1 / (12 * shape)
    return shape * math.log(shape) - shape - math.lgamma(shape)


class MultivariateT(Engine):
    """Integrates over the logarithm of the precision."""

    method = "quadrature"

    def __init__(self, prior: dist.Distribution) -> None:
        self.df = float(prior.df)
        self.loc = np.asarray(prior.loc, dtype=np.float64)
        self.factor = np.asarray(prior.scale_tril, dtype=np.float64)
        self.axes, self.variances = principal_axes(self.factor)

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        return self._along_axes((z - self.loc) @ self.axes, t, np.broadcast_to(self.variances, z.shape))

    def with_covariance(self, x: Array, covariances: Array) -> Evaluation:
        whitening = whitening_of(covariances)
        axes, deviations, _ = np.linalg.svd(whitening @ self.factor)
        offsets = (axes.mT @ whitening @ (x - self.loc)[..., None])[..., 0]
        result = self._along_axes(offsets, np.ones(len(x)), deviations**2)
        return result._replace(value=result.value + log_peak(covariances) - log_ceiling(1.0, x.shape[1]))

    def _along_axes(self, offsets: Array, t: Array, variances: Array) -> Evaluation:
        value = np.empty(len(t))
        error = np.empty(len(t))
        for rows in batches(len(t), 2048):
            value[rows], error[rows] = self._integrals(offsets[rows] ** 2, t[rows], variances[rows])
        return Evaluation(value + _log_gamma_constant(self.df / 2), error + 1e-10)

    def _integrals(self, squares: Array, t: Array, variances: Array) -> tuple[Array, Array]:
        def rule(owner: Array, low: Array, high: Array) -> jax.Array:
            return _rule(low, high, squares[owner], t[owner], variances[owner], self.df / 2)

        # Every peak has a precision between df/(df + distance²) and (df + d)/df. Outside that range the
        # integrand falls at least as fast as the gamma density does, here by a factor beyond exp(30).
        margin = 60 / self.df + math.sqrt(120 / self.df)
        low = np.maximum(-np.log1p((squares / variances).sum(axis=1) / self.df) - margin, -600.0)
        high = np.full(len(t), math.log1p(len(self.variances) / self.df) + math.log1p(margin))
        value, log_error = integrate(rule, equal_panels(low, high, 6), np.full(len(t), -np.inf))
        return value, error_of_log(value, log_error)
