"""Refuses distributions that cannot be a prior on a line or on R^d, with the reason."""

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from bappi.arrays import MAX_DIMENSION
from bappi.distributions.chains import Values, pushed
from bappi.distributions.nesting import base_and_chain, is_numpyros
from bappi.distributions.ready import Flat, refuse_marker
from bappi.distributions.supports import declared_support

# How far from one a prior's total mass may be.
MASS_TOLERANCE = 1e-5


def dimension_of(prior: dist.Distribution) -> int | None:
    """The length of a vector prior, or None for a scalar one."""
    try:
        shape = prior.shape()
    except AttributeError:
        raise ValueError(
            f"The prior {type(prior).__name__} has no shape. Call super().__init__() in it."
        ) from None
    if len(shape) > 1:
        raise ValueError(
            f"The prior {type(prior).__name__} is matrix-valued, with shape {shape}. "
            "Use a scalar prior, or a vector one with an entry per mean."
        )
    if shape and not 1 <= shape[0] <= MAX_DIMENSION:
        raise ValueError(
            f"The prior has dimension {shape[0]}, outside the limits of 1 to {MAX_DIMENSION}. "
            "Use an entry per mean; the size of a mixture belongs in MixtureSameFamily."
        )
    return shape[0] if shape else None


def check_proper(prior: dist.Distribution) -> None:
    """Refuse what is plain from the type and the parameters. Engines check the total mass."""
    name = type(prior).__name__
    refuse_marker(prior)
    if isinstance(prior, dist.ImproperUniform | dist.Unit | Flat):
        raise ValueError(
            f"The prior {name} is improper, so it gives no guarantee here. "
            "Use a proper prior, or Flat() on its own for the parameter-free sequence."
        )
    if isinstance(prior, dist.IntervalCensoredDistribution):
        raise ValueError(
            f"{name} is a likelihood for pairs of bounds, and improper as a prior. Use its base."
        )
    support = declared_support(prior)
    support = getattr(support, "base_constraint", support)
    if isinstance(support, type(constraints.circular) | type(constraints.sphere)):
        raise ValueError(
            f"The prior {name} is circular, but a bias is not an angle or a direction. "
            "Use a prior on the real line or on part of it."
        )
    if type(prior) is dist.Delta and np.any(prior.log_density):
        raise ValueError(
            "The prior Delta has a log_density other than 0, so it is unnormalised. Leave it out."
        )
    if is_numpyros(prior):
        try:
            prior.validate_args(strict=False)
        except ValueError as error:
            raise ValueError(f"The prior is invalid: {error} Correct that parameter.") from error


def check_transforms(prior: dist.Distribution) -> None:
    """Refuse transforms whose result has another shape than the prior declares."""
    base, chain = base_and_chain(prior)
    if all(map(is_numpyros, chain)):
        return
    shape = pushed(chain, np.full(base.shape(), 0.5)).shape
    if shape != prior.shape():
        raise ValueError(
            f"The prior's transforms give values of shape {shape}, but it declares {prior.shape()}. Expand "
            "the base to that shape, or implement forward_shape and inverse_shape in the transform."
        )


def check_draws(prior: dist.Distribution, draws: Values) -> None:
    if np.isnan(draws).any():
        raise ValueError(
            f"Some draws of the prior {type(prior).__name__} are NaN. Check its parameters, and that each "
            "transform is defined on all that it is given."
        )


def unnormalised(prior: dist.Distribution, total: float) -> ValueError:
    """The error for a prior whose total mass is not one."""
    mend = "Include the normalising constant in log_prob, and declare the support."
    if total < 1:
        mend += " If it has a point mass or a very narrow spike, declare that as a mixture component."
    return ValueError(
        f"The prior {type(prior).__name__} is improper or unnormalised: it integrates to {total:.7g}, not "
        f"1. {mend}"
    )
