"""A scalar prior's density, and its product with the kernel, in the one batch shape that JAX compiles for."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import xlogy

from bappi.arrays import Array
from bappi.distributions.density import log_density
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.nesting import TRUNCATED
from bappi.distributions.spec.describe import spec_of
from bappi.marginals.engine import batches, padded
from bappi.marginals.quadrature.adaptive import PanelRule
from bappi.marginals.quadrature.kronrod import NODES, PANELS_AT_ONCE, apply_rule, nodes_of

_SHAPE = (len(NODES), PANELS_AT_ONCE)


def _unnormalised_density(prior: dist.Distribution, x: jax.Array) -> jax.Array:
    if type(prior) in TRUNCATED:
        # NumPyro's normaliser underflows in a far tail, so the survey computes it instead.
        return jnp.where(prior.support(x), log_density(prior.base_dist, x), -jnp.inf)
    return jnp.broadcast_to(log_density(prior, x), x.shape)


def _uncompiled_density(prior: dist.Distribution, x: jax.Array) -> jax.Array:
    return _unnormalised_density(prior, x.ravel()).reshape(x.shape)


@functools.partial(jax.jit, static_argnums=0)
def _compiled_density(structure: jax.tree_util.PyTreeDef, leaves: list[jax.Array], x: jax.Array) -> jax.Array:
    return _unnormalised_density(jax.tree.unflatten(structure, leaves), x)


@jax.jit
def _times_kernel(log_prior: jax.Array, panels: jax.Array) -> jax.Array:
    low, high, z, t = panels
    # Measured from z directly: the nodes themselves are too coarse when z is large.
    offset = (low - z) + (high - low) * NODES[:, None]
    log_prior = jnp.where(log_prior < jnp.inf, log_prior, -jnp.inf)
    return apply_rule(log_prior - 0.5 * t * offset**2, high - low)


class Integrand:
    def __init__(self, prior: dist.Distribution) -> None:
        self.prior = prior
        self.needs_normalising = type(prior) in TRUNCATED
        if spec_of(prior) is None:
            # A user's class can lose attributes as a pytree, and need not be traceable, so it runs as is.
            self._density = functools.partial(_uncompiled_density, prior)
        else:
            leaves, structure = jax.tree.flatten(prior)
            with own_jax_settings():
                leaves = [jax.device_put(np.asarray(leaf, dtype=np.float64)) for leaf in leaves]
            self._density = functools.partial(_compiled_density, structure, leaves)

    def log_density(self, x: Array) -> Array:
        """The log density at points of any shape."""
        flat, size = x.ravel(), _SHAPE[0] * _SHAPE[1]
        values = np.empty(x.size)
        with own_jax_settings():
            for rows in batches(x.size, size):
                block = self._density(jax.device_put(padded(flat[rows], size).reshape(_SHAPE)))
                values[rows] = np.asarray(block).ravel()[: rows.stop - rows.start]
        return values.reshape(x.shape)

    def rule(self, z: Array, t: Array) -> PanelRule:
        """The panel rule for π(x) · exp(−t (x − z)² / 2), where a panel's owner indexes z and t."""

        def rule(owner: Array, low: Array, high: Array) -> jax.Array:
            return _times_kernel(
                self._density(nodes_of(low, high)), np.stack([low, high, z[owner], t[owner]])
            )

        return rule

    def moment_rule(self, point: float, powers: Array) -> PanelRule:
        """The panel rule for π(x) · |x − point|^power, where a panel's owner indexes `powers`."""

        def rule(owner: Array, low: Array, high: Array) -> jax.Array:
            nodes = nodes_of(low, high)
            log_factor = xlogy(powers[owner], np.abs(np.asarray(nodes) - point))
            no_kernel = np.zeros(len(owner))
            return _times_kernel(
                np.asarray(self._density(nodes)) + log_factor, np.stack([low, high, no_kernel, no_kernel])
            )

        return rule
