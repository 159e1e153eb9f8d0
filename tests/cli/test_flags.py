"""The flags that join, hide and recode rows, and messages in the command line's own terms."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bappi

RNG = np.random.default_rng(0)
TOPIC = RNG.choice(["law", "art", "code"], 900)
F = RNG.normal(size=900) + (TOPIC == "law")
FULL = pd.DataFrame({"id": np.arange(900), "y": F + RNG.normal(size=900), "f": F, "topic": TOPIC})
TABLE = FULL.assign(y=FULL.y[:300])
ONE = ("--label", "y", "--prediction", "f")


@pytest.fixture
def run(bappi_command):
    TABLE.to_csv("table.csv", index=False)
    FULL.to_csv("full.csv", index=False)
    return bappi_command


@pytest.mark.parametrize("intercept", [True, False])
def test_text_covariates_become_indicators(intercept, run):
    TABLE[:300].to_csv("labelled.csv")
    # The pool's file meets the categories in another order, and spells them otherwise.
    TABLE[300:].sort_values("topic").assign(topic=TABLE.topic.str.upper()).to_parquet("pool.parquet")
    flags = [
        "--covariates",
        "topic",
        "--unlabeled",
        "pool.parquet",
        *([] if intercept else ["--no-intercept"]),
    ]
    result = run("ols", "labelled.csv", *ONE, *flags, "--json").json
    design = pd.get_dummies(TABLE.topic, prefix="topic", prefix_sep="=", drop_first=intercept, dtype=float)
    if intercept:
        design.insert(0, "intercept", 1.0)
    expected = bappi.ols_cs(design[:300], TABLE.y[:300], F[:300], design[300:], F[300:])
    assert result["names"] == list(design) and result["upper"] == pytest.approx(expected.upper[-1])


def test_numbers_are_categories_only_when_declared(run):
    TABLE.assign(size=TABLE.topic.map({"art": "1", "code": "2", "law": "3+"})).to_csv("sizes.csv")
    command = ("ols", "sizes.csv", *ONE, "--covariates", "size", "--json")
    assert "--categorical" in run(*command).err
    assert run(*command, "--categorical", "size").json["names"] == ["intercept", "size=2", "size=3+"]


@pytest.mark.parametrize(
    ("topic", "message"),
    [
        (TABLE.topic.mask(TABLE.id == 800, "rare"), "no labelled row has 'rare'"),
        (TABLE.id.map("topic {}".format), "limit of 100 categories"),
        (TABLE.topic.mask(TABLE.id == 7), "row 9, column 'topic' is missing"),
        ("law", "throughout"),
    ],
)
def test_unusable_categories(topic, message, run):
    TABLE.assign(topic=topic).to_csv("odd.csv")
    assert message in run("ols", "odd.csv", *ONE, "--covariates", "topic").err


@pytest.mark.parametrize("flags", [["--covariates", "topic"], ["--covariates", "x", "--id", "name"]])
def test_text_in_a_code_page_needs_its_encoding(flags, run):
    topics = TABLE.topic.map({"law": "суд", "art": "арт", "code": "код"})
    table = TABLE.assign(topic=topics, name=topics + TABLE.id.astype(str), x=TABLE.id % 3)
    table.to_csv("old.csv", encoding="cp1251")
    assert "--encoding" in run("ols", "old.csv", *ONE, *flags).err
    assert run("ols", "old.csv", *ONE, *flags, "--encoding", "cp1251").code == 0


def test_keep_labels_hides_a_random_rest(run):
    FULL.sort_values("y").to_csv("sorted.csv")
    one, again, other = (
        run("mean", "sorted.csv", *ONE, "--keep-labels", 200, "--json", *flags)
        for flags in ([], [], ["--shuffle", 1])
    )
    assert (one.err, one.json["n"], one.json["pool_size"]) == ("", 200, 700)
    assert one.json == again.json != other.json
    assert one.json["lower"] < FULL.y.mean() < one.json["upper"]


def test_joined_labels_keep_their_own_order(run):
    labels = TABLE[:300].sample(frac=1, random_state=0)
    labels[["y", "id"]].to_excel("labels.xlsx")
    TABLE.drop(columns="y").to_csv("judged.csv")
    result = run(
        "mean", "judged.csv", *ONE, "--labels-from", "labels.xlsx", "--id", "id", "--at", 60, "--json"
    )
    assert result.json["upper"] == pytest.approx(bappi.mean_cs(labels.y, labels.f, F[300:], at=[60]).upper[0])


def test_labels_without_a_row_are_named(run):
    Path("labels.csv").write_text("id,y\n5,1\n007,0\n9000,\n")
    result = run("mean", "table.csv", *ONE, "--labels-from", "labels.csv", "--id", "id")
    assert result.code == 1 and "not in table.csv: '007'. " in result.err


@pytest.mark.parametrize("command", [["quantile"], ["ols", "--covariates", "topic"]])
def test_ids_on_other_commands(command, run):
    plain = run(*command, "table.csv", *ONE, "--json")
    result = run(*command, "table.csv", *ONE, "--unlabeled", "full.csv", "--id", "id", "--json")
    assert result.json | {"warnings": []} == plain.json and "has labels in 600 row(s)" in result.err


def test_the_monitor_without_a_file_shows_the_state(run):
    assert "name a FILE" in run("monitor", "state.json").err
    fed = run("monitor", "state.json", *ONE, "table.csv", "--prior", "robust()")
    before = Path("state.json").stat().st_ino
    assert run("monitor", "state.json").out == fed.out != ""
    assert run("monitor", "state.json", "--null", 9).code == 11
    assert "started with a prior" in run("monitor", "state.json", "--prior", "none").err
    assert Path("state.json").stat().st_ino == before


def test_the_monitor_remembers_what_words_mean(run):
    Path("one.csv").write_text("y\ngood\n?\nbad\n")
    Path("two.csv").write_text("y\n?\ngood\ngood\n")
    run("monitor", "state.json", "one.csv", "--label", "y", "--values", "good=1,bad=0", "--missing", "?")
    assert "counted 'good' as 1" in run("monitor", "state.json", "two.csv", "--values", "good=2").err
    assert run("monitor", "state.json", "two.csv", "--json").json["estimate"] == 0.75


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--label", "f"], "--label was given twice"),
        (["--alpha", "0.1", "--alpha", "0.2"], "--alpha was given twice"),
        (["--prior", "none", "--prior", "robust()"], "--prior was given twice"),
        (["--values", "good=1", "--values", "Good=0"], "--values gives 'Good' two numbers"),
        (["--values", "good"], "--values"),
        (["--values", "2=1"], "a number already"),
        (["--keep-labels", "301"], "--keep-labels is 301"),
        (["--missing-prediction", "nan"], "--missing-prediction"),
        (["--alpha", "2"], "--alpha"),
        (["--t-star", "0"], "--t-star"),
        (["--pool-star", "0"], "--pool-star"),
        (["--at", "5000"], "--at"),
        (["--delta", "0.01"], "--formulas paper"),
        (["--prior", "gaussian(t_star=0)"], "--prior: "),
    ],
)
def test_messages_name_flags(flags, message, run):
    assert message in run("mean", "table.csv", *ONE, *flags).err


def test_other_commands_name_flags(run):
    TABLE.assign(twice=2 * TABLE.id).to_csv("wide.csv")
    assert "In --covariates" in run("ols", "wide.csv", *ONE, "--covariates", "id,twice").err
    first_negative = int((TABLE.y < 0).argmax()) + 1
    assert f"label number {first_negative} is" in run("poisson", "wide.csv", *ONE, "--covariates", "id").err
    assert "--null" in run("monitor", "state.json", "wide.csv", *ONE, "--null", "1,2").err
    assert "--n " in run("prior", "gaussian()", "--n", 0).err


def test_warnings_name_flags_but_leave_quoted_text_alone(run):
    TABLE.assign(y=np.exp(2 * TABLE.y)).to_csv("skewed.csv")
    result = run("mean", "skewed.csv", "--label", "y", "--json")
    assert re.search(r"--start \d+", result.err) and "start=" not in result.err + result.out
    assert "'my yhat t_star=3'" in run("mean", "table.csv", "--label", "my yhat t_star=3").err
