"""A hedge as an object: its specs, its marginal and its refusals."""

import json
import pickle

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import transforms
from scipy import stats

import bappi
from bappi.distributions.spec.describe import describe, spec_of
from bappi.marginals.queries import coordinate_marginals, hedge_share, recipe, unhedged
from bappi.priors import hedged
from tests.support import Density, Hidden


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("hedged()", "hedged(Normal(0, 0.04472), share=0.25)"),
        ("hedged(None, 0.1)", "hedged(Normal(0, 0.04472), share=0.1)"),
        ("hedged(laplace())", "hedged(Laplace(0, 0.04472), share=0.25)"),
        ("hedged(StudentT(2, 0, 0.05), share=0.5)", "hedged(StudentT(2, 0, 0.05), share=0.5)"),
        ("hedged(0.5*Delta(0) + 0.5*Cauchy())", "hedged(0.5*Delta(0, 0, 0) + 0.5*Cauchy(0, 1), share=0.25)"),
    ],
)
def test_text_mapping_and_description_agree(text, shown):
    prior = bappi.parse_prior(text)
    assert describe(prior) == describe(bappi.parse_prior(shown)) == shown
    assert describe(bappi.parse_prior(json.loads(json.dumps(spec_of(prior))))) == shown


@pytest.mark.parametrize(
    "inner",
    [
        "Normal(0.1, 0.2)",
        {"family": "Normal", "loc": 0.1, "scale": 0.2},
        dist.Normal(0.1, 0.2),
        Hidden(dist.Normal(0.1, 0.2)),
    ],
)
def test_the_marginal_is_the_inner_priors(inner):
    whole = bappi.marginal(hedged(inner, share=0.4))
    assert whole.log_eta(0.3, 25) == pytest.approx(stats.norm.logpdf(0.3, 0.1, np.hypot(0.2, 0.2)), abs=1e-6)
    assert hedge_share(whole) == 0.4
    assert hedge_share(unhedged(whole)) is None


def test_a_vector_hedge_has_the_inner_shape_and_coordinates():
    whole = bappi.marginal("hedged(MultivariateNormal([0, 1], [[1, 0.5], [0.5, 4]]))")
    assert whole.prior.shape() == (2,)
    assert [describe(each.prior) for each in coordinate_marginals(whole, 2)] == [
        "Normal(0, 1)",
        "Normal(1, 2)",
    ]


def test_prepared_choices_survive_pickling_and_saving(tmp_path):
    prior = hedged(bappi.marginal("Normal(0, 0.1)", method="quadrature", seed=3), share=0.5)
    for each in (prior, pickle.loads(pickle.dumps(prior)), pickle.loads(pickle.dumps(bappi.marginal(prior)))):
        whole = bappi.marginal(each)
        assert (whole.method, recipe(whole), hedge_share(whole)) == ("quadrature", ("quadrature", 3), 0.5)
    bappi.Monitor(prior=prior).save(tmp_path / "state.json")
    stored = json.loads((tmp_path / "state.json").read_text())["prior"]
    assert (stored["method"], stored["seed"], stored["spec"]["share"]) == ("quadrature", 3, 0.5)


def test_a_saved_hedge_of_a_users_class_knows_its_share(tmp_path):
    inner = Density(dist.Laplace(0, 0.1).log_prob)
    path = tmp_path / "state.json"
    bappi.Monitor(prior=hedged(inner)).save(path)
    assert bappi.Monitor.load(path, prior=hedged(inner)).n == 0
    for other in (inner, hedged(inner, share=0.5)):
        with pytest.raises(ValueError, match="another prior"):
            bappi.Monitor.load(path, prior=other)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hedged(share=0), "strictly between 0 and 1"),
        (lambda: "hedged(share=1)", "strictly between 0 and 1"),
        (lambda: hedged("Flat()"), "cannot be hedged"),
        (lambda: "hedged(flat())", "cannot be hedged"),
        (lambda: hedged(hedged()), "already hedged"),
        (lambda: hedged(bappi.marginal("hedged()")), "already hedged"),
        (lambda: "hedged(hedged())", "Hedge the whole"),
        (lambda: "0.5*hedged() + 0.5*Normal()", "Hedge the whole"),
        (lambda: "FoldedDistribution(hedged())", "Hedge the whole"),
        (lambda: bappi.priors.mixture([0.5, 0.5], [hedged(), dist.Normal()]), "Hedge the whole"),
        (lambda: hedged().expand([2]), "Hedge the whole"),
        (lambda: hedged(Hidden(dist.Normal())).expand([2]), "Hedge the whole"),
        (lambda: dist.TransformedDistribution(hedged(), transforms.ExpTransform()), "Hedge the whole"),
        (lambda: Hidden(hedged()), "Hedge the whole"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        bappi.marginal(make())
