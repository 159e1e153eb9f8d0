"""The entry point to every engine."""

import functools
import json
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist

from bappi.arrays import Array, Numeric, as_count, as_floats, everywhere
from bappi.marginals.closed_forms import closed_form
from bappi.marginals.combined import Product
from bappi.marginals.engine import METHODS, TOLERANCE, Engine, Evaluation, log_ceiling
from bappi.marginals.landmarks import hints
from bappi.marginals.monte_carlo import is_poor
from bappi.marginals.planning import for_paths, plan
from bappi.marginals.registry import USER_RULES
from bappi.messages import one_of, warn
from bappi.priors.checks import dimension_of
from bappi.priors.coordinates import coordinate_priors
from bappi.priors.fingerprint import fingerprint
from bappi.priors.parsing import as_prior, parse_prior
from bappi.priors.ready import Flat
from bappi.priors.specs import describe, spec_of


class Marginal:
    """A prior, ready to give log η_t(z). Make one with `bappi.marginal`.

    `prior` is the distribution and `method` the least exact engine that any part of it uses.
    """

    def __init__(self, prior: dist.Distribution, requested: str, seed: int) -> None:
        self.prior, self._requested, self._seed = prior, requested, seed
        self._dimension = dimension_of(prior)
        with jax.enable_x64(True):
            engine = closed_form(prior) if type(prior) is Flat else None
            self._engine = engine or plan(prior, requested, seed)
        self.method = self._engine.method

    def __repr__(self) -> str:
        return f"marginal({describe(self.prior)}, method={self.method!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Engines hold compiled code, and a spec keeps its float64 parameters where a pickled prior may not.
        return _rebuilt, (spec_of(self.prior) or self.prior, self._requested, self._seed)

    def log_eta(self, z: Any, t: Any) -> Any:
        """log η_t(z), broadcast over z and t. For a vector prior the last axis of z holds the coordinates."""
        return self.evaluate(z, t).value

    def evaluate(self, z: Any, t: Any) -> Evaluation:
        """log η as `.value`, with the bound that boundaries subtract as `.error`.

        Monte Carlo also gives `.standard_error` and `.effective_sample_size`.
        """
        z, t = as_floats("z", z), as_floats("t", t)
        if not (t > 0).all():
            raise ValueError(f"t must be positive, but holds {t.min():g}. Pass the number of labels.")
        event = self.prior.shape()
        if event and z.shape[-1:] != event:
            raise ValueError(
                f"The prior has dimension {event[0]}, but z has shape {z.shape}. Match its last axis."
            )
        try:
            shape = np.broadcast_shapes(z.shape[: z.ndim - len(event)], t.shape)
        except ValueError:
            raise ValueError(
                f"z of shape {z.shape} and t of shape {t.shape} do not broadcast together."
            ) from None
        z, t = np.broadcast_to(z, shape + event).reshape(-1, *event), np.broadcast_to(t, shape).ravel()
        result = _checked(self._engine, z, t, self._dimension or 1) if len(t) else Evaluation(t, t)
        return Evaluation(*(None if field is None else field.reshape(shape)[()] for field in result))

    @functools.cached_property
    def _path_engine(self) -> Engine:
        return for_paths(self._engine, scalar=self._dimension is None)


def _checked(engine: Engine, z: Numeric, t: Numeric, dimension: int) -> Evaluation:
    """An engine's result, free of NaN, with a warning where it is less accurate than promised."""
    result = engine.evaluate(z, t)
    if everywhere(result.error <= TOLERANCE) and engine.method != "monte_carlo":
        return result
    failed = ~(np.isfinite(result.value) & (result.error >= 0))
    result = result._replace(
        value=np.where(failed, -np.inf, result.value), error=np.where(failed, np.inf, result.error)
    )
    if result.standard_error is not None:
        poor = failed | is_poor(result, log_ceiling(t, dimension))
        if poor.any():
            warn(
                f"Monte Carlo is imprecise at {poor.sum()} of {poor.size} points: the standard error of log "
                f"η reaches {result.standard_error[poor].max():.2g} and the effective sample size falls to "
                f"{result.effective_sample_size[poor].min():.0f}. Intervals are widened by the estimated "
                "error. Declare the prior as a mixture or a product of simpler parts if you can."
            )
    elif (poor := failed | (result.error > TOLERANCE * np.maximum(1, np.abs(result.value)))).any():
        warn(
            f"The {engine.method} engine missed its tolerance at {poor.sum()} of {poor.size} points, by an "
            f"error in log η of up to {result.error[poor].max():.2g}. Intervals are widened by that error. "
            "Check that log_prob is smooth, normalised and computed in float64."
        )
    return result


def lower_log_eta(marginal: Marginal, z: Numeric, t: Numeric, dimension: int | None = None) -> Numeric:
    """The lower bound on log η that boundaries use, at looks with t ≥ 1.

    Scalar looks come as numbers or flat arrays. With `dimension`, z has shape (looks, dimension) and a
    scalar prior applies to each coordinate.
    """
    engine = marginal._path_engine
    if marginal._dimension is None and dimension is not None:
        engine = Product([engine] * dimension)
    elif dimension is None and (marginal._dimension or engine.method == "monte_carlo"):
        points = np.reshape(z, (-1, *marginal.prior.shape()))
        result = _checked(engine, points, np.atleast_1d(t), 1)
        return (result.value - result.error).reshape(np.shape(t))[()]
    result = _checked(engine, z, t, dimension or 1)
    return result.value - result.error


def distance_to_support(marginal: Marginal, z: Array, t: float) -> float:
    """Roughly how far one point z lies from the prior's mass, read off how fast η falls as t grows."""
    times = np.array([1e4, 2e4]) * t
    engine = marginal._engine if marginal._dimension else Product([marginal._engine] * z.size)
    near, far = engine.evaluate(np.tile(z.ravel(), (2, 1)), times).value
    return float(np.sqrt(2 * max(near - far, 0.0) / times[0])) if np.isfinite(near) else np.inf


def log_prior_density(marginal: Marginal, points: Array) -> Array:
    """log π as the limit of log η, which every engine can give. Infinite at an atom or a pole."""
    coarse, fine = (marginal._engine.evaluate(points, np.full(len(points), t)).value for t in (1e10, 1e12))
    return np.where(fine - coarse > 0.1, np.inf, np.where(coarse - fine > 10, -np.inf, fine))


def coordinate_marginals(whole: Marginal, dimension: int) -> list[Marginal]:
    """The marginal of each coordinate by itself."""
    if whole._dimension is None:
        return [whole] * dimension
    with jax.enable_x64(True):
        priors = coordinate_priors(whole.prior)
    return [marginal(prior, method=whole._requested, seed=whole._seed) for prior in priors]


def recipe(marginal: Marginal) -> tuple[str, int]:
    """The `method` and `seed` that a marginal was asked for."""
    return marginal._requested, marginal._seed


class _Identity(NamedTuple):
    """A cache key for a prior without a spec. Its values notice a changed attribute."""

    prior: dist.Distribution
    values: bytes


@functools.lru_cache(maxsize=64)
def _cached(key: str | _Identity, method: str, seed: int, rules: tuple[Any, ...]) -> Marginal:
    # Rebuilding from the spec undoes NumPyro's rounding of inner parameters to float32.
    return Marginal(parse_prior(json.loads(key)) if isinstance(key, str) else key.prior, method, seed)


def _rebuilt(prior: Any, method: str, seed: int) -> Marginal:
    return marginal(prior, method=method, seed=seed)


def marginal(prior: Any, *, method: str = "auto", seed: int = 0) -> Marginal:
    """Prepare a prior, given as a NumPyro distribution or a spec, for repeated use.

    `method` is "auto", "closed_form", "quadrature" or "monte_carlo". `seed` fixes Monte Carlo's numbers.
    The result is accepted wherever a prior is.
    """
    method, seed = one_of("method", method, ("auto", *METHODS)), as_count("seed", seed, least=0)
    if isinstance(prior, Marginal):
        if (method, seed) == ("auto", 0):
            return prior
        prior = prior.prior
    prior = as_prior(prior)
    dimension_of(prior)
    spec = spec_of(prior)
    key = (
        _Identity(prior, fingerprint(prior).tobytes() + hints(prior).tobytes())
        if spec is None
        else json.dumps(spec)
    )
    return _cached(key, method, seed, tuple(USER_RULES.items()))


def log_eta(prior: Any, z: Any, t: Any, *, method: str = "auto", seed: int = 0) -> Any:
    """log η_t(z) = log ∫ N(z; ζ, I/t) π(dζ), broadcast over z and t."""
    return marginal(prior, method=method, seed=seed).log_eta(z, t)
