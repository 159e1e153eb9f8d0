"""--bounds, --population, --cluster and --weight give the numbers of the Python calls on the same rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bappi

RNG = np.random.default_rng(0)
CLUSTER = np.repeat(np.arange(300), RNG.integers(1, 5, 300))
COUNT = len(CLUSTER)
N = int((CLUSTER < 100).sum())
F = RNG.normal(0.6, 0.4, COUNT)
FULL = pd.DataFrame(
    {
        "id": np.arange(COUNT),
        "y": 1.0 * (F + RNG.normal(0, 0.2, COUNT) > 0.5),
        "f": F,
        "x": RNG.normal(size=COUNT),
        "c": [f"c{each}" for each in CLUSTER],
        "w": RNG.uniform(1, 2, COUNT),
    }
)
TABLE = FULL.assign(y=FULL.y[:N])
HEAD = FULL[:N]
REST = FULL[N:]
ROWS = (HEAD.y, HEAD.f, REST.f)
ONE = ("--label", "y", "--prediction", "f", "--json")
DESIGN = ("--cluster", "c", "--weight", "w")
KEYWORDS = {"clusters": HEAD.c, "weights": HEAD.w, "clusters_unlabeled": REST.c, "weights_unlabeled": REST.w}
COMMANDS = [("mean",), ("monitor", "state.json"), ("mean", "--id", "id")]


@pytest.fixture
def run(bappi_command):
    TABLE.to_csv("table.csv", index=False)
    return bappi_command


def assert_same(outcome, expected):
    lasts = np.ravel([expected.lower[-1], expected.upper[-1]])
    assert np.isfinite(lasts).all()
    np.testing.assert_allclose(np.ravel([outcome.json["lower"], outcome.json["upper"]]), lasts, rtol=1e-8)


def saved(frame, name="next.csv"):
    frame.to_csv(name, index=False)
    return name


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("is_population", [False, True])
def test_bounds_clip_the_pool_before_it_is_reduced(command, is_population, run):
    expected = bappi.bounded_mean_cs(*ROWS, population=COUNT if is_population else None)
    assert_same(
        run(*command, "table.csv", *ONE, "--bounds", 0, 1, *["--population"][:is_population]), expected
    )


@pytest.mark.parametrize("command", [*COMMANDS, ("monitor", "state.json", "--id", "id")])
def test_the_table_is_the_population(command, run):
    assert_same(run(*command, "table.csv", *ONE, "--population"), bappi.mean_cs(*ROWS, population=COUNT))
    Path("state.json").unlink(missing_ok=True)
    alone = run(*command, "table.csv", "--label", "y", "--population", "--json")
    assert_same(alone, bappi.mean_cs(HEAD.y, population=COUNT))


@pytest.mark.parametrize("flags", [(), ("--bounds", 0, 1)])
def test_a_monitor_labels_its_population_to_the_end(flags, run):
    run("monitor", "state.json", saved(FULL.assign(y=np.nan)), *ONE, "--id", "id", "--population", *flags)
    assert run("monitor", "state.json", "table.csv", "--json").json["n"] == N
    stranger = run("monitor", "state.json", saved(FULL[:1].assign(id=-1)))
    assert stranger.code == 1 and "fixed the population" in stranger.err
    last = run("monitor", "state.json", saved(FULL), "--json").json
    assert [last["lower"], last["upper"]] == pytest.approx([FULL.y.mean()] * 2)


def test_a_monitor_with_bounds_moves_rows_from_its_pool(run):
    run("monitor", "state.json", "table.csv", *ONE, "--id", "id", "--bounds", 0, 1)
    assert run("monitor", "state.json", saved(FULL), "--json").json["n"] == COUNT
    assert "started with --bounds 0 1" in run("monitor", "state.json", "--bounds", 0, 2).err
    assert "--population left out" in run("monitor", "state.json", "--population").err


@pytest.mark.parametrize("command", [*COMMANDS, ("monitor", "state.json", "--id", "id")])
def test_a_design(command, run):
    assert_same(run(*command, "table.csv", *ONE, *DESIGN), bappi.mean_cs(*ROWS, **KEYWORDS))


def test_a_design_for_a_regression_and_a_box(run):
    expected = bappi.ols_cs(
        HEAD[["x"]].assign(one=1.0)[["one", "x"]],
        HEAD.y,
        HEAD.f,
        REST[["x"]].assign(one=1.0)[["one", "x"]],
        REST.f,
        **KEYWORDS,
    )
    assert_same(run("ols", "table.csv", *ONE, "--covariates", "x", *DESIGN), expected)
    region = run(
        "region", "table.csv", "--labels", "y", "--predictions", "f", "--shape", "box", "--json", *DESIGN
    )
    assert_same(region, bappi.mean_region(HEAD[["y"]], HEAD[["f"]], REST[["f"]], shape="box", **KEYWORDS))


@pytest.mark.parametrize("ids", [(), ("--id", "id")])
def test_a_monitor_takes_whole_clusters_over_several_runs(ids, run):
    half = int((CLUSTER < 50).sum())
    run("monitor", "state.json", saved(TABLE.drop(range(half, N))), *ONE, *DESIGN, *ids)
    outcome = run("monitor", "state.json", saved(HEAD[half:], "more.csv"), "--json")
    assert_same(outcome, bappi.mean_cs(*ROWS, **KEYWORDS))

    before = Path("state.json").read_bytes()
    latecomer = HEAD[:1].assign(id=-1, f=0.123)
    assert "'c0' came in an earlier run" in run("monitor", "state.json", saved(latecomer)).err
    assert "labelled whole" in run("monitor", "state.json", saved(latecomer.assign(y=np.nan))).err
    large = REST[REST.c == REST.c.value_counts().index[0]]
    assert "labelled whole" in run("monitor", "state.json", saved(large[:1])).err
    assert Path("state.json").read_bytes() == before
    assert run("monitor", "state.json", saved(large), "--json").json["n"] == 101


def test_shuffling_and_hiding_treat_large_and_small_clusters_alike(run):
    """Half of the clusters are 20 rows of 1, and half one row of 0, so the first 40 hold about 20 of each."""
    sizes = np.tile([20, 1], 100)
    saved(pd.DataFrame({"c": np.repeat(np.arange(200), sizes), "y": np.repeat(1 * (sizes > 1), sizes)}))
    for flags in (("--shuffle", 1, "--at", 40), ("--keep-labels", 40)):
        result = run("mean", "next.csv", "--label", "y", "--cluster", "c", "--json", *flags).json
        large = 40 * result["estimate"] / (20 - 19 * result["estimate"])
        assert result["n"] == 40 and large == pytest.approx(round(large)) and 10 <= large <= 30


@pytest.mark.parametrize(
    "table, flags, words",
    [
        (TABLE.assign(c=CLUSTER // 7), ("--cluster", "c"), "cluster '14' have a label and others have none"),
        (TABLE.assign(c=TABLE.c[1:]), ("--cluster", "c"), "row 2, column 'c' is empty"),
        (
            TABLE.assign(w=TABLE.id),
            ("--weight", "w"),
            "row 2, column 'w' is 0, but a weight must be positive",
        ),
        (TABLE.assign(w=HEAD.w), ("--weight", "w"), "Give every row a weight"),
        (TABLE, ("--bounds", 0, 0.5), "is 1, outside --bounds 0 0.5"),
        (TABLE, ("--bounds", 1, 0), "least label first"),
        (TABLE, ("--bounds", 0, 1, "--start", 5), "--start cannot go with --bounds"),
        (TABLE, ("--population", "--weight", "w"), "--weight cannot go with --population"),
    ],
)
@pytest.mark.parametrize("command", COMMANDS[:2])
def test_refusals(command, table, flags, words, run):
    outcome = run(*command, saved(table), *ONE, *flags)
    assert outcome.code == 1 and words in outcome.err and not Path("state.json").exists()


def test_a_command_refuses_by_name_what_it_cannot_honour(run):
    assert "cannot honour --cluster" in run("quantile", "table.csv", *ONE, "--cluster", "c").err
    assert "cannot honour --bounds" in run("quantile", "table.csv", *ONE, "--bounds", 0, 1).err


def test_warnings_name_the_flags(run):
    grouped = pd.DataFrame({"y": np.repeat(RNG.normal(size=100), 5)})
    assert "with --cluster." in run("mean", saved(grouped), "--label", "y").err
    assert "--bounds LOW HIGH" in run("mean", saved(grouped * 0), "--label", "y").err


def test_a_pool_with_the_labels_weights_is_doubted(run):
    f = RNG.random(5000)
    chance = np.where(f > 0.5, 0.1, 0.01)
    y = np.where(RNG.random(5000) < chance, f + RNG.normal(0, 0.1, 5000), np.nan)
    outcome = run("mean", saved(pd.DataFrame({"y": y, "f": f, "w": 1 / chance})), *ONE, "--weight", "w")
    assert "chance of being in the pool" in outcome.err


def test_a_designed_monitor_keeps_a_bound_when_its_pool_runs_out(run):
    run("monitor", "state.json", "table.csv", *ONE, *DESIGN, "--id", "id")
    last = run("monitor", "state.json", saved(FULL), "--json").json
    alone = bappi.mean_cs(FULL.y, clusters=FULL.c, weights=FULL.w).interval
    assert last["n"] == 300 and (last["lower"], last["upper"]) == pytest.approx(alone, abs=0.02)


def test_a_populations_rows_may_be_labelled_without_ids(run):
    run("monitor", "state.json", "table.csv", *ONE, "--population")
    outcome = run("monitor", "state.json", saved(FULL[N:500]), "--json")
    assert not outcome.err
    assert_same(outcome, bappi.mean_cs(FULL.y[:500], F[:500], F[500:], population=COUNT))
