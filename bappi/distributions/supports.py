"""Where a prior says that its values lie."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.distributions import constraints

from bappi.distributions.chains import Values


class Integers(constraints.ParameterFreeConstraint):
    """All whole numbers, for which NumPyro has no constraint."""

    is_discrete = True

    def __call__(self, values: Values) -> Values:
        return values % 1 == 0

    def feasible_like(self, prototype: Values) -> jax.Array:
        return jnp.zeros_like(prototype)


def declared_support(prior: dist.Distribution) -> constraints.Constraint | None:
    """The prior's support, or None where its class declares none."""
    try:
        support = prior.support
    except (NotImplementedError, AssertionError):
        return None
    return None if constraints.is_dependent(support) else support


def is_discrete(prior: dist.Distribution) -> bool:
    support = declared_support(prior)
    return support is not None and bool(support.is_discrete)


def whole_space(*, discrete: bool, event_dim: int) -> constraints.Constraint:
    """A support that rules out nothing. A hurdle reads from it whether its base is discrete."""
    line = Integers() if discrete else constraints.real
    return constraints.independent(line, event_dim) if event_dim else line


def mixture_support(components: Sequence[dist.Distribution], event_dim: int) -> constraints.Constraint:
    """A support for any mixture. NumPyro would report the first component's for all of them."""
    return whole_space(discrete=all(map(is_discrete, components)), event_dim=event_dim)
