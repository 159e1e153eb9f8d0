import pickle

import numpy as np
import pandas as pd
import pytest

import bappi
from bappi import Pool, bounded_mean_cs, compare_means, group_means, mean_cs
from tests.support import gaussian_sample, normal_c, quiet, unassisted_c, warnings_of

LEVELS = np.array([0.0, 0.03, 1.0, -1.0])
Y, F, U = (pd.DataFrame(each + LEVELS, columns=list("abcd")) for each in gaussian_sample(0, d=4))
RNG = np.random.default_rng(0)
DESIGN = {
    "clusters": RNG.integers(100, size=300),
    "weights": RNG.uniform(1, 3, 300),
    "clusters_unlabeled": RNG.integers(700, size=2000),
    "weights_unlabeled": 1,
}


def assert_same(one, other):
    np.testing.assert_array_equal(one.n, other.n)
    np.testing.assert_allclose([one.lower, one.upper], [other.lower, other.upper], atol=1e-9)


@pytest.mark.parametrize(
    "options", [{}, DESIGN, {"formulas": "paper", "delta": None}, {"population": 2300}], ids=list
)
def test_paired_sequences_are_those_of_the_columns(options):
    result = compare_means(Y, F, U, prior="hedged()", difference_prior="laplace()", **options)
    assert_same(result.means["b"], mean_cs(Y.b, F.b, U.b, alpha=0.1 / 4, prior="hedged()", **options))
    for first, second in ("ac", "ca"):
        columns = (table[first] - table[second] for table in (Y, F, U))
        expected = mean_cs(*columns, alpha=0.1 / 6, prior="laplace()", **options)
        assert_same(result.differences[first, second], expected)
        null = expected.upper[-1]
        assert result.differences[first, second].p_value(null) == pytest.approx(expected.p_value(null))
    assert result.ranks == {"a": (2, 3), "b": (2, 3), "c": (1, 1), "d": (4, 4)}


def test_the_result():
    result = pickle.loads(pickle.dumps(compare_means(Y, F, U)))
    assert (
        len(result.differences) == 6
        and ("d", "a") in result.differences
        and ("a", "a") not in result.differences
    )
    assert result.to_frame().set_index("name").loc["c", ["upper", "worst_rank"]].tolist() == [
        result.means["c"].upper[-1],
        1,
    ]
    assert result.to_frame("differences").told_apart.tolist() == [False, *[True] * 5]
    lines = repr(result).splitlines()
    assert lines[1].split()[:3] == ["c", "rank", "1"] and lines[-1].startswith("5 of 6 pairs")
    intervals, pairs = result.plot()
    assert intervals.get_yticklabels()[0].get_text() == "c"
    assert pairs.collections[0].get_array()[1].tolist() == [-1, None, 0, 1]


@pytest.mark.parametrize("options", [{}, {"population": 2300}], ids=list)
@pytest.mark.filterwarnings("ignore:.*were clipped:bappi.BappiWarning")
def test_paired_sequences_with_bounds(options):
    y = 1.0 * (Y > 0)
    result = compare_means(y, F, U, bounds=(0, 1), **options)
    assert_same(result.means["a"], bounded_mean_cs(y.a, F.a, U.a, alpha=0.1 / 4, **options))
    columns = (table.a.clip(0, 1) - table.d.clip(0, 1) for table in (y, F, U))
    assert_same(
        result.differences["a", "d"], bounded_mean_cs(*columns, bounds=(-1, 1), alpha=0.1 / 6, **options)
    )
    assert "finite-sample" in repr(result)


G, GU = RNG.choice(["x", "y", "z"], 300, p=[0.5, 0.3, 0.2]), RNG.choice(["z", "y", "x"], 2000)
SHIFTED = Y.a.values + (G == "z"), F.a.values + (G == "z"), U.a.values + (GU == "z")


def of_group(name, data=SHIFTED, rows=300):
    y, f, u = data
    return y[:rows][G[:rows] == name], f[:rows][G[:rows] == name], u[np.equal(GU, name)]


def fit(y, f, m):
    power = np.cov(y, f)[0, 1] / f.var(ddof=1)
    return y.mean() - power * (f.mean() - m), (y - power * f).var(ddof=2) / len(y)


@pytest.mark.parametrize("prior", [None, (0.05, 0.1)])
def test_an_unpaired_difference_adds_the_variances(prior):
    pools = {"x": Pool.exact(0.0), "y": Pool.exact(0.1), "z": Pool.exact(1.0)}
    result = group_means(
        *SHIFTED[:2], pools, groups=G, difference_prior=prior and f"Normal{prior}", resolution=0
    )
    difference = result.differences["x", "z"]
    for rows in (260, 300):
        first, second = of_group("x", rows=rows), of_group("z", rows=rows)
        (one, one_variance), (other, other_variance) = fit(*first[:2], 0.0), fit(*second[:2], 1.0)
        t, variance = len(first[0]) + len(second[0]), one_variance + other_variance
        z = (-1.0 - (one - other)) / np.sqrt(t * variance)
        c = normal_c(z, t, *prior, alpha=0.1 / 3) if prior else unassisted_c(t, 0.1 / 3, t_star=1000)
        assert difference.upper[t - 1] == pytest.approx(one - other + np.sqrt(variance * c), abs=1e-7)
    assert np.isnan(difference.estimate[0]) and (difference.lower[0], difference.upper[0]) == (
        -np.inf,
        np.inf,
    )
    assert difference.p_value(difference.upper.min()) == pytest.approx(0.1 / 3)
    both_started = np.flatnonzero(np.cumsum(G == "z") == 40)[0] + 1
    assert np.isfinite(difference.upper).argmax() + 1 == np.isin(G[:both_started], ["x", "z"]).sum()


def test_groups_with_sampled_pools():
    result = group_means(*SHIFTED, groups=G, groups_unlabeled=GU)
    one, other = (mean_cs(*of_group(name), alpha=0.1 / 3) for name in "xy")
    assert_same(result.means["x"], one)
    variance = sum(
        (cs.upper[-1] - cs.estimate[-1]) ** 2 / unassisted_c(cs.n[-1], 0.1 / 3) for cs in (one, other)
    )
    radius = np.sqrt(variance * unassisted_c(one.n[-1] + other.n[-1], 0.1 / 3, t_star=1000))
    assert result.differences["y", "x"].lower[-1] == pytest.approx(
        other.estimate[-1] - one.estimate[-1] - radius
    )
    assert result.ranks == {"x": (2, 3), "y": (2, 3), "z": (1, 1)}
    sparse = group_means(*SHIFTED, groups=G, groups_unlabeled=GU, at=[1, 300])
    assert sparse.differences["x", "z"].interval == pytest.approx(result.differences["x", "z"].interval)


def test_groups_with_bounds_combine_their_intervals():
    data = [1.0 * (each > 0) for each in SHIFTED]
    result = group_means(*data, groups=G, groups_unlabeled=GU, bounds=(0, 1))
    one, other = (bounded_mean_cs(*of_group(name, data), alpha=0.1 / 3) for name in "xz")
    difference = result.differences["x", "z"]
    assert difference.interval == (one.lower[-1] - other.upper[-1], one.upper[-1] - other.lower[-1])
    assert not np.isnan([difference.lower, difference.upper]).any()
    assert (difference.p_value(0.9), difference.p_value(difference.estimate[-1])) == (
        pytest.approx(0.2 / 3),
        1,
    )


@pytest.mark.parametrize("bounds", [None, (-9, 9)])
def test_the_pool_fixes_the_groups(bounds):
    result = group_means(Y.a, groups=np.arange(300) % 2, groups_unlabeled=[3, 2, 1, 0], bounds=bounds)
    assert list(result.means) == [0, 1, 2, 3] and result.means[0].details.alpha == 0.025
    assert result.ranks[3] == (1, 4) and result.means[3].interval == (bounds or (-np.inf, np.inf))
    assert result.differences[2, 3].contains(0).all() and result.differences[0, 3].contains(0).all()
    assert "n = 0" in repr(result) and len(result.plot()) == 2


def test_a_warning_comes_once_with_its_names():
    (message,) = warnings_of(lambda: compare_means(np.c_[Y.a, Y.a, Y.a]))
    assert message.startswith("In the difference y0 - y1 and 2 more: ")


@quiet
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare_means(Y.assign(b=Y.b.shift())), "a label for each system.*group_means"),
        (lambda: compare_means(Y[["a"]]), "from 2 to 100"),
        (lambda: compare_means(np.zeros((5, 101))), "from 2 to 100"),
        (lambda: compare_means(Y[["a", "a"]]), "name of its own"),
        (lambda: compare_means(Y, bounds=(0, 1)), "In the mean of a: .*outside the bounds"),
        (lambda: compare_means(Y, bounds=(-9, 9), weights=1), "weights cannot go with bounds"),
        (lambda: compare_means(Y, bounds=(-9, 9), start=5), "start cannot go with bounds"),
        (lambda: group_means(*SHIFTED, groups=G), "pool has none"),
        (
            lambda: group_means(*SHIFTED, groups=G, groups_unlabeled=np.where(GU == "y", "x", GU)),
            "'y' has labels but no pool",
        ),
        (lambda: group_means(Y.a, groups=[None, *G[1:]]), r"groups\[0\] is missing"),
        (lambda: group_means(Y.a, groups=G, clusters=G), "no option 'clusters'"),
        (lambda: group_means(Y.a, groups=G, bounds=(-9, 9), difference_prior="hedged()"), "difference_prior"),
    ],
)
def test_bad_comparisons(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def seldom_different(seed, n=400):
    rng = np.random.default_rng(seed)
    a = 1.0 * (rng.random(n) < 0.7)
    return np.c_[a, np.where(rng.random(n) < 0.02 / 0.3, 1.0, a)]


@pytest.mark.filterwarnings("ignore:.*pass/fail:bappi.BappiWarning")
@pytest.mark.parametrize("seed", range(5))
def test_a_paired_difference_takes_its_step_from_its_columns(seed):
    table = seldom_different(seed)
    plain, percent = (compare_means(scale * table).differences["y0", "y1"] for scale in (1, 100))
    np.testing.assert_allclose(percent.upper, 100 * plain.upper)
    # A step of 1 is what the manual prescribes for 0/1 labels.
    np.testing.assert_allclose(plain.upper, bappi.mean_cs(table[:, 0] - table[:, 1], resolution=1).upper)
