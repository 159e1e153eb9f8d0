"""Files in the newest stored formats, which later releases must open and go on from."""

import shutil

import numpy as np
import pandas as pd
import pytest

import bappi
from tests.released.surface import CHANCE, PASSED
from tests.support import ROOT

FIXTURES = ROOT / "tests/fixtures"
OPTIONS = {"bounds": (0, 1), "prior": "hedged(on_bias(Normal(0.02, 0.05)))"}
PAIRS = np.arange(200) // 2
POOL = bappi.Pool.exact(0.5)


def new_monitor():
    monitor = bappi.Monitor(**OPTIONS)
    monitor.add_unlabeled(POOL)
    return monitor


def feed(monitor, rows):
    monitor.add_labeled(PASSED[rows], CHANCE[rows], clusters=PAIRS[rows])


def new_audit(path):
    table = pd.DataFrame({"id": range(60), "f": CHANCE[:60].round(6)})
    return bappi.Audit.start(path, table, id="id", prediction="f", seed=1, **OPTIONS)


def test_a_monitor_of_version_3():
    monitor = bappi.Monitor.load(FIXTURES / "monitor-v3-clusters.json")
    with pytest.raises(ValueError, match="from 1 to 2 rows"):
        monitor.add_labeled(1.0, 0.5, clusters="short")
    feed(monitor, slice(120, 200))
    batch = bappi.bounded_mean_cs(PASSED[:200], CHANCE[:200], POOL, clusters=PAIRS, **OPTIONS)
    assert monitor.interval == pytest.approx(batch.interval)


def test_an_audit_of_version_2(tmp_path):
    audit = bappi.Audit(shutil.copy(FIXTURES / "audit-v2.db", tmp_path))
    order = audit.next(60)["id"].astype(int)
    audit.add({str(item): PASSED[item] for item in order[:40]})
    f = CHANCE[order].round(6)
    batch = bappi.bounded_mean_cs(PASSED[order[:40]], f[:40], f[40:], population=60, **OPTIONS)
    assert audit.status().interval == pytest.approx(batch.interval)
