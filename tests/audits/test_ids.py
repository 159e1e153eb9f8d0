"""IDs on their way through a spreadsheet."""

import pandas as pd
import pytest

import bappi
from tests.audits.support import read_rows, write_rows
from tests.support import quiet

# What a spreadsheet saves for each of these, if it is not marked as text.
SAVED_AS = {
    "00042": "42",
    "007": "7",
    "7": "7",
    "1e5": "100000",
    "100000": "100000",
    "2E3": "2.00E+03",
    "93e35532": "1.797E+308",
    "4E-12345": "0",
    "1,234e5": "1.23E+08",
    "1e5%": "100000.00%",
    "¥100": "100",
    "１２３": "123",
    "3 p": "3:00 PM",
    "1.10": "1.1",
    "1.1": "1.1",
    "123456789012": "1.23457E+11",
    "12345678901234567": "12345678901234500",
    "12345678901234500": "12345678901234500",
    "98765432109876599": "98765432109876600",
    "98765432109876600": "98765432109876600",
    "1-2": "2-Jan",
    "MARCH1": "1-Mar",
    "1-Mar": "1-Mar",
    "01/02/2024": "1/2/2024",
    "1/2/2024": "1/2/2024",
    "2024-03-05": "3/5/2024",
    "true": "TRUE",
    "TRUE": "TRUE",
    "=1+1": "2",
    "+44": "44",
    "-x": "#NAME?",
    "a;=b": "a;=b",
    "'tis": "tis",
    "it's": "it's",
    "its": "its",
    "q-17": "q-17",
    "-5": "-5",
    "é\r\nü": "é\nü",
}
LABELS = {item_id: number for number, item_id in enumerate(SAVED_AS)}


@pytest.fixture
def audit():
    return bappi.Audit.start("audit.db", {"id": list(LABELS), "number": list(LABELS.values())}, id="id")


@quiet
@pytest.mark.parametrize("drops_apostrophes", [False, True])
def test_every_id_finds_its_way_back(audit, drops_apostrophes):
    def saved(cell):
        if cell.startswith("'"):
            return cell[1:] if drops_apostrophes else cell
        return SAVED_AS.get(cell, cell)

    audit.next(output="todo.csv")
    rows = [[saved(item_id), number] for item_id, number, _ in read_rows("todo.csv")[1:]]
    audit.add(write_rows("done.csv", [["id", "label"], *rows]))
    assert audit.add(LABELS).repeated == len(LABELS)


@quiet
@pytest.mark.parametrize("item_id", [each for each in SAVED_AS if SAVED_AS[each] != each])
def test_a_changed_id_is_named_or_matched_rightly(audit, item_id):
    returned = write_rows("done.csv", [["id", "label"], [SAVED_AS[item_id], 1]])
    try:
        audit.add(returned)
    except ValueError as error:
        assert repr(SAVED_AS[item_id]) in str(error)
        assert len(audit.next()) == len(LABELS)
    else:
        assert set(LABELS) - set(audit.next()["id"]) == {item_id}


def test_an_unclear_id_can_be_vouched_for(audit):
    returned = write_rows("done.csv", [["id", "label"], ["7", 1]])
    with pytest.raises(ValueError, match="'7' is in the audit, but it also may be .* '007'.*exact_ids=True"):
        audit.add(returned)
    with pytest.raises(ValueError, match="'007'"):
        audit.add(pd.read_csv(returned))
    assert audit.add(returned, exact_ids=True).new == 1
    assert set(LABELS) - set(audit.next()["id"]) == {"7"}


def test_padded_ids_are_written_as_they_are_and_get_their_zeros_back():
    ids = [f"{number:04d}" for number in range(20)]
    audit = bappi.Audit.start("audit.db", {"id": ids}, id="id")
    audit.next(output="todo.csv")
    assert sorted(row[0] for row in read_rows("todo.csv")[1:]) == ids
    todo = pd.read_csv("todo.csv")
    with pytest.warns(bappi.BappiWarning, match="20 ID.s. had lost their leading zeros"):
        audit.add(todo.assign(label=todo["id"]))
    assert audit.add({item_id: int(item_id) for item_id in ids}).repeated == 20


def test_ids_that_no_spreadsheet_changes_get_no_apostrophe():
    ids = ["93e3553a", "e35532", "93e", "q-17", "3p", "#"]
    bappi.Audit.start("audit.db", {"id": ids}, id="id").next(output="todo.csv")
    assert {row[0] for row in read_rows("todo.csv")[1:]} == set(ids)
