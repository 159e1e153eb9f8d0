"""Every row and value is accounted for, and a count that suggests a mistake brings a warning."""

import json
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.support import ROOT

COLUMNS = "--label human --prediction judge"
TEN_POINTS = f"ten_point_judge.csv {COLUMNS} --bounds 0 1 --population"


@pytest.fixture
def run(bappi_command):
    shutil.copytree(ROOT / "tests/cases", ".", dirs_exist_ok=True)
    return lambda line: bappi_command(*shlex.split(line), "--json")


def write(name, *lines):
    Path(name).write_text("\n".join(lines) + "\n")


@pytest.mark.parametrize("command", ["mean", "monitor state.json", "plan --width 0.3"])
def test_a_judge_on_another_scale_warns(command, run):
    (warning,) = run(f"{command} {TEN_POINTS}").json["warnings"]
    assert "predictions lie outside the bounds" in warning and "--prediction-range" in warning


@pytest.mark.parametrize("command", ["mean", "monitor state.json"])
@pytest.mark.parametrize("is_reversed", [False, True])
def test_the_judges_scale_is_mapped_onto_the_bounds(command, is_reversed, run):
    if is_reversed:
        header, *rows = (line.rsplit(",", 1) for line in Path("ten_point_judge.csv").read_text().split())
        write("ten_point_judge.csv", ",".join(header), *(f"{rest},{11 - float(mark)}" for rest, mark in rows))
    result = run(f"{command} {TEN_POINTS} --prediction-range {'10 1' if is_reversed else '1 10'}").json
    assert (result["lower"], result["upper"]) == pytest.approx((0.632813, 0.789063), abs=1e-6)
    assert result["warnings"] == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{COLUMNS} --prediction-range 1 10", "--bounds 0 1"),
        (f"{COLUMNS} --bounds 0 1 --prediction-range 3 3", "is no scale"),
        (f"{COLUMNS} --bounds 0 1 --prediction-range 1 10 --missing-prediction 0.5", "the judge's scale"),
        ("--label human --bounds 0 1 --prediction-range 1 10", "Pass --prediction."),
    ],
)
def test_a_range_that_cannot_be_honoured_is_refused(flags, message, run):
    result = run(f"mean ten_point_judge.csv {flags}")
    assert result.code == 1 and message in result.err


def test_a_monitor_keeps_to_its_first_range(run):
    write("first.csv", "id,human,judge", "a,1,10", "b,,1", "c,,")
    write("second.csv", "id,human,judge", "c,,7", "d,,10")
    start = f"first.csv {COLUMNS} --id id --bounds 0 1 --missing-prediction 5.5"
    run(f"monitor state.json {start} --prediction-range 1 10")
    assert run("monitor state.json second.csv").json["prediction_mean"] == pytest.approx((0 + 0.5 + 1) / 3)
    assert "with --prediction-range 1 10" in run("monitor state.json second.csv --prediction-range 0 10").err
    run(f"monitor plain.json {start}")
    assert "without --prediction-range" in run("monitor plain.json second.csv --prediction-range 1 10").err


def counts(result):
    """Rows labelled, pooled and left out, and predictions filled in and clipped."""
    found = result.json
    filled = found.get("total_filled_predictions", found["filled_predictions"])
    rows = [found[f"rows_{fate}"] for fate in ("labelled", "pooled", "left_out")]
    return *rows, filled, found["clipped_predictions"]


@pytest.mark.parametrize("command", ["mean", "monitor state.json", "monitor state.json --id id"])
def test_failed_scores_are_counted_with_a_warning(command, run):
    result = run(f"{command} blank_scores.csv --label score --bounds 0 1")
    assert counts(result) == (result.json["n"], 0, 60, 0, 0) and "60 row(s) have no label" in result.err


@pytest.mark.parametrize(
    ("line", "labelled"),
    [
        ("mean clean.csv --label human --population", 100),
        ("monitor state.json clean.csv --label human --population", 100),
        ("mean clean.csv --label human --keep-labels 50", 50),
        ("mean judged.csv --label human --labels-from labels.csv --id id", 100),
        (f"mean clean.csv {COLUMNS} --method classical", 100),
        ("plan clean.csv --label human --width 0.3", 100),
    ],
)
def test_rows_that_are_left_out_on_purpose_bring_no_warning(line, labelled, run):
    result = run(line)
    assert (counts(result), result.err) == ((labelled, 0, 300 - labelled, 0, 0), "")


@pytest.mark.parametrize("command", ["mean", "quantile", "compare --by half", "plan --width 1", "monitor s"])
def test_every_summary_has_the_account(command, run, bappi_command):
    pd.read_csv("clean.csv").assign(half=["a", "b"] * 150).to_csv("halves.csv", index=False)
    result = bappi_command(*f"{command} halves.csv {COLUMNS}".split())
    assert "100 labelled, 200 pooled, 0 left out" in result.out


def test_a_typed_mark_warns_until_it_is_explained(run):
    line = f"mean not_applicable.csv {COLUMNS}"
    assert "15 cell(s) of 'human' say 'N/A', beside 200 that are blank" in run(line).err
    assert "N/A" not in run(f"{line} --missing N/A").err
    assert run(f"{line} --values N/A=0").json["lower"] == pytest.approx(0.582392, abs=1e-6)
    pd.read_csv("clean.csv").to_csv("from_r.csv", na_rep="NA")
    assert run(f"mean from_r.csv {COLUMNS}").err == ""


@pytest.mark.parametrize("table", ["clean.csv", "array.json", "parts"])
def test_displaced_labels_are_counted(table, run):
    result = run(f"mean {table} {COLUMNS} --id id --labels-from more_labels.csv")
    assert result.json["n"] == 40 and f"{table} has 100 label(s) of its own" in result.err
    assert run(f"mean {table} {COLUMNS} --id id --labels-from labels.csv").err == ""


def test_a_pools_file_need_not_have_the_labels_key(run):
    pd.read_csv("judged.csv").to_json("judged.json", orient="records")
    result = run(f"mean labelled.csv {COLUMNS} --unlabeled judged.json --id id")
    assert (counts(result), result.err) == ((100, 200, 0, 0, 0), "")


def test_labels_in_a_pools_file_are_counted(run):
    table = pd.read_csv("clean.csv")
    table[:200].to_csv("first.csv", index=False)
    table[200:].to_csv("rest.csv", index=False)
    expected = f"has labels in {table.human[200:].count()} row(s)"
    assert expected in run(f"mean first.csv {COLUMNS} --unlabeled rest.csv").err
    assert expected in run(f"mean first.csv {COLUMNS} --unlabeled clean.csv --id id").err


@pytest.mark.parametrize("command", ["mean", "monitor state.json"])
@pytest.mark.parametrize(
    ("kept", "repeats", "warns"), [([], True, True), (["id"], False, False), (["id"], True, True)]
)
def test_a_population_whose_pool_may_repeat_the_labels(command, kept, repeats, warns, run):
    table = pd.read_csv("clean.csv").assign(judge=lambda table: table.judge.round())
    table.dropna()[[*kept, "human", "judge"]].to_csv("few.csv", index=False)
    table[table.human.isna() | repeats][[*kept, "judge"]].to_csv("all.csv", index=False)
    result = run(f"{command} few.csv {COLUMNS} --unlabeled all.csv --population")
    assert result.code == 0 and ("count each once" in result.err) == warns


SHEET = ["id,human,judge", "a,1,1.2", "b,0,", "c,,-0.1", "d,,", "e,,0.5123", "f,,0.7123", "g,,0.3123"]
FITTED = f"{COLUMNS} --bounds 0 1 --missing-prediction 0.5"


def test_a_row_in_two_files_is_filled_in_and_clipped_once(run):
    write("sheet.csv", *SHEET)
    write("copy.csv", *SHEET)
    result = run(f"mean sheet.csv {FITTED} --id id --unlabeled copy.csv")
    assert counts(result) == (2, 5, 0, 2, 2) and "2 missing" in result.err


@pytest.mark.parametrize("ids", ["", "--id id"])
def test_a_monitor_counts_each_row_once(ids, run):
    write("sheet.csv", *SHEET)
    for _ in range(2):
        assert counts(run(f"monitor state.json sheet.csv {FITTED} {ids}")) == (2, 5, 0, 2, 2)
    write("sheet.csv", *SHEET, "h,,1.1", "i,1,")
    assert counts(run("monitor state.json sheet.csv")) == (3, 6, 0, 3, 3)
    assert counts(run("monitor state.json")) == (3, 6, 0, 3, 3)
    stored = json.loads(Path("state.json").read_text())["command_line"]["rows"]
    assert [stored["tables"], stored["prediction_columns"]] == [["sheet.csv"], ["judge"]]


@pytest.mark.parametrize("flags", ["", "--id id", "--population", "--population --id id"])
def test_a_row_that_gets_a_label_changes_places(flags, run):
    write("sheet.csv", *SHEET)
    run(f"monitor state.json sheet.csv {FITTED} {flags}")
    write("sheet.csv", *(line.replace("c,,", "c,0,") for line in SHEET))
    assert counts(run("monitor state.json sheet.csv")) == (3, 4, 0, 2, 2)


def test_rows_that_a_monitor_left_out_count_once_and_can_come_back(run):
    write("sheet.csv", *SHEET)
    write("later.csv", "id,human", "c,1", "d,", "z,")
    run("monitor state.json sheet.csv --label human --id id")
    result = run("monitor state.json later.csv")
    assert counts(result) == (3, 0, 5, 0, 0) and "1 row(s) have no label" in result.err
    assert "no label" not in run("monitor state.json sheet.csv").err


def test_a_state_from_before_the_account_shows_no_totals(run):
    shutil.copy(ROOT / "tests/fixtures/monitor-v2-ids.json", "state.json")
    result = run("monitor state.json feeds/sheet_2.csv").json
    assert result["n"] == 150 and "rows_labelled" not in result
