"""Priors from what users know: a range, or the numbers of earlier audits."""

import json

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS
from scipy import integrate, stats

import bappi
from bappi.distributions.spec.describe import describe, spec_of
from bappi.priors import between, from_audits

AGREEING = [(0.31, 300), (0.24, 300), (0.29, 500), (0.35, 150), (0.22, 300)]
DISAGREEING = [(-0.4, 100), (0.5, 1000), (0.1, 300)]


@pytest.mark.parametrize(("mass", "df"), [(0.9, 4), (0.5, 1), (0.999, 30)])
def test_between_has_the_stated_mass(mass, df):
    text = f"between(-2, 5, {mass}, error_sd=10, df={df})"
    for prior in (between(-2, 5, mass, error_sd=10, df=df), bappi.parse_prior(text)):
        below, above = stats.t.cdf([-0.2, 0.5], df, prior.loc, prior.scale)
        assert (prior.df, below, 1 - above) == pytest.approx((df, (1 - mass) / 2, (1 - mass) / 2))


def cdf(prior, x):
    normals = prior.component_distribution
    return (
        stats.norm.cdf(np.asarray(x)[:, None], normals.loc, normals.scale) @ prior.mixing_distribution.probs
    )


@pytest.mark.parametrize("audits", [AGREEING, DISAGREEING, [(0.3, 300)], [(0.1, 10**6), (0.1, 10**6)]])
def test_the_grid_agrees_with_integration(audits):
    """The reference takes all the audits and the next bias as one normal vector, with a very vague mean."""
    biases, counts = np.array(audits).T

    def joint(log_spread, next_bias=None):
        values = biases if next_bias is None else np.append(biases, next_bias)
        variances = np.exp(2 * log_spread) + np.append(1 / counts, 0)[: len(values)]
        if next_bias is not None:
            variances[-1] += 1 / 100
        covariance = np.diag(variances) + 1e4
        exponent = values @ np.linalg.solve(covariance, values) + np.linalg.slogdet(2 * np.pi * covariance)[1]
        return np.exp(log_spread - exponent / 2) * stats.halfcauchy.pdf(np.exp(log_spread), scale=0.1)

    def total(*next_bias):
        return integrate.quad(joint, -14, 6, args=next_bias, points=[-6, -3, 0], epsabs=0, epsrel=1e-5)[0]

    z = np.array([-0.5, 0.1, 0.3, 0.6])
    expected = np.log([total(each) / total() for each in z])
    np.testing.assert_allclose(bappi.log_eta(from_audits(audits), z, 100), expected, atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("audits", [AGREEING, DISAGREEING])
def test_the_grid_agrees_with_nuts(audits):
    biases, counts = np.array(audits).T

    def model():
        mean = numpyro.sample("mean", dist.ImproperUniform(dist.constraints.real, (), ()))
        spread = numpyro.sample("spread", dist.HalfCauchy(0.1))
        numpyro.sample("measured", dist.Normal(mean, (spread**2 + 1 / counts) ** 0.5), obs=biases)
        numpyro.deterministic("next", mean + spread * numpyro.sample("offset", dist.Normal()))

    sampler = MCMC(
        NUTS(model, target_accept_prob=0.95), num_warmup=1000, num_samples=40_000, progress_bar=False
    )
    sampler.run(jax.random.key(0))
    levels = np.array([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    quantiles = np.quantile(sampler.get_samples()["next"], levels)
    # Four standard errors, if a quarter of the draws are effective.
    allowed = 4 * np.sqrt(levels * (1 - levels) / 10_000)
    np.testing.assert_array_less(np.abs(cdf(from_audits(audits), quantiles) - levels), allowed)


def test_specs_build_the_same_exact_prior():
    prior = from_audits([(0.3, 300), (0.25, 300)])
    assert bappi.marginal(prior).method == "closed_form"
    for spec in (
        "from_audits([[0.3, 300], [0.25, 300]])",
        {"family": "from_audits", "audits": [[0.3, 300], [0.25, 300]]},
        json.loads(json.dumps(spec_of(prior))),
    ):
        assert spec_of(bappi.parse_prior(spec)) == spec_of(prior)
    text = describe(bappi.parse_prior("hedged(from_audits([[0.3, 300], [0.25, 300]]))"))
    low, high = json.loads(text.partition(" in ")[2].partition(", share")[0])
    assert cdf(prior, [low, high]) == pytest.approx([0.05, 0.95], abs=0.005)


def test_each_coordinate_is_learnt_by_itself():
    apart = bappi.log_eta(from_audits([(0.3, 300), (0.2, 100)]), 0.2, 50) + bappi.log_eta(
        from_audits([(-0.5, 300), (0.4, 100)]), 0.0, 50
    )
    for prior in (
        from_audits([([0.3, -0.5], 300), (np.array([0.2, 0.4]), 100)]),
        "from_audits([[0.3, -0.5, 300], [0.2, 0.4, 100]])",
    ):
        assert bappi.log_eta(prior, [0.2, 0.0], 50) == pytest.approx(apart)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("between(5, -2)", "less than"),
        ("between(-2, 5, 90)", "mass is 90"),
        ("between(-2, 5, error_sd=0)", "error_sd"),
        ("between(-2, 5, df=-1)", "df"),
        ("from_audits([[300, 0.3]])", "bias first"),
        ("from_audits([[0.3], [0.2]])", "at least one pair"),
        ("from_audits([])", "empty"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(ValueError, match=message):
        bappi.parse_prior(spec)
