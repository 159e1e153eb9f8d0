"""The proposal that does not depend on z: the prior itself, or a stand-in if it cannot be sampled."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from scipy.special import expit

from bappi.arrays import Array
from bappi.distributions.chains import Values
from bappi.distributions.checks import unnormalised
from bappi.marginals.monte_carlo.mode_proposals import (
    Proposal,
    fit,
    from_precision,
    log_proposal,
    standard_draws,
    stencil,
)
from bappi.marginals.monte_carlo.unconstrained import Unconstrained
from bappi.messages import warn

_STARTS = 48
_MAX_MODES = 8
_CHECK_DRAWS = 2**15
# A larger relative error means that a few draws carry the estimate of the total mass.
_CONCLUSIVE = 0.1


class PriorProposal:
    """`draws` from a density `log_density` that covers the whole prior. Use it within `own_jax_settings`."""

    def __init__(self, prior: dist.Distribution, space: Unconstrained, count: int, seed: int) -> None:
        self.space = space
        self.rng = np.random.default_rng([seed, 1])
        self._log_prior = jax.jit(space.log_prior)
        draws = space.draws(count, seed)
        self.modes = self._find_modes() if draws is None else []
        if draws is None and not self.modes:
            raise unnormalised(prior, 0.0)
        self.draws = self._draw(self.modes, count) if draws is None else draws
        lower, self.center, upper = np.quantile(self.draws, [0.16, 0.5, 0.84], axis=0)
        self.spread = np.maximum((upper - lower) / 2, 1e-12)
        total, error = self._total_mass()
        if 0 < total < 10 and error > _CONCLUSIVE * total:
            warn(
                "unconfirmed normalisation",
                f"Monte Carlo could not confirm that the prior {type(prior).__name__} is normalised. If its "
                "log_prob is too high by a constant, intervals are too narrow. Check that constant, and "
                "implement sample.",
            )
        elif not abs(total - 1) <= 5 * min(error, _CONCLUSIVE) + 0.002:
            raise unnormalised(prior, total)

    def log_density(self, free: jax.Array, log_prior: jax.Array) -> jax.Array:
        return _log_mixture(self.modes, free) if self.modes else log_prior

    def _draw(self, proposals: list[Proposal], count: int) -> Array:
        standard = standard_draws(self.space.dimension, 1, count, self.rng)
        choice = self.rng.integers(len(proposals), size=count)
        for index, proposal in enumerate(proposals):
            standard[choice == index] = proposal.center + standard[choice == index] @ proposal.factor.T
        return standard

    def _find_modes(self) -> list[Proposal]:
        """Proposals on the distinct modes reached from starts at many scales, and a wider copy of each."""
        dimension = self.space.dimension
        scales = np.repeat(10.0 ** np.linspace(-3, 1, _STARTS), 256)[:, None]
        trials = (scales * self.rng.standard_normal((len(scales), dimension))).reshape(_STARTS, 256, -1)
        heights = np.asarray(self._log_prior(trials.reshape(-1, dimension))).reshape(_STARTS, -1)
        # Half of the starts are the best of their scale, and half are random, to spread them out.
        picks = np.where(np.arange(_STARTS) % 2, heights.argmax(axis=1), np.isfinite(heights).argmax(axis=1))
        points = stencil(dimension, self.rng)

        def climb(center: jax.Array, scale: jax.Array) -> Proposal:
            return fit(
                self.space.log_prior, from_precision(center, jnp.eye(dimension) * 100 / scale**2), points
            )

        fitted = jax.jit(jax.vmap(climb))(trials[np.arange(_STARTS), picks], scales[::256, 0])
        fitted = jax.tree.map(np.asarray, fitted)
        masses = np.asarray(self._log_prior(fitted.center)) + fitted.log_determinant
        modes: list[Proposal] = []
        for index in np.argsort(-masses):
            candidate = Proposal(*(field[index] for field in fitted))
            is_new = all(_differ(candidate, mode) for mode in modes)
            if is_new and np.isfinite(masses[index]) and len(modes) < _MAX_MODES:
                modes.append(candidate)
        return modes + [_widened(mode, factor) for mode in modes for factor in (2.0, 8.0)]

    def _total_mass(self) -> tuple[float, float]:
        """An estimate of the prior's total mass, and its standard error."""
        if self.modes:
            draws = self._draw(self.modes, 4 * _CHECK_DRAWS)
            weights = np.exp(np.minimum(self._log_prior(draws) - _log_mixture(self.modes, draws), 300.0))
            return float(weights.mean()), float(weights.std() / np.sqrt(len(weights)))
        # Bridge sampling against proposals on the draws: its terms are bounded whatever the prior's shape.
        own = self.draws[:_CHECK_DRAWS]
        clipped = np.clip(own, self.center - 4 * self.spread, self.center + 4 * self.spread) / self.spread
        covariance = np.atleast_2d(np.cov(clipped.T)) + 1e-9 * np.eye(len(self.spread))
        bulk = from_precision(self.center, np.linalg.inv(covariance) / np.outer(self.spread, self.spread))
        proposals = [_widened(jax.tree.map(np.asarray, bulk), factor) for factor in (1.0, 0.5, 0.1)]
        other = self._draw(proposals, _CHECK_DRAWS)
        above = expit(np.asarray(self._log_prior(other) - _log_mixture(proposals, other)))
        below = expit(np.asarray(_log_mixture(proposals, own) - self._log_prior(own)))
        with np.errstate(divide="ignore", invalid="ignore"):
            total = above.mean() / below.mean()
            variance = sum(terms.var() / terms.mean() ** 2 / len(terms) for terms in (above, below))
        return float(total), float(total * np.sqrt(variance))


def _log_mixture(proposals: list[Proposal], free: Values) -> jax.Array:
    stacked = jax.tree.map(lambda *fields: jnp.stack(fields), *proposals)
    return _log_mean_density(stacked, free)


@jax.jit
def _log_mean_density(stacked: Proposal, free: jax.Array) -> jax.Array:
    terms = jax.vmap(log_proposal, (0, None))(stacked, free)
    return jax.nn.logsumexp(terms, axis=0) - np.log(len(terms))


def _widened(proposal: Proposal, factor: float) -> Proposal:
    growth = len(proposal.center) * np.log(factor)
    return Proposal(
        center=proposal.center,
        factor=proposal.factor * factor,
        inverse=proposal.inverse / factor,
        log_determinant=proposal.log_determinant + growth,
    )


def _differ(one: Proposal, other: Proposal) -> bool:
    dimension = len(one.center)
    apart = np.sum((other.inverse @ (one.center - other.center)) ** 2) > 2 * dimension
    return bool(apart or abs(one.log_determinant - other.log_determinant) > dimension)
