"""The priors that go by name."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from bappi.arrays import as_number, as_rows


class Flat(dist.Distribution):
    """The improper uniform prior, which selects the parameter-free sequence."""

    support = constraints.real

    def __init__(self) -> None:
        super().__init__()

    def log_prob(self, value: Any) -> Any:
        return jnp.zeros(jnp.shape(value))


def flat() -> dist.Distribution:
    """The parameter-free sequence: it has no centre, and `t_star` plays no part in it."""
    return Flat()


def _scale(t_star: float) -> float:
    return 1 / math.sqrt(as_number("t_star", t_star, above=0))


def gaussian(t_star: float = 500) -> dist.Distribution:
    """Normal(0, 1/√t_star): the tightest for an unbiased model, and the costliest for a biased one."""
    return dist.Normal(0.0, _scale(t_star))


def laplace(t_star: float = 500) -> dist.Distribution:
    """Laplace(0, 1/√t_star)."""
    return dist.Laplace(0.0, _scale(t_star))


def student_t(t_star: float = 500) -> dist.Distribution:
    """StudentT(2, 0, 1/√t_star)."""
    with jax.enable_x64(True):
        return dist.StudentT(2.0, 0.0, _scale(t_star))


def robust(t_star: float = 500) -> dist.Distribution:
    """0.75·Normal(0, 1/√t_star) + 0.25·Cauchy(0, 0.5): most of the gain, at a bounded cost."""
    return mixture([0.75, 0.25], [gaussian(t_star), dist.Cauchy(0.0, 0.5)])


def mixture(weights: Sequence[float], components: Sequence[dist.Distribution]) -> dist.Distribution:
    """A mixture of NumPyro distributions, whose supports may differ. The weights must sum to one."""
    shares = as_rows("weights", weights, 1)
    components = list(components)
    if len(shares) != len(components):
        raise ValueError(f"There are {len(shares)} weights for {len(components)} components. Give one each.")
    if (shares < 0).any() or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(
            f"Mixture weights must be non-negative and sum to 1, but they sum to {shares.sum():.7g} "
            f"and the least is {shares.min():g}. Correct them, or divide each by their sum."
        )
    for component in components:
        if not isinstance(component, dist.Distribution):
            raise TypeError(
                f"A mixture's components must be NumPyro distributions, but one is {component!r:.60}. "
                "Use parse_prior to turn text into one."
            )
        if isinstance(component, Flat):
            raise ValueError("Flat() is improper and cannot be mixed. Use a wide Cauchy in its place.")
    shapes = sorted({component.shape() for component in components})
    if len(shapes) > 1:
        raise ValueError(f"A mixture's components must share one dimension, but have shapes {shapes}.")
    with jax.enable_x64(True):
        return dist.MixtureGeneral(
            dist.CategoricalProbs(np.asarray(shares), validate_args=False),
            [component.to_event() for component in components],
            # NumPyro would otherwise report the first component's support for the whole mixture.
            support=constraints.independent(constraints.real, len(shapes[0]))
            if shapes[0]
            else constraints.real,
        )
