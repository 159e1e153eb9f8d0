"""Monitors and audits that release 0.1 saved go on with the prior that they had."""

import json
import shutil

import pytest

import bappi
from bappi.messages import collecting_warnings
from tests.distributions.former_priors import SCALAR, VECTOR, fed, labelled, outcome
from tests.support import ROOT

FOLDER = ROOT / "tests/fixtures/priors-0.1"
SEQUELS = json.loads((FOLDER / "sequels.json").read_text(encoding="utf-8"))
SLOW = [pytest.param(case, marks=pytest.mark.slow) for case in ("non-centred", "no-spec")]


@pytest.mark.parametrize("case", ["model", *VECTOR, *SLOW])
def test_a_monitor(case, tmp_path):
    with collecting_warnings():
        same, other = map((SCALAR | VECTOR)[case], (0, 1))
    path = FOLDER / f"{case}.json"
    for given in (same, bappi.marginal(same), *([] if case == "no-spec" else [None])):
        bappi.Monitor.load(path, prior=given).save(tmp_path / "again.json")
        monitor = bappi.Monitor.load(tmp_path / "again.json", prior=given)
        assert outcome(fed(monitor, case, slice(50, 100))) == pytest.approx(SEQUELS[case], rel=1e-7)
    for wrong in (other, bappi.priors.on_bias(getattr(same, "prior", same))):
        with pytest.raises(ValueError, match="was saved with"):
            bappi.Monitor.load(path, prior=wrong)


@pytest.mark.slow
def test_an_audit(tmp_path):
    path = shutil.copy(FOLDER / "audit.db", tmp_path)
    assert labelled(bappi.Audit(path, prior=SCALAR["model"](0))) == pytest.approx(SEQUELS["audit"], rel=1e-7)
    with pytest.raises(ValueError, match="was saved with"):
        bappi.Audit(path, prior=SCALAR["model"](1))


def test_audits_that_gained_their_names():
    spec = "from_audits([[0.2, -0.4, 300], [0.25, -0.3, 300]], names=['kind', 'clear'])"
    monitor = bappi.Monitor.load(FOLDER / "audits.json", prior=spec)
    assert outcome(fed(monitor, "audits", slice(50, 100))) == pytest.approx(SEQUELS["audits"], rel=1e-7)
