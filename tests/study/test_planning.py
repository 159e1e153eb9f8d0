"""A plan from one pilot, against fresh runs from the pilot's source."""

import numpy as np
import pytest

import bappi

PILOT = 1000


def draw(seed, count):
    generator = np.random.default_rng(seed)
    f = 1.0 * (generator.random(count) < 0.7)
    return np.where(generator.random(count) < 0.15, 1 - f, f), f


@pytest.mark.filterwarnings("ignore::bappi.BappiWarning")
@pytest.mark.parametrize(
    "total, bounds, options",
    [
        (4000, None, {}),
        (4000, None, {"method": "classical"}),
        (50_000, None, {"prior": "hedged()"}),
        (2500, None, {"population": 2500}),
        (2500, (0, 1), {"population": 2500}),
        pytest.param(20_000, (0, 1), {}, marks=pytest.mark.slow),
    ],
)
def test_fresh_runs_have_the_planned_width(total, bounds, options):
    y, f = draw(0, total)
    chosen = {"prior": None, **options}
    found = bappi.study.plan(y[:PILOT], f[:PILOT], f[PILOT:], width=0.055, bounds=bounds, **chosen)
    need = found.with_prior or found.with_predictions or found.labels_alone
    n = int(need.labels)
    estimand = bappi.mean_cs if bounds is None else bappi.bounded_mean_cs
    runs = [draw(seed, total) for seed in range(1, 16)]
    widths = [np.ptp(estimand(y[:n], f[:n], f[n:], at=[n], **options).interval) for y, f in runs]
    # A pilot of this size gives the residuals' spread to about 3%.
    assert np.median(widths) == pytest.approx(0.055, rel=0.1) and need.least < need.labels < need.most


def test_a_small_pilot_is_refused_or_doubted():
    y, f = draw(0, 20)
    with pytest.raises(ValueError, match="needs 10 labels"):
        bappi.study.plan(y[:5], f[:5], width=0.1)
    with pytest.warns(bappi.BappiWarning, match="rough"):
        bappi.study.plan(y, f, width=0.1)
