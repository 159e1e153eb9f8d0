import itertools

import numpy as np
import pandas as pd
import pytest

from bappi.tables.chunks import CHUNK_ROWS
from bappi.tables.totals import TotalsWatch


def audit(count):
    rng = np.random.default_rng(0)
    f = rng.random(count).round(3)
    return pd.DataFrame({"id": [f"q{n}" for n in range(count)], "y": 1.0 * (rng.random(count) < f), "f": f})


def with_summaries(table, name, *summaries, digits=12):
    rows = [{"id": name, **table[["y", "f"]].agg(summary).round(digits)} for summary in summaries]
    return pd.concat([table, pd.DataFrame(rows)], ignore_index=True)


@pytest.mark.parametrize("count", [12, 200, CHUNK_ROWS - 1])
@pytest.mark.parametrize("summaries", [["sum"], ["mean"], ["mean", "std", "count"]])
@pytest.mark.parametrize(("name", "digits"), [("", 2), ("Gesamt", 2), ("q99999", 12)])
def test_summaries_are_refused_whatever_they_are_called(count, summaries, name, digits, read):
    table = with_summaries(audit(count), name, *summaries, digits=digits)
    with pytest.raises(ValueError, match=f"row {count + 2} looks like a totals row"):
        read(table.to_csv(index=False), "y", predictions=["f"])


@pytest.mark.parametrize("summary", ["sum", "mean"])
def test_a_single_column_in_any_format(summary, read):
    table = with_summaries(audit(90), "", summary, digits=2)[["y"]]
    for content in (table.to_csv(index=False), table.to_parquet(), table.to_json(orient="records")):
        with pytest.raises(ValueError, match=f"the {summary} of 'y'.*no_totals=True"):
            read(content, "y")
    assert len(read(table.to_csv(), "y", no_totals=True)) == 91


def is_refused(values):
    watch = TotalsWatch(["a", "b"][: values.shape[1]])
    watch.follow(range(len(values)), values.astype(float))
    try:
        watch.check_last_rows(frozenset())
    except ValueError:
        return True
    return False


def test_no_small_table_of_zeros_and_ones_is_refused():
    for count in range(1, 6):
        for cells in itertools.product([0, 1], repeat=2 * count):
            assert not is_refused(np.reshape(cells, (count, 2)))
    rare = np.zeros((500, 2))
    rare[[7, -1]] = 1
    assert not is_refused(rare)


HONEST = {
    "counts": lambda rng, shape: rng.poisson(0.3, shape),
    "ratings": lambda rng, shape: rng.integers(1, 6, shape),
    "rare ties": lambda rng, shape: rng.choice([0, 0.5, 1], shape, p=[0.48, 0.04, 0.48]),
    "signs": lambda rng, shape: rng.choice([-1, 0, 1], shape),
    "two decimals": lambda rng, shape: (
        rng.normal(0.5, 0.2, (shape[0], 1)) + rng.normal(0, 0.02, shape)
    ).round(2),
    "long tails": lambda rng, shape: rng.lognormal(0, 2, shape).round(),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", HONEST)
def test_false_alarms_are_rare(kind):
    rng = np.random.default_rng(0)
    shapes = zip(rng.choice([5, 10, 30, 100, 300], 10_000), rng.choice([1, 2], 10_000), strict=True)
    assert sum(is_refused(HONEST[kind](rng, shape)) for shape in shapes) <= 5
