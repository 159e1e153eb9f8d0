import json
import math

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import bappi
from bappi.distributions.spec.describe import describe, spec_of


def test_text_and_mapping_build_the_named_distribution():
    for spec in (
        "StudentT(2, 0, 0.05)",
        " StudentT(2,\n scale=5e-2) ",
        {"family": "StudentT", "df": 2, "scale": 0.05},
    ):
        prior = bappi.parse_prior(spec)
        assert (type(prior), prior.df, prior.loc, prior.scale) == (dist.StudentT, 2, 0, 0.05)


def test_mixtures():
    expected = math.log(0.8 * stats.norm.pdf(-0.1, 0, 0.2) + 0.2 * stats.cauchy.pdf(-0.1))
    terms = [{"weight": 0.8, "family": "Normal", "scale": 0.2}, {"weight": 0.2, "family": "Cauchy"}]
    for spec in (
        "0.8*Normal(0, 0.2) + Cauchy(0, 1)*0.2",
        {"mixture": terms},
        "0.6*Normal(0, .2) + 0.4*(0.5*Normal(0, .2) + 0.5*Cauchy())",
    ):
        assert bappi.log_eta(spec, -0.1, 1e12) == pytest.approx(expected)


def test_ready_priors():
    assert bappi.priors.gaussian().scale == bappi.priors.laplace().scale == pytest.approx(500**-0.5)
    student = bappi.parse_prior("student_t(t_star=100)")
    assert (student.df, student.scale) == (2, pytest.approx(0.1))
    assert type(bappi.parse_prior("Flat()")) is type(bappi.priors.flat())


@pytest.mark.parametrize(
    "text",
    [
        "TruncatedNormal(0, 0.2, low=-0.1)",
        "TruncatedNormal(0, 0.2, low=-inf, high=0.3)",
        "robust(t_star=1000)",
        "TransformedDistribution(Beta(2, 3), AffineTransform(-0.1, 0.3))",
        "FoldedDistribution(TransformedDistribution(Normal(1, 1), AffineTransform(0, 2)))",
        "MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])",
        "Independent(Laplace([0, 0.1], 0.05), 1)",
        "0.5*Normal([0, 0], 0.1) + 0.5*MultivariateStudentT(3, [0, 0], [[1, 0], [0.5, 1]])",
    ],
)
def test_a_spec_and_its_description_round_trip(text):
    prior = bappi.parse_prior(text)
    assert spec_of(bappi.parse_prior(json.loads(json.dumps(spec_of(prior))))) == spec_of(prior)
    z = np.full(prior.shape(), 0.05)
    assert bappi.log_eta(describe(prior), z, 10) == pytest.approx(bappi.log_eta(prior, z, 10), abs=1e-3)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("Studnet(2)", "Did you mean 'StudentT'"),
        ("normal(0, 1)", "Did you mean 'Normal'"),
        ({"family": "Laplase"}, "Did you mean 'Laplace'"),
        ("Normal(0, scal=1)", "Did you mean 'scale'"),
        ("Normal(0, -1)", "scale"),
        ("Normal(0, 1e999)", "infinite"),
        ("Normal(0, HalfNormal(1))", "from_model"),
        ("Beta(1, [])", "empty"),
        ("FoldedDistribution(3)", "as a family"),
        ("RelaxedBernoulliLogits(0, 0)", "cannot be built"),
        ("Normal(0, 1, 2)", "at most 2"),
        ("Normal(0, loc=1)", "twice"),
        ("StudentT()", "needs 'df'"),
        ("Normal(0, 1", "cannot be read"),
        ("", "cannot be read"),
        ("0.5*Normal() + 0.6*Cauchy()", "sum to 1.1"),
        ("Normal() + Cauchy()", "needs a weight"),
        ("0.5*Flat() + 0.5*Normal()", "improper"),
        ("0.5*Normal([0, 0]) + 0.5*Normal()", "dimension"),
        ("Normal([[0], [0, 1]])", "equal length"),
        ("MultivariateNormal([0, 0], [[1, 2], [2, 1]])", "cannot be built"),
        ("ExpTransform()", "not a prior"),
        ({"family": "Normal", "loc": "0"}, "Give a number"),
        ({"loc": 0}, "'family'"),
        ({"mixture": [{"family": "Normal"}]}, "'weight'"),
    ],
)
def test_bad_specs(spec, message):
    with pytest.raises(ValueError, match=message):
        bappi.parse_prior(spec)


@pytest.mark.parametrize(
    "template",
    [
        "open({!r}, 'w')",
        "Normal(open({!r}, 'w'))",
        "__import__('pathlib').Path({!r}).touch()",
        "Normal(**{{'a': {!r}}})",
    ],
)
def test_code_is_never_run(template, tmp_path):
    with pytest.raises(ValueError, match="unknown|never run"):
        bappi.parse_prior(template.format(str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


def nested(depth):
    return {"family": "Normal"} if not depth else {"mixture": [{"weight": 1, **nested(depth - 1)}]}


@pytest.mark.parametrize(
    "spec",
    [
        "Normal([" + "0," * 600_000 + "])",
        "Normal(" + "[" * 100 + "]" * 100 + ")",
        "+".join(["0.001*Normal()"] * 1000),
        "Normal(" + "-" * 100_000 + "1)",
        nested(100),
        "ZeroSumNormal(1, [1000000000])",
        "ExpandedDistribution(Normal(), [100000, 100000])",
        "Binomial(1000000000000, 0.5)",
        "DiscreteUniform(0, 1000000000000)",
        {"family": "Beta", "concentration1": [[1.0]] * 30_000, "concentration0": [1.0] * 30_000},
        {"family": "LowRankMultivariateNormal", "loc": 0, "cov_factor": [[1.0] * 30_000], "cov_diag": [1.0]},
    ],
    ids=range(11),
)
def test_limits(spec):
    with pytest.raises(ValueError, match="limit"):
        bappi.parse_prior(spec)
