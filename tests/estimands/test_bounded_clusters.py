"""Bounds with clusters of one size, such as repeated runs of each question."""

import numpy as np
import pandas as pd
import pytest

import bappi
from tests.coverage import Misses, assert_covers
from tests.support import ROOT, quiet

EPOCHS = ROOT / "tests/cases/epochs.csv"
FLAGS = ("--label", "ok", "--cluster", "question", "--bounds", 0, 1, "--json")


def questions(seed, count, runs=4):
    """Labels, predictions that stray outside 0 to 1, and IDs, with each question's runs scattered."""
    rng = np.random.default_rng(seed)
    ids = np.tile(np.arange(count), runs)
    chance = rng.beta(0.3, 0.3, count)[ids]
    return 1.0 * (rng.random(len(ids)) < chance), chance + rng.normal(0, 0.05, len(ids)), ids


def means(values, ids):
    return pd.Series(values.clip(0, 1)).groupby(ids, sort=False).mean().to_numpy()


@pytest.mark.parametrize("command", [("mean",), ("monitor", "state.json")])
def test_the_case(command, bappi_command):
    found = bappi_command(*command, EPOCHS, *FLAGS).json
    assert (found["n"], found["lower"], found["upper"]) == pytest.approx((30, 0.117188, 0.59375), abs=1e-6)


def test_every_form_gives_the_sequence_of_the_clusters_means(tmp_path):
    y, f, ids = questions(0, 80)
    _, pool, pool_ids = questions(1, 3000)
    expected = bappi.bounded_mean_cs(means(y, ids), means(f, ids), means(pool, pool_ids), alpha=0.05).interval
    design = {"clusters": ids, "clusters_unlabeled": pool_ids}
    assert bappi.bounded_mean_cs(y, f, pool, alpha=0.05, **design).interval == pytest.approx(expected)
    tables = (np.c_[each, each[::-1]] for each in (y, f, pool))
    assert bappi.compare_means(*tables, bounds=(0, 1), **design).means["y0"].interval == pytest.approx(
        expected
    )
    monitor = bappi.Monitor(bounds=(0, 1), alpha=0.05)
    monitor.add_unlabeled(pool, clusters=pool_ids)
    for question in range(80):
        monitor.add_labeled(y[ids == question], f[ids == question], clusters=question)
        if question == 40:
            monitor.save(tmp_path / "state.json")
            monitor = bappi.Monitor.load(tmp_path / "state.json")
            with pytest.raises(ValueError, match="from 3 to 4 rows"):
                monitor.add_labeled(y[:3], f[:3], clusters="short")
    assert monitor.interval == pytest.approx(expected)


def test_no_refusal_invites_dropping_a_design(bappi_command):
    y, f, ids = questions(0, 20)
    pd.read_csv(EPOCHS)[1:].to_csv("unequal.csv", index=False)
    texts = [
        bappi_command("mean", "unequal.csv", *FLAGS).err,
        bappi_command("mean", EPOCHS, *FLAGS[:4], "--population").err,
        bappi_command("quantile", EPOCHS, *FLAGS[:4]).err,
    ]
    for call in [
        lambda: bappi.bounded_mean_cs(y, weights=1 + y),
        lambda: bappi.quantile_cs(y, clusters=ids),
        lambda: bappi.compare_means(np.c_[y, y], bounds=(0, 1), weights=1 + y),
        lambda: bappi.mean_cs(y, f, f, clusters=ids, clusters_unlabeled=ids, pool_sizes=ids),
    ]:
        with pytest.raises(ValueError) as refusal:
            call()
        texts.append(str(refusal.value))
    for text in texts:
        assert "Keep the clusters" in text or "would make the interval wrong" in text, text
        assert "it out" not in text and "one of them out" not in text


@quiet
@pytest.mark.slow
def test_coverage():
    def misses(seed):
        y, _, ids = questions(seed, 100, runs=10)
        return bappi.bounded_mean_cs(y, clusters=ids).first_exclusion(0.5) is not None

    assert_covers("100 questions, 10 runs each", Misses.of([misses(seed) for seed in range(2000)]))
