"""A user's function of several means, differentiated by JAX at many points."""

import contextlib
from collections.abc import Callable
from typing import TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings
from bappi.solvers.linearised import Differentiated

MeansFunction: TypeAlias = Callable[[jax.Array], ArrayLike]
_BATCH = 1024


def compiled(function: MeansFunction, dimension: int) -> Differentiated:
    """Compiled afresh for each call of `function_cs`, so that a changed global in it is never stale."""
    _check_function(function, dimension)
    on_batch = jax.jit(jax.vmap(jax.value_and_grad(function)))

    def differentiated(means: Array) -> tuple[Array, Array]:
        count = means.shape[1]
        padded = np.pad(means.T, ((0, -count % _BATCH), (0, 0)), mode="edge")
        with own_jax_settings():
            batches = [on_batch(batch) for batch in padded.reshape(-1, _BATCH, dimension)]
            values, gradients = (np.concatenate(each)[:count] for each in zip(*batches, strict=True))
        # A function may turn NaN into a number, as jnp.where does.
        return np.where(np.isnan(means).any(axis=0), np.nan, values), np.ascontiguousarray(gradients.T)

    return differentiated


def _check_function(function: Callable[..., ArrayLike], dimension: int) -> None:
    if not callable(function):
        raise TypeError(f"function must be a function of the columns' means, but is {function!r:.60}.")
    means = np.ones(dimension)
    with own_jax_settings(), np.errstate(all="ignore"):
        try:
            # JAX would read an index past the end as the last one, where NumPy refuses it.
            with contextlib.suppress(AttributeError, TypeError):
                jax.eval_shape(lambda: function(means))
            result = jax.eval_shape(lambda each: function(each), means)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise TypeError(
                "JAX cannot trace the function. Write it with jax.numpy, using jnp.where for if."
            ) from error
        except IndexError as error:
            raise ValueError(
                f"The function asks for a mean that Y's {dimension} column(s) do not have ({error}). It "
                "gets one vector, whose entries count from 0."
            ) from error
    if getattr(result, "shape", None) != () or result.dtype != np.float64:
        found = (
            f"{result.dtype} of shape {result.shape}" if hasattr(result, "shape") else type(result).__name__
        )
        raise ValueError(
            f"The function returns {found}, where one float64 number is due. Return a smooth scalar, and "
            "call function_cs once for each entry of a vector."
        )
