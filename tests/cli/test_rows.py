"""Every row and value is accounted for, and a count that suggests a mistake brings a warning."""

import shlex
import shutil
from pathlib import Path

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
