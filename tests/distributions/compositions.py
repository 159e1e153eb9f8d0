"""Seeded random priors, and a reference for any prior that uses nothing but NumPyro's sampler."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints, transforms

import bappi

DRAWS = 200_000


def assert_matches_draws(prior, t=30.0, candidate=None):
    """η is the kernel's mean over the prior's draws, within both errors, at points where it has mass."""
    with jax.enable_x64(True):
        draws = np.asarray(prior.sample(jax.random.key(7), (DRAWS,)), dtype=float).reshape(DRAWS, -1)
    by_size = draws[np.argsort(np.abs(draws).sum(axis=1))]
    points = by_size[[DRAWS // 50, DRAWS // 4, DRAWS // 2, 3 * DRAWS // 4]] + 0.05
    squares = ((points[:, None] - draws) ** 2).sum(axis=2)
    kernel = (t / (2 * np.pi)) ** (draws.shape[1] / 2) * np.exp(-t / 2 * squares)
    noise = kernel.std(axis=1) / kernel.mean(axis=1) / np.sqrt(DRAWS)
    whole = bappi.marginal(prior if candidate is None else candidate)
    found = whole.evaluate(points.reshape(-1, *prior.shape()), t)
    # The stated error is three standard errors of an estimate; both get five, for the many comparisons.
    allowed = 5 * noise + 5 / 3 * found.error + 1e-6
    np.testing.assert_array_less(np.abs(found.value - np.log(kernel.mean(axis=1))), allowed)
    assert found.error.max() < 0.3


class Shift(transforms.Transform):
    """A user's elementwise transform, with a parameter for each entry."""

    def __init__(self, offset):
        self.offset = offset

    def __call__(self, x):
        return x + self.offset

    def _inverse(self, y):
        return y - self.offset

    def log_abs_det_jacobian(self, x, y, intermediates=None):
        return jnp.zeros_like(x)


class Composer:
    """Builds nested wrappers around random families. A non-empty `shape` gives a batch."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *options):
        return options[self.rng.integers(len(options))]()

    def number(self, shape, low=0.2, high=0.8):
        return self.rng.uniform(low, high, shape if self.rng.random() < 0.7 else ())

    def mixing(self, shape):
        weights = self.rng.dirichlet([3, 3], shape if self.rng.random() < 0.5 else ())
        return self.pick(lambda: dist.Categorical(weights), lambda: dist.Categorical(logits=np.log(weights)))

    def mixture(self, components, shape, support):
        return dist.MixtureGeneral(self.mixing(shape), components, support=support)

    def counts(self, depth, shape=()):
        def inner():
            return self.counts(depth - 1, shape)

        if not depth:
            return self.pick(
                lambda: dist.Poisson(2 * self.number(shape)),
                lambda: dist.Bernoulli(self.number(shape)),
                lambda: dist.Geometric(self.number(shape, 0.4)),
                lambda: dist.DiscreteUniform(1, 3),
                lambda: dist.DiscreteUniform(-2, 1),
            ).expand(shape)
        return self.pick(
            lambda: dist.HurdleDistribution(inner(), gate=self.number(shape)),
            lambda: dist.ZeroInflatedDistribution(inner(), gate=self.number(shape)),
            lambda: dist.ZeroInflatedDistribution(inner(), gate_logits=self.number(shape)),
            lambda: self.mixture([inner(), inner()], shape, constraints.integer_interval(-99, 99)),
        )

    def scalar(self, depth, shape=()):
        def inner():
            return self.scalar(depth - 1, shape)

        def number():
            return self.number(shape)

        if not depth:
            return self.pick(
                lambda: dist.Normal(number() - 0.5, number()),
                lambda: dist.Laplace(number() - 0.5, number() / 2),
                lambda: dist.Logistic(number(), number() / 2),
                lambda: dist.Uniform(-number(), number()),
                lambda: dist.Exponential(1 / number()),
                lambda: dist.LogNormal(-number(), number()),
                lambda: dist.TruncatedNormal(number(), number(), low=-0.1),
                lambda: dist.Delta(number()),
            ).expand(shape)
        return self.pick(
            lambda: dist.TransformedDistribution(inner(), self.step(shape)),
            lambda: dist.TransformedDistribution(inner(), [self.step(shape), self.step(shape)]),
            lambda: dist.FoldedDistribution(dist.TransformedDistribution(inner(), self.affine(shape))),
            lambda: self.mixture([inner(), inner()], shape, constraints.real),
            lambda: dist.HurdleDistribution(inner(), gate_logits=-number()),
            lambda: self.same_family(self.scalar(depth - 1, (*shape, 2)), shape),
            lambda: inner().mask(np.ones(shape, dtype=bool)),
            lambda: self.counts(depth, shape),
        )

    def same_family(self, batch, shape=()):
        # NumPyro accepts only components whose declared support has no parameters.
        batch = dist.TransformedDistribution(batch, transforms.AffineTransform(0.1, 0.9))
        return dist.MixtureSameFamily(self.mixing(shape), batch)

    def affine(self, shape):
        sign = self.rng.choice([-1, 1])
        return transforms.AffineTransform(self.number(shape) - 0.5, sign * self.number(shape, 0.5, 1.2))

    def step(self, shape):
        return self.pick(
            lambda: self.affine(shape),
            lambda: self.affine(shape).inv,
            lambda: Shift(self.number(shape)),
            lambda: transforms.ComposeTransform([self.affine(shape), transforms.AbsTransform()]),
            transforms.SigmoidTransform,
            transforms.SoftplusTransform,
        )

    def vector(self, depth, shape=()):
        def inner():
            return self.vector(depth - 1, shape)

        def factor():
            return np.tril(self.number((*shape, 2, 2)) * np.ones((2, 2)))

        def rotation():
            return transforms.LowerCholeskyAffine(self.number((*shape, 2)) * np.ones(2), factor())

        if not depth:
            return self.pick(
                lambda: self.scalar(1, (*shape, 2)).to_event(1),
                lambda: self.scalar(2, (*shape, 2)).to_event(1),
                lambda: self.scalar(1).expand((*shape, 2)).to_event(1),
                lambda: dist.MultivariateNormal(self.number((*shape, 2)), scale_tril=factor()).expand(shape),
            )
        return self.pick(
            lambda: dist.TransformedDistribution(inner(), rotation()),
            lambda: dist.TransformedDistribution(inner(), transforms.PermuteTransform(np.array([1, 0]))),
            lambda: dist.TransformedDistribution(inner(), self.step((*shape, 2))),
            lambda: self.mixture([inner(), inner()], shape, constraints.real_vector),
            lambda: self.same_family(self.vector(depth - 1, (*shape, 2)), shape),
        )


def random_prior(seed):
    composer = Composer(seed)
    with jax.enable_x64(True):
        if seed % 3 == 2:
            return composer.vector(seed // 3 % 3)
        return composer.scalar(2 + seed % 3)
