"""A user's loss of one row, differentiated by JAX over many rows."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from bappi.arrays import Array, Reals
from bappi.distributions.jax_settings import own_jax_settings
from bappi.inputs.sample import Sample
from bappi.solvers.newton import Derivatives

# loss(theta, x, y) for one row, where x is None without covariates.
Loss: TypeAlias = Callable[..., jax.Array]
_Column: TypeAlias = Array | jax.Array


class CompiledLoss:
    """Compiled afresh for each call of `loss_cs`, so that a changed global in the loss is never stale."""

    def __init__(self, loss: Loss) -> None:
        def scores(theta: jax.Array, x: jax.Array | None, y: jax.Array) -> jax.Array:
            value, gradient = jax.value_and_grad(loss)(theta, x, y)
            return jnp.where(jnp.isnan(value), jnp.nan, gradient)

        def derivatives(theta: jax.Array, x: jax.Array | None, y: jax.Array, count: int) -> list[jax.Array]:
            used = jnp.arange(len(y)) < count
            rows = (jax.vmap(part, (None, 0, 0))(theta, x, y) for part in (loss, scores, jax.hessian(loss)))
            return [jnp.where(used, each.T, 0.0).sum(axis=-1) / count for each in rows]

        self._loss = loss
        self._scores = jax.jit(jax.vmap(scores, (None, 0, 0)))
        self._derivatives = jax.jit(derivatives)

    def __reduce__(self) -> tuple[type, tuple[Loss]]:
        return CompiledLoss, (self._loss,)

    def scores(self, theta: Reals, x: _Column | None, y: _Column) -> Array:
        """Each row's gradient, and NaN where the loss itself is NaN."""
        with own_jax_settings():
            return np.asarray(self._scores(np.asarray(theta, dtype=np.float64), x, y))

    def derivatives(self, theta: Reals, x: _Column | None, y: _Column, count: int) -> Derivatives:
        """Of the mean loss over the first `count` rows."""
        with own_jax_settings():
            found = self._derivatives(np.asarray(theta, dtype=np.float64), x, y, count)
            return Derivatives(*map(np.asarray, found))


class LossRows:
    """A loss on one set of rows, of which the first `count` are in use."""

    def __init__(self, loss: CompiledLoss, x: _Column | None, y: _Column, count: int | None = None) -> None:
        self.loss = loss
        with own_jax_settings():
            self.x = jax.device_put(x)
            self.y = jax.device_put(y)
        self.count = count or len(y)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # A pickled JAX array would come back as float32.
        x = None if self.x is None else np.asarray(self.x)
        return LossRows, (self.loss, x, np.asarray(self.y), self.count)

    def first(self, count: int) -> "LossRows":
        # The arrays keep their full length, so that every look uses the same compiled code.
        return LossRows(self.loss, self.x, self.y, count)

    def scores(self, theta: Reals) -> Array:
        return self.loss.scores(theta, self.x, self.y)[: self.count]

    def derivatives(self, theta: Reals) -> Derivatives:
        return self.loss.derivatives(theta, self.x, self.y, self.count)

    def disagreements(self, theta: Reals, step: float) -> Array:
        """How far each row's score moves when its label is off by one step, towards zero if it can."""
        labels = np.asarray(self.y)
        moved = np.where(labels > 0, labels - step, labels + step)
        other = self.loss.scores(theta, self.x, moved)[: self.count]
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(other - self.scores(theta), nan=0.0).clip(-1e100, 1e100)

    def check_finite(self, theta: Reals, title: str) -> None:
        bad = ~np.isfinite(self.scores(theta).reshape(self.count, -1)).all(axis=1)
        if bad.any():
            raise ValueError(
                f"The loss or its gradient is NaN or infinite at theta = {theta} for row {bad.argmax()} of "
                f"{title}. Make the loss finite for every real theta, for example by writing a positive "
                "parameter as exp(theta)."
            )


class LossSample(NamedTuple):
    """One loss on the labels, on their predictions and on the pool."""

    labels: LossRows
    predictions: LossRows | None
    pool: LossRows | None

    @classmethod
    def of(cls, loss: Loss, theta: Array, sample: Sample) -> "LossSample":
        """Refuses a loss that does not give one finite number for each row at `theta`."""
        x = sample.x
        _check_loss(loss, theta, None if x is None else x[0], sample.labels[0])
        compiled = CompiledLoss(loss)

        def checked(covariates: Array | None, values: Array, title: str) -> LossRows:
            rows = LossRows(compiled, covariates, values)
            rows.check_finite(theta, title)
            return rows

        labels = checked(x, sample.labels, "y")
        if sample.predictions is None or sample.pool_rows is None:
            return cls(labels, None, None)
        predictions = checked(x, sample.predictions, "yhat")
        return cls(labels, predictions, checked(sample.pool_x, sample.pool_rows, "yhat_unlabeled"))

    def first(self, count: int) -> "LossSample":
        predictions = None if self.predictions is None else self.predictions.first(count)
        return LossSample(self.labels.first(count), predictions, self.pool)


def _check_loss(loss: Loss, theta: Array, x: Reals | None, y: float) -> None:
    if not callable(loss):
        raise TypeError(f"loss must be a function loss(theta, x, y) of one row, but is {loss!r:.60}.")
    with own_jax_settings():
        try:
            result = jax.eval_shape(loss, theta, x, y)
        except jax.errors.JAXTypeError as error:
            raise TypeError(
                "JAX cannot trace the loss. Write it with jax.numpy, using jnp.where for if."
            ) from error
    if getattr(result, "shape", None) != () or result.dtype.kind != "f":
        raise ValueError(
            f"The loss returns {getattr(result, 'shape', type(result).__name__)} for one row: a vector "
            "or another kind of value, where a real scalar is due. Sum it, or index the entry you mean."
        )
