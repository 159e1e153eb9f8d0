"""One audit, saved in many awkward ways, gives one result or a refusal that names the mend."""

import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import ROOT

COLUMNS = "--label human --prediction judge"


@pytest.fixture
def run(bappi_command):
    shutil.copytree(ROOT / "tests/cases", ".", dirs_exist_ok=True)
    return lambda line: bappi_command(*shlex.split(line), "--json")


@pytest.mark.parametrize(
    "line",
    [
        f"clean.csv {COLUMNS}",
        f"clean.csv {COLUMNS} --id id --prior none",
        f"labelled.csv {COLUMNS} --unlabeled pool_1.csv --unlabelled pool_2.csv",
        f"labelled.csv {COLUMNS} --unlabeled judged.csv --id id",
        f"pass_fail.csv {COLUMNS}",
        f"percent.csv {COLUMNS}",
        f"words.csv {COLUMNS} --values 'grounded=1,made up=0' --missing=-",
        f"array.json {COLUMNS}",
        f"export.zip {COLUMNS}",
        f"parts {COLUMNS}",
        f"backed_up {COLUMNS}",
        "nested.jsonl --label review.human --prediction scores.judge",
        f"judged.csv {COLUMNS} --labels-from labels.csv --id id",
    ],
)
@pytest.mark.parametrize("command", ["mean", "monitor state.json"])
def test_the_same_result(command, line, run):
    result = run(f"{command} {line}")
    assert (result.code, result.err, result.json["n"], result.json["pool_size"]) == (0, "", 100, 200)
    assert (result.json["lower"], result.json["upper"]) == pytest.approx((0.582392, 0.821985), abs=1e-6)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"totals.csv {COLUMNS}", "row 302 looks like a totals row"),
        (f"formulas.xlsx {COLUMNS}", "never calculated"),
        (f"joined.parquet {COLUMNS}", "joined end to end"),
        (f"unquoted.tsv {COLUMNS}", "row 12 has a quote that closes only 150 line(s) later"),
        (f"words.csv {COLUMNS}", "--values"),
        (f"words.csv {COLUMNS} --values 'grounded=1,made up=0'", "--missing"),
        (f"judge_failed.csv {COLUMNS}", "--missing-prediction"),
        (f"judged.csv {COLUMNS} --labels-from labels.csv", "--id"),
    ],
)
def test_refusals(line, message, run):
    Path("joined.parquet").write_bytes(b"".join(map(Path.read_bytes, sorted(Path("parts").glob("part*")))))
    result = run(f"mean {line}")
    assert (result.code, result.out) == (1, "") and message in result.err


def test_a_pool_that_repeats_the_labelled_rows_warns(run):
    result = run(f"mean labelled.csv {COLUMNS} --unlabeled judged.csv")
    assert result.code == 0 and "repeats 100 rows" in result.err and "--id 'id'" in result.err


def test_failed_predictions_are_filled_and_counted(run):
    gaps = sum(line.endswith(",") for line in Path("judge_failed.csv").read_text().splitlines())
    result = run(f"mean judge_failed.csv {COLUMNS} --missing-prediction 0.5")
    assert (result.json["n"], result.json["pool_size"], result.json["filled_predictions"]) == (100, 200, gaps)
    assert f"{gaps} missing" in result.err


PAIRS = [
    ("sheet_1", "sheet_2"),
    ("by_id_1", "by_id_2"),
    ("log_1", "log_2_newest_first"),
    ("log_1", "log_2_window"),
]


@pytest.mark.parametrize("columns", ["--label human", COLUMNS])
@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_feeds_with_ids(first, second, columns, run):
    assert run(f"monitor state.json feeds/{first}.csv {columns} --id id").json["n"] == 100
    result = run(f"monitor state.json feeds/{second}.csv {columns} --id id")
    assert (result.json["n"], result.json["new_labels"]) == (150, 50)


@pytest.mark.parametrize("columns", ["--label human", COLUMNS])
@pytest.mark.parametrize(("first", "second"), [*PAIRS, ("sheet_1", "sheet_2_corrected")])
def test_feeds_without_ids_are_refused(first, second, columns, run):
    run(f"monitor state.json feeds/{first}.csv {columns}")
    result = run(f"monitor state.json feeds/{second}.csv")
    assert result.code == 1 and "--id" in result.err
    assert run("monitor state.json").json["n"] == 100


def test_a_corrected_label_is_refused_by_name(run):
    run("monitor state.json feeds/sheet_1.csv --label human --id id")
    before = Path("state.json").read_bytes()
    result = run("monitor state.json feeds/sheet_2_corrected.csv")
    assert result.code == 1 and "'q152' from 0 to 1" in result.err
    assert Path("state.json").read_bytes() == before


def test_a_version_2_state_still_knows_its_ids(run):
    """It was fed sheet_1.csv with --id, under the prior robust()."""
    shutil.copy(ROOT / "tests/fixtures/monitor-v2-ids.json", "state.json")
    assert "'q152' from 0 to 1" in run("monitor state.json feeds/sheet_2_corrected.csv").err
    result = run("monitor state.json feeds/sheet_2.csv").json
    batch = run(f"mean feeds/sheet_2.csv {COLUMNS} --prior 'robust()' --pool-star 200").json
    assert (result["n"], result["new_labels"], result["pool_size"]) == (150, 50, 150)
    assert (result["lower"], result["upper"]) == pytest.approx((batch["lower"], batch["upper"]))


def test_a_version_2_state_still_knows_its_marks(run):
    """It was fed log_1.csv without --id."""
    shutil.copy(ROOT / "tests/fixtures/monitor-v2-marks.json", "state.json")
    assert "repeats 50 labelled rows" in run("monitor state.json feeds/log_2_window.csv").err
