"""With --id, every label and every pool row counts once."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bappi
from bappi.monitoring.feeds import by_id
from tests.support import ROOT, quiet

FLAGS = ("--label", "y", "--prediction", "f", "--id", "id")
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "european.csv": lambda table, path: table.to_csv(path, sep=";", decimal=",", encoding="utf-16"),
    "parquet": lambda table, path: table.astype({"f": "float32"}).to_parquet(path),
    "jsonl": lambda table, path: table.to_json(path, orient="records", lines=True),
    "json": lambda table, path: table.to_json(path, orient="records"),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
}


def audit(count, seed=0):
    rng = np.random.default_rng(seed)
    f = rng.random(count)
    return pd.DataFrame({"id": 1000 + np.arange(count), "y": 1.0 * (rng.random(count) < f), "f": f})


def showing(table, labelled):
    return table.assign(y=table.y.where(labelled))


@pytest.fixture
def feed(bappi_command):
    def run(table, *flags, form="csv", state="state.json"):
        WRITERS[form](table, f"day.{form}")
        return bappi_command("monitor", state, f"day.{form}", "--json", *flags)

    return run


@quiet
@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 100))]
)
def test_however_rows_are_split_repeated_sorted_and_saved(seed, feed):
    rng = np.random.default_rng(seed)
    table = audit(240, seed)
    table["id"] = [table.id, table.id.astype(float), table.id.map("é{:06d}".format)][seed % 3]
    ever_seen = np.zeros(len(table), dtype=bool)
    ever_labelled = np.zeros(len(table), dtype=bool)
    for _ in range(5):
        present = rng.random(len(table)) < rng.uniform(0.3, 1)
        labelled = present & (rng.random(len(table)) < rng.uniform(0.1, 0.3))
        ever_seen |= present
        ever_labelled |= labelled
        day = showing(table, labelled)[present].sort_values(rng.choice(["id", "y", "f"]))
        result = feed(day, *FLAGS, form=rng.choice(list(WRITERS))).json
        in_pool = ever_seen & ~ever_labelled
        assert (result["n"], result["pool_size"]) == (ever_labelled.sum(), in_pool.sum())
    batch = bappi.mean_cs(table.y[ever_labelled], table.f[ever_labelled], table.f[in_pool])
    assert result["estimate"] == pytest.approx(batch.estimate[-1], abs=1e-6)


def test_the_order_depends_on_the_ids_alone(feed):
    table = audit(400).sort_values("y").assign(id=np.arange(400))
    results = [
        feed(rows, "--label", "y", "--id", "id", state=f"{index}.json")
        for index, rows in enumerate([table, table[::-1], table.sort_values("f")])
    ]
    assert results[0].json == results[1].json == results[2].json
    # In the order of the file, or of the IDs, the first 200 labels would all be 0.
    assert results[0].err == "" and results[0].json["running_lower"] < 0.5 < results[0].json["running_upper"]


@pytest.mark.parametrize("left", [0, 1, 3])
def test_a_sheet_that_is_filled_to_the_end_keeps_an_honest_interval(left, feed):
    table = audit(300).assign(f=lambda rows: rows.y).sort_values("f")
    feed(showing(table, table.id < 1050), *FLAGS)
    result = feed(showing(table, np.arange(300) < 300 - left))
    # With nearly every label in, even a perfect judge has nothing to add, however alike the last rows are.
    lower, upper = bappi.mean_cs(audit(300).y).interval
    assert result.json["n"] == 300 - left and "left in the pool" in result.err
    assert result.json["upper"] - result.json["lower"] == pytest.approx(upper - lower, rel=0.05)


def test_options_outlive_a_row_that_leaves_the_pool(feed):
    table = audit(300)
    options = {"prior": "robust()", "alpha": 0.05, "t_star": 100, "pool_star": 200}
    flags = [part for name, value in options.items() for part in (f"--{name.replace('_', '-')}", value)]
    feed(showing(table, table.id < 1050), *FLAGS, *flags)
    result = feed(showing(table, table.id < 1100), *flags).json
    batch = bappi.mean_cs(table.y[:100], table.f[:100], table.f[100:], **options)
    assert (result["lower"], result["upper"]) == pytest.approx(batch.interval)


def test_several_means(feed):
    table = audit(200).assign(z=audit(200, 1).y, g=audit(200, 1).f)
    flags = ("--labels", "y,z", "--predictions", "f,g", "--id", "id")
    for count in (50, 80):
        day = table.copy()
        day.loc[count:, ["y", "z"]] = np.nan
        result = feed(day, *flags).json
    batch = bappi.mean_region(table[["y", "z"]][:80], table[["f", "g"]][:80], table[["f", "g"]][80:])
    assert result["estimate"] == pytest.approx(batch.center[-1])


def test_ids_are_text(feed):
    table = audit(20).assign(id=[f"{index:03d}" for index in range(1, 21)])
    assert feed(table, "--label", "y", "--id", "id").json["n"] == 20
    stripped = feed(table.astype({"id": int}))
    assert stripped.json["n"] == 40 and "leading zeros" in stripped.err
    long_ids = audit(20).assign(id=2**60 + np.arange(20))
    assert feed(long_ids, form="parquet").json["n"] == feed(long_ids).json["n"] == 60


FIRST = showing(audit(100), np.arange(100) < 50)


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (pd.concat([FIRST, FIRST[3:4]]), [], "'1003' stands twice, in rows 5 and 102"),
        (FIRST.assign(f=FIRST.f.mask(FIRST.id == 1070, 2.0)), [], "prediction of ID '1070'"),
        (FIRST.assign(y=1 - FIRST.y), [], "and 44 more"),
        (FIRST.assign(id=FIRST.id.where(FIRST.id != 1004)), [], "row 6, column 'id' is empty"),
        (FIRST.assign(id=1e18 + 1e6 * FIRST.id), [], "lost its last digits"),
        (FIRST.assign(z=FIRST.y), ["--label", "z"], "started with --label 'y'"),
        (FIRST.assign(g=FIRST.f), ["--prediction", "g"], "started with --prediction 'f'"),
        (FIRST.assign(key=FIRST.id), ["--id", "key"], "started with --id 'id'"),
        (FIRST, ["--again"], "--again"),
    ],
)
def test_a_contradiction_is_refused_and_changes_nothing(table, flags, message, feed):
    feed(FIRST, *FLAGS)
    before = Path("state.json").read_bytes()
    result = feed(table, *flags)
    assert result.code == 1 and message in result.err
    assert Path("state.json").read_bytes() == before


def test_rounded_and_retried_predictions_are_no_contradiction(feed):
    feed(FIRST.assign(f=FIRST.f.where(FIRST.id != 1070)), *FLAGS, "--missing-prediction", 0.5)
    assert feed(FIRST.round(4)).json["n"] == 50
    assert "--missing-prediction" in feed(FIRST, "--missing-prediction", 0).err


@pytest.mark.parametrize("flags", [FLAGS, FLAGS[:4]])
@pytest.mark.parametrize("form", ["csv", "parquet", "json", "xlsx"])
def test_a_header_alone_adds_nothing(form, flags, feed):
    assert feed(FIRST[:0], *flags, form=form).json["n"] == 0
    assert feed(FIRST).json["n"] == 50
    result = feed(FIRST[:0], form=form)
    assert (result.code, result.err, result.json["n"], result.json["pool_size"]) == (0, "", 50, 50)


def test_ids_cannot_begin_after_rows_without_them(feed):
    feed(FIRST, *FLAGS[:4])
    result = feed(FIRST, "--id", "id")
    assert result.code == 1 and "Start a new state with --id" in result.err
    shutil.copy(ROOT / "tests/fixtures/monitor-v1-scalar.json", "old.json")
    assert "without --id" in feed(FIRST.assign(yhat=FIRST.f), "--id", "id", state="old.json").err


def test_a_pool_from_python_stays(feed):
    monitor = bappi.Monitor()
    monitor.add_unlabeled(bappi.Pool(1000, 0.5, 1 / 12))
    monitor.save("state.json")
    assert feed(FIRST, *FLAGS).json["pool_size"] == 1050
    result = feed(audit(100))
    assert (result.json["n"], result.json["pool_size"]) == (100, 1050) and "stay in the pool" in result.err


def test_the_limit_on_ids(feed, monkeypatch):
    assert by_id.MOST_IDS >= 5_000_000
    monkeypatch.setattr(by_id, "MOST_IDS", 99)
    assert "past the limit of 99" in feed(FIRST, *FLAGS).err and not Path("state.json").exists()
