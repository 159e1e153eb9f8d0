"""log η as the kernel's mean over the prior's own draws, for priors that importance sampling cannot serve."""

import math

import numpy as np

from bappi.arrays import Array
from bappi.marginals.engine import Evaluation, log_ceiling, log_peak
from bappi.marginals.exact.sums import GaussianSum
from bappi.marginals.monte_carlo.importance import STANDARD_ERRORS

AVERAGED_DRAWS = 2**15


class DrawAverage(GaussianSum):
    """An atom on each draw. It is precise only while many draws lie within the kernel's reach."""

    method = "monte_carlo"
    costly = False
    noisy = True

    def __init__(self, draws: Array) -> None:
        self.count = len(draws)
        self.dimension = math.prod(draws.shape[1:])
        points, repeats = np.unique(draws, axis=0, return_counts=True)
        super().__init__(np.log(repeats / self.count), points, np.zeros(()))

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        log_mean = super().evaluate(z, t).value
        # The square of the kernel is the kernel at 2t, times the peak of the one at t/2.
        log_mean_square = super().evaluate(z, 2 * t).value + log_ceiling(t / 2, self.dimension)
        return self._with_error(log_mean, log_mean_square)

    def with_covariance(self, x: Array, covariances: Array) -> Evaluation:
        log_mean_square = super().with_covariance(x, covariances / 2).value + log_peak(2 * covariances)
        return self._with_error(super().with_covariance(x, covariances).value, log_mean_square)

    def _with_error(self, log_mean: Array, log_mean_square: Array) -> Evaluation:
        relative_square = np.exp(np.clip(log_mean_square - 2 * log_mean, 0, math.log(self.count)))
        # One draw's worth is added for the mass that no draw has met.
        standard_error = np.sqrt((relative_square - 1) / self.count) + 1 / self.count
        return Evaluation(
            value=log_mean,
            error=STANDARD_ERRORS * standard_error,
            standard_error=standard_error,
            effective_sample_size=self.count / relative_square,
        )
