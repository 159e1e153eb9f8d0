import math
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import bappi
from tests.audits.support import stated_order, write_rows
from tests.support import Hidden, quiet


def test_the_order_depends_on_the_ids_and_the_seed_only(items, start):
    order = stated_order(items.index, 1)
    assert list(start().next(1000)["id"]) == order
    other = items.sort_values("judge").assign(judge=0.5).drop(columns="text")
    assert list(bappi.Audit.start("other.db", other, id="id", seed=1).next(300)["id"]) == order
    assert list(start("third.db", seed=2).next(300)["id"]) == stated_order(items.index, 2) != order


def test_without_a_seed_one_is_drawn_and_kept(start):
    first = start(seed=None).next(20)
    assert bappi.Audit("audit.db").next(20).equals(first)
    assert not start("other.db", seed=None).next(20).equals(first)


@pytest.mark.parametrize("as_sample", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"prior": "gaussian()", "alpha": 0.05, "start": 30, "t_star": 100},
        {"bounds": (0, 1), "prior": "hedged()"},
        {"method": "classical"},
    ],
)
def test_the_numbers_are_the_batch_calls(items, start, options, as_sample):
    audit = start(as_sample=as_sample, **options)
    ordered = items.loc[stated_order(items.index, 1)]
    # The labels beyond the gap must count neither as labels nor be missing from the pool.
    audit.add(ordered["truth"][:150].drop(ordered.index[120]).sort_index())
    y, f = ordered["truth"].to_numpy(), ordered["judge"].to_numpy()
    call = bappi.bounded_mean_cs if "bounds" in options else bappi.mean_cs
    expected = call(y[:120], f[:120], f[120:], population=None if as_sample else 300, **options)
    assert bappi.Audit("audit.db").status().result.to_frame().equals(expected.to_frame())


def test_a_finished_audit_gives_the_tables_mean(items, start):
    audit = start()
    audit.add(items, label="truth")
    assert audit.status().interval == pytest.approx((items["truth"].mean(),) * 2)
    assert audit.next().empty


def test_a_finished_sample_has_no_pool_left(items, start):
    audit = start(as_sample=True, prior="gaussian()")
    audit.add(items, label="truth")
    with pytest.warns(bappi.BappiWarning, match="labels alone are used"):
        interval = audit.status().interval
    assert interval == bappi.mean_cs(items["truth"][stated_order(items.index, 1)]).interval


def test_later_labels_wait_and_the_gaps_are_named(items, start):
    audit = start(bounds=(0, 1))
    order = stated_order(items.index, 1)
    audit.add(items["truth"][[order[1], order[2], order[5]]])
    status = audit.status()
    assert (status.result, status.interval, status.n, status.waiting) == (None, (0, 1), 0, 3)
    assert status.held_up_by == [order[0], order[3], order[4]] and repr(order[3]) in status.summary()
    assert list(audit.next(4)["id"]) == [*status.held_up_by, order[6]]
    assert audit.add(items["truth"][order[:2]])._asdict() == {
        "new": 1,
        "repeated": 1,
        "corrected": 0,
        "blank": 0,
        "n": 3,
        "waiting": 1,
    }
    assert start("other.db").status().interval == (-math.inf, math.inf)


def test_labels_in_the_table_are_kept_and_never_shown(items):
    order = stated_order(items.index, 1)
    items["truth"] = items["truth"].where(items.index.isin([*order[:5], order[9]]))
    audit = bappi.Audit.start("audit.db", items, id="id", prediction="judge", label="truth", seed=1)
    todo = audit.next(10)
    assert list(todo) == ["id", "text", "truth"] and todo["truth"].isna().all()
    assert list(todo["id"]) == [*order[5:9], *order[10:16]]
    todo["truth"] = "pass"
    assert audit.add(todo).n == 16


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["q9", "2"], r"row 4.*the label of 'q9'.* is 2, outside bounds="),
        (["nobody", "1"], "not in the audit: 'nobody'"),
        (["q0", "0"], "changes the label of ID 'q0'.*correct=True"),
        (["q1", "0"], "row 4 gives 'q1' the label 0, and an earlier row gives it 1"),
        (["q9", "maybe"], "row 4, column 'label': 'maybe' is not a number"),
        (["", "1"], "row 4, column 'id' is empty"),
    ],
)
def test_one_bad_row_stops_the_whole_file(start, row, message):
    audit = start(bounds=(0, 1))
    audit.add({"q0": 1})
    before = Path("audit.db").read_bytes()
    with pytest.raises(ValueError, match=message):
        audit.add(write_rows("labels.csv", [["id", "label"], ["q1", "1"], ["q2", "1"], row]))
    assert Path("audit.db").read_bytes() == before


def test_a_correction_is_recorded_and_the_sequence_recomputed(items, start):
    audit = start()
    labels = items["truth"][stated_order(items.index, 1)[:60]]
    wrong_id = labels.index[3]
    audit.add({**labels, wrong_id: 1 - labels[wrong_id]})
    assert audit.add(labels, correct=True).corrected == 1
    assert audit.add(labels, correct=True).corrected == 0
    clean = start("clean.db")
    clean.add(labels)
    status = audit.status()
    assert status.interval == clean.status().interval
    assert [each[:3] for each in status.corrections] == [(wrong_id, 1 - labels[wrong_id], labels[wrong_id])]


def test_words_are_remembered_and_keep_their_meaning(start):
    audit = start(values={"Good": 1})
    audit.add({"q0": "good", "q1": "poor", "q2": "?"}, values={"poor": 0}, missing=["?"])
    assert audit.add({"q3": "POOR", "q4": "?"})[:4] == (1, 0, 0, 1)
    with pytest.raises(ValueError, match="'poor' has stood for 0"):
        audit.add({"q5": "poor"}, values={"poor": 0.5})
    assert audit.add({"q0": 1, "q1": 0, "q3": 0}).repeated == 3


def test_a_file_without_labels_is_pointed_out(start):
    audit = start()
    with pytest.warns(bappi.BappiWarning, match="has no labels in 'label'"):
        audit.add(audit.next(5).assign(human=1))


def test_row_numbers_are_not_taken_for_ids():
    audit = bappi.Audit.start("audit.db", {"id": range(10)}, id="id")
    with pytest.raises(ValueError, match="row numbers"):
        audit.add(pd.Series([1, 0, 1]))
    assert audit.add({4: True, 7: False}).new == 2


@quiet
def test_single_precision_and_polars_tables_keep_their_values(items):
    polars = pytest.importorskip("polars")
    judge = items["judge"].to_numpy(np.float32)
    table = polars.DataFrame({"id": list(items.index), "judge": judge})
    audit = bappi.Audit.start("audit.db", table, id="id", prediction="judge", seed=1)
    order = items.index.get_indexer(stated_order(items.index, 1))
    labels = items["truth"].iloc[order[:50]]
    audit.add(labels)
    expected = bappi.mean_cs(labels, judge[order[:50]], judge[order[50:]], population=300)
    assert audit.status().interval == expected.interval


def test_a_prior_of_the_users_class_is_passed_again(items, start):
    own = Hidden(dist.Normal(0, 0.1))
    audit = start(prior=own)
    bappi.Audit("audit.db").add(items["truth"][stated_order(items.index, 1)[:50]])
    assert bappi.Audit("audit.db", prior=own).status().interval == audit.status().interval
    with pytest.raises(ValueError, match=r"Pass it again, in Python: bappi.Audit\(path, prior=...\)"):
        bappi.Audit("audit.db").status()
    with pytest.raises(ValueError, match="audit.db was saved with another prior"):
        bappi.Audit("audit.db", prior=Hidden(dist.Normal(0, 0.2)))
    start("plain.db")
    with pytest.raises(ValueError, match="cannot be added later"):
        bappi.Audit("plain.db", prior="gaussian()")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"id": ["a", "b", "a"]}, {}, "'a' stands twice, in rows 2 and 4"),
        ({"id": ["007", "'007"]}, {}, "a spreadsheet would mix up"),
        ({"id": []}, {}, "no rows"),
        ({"id": ["a", "b"], "f": [1, None]}, {"prediction": "f"}, "'f' is missing"),
        ({"id": ["a"], "y": [3]}, {"label": "y", "bounds": (0, 1)}, "outside bounds="),
        ({"id": ["a"], "reason": ["x"]}, {"hide": ["reasn"]}, "Did you mean 'reason'"),
        ({"id": ["a"]}, {"bounds": (0, 1), "start": 5}, "cannot go with bounds"),
        ({"id": ["a"]}, {"bounds": (1, 0)}, "in that order"),
        ({"id": ["a"]}, {"bounds": (0, 1), "prediction_range": (1, 10)}, "Pass prediction="),
        ({"id": ["a"], "f": [3]}, {"prediction": "f", "prediction_range": (1, 10)}, "there are none"),
        ({"id": ["a"], "f": [3]}, {"prediction": "f", "prediction_range": 10}, "the two ends"),
        ({"id": ["a"]}, {"prior": dist.Normal(np.zeros(2), 1).to_event(1)}, "dimension 2"),
    ],
)
def test_a_refused_start_leaves_no_file(table, options, message):
    with pytest.raises(ValueError, match=message):
        bappi.Audit.start("audit.db", table, id="id", **options)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("usual", "slip"), [([0, 1], 11), ([1], 2), ([0, 1], -1), ([0, 0.5, 1], 5), ([1, 2, 3, 4, 5], 44)]
)
def test_a_label_far_off_the_scale_is_named(start, usual, slip):
    labels = {f"q{number}": usual[number % len(usual)] for number in range(1, 30)}
    named = f"The label {slip} of 'q0' lies far outside.*correct=True"
    late, early = start(), start("early.db")
    late.add(labels)
    early.add({"q0": slip})
    for audit, added in [(late, {"q0": slip}), (early, labels)]:
        with pytest.warns(bappi.BappiWarning, match=named):
            assert audit.add(added).new == len(added)
        audit.add({"q40": 1})  # It is not named again, which would be an error here.
    with pytest.warns(bappi.BappiWarning, match=named):
        bappi.Audit.start(
            "own.db", {"id": ["q0", *labels], "y": [slip, *labels.values()]}, id="id", label="y"
        )


@pytest.mark.parametrize(
    ("labels", "bounds"),
    [
        ([1] * 49 + [0], None),
        ([5] * 30 + [4] * 19 + [1], None),
        ([0] * 70 + [1] * 25 + [2, 2, 2, 3, 5], None),
        (np.random.default_rng(0).lognormal(0, 2, 100), None),
        ([0, 1] * 20 + [11], (0, 20)),
    ],
)
def test_rare_grades_and_long_tails_are_no_slips(start, recwarn, labels, bounds):
    start(bounds=bounds).add({f"q{number}": label for number, label in enumerate(labels)})
    assert not [each for each in recwarn if each.category is bappi.BappiWarning]


def test_a_reversed_scale_is_stored_on_that_of_the_labels():
    table = {"id": ["a", "b", "c", "d"], "errors": [0, 1, 4, None]}
    options = {"id": "id", "prediction": "errors", "bounds": (0, 1), "missing_prediction": 2}
    with pytest.warns(bappi.BappiWarning, match="1 missing prediction"):
        audit = bappi.Audit.start("audit.db", table, prediction_range=(4, 0), **options)
    assert list(audit.export().sort_values("id")["errors"]) == [1, 0.75, 0, 0.5]
