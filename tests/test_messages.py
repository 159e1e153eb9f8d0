import ast
import re

import numpy as np
import pytest

import bappi
from bappi.inputs.comparisons import WarningsByKind
from bappi.messages import naming_flags, option, warn
from tests.support import ROOT, warnings_of


@pytest.mark.parametrize(
    ("value", "python", "command"),
    [
        (None, "t_star", "--t-star"),
        (..., "t_star=", "--t-star"),
        (True, "t_star=True", "--t-star"),
        ((0, 1.5), "t_star=(0, 1.5)", "--t-star 0 1.5"),
        ({"made up": 0}, "t_star={'made up': 0}", "--t-star 'made up=0'"),
    ],
)
def test_an_option_is_spelt_for_its_reader(value, python, command):
    with naming_flags({"t_star": "--t-star"}):
        assert option("t_star", value) == command
    assert option("t_star", value) == python


def test_no_message_of_the_library_spells_a_flag_for_python():
    for file in set(ROOT.glob("bappi/**/*.py")) - set(ROOT.glob("bappi/cli/**/*.py")):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        docstrings = [
            node for node in nodes if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        ]
        for_commands = [node for node in nodes if isinstance(node, ast.keyword) and node.arg == "command"]
        allowed = {part for node in docstrings + for_commands for part in ast.walk(node)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in allowed]
        assert not [text for text in texts if re.search(r"(^|\s)--[a-z]", str(text))], file


def test_a_users_words_are_never_taken_for_an_option(bappi_command):
    np.savetxt("yhat alpha=3 mean_cs", [1.0], header="y", comments="")
    assert "yhat alpha=3 mean_cs: " in bappi_command("mean", "yhat alpha=3 mean_cs", "--label", "other").err


def test_an_audit_names_arguments_in_python_and_flags_in_a_command(bappi_command):
    audit = bappi.Audit.start("audit.db", {"id": ["a", "b"]}, id="id")
    audit.add({"a": 1})
    with open("labels.csv", "w", encoding="utf-8") as file:
        file.write("id,label\na,0\n")
    with pytest.raises(ValueError, match="pass correct=True"):
        audit.add("labels.csv")
    assert "pass --correct." in bappi_command("audit", "add", "audit.db", "labels.csv").err


def test_warnings_are_merged_by_kind_and_not_by_wording():
    gathered = WarningsByKind()
    for title, kind, text in [
        ("a", "skew", "Skew of 3"),
        ("b", "skew", "9 is the skew"),
        ("c", "order", "Skew of 3"),
    ]:
        with gathered.about(title):
            warn(kind, text)
    assert warnings_of(gathered.issue) == ["In the a and 1 more: Skew of 3", "In the c: Skew of 3"]
