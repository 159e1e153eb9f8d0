"""Gates and reports from Python."""

import json
import pickle
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot

import bappi
from tests.support import Density, gaussian_sample, quiet

PASSES = 1.0 * (np.random.default_rng(0).random(400) < 0.9)


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(result, **options):
        bappi.report(result, "report.html", **options)
        return Path("report.html").read_text(encoding="utf-8")

    return written


def monitor_of(labels):
    monitor = bappi.Monitor(bounds=(0, 1))
    monitor.add_labeled(labels)
    return monitor


def audit_of(labels):
    audit = bappi.Audit.start("audit.db", {"id": range(5000)}, id="id", bounds=(0, 1), seed=1)
    audit.add(dict(zip(audit.next(len(labels))["id"], labels, strict=True)))
    return audit


@pytest.mark.parametrize("make", [bappi.mean_cs, monitor_of, lambda labels: audit_of(labels).status()])
def test_every_kind_of_result_has_the_same_gate(make, page):
    result = make(PASSES)
    claims = [{"above": 0.8}, {"below": 0.8}, {"above": 0.9}, {"above": 0.7, "below": 0.99}]
    assert (
        json.dumps([result.gate(**claim) for claim in claims])
        == '["passed", "failed", "undecided", "passed"]'
    )
    assert "Passed: the mean is above 0.8." in page(result, above=0.8)
    for claim, words in [({}, "needs a claim"), ({"above": 1, "below": 0}, "give above its lower end")]:
        with pytest.raises(ValueError, match=words):
            result.gate(**claim)


@quiet
@pytest.mark.parametrize(
    "make", [bappi.mean_cs, monitor_of, lambda y: bappi.compare_means(np.c_[y, y[::-1]])]
)
def test_a_report_has_the_warnings_that_its_result_came_with(make, page):
    assert "autocorrelated" in page(make(np.sort(PASSES)))
    assert "autocorrelated" not in page(make(PASSES))


def test_a_report_in_python_names_arguments_and_leaves_matplotlib_alone(page):
    pyplot.switch_backend("pdf")
    try:
        text = page(bappi.mean_region(*gaussian_sample(0, d=2), prior="hedged()"), notes=["<b>Mine"])
        assert matplotlib.get_backend() == "pdf" and not pyplot.get_fignums()
    finally:
        pyplot.switch_backend("agg")
    assert ">t_star<" in text and "--t-star" not in text and "&lt;b&gt;Mine" in text


def test_an_audit_has_a_report_and_teaches_a_prior(page, bappi_command):
    y, f, _ = gaussian_sample(1, n=900, bias=0.2)
    audit = bappi.Audit.start("audit.db", {"id": range(900), "f": f}, id="id", prediction="f", seed=1)
    for refused in (page, bappi.priors.from_audits):
        with pytest.raises(ValueError, match="[Aa]dd labels|no labels in use"):
            refused(audit)
    audit.add({item: y[int(item)] for item in audit.next(200)["id"]})
    assert "200 of the 900 items" in page(audit)
    row = [audit.status().result.details.standardised_bias, 200]
    expected = bappi.log_eta(bappi.priors.from_audits([row]), 0.3, 100)
    for form in (audit, audit.status(), "audit.db", [Path("audit.db")]):
        assert bappi.log_eta(bappi.priors.from_audits(form), 0.3, 100) == expected
    assert bappi_command("prior", "--from", "audit.db", "--json").json["prior"]["audits"] == [row]


def test_a_result_pickles_even_if_its_prior_does_not(page):
    prior = Density(lambda z: -z * z / 2 - np.log(2 * np.pi) / 2)
    result = pickle.loads(pickle.dumps(bappi.mean_cs(*gaussian_sample(0), prior=prior)))
    assert "Density" in page(result)


def test_what_has_no_gate_or_report_is_refused(page):
    with pytest.raises(TypeError, match="no report on a list"):
        page([1, 2])
    with pytest.raises(ValueError, match="judges one value"):
        page(bappi.mean_region(*gaussian_sample(0, d=2)), above=0)
