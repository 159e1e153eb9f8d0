"""A prior in unconstrained coordinates, where proposals can be fitted and sampled.

A transformed prior gets the coordinates of its base. So its transforms need no inverse and no Jacobian, and
may change the dimension. Priors on a simplex or a subspace have fewer such coordinates than dimensions.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AbsTransform, Transform

from bappi.arrays import Array
from bappi.distributions.chains import Chain, Values, acts_by_coordinate, pushed
from bappi.distributions.density import draw, has_density, log_density
from bappi.distributions.nesting import MIXTURES, base_and_chain, is_transformed, walk
from bappi.distributions.supports import declared_support


class Unconstrained:
    """Functions of rows of free coordinates. Use it within `own_jax_settings`."""

    def __init__(self, prior: dist.Distribution) -> None:
        self.base, self.chain = _past_folds(*base_and_chain(prior))
        self.onto = _onto_support(self.base)
        self._prior_shape = prior.shape()
        self._free_shape = self.onto.inverse_shape(self.base.shape())
        self.dimension = math.prod(self._free_shape)
        try:
            jax.eval_shape(jax.grad(lambda free: self.log_prior(free).sum()), jnp.zeros((2, self.dimension)))
        except (jax.errors.JAXTypeError, NotImplementedError) as error:
            raise ValueError(
                f"Monte Carlo needs the gradient of {type(self.base).__name__}.log_prob, which JAX cannot "
                "trace. Write it with jax.numpy, using jnp.where in place of if."
            ) from error

    def log_prior(self, free: Values) -> jax.Array:
        source = jnp.reshape(free, (len(free), *self._free_shape))
        value = self.onto(source)
        terms = (log_density(self.base, value), self.onto.log_abs_det_jacobian(source, value))
        density, jacobian = (jnp.reshape(term, (len(free), -1)).sum(axis=1) for term in terms)
        total = density + jacobian
        return jnp.where(total < jnp.inf, total, -jnp.inf)

    def position(self, free: Values) -> jax.Array:
        """The prior's own values at these coordinates."""
        value = self.onto(jnp.reshape(free, (len(free), *self._free_shape)))
        return jax.vmap(functools.partial(pushed, self.chain))(value).reshape(len(free), -1)

    def locate(self, position: jax.Array) -> jax.Array:
        """Free coordinates at or near one position. They are not finite where none can be found."""
        value = position.reshape(self._prior_shape)
        try:
            for transform in reversed(self.chain):
                value = value if type(transform) is AbsTransform else transform.inv(value)
            return self.onto.inv(value).reshape(self.dimension)
        except (NotImplementedError, TypeError, ValueError):
            # There is no inverse that JAX can trace. The search then starts from the nearest draw.
            return jnp.full(self.dimension, jnp.nan)

    def draws(self, count: int, seed: int) -> Array | None:
        values = draw(self.base, count, seed)
        if values is None:
            return None
        # A draw that rounds onto the boundary has no finite coordinate.
        free = np.asarray(self.onto.inv(jnp.asarray(values))).reshape(count, -1)
        return np.nan_to_num(free, posinf=36.0, neginf=-700.0)


def _past_folds(base: dist.Distribution, chain: Chain) -> tuple[dist.Distribution, Chain]:
    """The chain's folds moved into the base, where possible. Each would double the integrand's modes."""
    folds = [place for place, step in enumerate(chain) if type(step) is AbsTransform]
    if not folds or base.event_shape:
        return base, chain
    folding = list(chain[: folds[-1] + 1])
    if not acts_by_coordinate(folding, base.shape()):
        return base, chain
    folded = dist.TransformedDistribution(base, folding)
    return (folded, chain[len(folding) :]) if has_density(folded) else (base, chain)


def _onto_support(base: dist.Distribution) -> Transform:
    """A map from free coordinates onto a set that holds all of the base's mass."""
    support = declared_support(base)
    # A mixture may report the support of its first component alone.
    is_mixed = not is_transformed(base) and any(type(part) in MIXTURES for part in walk(base))
    try:
        return dist.biject_to(constraints.real if support is None or is_mixed else support)
    except NotImplementedError:
        return dist.biject_to(constraints.real)
