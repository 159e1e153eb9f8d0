"""Chains of transforms, and what they can do. A user's transform is tried out rather than believed."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions.transforms import AbsTransform, ComposeTransform, IndependentTransform, Transform

from bappi.arrays import Array

# What NumPyro computes on: an array of NumPy's or of JAX's.
Values: TypeAlias = Array | jax.Array
Chain: TypeAlias = Sequence[Transform]


def flattened(chain: Chain) -> list[Transform]:
    """The single steps of a chain."""
    steps = []
    for transform in chain:
        if type(transform) is ComposeTransform:
            steps += flattened(transform.parts)
        elif type(transform) is IndependentTransform:
            steps += flattened([transform.base_transform])
        else:
            steps.append(transform)
    return steps


def pushed(chain: Chain, values: Values) -> jax.Array:
    """The values after every step of the chain."""
    result = jnp.asarray(values, dtype=float)
    with np.errstate(all="ignore"):
        for transform in chain:
            result = jnp.asarray(transform(result))
    return result


def is_traceable(chain: Chain, shape: tuple[int, ...]) -> bool:
    """Whether JAX can differentiate the chain on a value of this shape."""
    try:
        jax.eval_shape(jax.grad(lambda value: pushed(chain, value).sum()), np.zeros(shape))
    except (TypeError, ValueError, NotImplementedError):
        return False
    return True


def is_invertible(chain: Chain, shape: tuple[int, ...]) -> bool:
    """Whether each step implements its inverse and its Jacobian. A fold needs neither."""
    source = np.full(shape, 0.5)
    for transform in chain:
        image = pushed([transform], source)
        if type(transform) is not AbsTransform:
            try:
                with np.errstate(all="ignore"):
                    transform.log_abs_det_jacobian(transform.inv(image), image)
            except NotImplementedError:
                return False
        source = np.asarray(image)
    return True


def acts_by_coordinate(chain: Chain, shape: tuple[int, ...]) -> bool:
    """Whether each entry of the result depends on the same entry of the input alone."""
    if any(step.domain.event_dim or step.codomain.event_dim for step in chain):
        return False
    # NumPyro assumes this of a transform that declares no domain, so a user's own must also show it.
    return all(type(step).__module__.startswith("numpyro.") or _keeps_apart(step, shape) for step in chain)


def _keeps_apart(transform: Transform, shape: tuple[int, ...]) -> bool:
    rng = np.random.default_rng(0)
    for _ in range(16):
        one = rng.uniform(size=shape)
        other = rng.normal(size=shape)
        from_one = rng.random(shape) < 0.5
        together = np.asarray(pushed([transform], np.where(from_one, one, other)))
        if together.shape != shape:
            return False
        apart = np.where(from_one, pushed([transform], one), pushed([transform], other))
        if not np.allclose(together, apart, rtol=1e-12, atol=0, equal_nan=True):
            return False
    return True
