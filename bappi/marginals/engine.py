"""What every way of computing log η has in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array, Numeric

# From the most exact to the least.
METHODS = ("closed_form", "quadrature", "monte_carlo")
TOLERANCE = 1e-6
LOG_TWO_PI = math.log(2 * math.pi)


class Evaluation(NamedTuple):
    """log η and a bound on its error. The last two fields are None unless Monte Carlo took part."""

    value: Numeric
    error: Numeric
    standard_error: Numeric = None
    effective_sample_size: Numeric = None


class Engine(ABC):
    """Computes log η for z of shape (points,) or (points, d) and t of shape (points,).

    Engines that are not costly also take one scalar point as plain numbers.
    """

    method = "closed_form"
    # Whether a point costs enough that a path of them is better interpolated.
    costly = False

    @abstractmethod
    def evaluate(self, z: Numeric, t: Numeric) -> Evaluation: ...


def exact(value: Numeric) -> Evaluation:
    """A closed form's value, with an allowance for rounding."""
    return Evaluation(value, 1e-12 * (1 + abs(value)))


def log_ceiling(t: Numeric, dimension: int = 1) -> Numeric:
    """The kernel's peak, which no log η exceeds."""
    return 0.5 * dimension * (np.log(t) - LOG_TWO_PI)


def log_normal(offset: Numeric, variance: Numeric) -> Numeric:
    return -0.5 * (offset * offset / variance + np.log(variance) + LOG_TWO_PI)


def batches(count: int, size: int) -> Iterator[slice]:
    for first in range(0, count, size):
        yield slice(first, min(first + size, count))


def padded(values: Array, size: int) -> Array:
    """Rows repeated up to a fixed size, so that JAX compiles for one shape only."""
    if len(values) == size:
        return values
    return np.concatenate([values, np.repeat(values[-1:], size - len(values), axis=0)])
