from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bappi
from tests.audits.support import read_rows, stated_order
from tests.audits.test_store import execute


def test_every_item_comes_in_order_and_waiting_labels_are_not_in_use(items, start):
    audit = start()
    ordered = items.loc[stated_order(items.index, 1)].reset_index()
    audit.add(ordered[:20].drop(12), label="truth")
    truth = ordered["truth"]
    expected = ordered[["id", "judge"]].assign(label=truth[:20].drop(12), label_in_use=truth[:12])
    pd.testing.assert_frame_equal(audit.export(), expected, check_exact=True)


@pytest.mark.parametrize("name", ["labels.csv", "labels.tsv"])
def test_the_file_is_inert_and_another_audit_reads_it_exactly(name):
    labels = {"=1+1": 1.234, "93e35532": -1e-7, "007": 1 / 3, "7": 1e22, "é;@x": 0.0}
    table = {"@id": list(labels), "+y": list(labels.values())}
    audit = bappi.Audit.start("audit.db", table, id="@id", label="+y", seed=1)
    exported = audit.export(name)
    if name.endswith(".csv"):
        header, *rows = read_rows(name)
        assert header == ["'@id", "'+y", "'+y_in_use"]
        assert {row[0] for row in rows} == {"'=1+1", "'93e35532", "'007", "'7", "é;'@x"}
    other = bappi.Audit.start("other.db", table | {"+y": np.nan}, id="@id", label="+y", seed=1)
    assert other.add(name).new == 5 and other.export().equals(exported)


def test_no_title_stands_twice():
    audit = bappi.Audit.start(
        "audit.db", {"id": ["a"], "label_in_use": [1]}, id="id", prediction="label_in_use"
    )
    assert list(audit.export()) == ["id", "label_in_use", "label", "audit_label_in_use"]


def test_no_file_is_replaced(start):
    audit = start()
    audit.next(output="todo.csv")
    audit.export("earlier.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    for name in [*before, "audit.db-journal"]:
        with pytest.raises(ValueError, match=f"^{name} (exists already|is the audit)"):
            audit.export(name)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    "edit",
    [
        "UPDATE labels SET value = 5",
        "UPDATE items SET id = 'x' WHERE row = 9",
        "DELETE FROM items WHERE row = 9",
    ],
)
def test_damage_is_not_exported(start, edit):
    audit = start(prediction=None)
    audit.add({"q0": 1})
    execute(edit)
    with pytest.raises(ValueError, match="is damaged"):
        audit.export()
