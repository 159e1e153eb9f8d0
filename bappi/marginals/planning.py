"""Chooses an engine for each part of a prior."""

import copy
import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import numpyro.distributions as dist

from bappi.arrays import Array
from bappi.distributions.chains import is_traceable, pushed
from bappi.distributions.checks import check_draws, check_proper, check_transforms, dimension_of
from bappi.distributions.density import draw, has_atoms, has_density
from bappi.distributions.draws import DEFAULT_DRAWS, from_draws
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import base_and_chain, unwrapped, walk
from bappi.distributions.ready import Flat, Recipe
from bappi.distributions.structure import Coordinates, Mapped, Mixed, take_apart
from bappi.distributions.supports import is_discrete
from bappi.marginals.engine import Engine
from bappi.marginals.exact.atoms import Atoms, count_vectors
from bappi.marginals.exact.closed_forms import closed_form
from bappi.marginals.exact.registry import USER_RULES, UserRule
from bappi.marginals.exact.sums import gaussian_mixture
from bappi.marginals.interpolation import FOR_MIXTURES, PLAIN, Interpolated
from bappi.marginals.monte_carlo.averaging import AVERAGED_DRAWS, DrawAverage
from bappi.marginals.monte_carlo.importance import MonteCarlo
from bappi.marginals.quadrature.multivariate_t import MultivariateT
from bappi.marginals.quadrature.scalar import Quadrature
from bappi.marginals.watch import watch_over
from bappi.marginals.wrappers import Affine, Mixture, Product

# A larger mixture of normals stays an exact sum even when another method is forced.
_MAX_FORCED_COMPONENTS = 32
# The method whose engines can all draw from a posterior: quadrature for scalars, Monte Carlo for vectors.
FOR_DRAWING = "drawing"

Part = TypeVar("Part")


class Plan:
    """The engines chosen for a whole prior. `dimension` is None for a scalar one."""

    def __init__(self, prior: dist.Distribution, recipe: Recipe) -> None:
        self.recipe = recipe
        self.dimension = dimension_of(prior)
        with own_jax_settings():
            # Flat is improper, and so allowed only here, on its own.
            flat = closed_form(prior) if type(prior) is Flat else None
            self.engine = flat or plan(prior, recipe.method, recipe.seed)

    @functools.cached_property
    def path_engine(self) -> Engine:
        """The engine for the many nearby points of a sequence."""
        return for_paths(self.engine, scalar=self.dimension is None)


def plan(prior: dist.Distribution, method: str, seed: int) -> Engine:
    """The engine for a prior. Atoms have no density, so they are summed whatever the method."""
    prior = unwrapped(prior)
    check_proper(prior)
    prefers_exact = method in ("auto", "closed_form")
    if prefers_exact and type(prior) in USER_RULES and not prior.batch_shape:
        return UserRule(prior)
    sums = prefers_exact or getattr(prior, "mixture_size", 0) > _MAX_FORCED_COMPONENTS
    if sums and (mixture := gaussian_mixture(prior)) is not None:
        return mixture
    match take_apart(prior):
        case Mixed(weights, components):
            present = np.flatnonzero(weights)
            return Mixture(weights[present], [plan(components[index], method, seed) for index in present])
        case Mapped(base, loc, scale):
            return Affine(plan(base, method, seed), loc, scale, int(np.prod(prior.shape())))
        case Coordinates(priors):
            return Product(_once_each(lambda each: plan(each, method, seed), priors))
    if (prefers_exact or type(prior) is dist.Delta) and (formula := closed_form(prior)) is not None:
        return formula
    return _without_formula(prior, method, seed)


def _without_formula(prior: dist.Distribution, method: str, seed: int) -> Engine:
    base, chain = base_and_chain(prior)
    for part in walk(base):
        check_proper(unwrapped(part))
    check_transforms(prior)
    if type(base) is dist.Delta:
        return _point_mass(prior)
    if not has_density(base):
        return _smoothed_draws(prior, method, seed)
    if has_atoms(base):
        return _over_atoms(prior, method, seed)
    name = type(prior).__name__
    if method == "closed_form":
        raise ValueError(f"The prior {name} has no closed form. Use method='auto', or register_closed_form.")
    if method != "monte_carlo" and not prior.shape() and has_density(prior):
        return Quadrature(prior)
    if method in ("auto", "quadrature") and type(prior) is dist.MultivariateStudentT:
        return MultivariateT(prior)
    if method == "quadrature":
        raise ValueError(
            f"Quadrature needs a one-dimensional density, but {name} is a vector prior or has a transform "
            "with no inverse. Use method='auto'."
        )
    if not is_traceable(chain, base.shape()):
        return _averaged_draws(prior, method, seed)
    return MonteCarlo(prior, seed)


def _point_mass(prior: dist.Distribution) -> Engine:
    base, chain = base_and_chain(prior)
    point = np.asarray(pushed(chain, base.v))
    engine = plan(dist.Delta(point, event_dim=point.ndim), "auto", seed=0)
    engine.watch = watch_over(prior, lambda: pushed(chain, base.v))
    return engine


def _over_atoms(prior: dist.Distribution, method: str, seed: int) -> Engine:
    """An exact sum if the atoms can be listed and there is nothing else, and otherwise a mean over draws."""
    base, _ = base_and_chain(prior)
    if is_discrete(base) and not base.shape() and not prior.shape():
        return Atoms(prior)
    listed = count_vectors(prior) if is_discrete(base) else None
    return listed or _averaged_draws(prior, method, seed)


def _averaged_draws(prior: dist.Distribution, method: str, seed: int) -> Engine:
    draws = _needed_draws(prior, method, AVERAGED_DRAWS, seed)
    if draws is None:
        raise ValueError(
            f"The prior {type(prior).__name__} can be neither integrated nor summed, and cannot be sampled. "
            "Implement sample, or use independent coordinates, a mixture of Delta or priors.from_draws."
        )
    engine = DrawAverage(draws)
    engine.watch = watch_over(prior, lambda: draw(prior, AVERAGED_DRAWS, seed))
    return engine


def _smoothed_draws(prior: dist.Distribution, method: str, seed: int) -> Engine:
    draws = _needed_draws(prior, method, DEFAULT_DRAWS, seed)
    if draws is None:
        raise ValueError(
            f"The prior {type(prior).__name__} has neither log_prob nor sample. Implement at least one."
        )
    engine = plan(from_draws(draws), "auto", seed)
    # The sum is exact for the smoothed prior, but that prior depends on the seed.
    engine.method = "monte_carlo"
    engine.watch = watch_over(prior, lambda: draw(prior, DEFAULT_DRAWS, seed))
    return engine


def _needed_draws(prior: dist.Distribution, method: str, count: int, seed: int) -> Array | None:
    """The draws of a prior that is known through nothing else, or None if it has none."""
    name = type(prior).__name__
    draws = draw(prior, count, seed)
    if draws is None:
        return None
    if method in ("closed_form", "quadrature"):
        raise ValueError(
            f"The prior {name} has no log_prob that method={method!r} could use. Use method='auto'."
        )
    check_draws(prior, draws)
    return draws


def for_paths(engine: Engine, scalar: bool) -> Engine:
    """The engine with its costly scalar parts interpolated."""
    if scalar and engine.costly:
        return Interpolated(engine, FOR_MIXTURES if isinstance(engine, Mixture) else PLAIN)
    if not scalar and isinstance(engine, Product | Mixture):
        scalar_parts = isinstance(engine, Product)
        engine = copy.copy(engine)
        engine.parts = _once_each(lambda part: for_paths(part, scalar_parts), engine.parts)
    return engine


def _once_each(make: Callable[[Part], Engine], parts: Sequence[Part]) -> list[Engine]:
    """An engine for each part. A part that stands several times shares one."""
    distinct = {id(part): part for part in parts}
    engines = {address: make(part) for address, part in distinct.items()}
    return [engines[id(part)] for part in parts]
