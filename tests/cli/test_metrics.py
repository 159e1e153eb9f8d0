from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bappi
from tests.estimands.test_metric import CHANCES, DATA, SCORES, C, F, N, Y

COMMAND = "metrics", "table.csv", "--label", "human", "--decision", "judge"
TABLE = pd.DataFrame(
    {
        "id": range(len(Y)),
        "human": np.where(np.arange(len(Y)) < N, Y, np.nan),
        "judge": np.where(C, "yes", "no"),
        "chance": F,
        "pair": np.arange(len(Y)) // 2,
    }
)


@pytest.fixture
def run(bappi_command):
    TABLE.to_csv("table.csv", index=False)
    return lambda *flags: bappi_command(*COMMAND, *flags)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--prediction chance --id id", CHANCES),
        ("--population", {"population": len(Y)}),
        ("--cluster pair", {"clusters": TABLE.pair[:N], "clusters_unlabeled": TABLE.pair[N:]}),
    ],
)
def test_the_six_are_the_librarys(flags, options, run):
    found = run(*flags.split(), "--json").json
    assert list(found["metrics"]) == list(SCORES) and not found["warnings"]
    for name, each in found["metrics"].items():
        assert (each["lower"], each["upper"]) == pytest.approx(
            bappi.metric_cs(name, *DATA, **options).interval
        )
    assert (found["rows_labelled"], found["rows_pooled"], found["rows_left_out"]) == (N, len(Y) - N, 0)


def test_the_summary_says_that_each_holds_by_itself_and_accounts_for_rows(run):
    assert "holds by itself at 90%" in run().out and "300 labelled, 2,000 pooled" in run().out
    assert "0 pooled, 2,000 left out" in run("--method", "classical").out


def test_a_fully_labelled_table_needs_no_pool(run):
    TABLE[:N].to_csv("table.csv", index=False)
    assert run("--metric", "f1", "--json").json["estimate"] == pytest.approx(SCORES["f1"](Y[:N], C[:N]))
    TABLE[N:].drop(columns="human").to_csv("pool.csv", index=False)
    found = run("--metric", "f1", "--unlabeled", "pool.csv", "--json").json
    assert found["lower"] == pytest.approx(bappi.metric_cs("f1", *DATA).lower[-1])


def test_one_metric_has_a_gate_and_a_report(run):
    one = "--metric", "recall", "--prediction", "chance"
    assert [run(*one, "--require-above", claim).code for claim in (0.5, 0.9, 0.999)] == [0, 21, 20]
    assert run(*one, "--report", "page.html").code == 0
    page = Path("page.html").read_text(encoding="utf-8")
    assert "The recall of judge is between" in page and "own mean" not in page


def test_an_undefined_metric_leaves_the_others_and_warnings_come_once(run):
    TABLE[:N].assign(judge="no").sort_values("human").to_csv("table.csv", index=False)
    found = run()
    assert "precision    undefined so far" in found.out and "nan" not in found.out
    assert found.err.count("autocorrelated") == found.err.count("precision is undefined") == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--require-above 0", "Pick it with --metric"),
        ("--report page.html", "Pick it with --metric"),
        ("--prediction judge", "Leave it out"),
        ("--prior hedged()", "Pass --prediction"),
        ("--values yes=2", "column 'judge' is 2, but a metric needs yes or no"),
        ("--bounds 0 1", "cannot honour --bounds"),
    ],
)
def test_refusals(flags, message, run):
    found = run(*flags.split())
    assert found.code in (1, 2) and message in found.err
