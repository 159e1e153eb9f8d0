import pickle
from functools import partial

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special

import bappi
from bappi import BappiWarning, Pool, bounded_mean_cs, study
from tests.coverage import Misses, assert_covers
from tests.support import Hidden, quiet


def ratings(seed, n=300, pool=20_000):
    """Ratings from 1 to 5 with mean 3, predictions for them, and a pool."""
    rng = np.random.default_rng(seed)
    y = rng.integers(1, 6, n + pool).astype(float)
    f = np.clip(y + rng.normal(0, 0.4, len(y)), 1, 5)
    return y[:n], f[:n], f[n:]


Y, F, POOL = ratings(0)
EXACT = Pool.exact(3.0)
rated = partial(bounded_mean_cs, bounds=(1, 5))


def width(result):
    return result.upper[-1] - result.lower[-1]


def assert_same_bounds(one, other, atol=0):
    np.testing.assert_allclose([one.lower, one.upper], [other.lower, other.upper], rtol=0, atol=atol)


@pytest.mark.parametrize("pool", [EXACT, POOL], ids=["exact", "sampled"])
@pytest.mark.parametrize("method", ["classical", "ppi", "ppi++"])
@pytest.mark.parametrize("prior", [None, "Flat()", "hedged()"])
def test_intervals_are_nested_within_the_bounds_from_the_first_label(prior, method, pool):
    result = rated(Y, F, pool, prior=prior, method=method, alpha=0.01)
    assert result.n.tolist() == list(range(1, 301))
    assert (np.diff(result.lower, prepend=1) >= 0).all() and (np.diff(result.upper, append=3) <= 0).all()
    assert result.upper[0] <= 5 and result.lower[-1] <= 3 and width(result) < 0.8


def test_for_labels_of_zero_and_one_the_wealth_is_a_beta_binomial_mixture():
    y = 1.0 * (np.random.default_rng(1).random(400) < 0.2)
    strength = 500 / (-special.lambertw(-(0.1**2) / np.e, k=-1).real - 1)
    rates = np.linspace(0.001, 0.999, 4000)
    a, b = strength * rates, strength * (1 - rates)
    ones, zeros = np.cumsum([y, 1 - y], axis=1)[..., None]
    log_wealth = special.betaln(a + ones, b + zeros) - special.betaln(a, b)
    log_wealth -= ones * np.log(rates) + zeros * np.log1p(-rates)
    kept = rates[log_wealth.max(axis=0) < np.log(10)]
    np.testing.assert_allclose(bounded_mean_cs(y).interval, [kept[0], kept[-1]], atol=0.003)


def test_the_estimates_are_the_usual_ones():
    counts = np.arange(1, 301)
    np.testing.assert_allclose(rated(Y).estimate, Y.cumsum() / counts)
    np.testing.assert_allclose(rated(Y, F, EXACT, method="ppi").estimate, 3 + (Y - F).cumsum() / counts)
    details = rated(Y, F, EXACT).details
    assert details.power == pytest.approx(min(np.polyfit(F, Y, 1)[0], 1), abs=0.01)


def test_predictions_a_larger_pool_and_a_good_prior_each_help():
    widths = [width(rated(Y)), width(rated(Y, F, POOL)), width(rated(Y, F, EXACT))]
    assert widths[0] > 1.2 * widths[1] > 1.44 * widths[2]
    early = partial(rated, Y[:60], F[:60], EXACT)
    assert width(early(prior="gaussian()")) < 0.8 * width(early())


def test_the_prior_is_on_predictions_less_labels_or_else_on_the_mean():
    y, f = Y / 5, Y / 5 + np.random.default_rng(2).uniform(-0.1, 0.3, len(Y))
    biased = partial(bounded_mean_cs, y, f, Pool.exact(0.7), bounds=(0, 1.3), method="ppi")
    assert biased().details.standardised_bias == pytest.approx(0.1 / np.sqrt(0.4**2 / 12), abs=0.15)
    assert width(biased(prior="Normal(0.85, 0.1)")) < width(biased(prior="Normal(-0.85, 0.1)")) / 3
    # The labels have mean 3 and standard deviation √2.
    alone = partial(rated, Y, alpha=1e-4)
    assert width(alone(prior="Normal(2.1, 0.1)")) < 0.8 * width(alone(prior="Normal(1.4, 0.1)"))


@quiet
@pytest.mark.parametrize(
    "prior",
    [
        "Uniform(-0.1, 0.1)",
        "StudentT(2, 0, 0.05)",
        "Delta(0)",
        "Poisson(0.1)",
        "Exponential(0.001)",
        "Delta(1e90)",
    ],
)
def test_any_scalar_prior_covers(prior):
    result = rated(Y[:100], F[:100], EXACT, prior=prior, alpha=0.01)
    assert 1 <= result.lower[-1] <= 3 <= result.upper[-1] <= 5 and width(result) < 2.5


@pytest.mark.slow
def test_a_monte_carlo_prior_bets_like_its_closed_form_and_never_looks_ahead():
    normal = dist.Normal(0.0, 0.1)
    sampled = bappi.marginal(Hidden(normal), method="monte_carlo")
    result = rated(Y[:80], F[:80], EXACT, prior=sampled)
    assert result.details.engine == "monte_carlo"
    assert width(result) == pytest.approx(width(rated(Y[:80], F[:80], EXACT, prior=normal)), rel=0.05)
    np.testing.assert_array_equal(rated(Y[:50], F[:50], EXACT, prior=sampled).lower, result.lower[:50])


def test_a_hedge_limits_the_cost_of_a_wrong_prior():
    wrong = "Normal(3, 0.01)"
    unassisted = width(rated(Y, F, EXACT))
    assert width(rated(Y, F, EXACT, prior=f"hedged({wrong})")) < 1.3 * unassisted
    assert width(rated(Y, F, EXACT, prior=wrong)) > 3 * unassisted


def test_the_scale_of_the_labels_does_not_matter():
    one = rated(Y, F, POOL, prior="gaussian()")
    other = bounded_mean_cs(8 * Y - 100, 8 * F - 100, 8 * POOL - 100, bounds=(-92, -60), prior="gaussian()")
    np.testing.assert_allclose([other.lower, other.upper], 8 * np.array([one.lower, one.upper]) - 100)


@pytest.mark.parametrize("label", [0.1, 0.7])
def test_a_mean_on_a_bound_stays_in_while_the_interval_shrinks(label):
    result = bounded_mean_cs(np.full(20_000, label), bounds=(0.1, 0.7))
    assert result.contains(label).all() and result.p_value(label) == 1
    assert width(result) < 0.6 * 5 / 20_000


def test_looks_select_from_the_whole_sequence():
    whole, some = rated(Y, F, POOL), rated(Y, F, POOL, at=[1, 50, 200])
    np.testing.assert_array_equal(some.upper, whole.upper[[0, 49, 199]])
    assert some.p_value(2.0) == rated(Y[:200], F[:200], POOL).p_value(2.0)


def test_rows_of_predictions_are_clipped():
    assert_same_bounds(
        rated(Y, 2 * F - 3, 2 * POOL - 3), rated(Y, *(np.clip(2 * f - 3, 1, 5) for f in (F, POOL)))
    )


def test_a_dask_pool_is_clipped_too():
    lazy = pytest.importorskip("dask.array").from_array(2 * POOL - 3, chunks=5000)
    assert_same_bounds(rated(Y, 2 * F - 3, lazy), rated(Y, 2 * F - 3, 2 * POOL - 3), atol=1e-9)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 5.5],), {}, r"y\[1\] is 5.5, outside the bounds \(1, 5\)"),
        (([1, np.nan],), {}, "NaN"),
        (([1, 2], [1, 6], EXACT), {}, r"yhat\[1\] is 6.0, outside .* cannot be clipped"),
        (([1, 2], [1, 2], Pool.exact(5.1)), {}, "lie outside the bounds"),
        (([1, 2], [1, 2], Pool(100, 3.0, 4.5)), {}, "lie outside the bounds"),
        (([1, 2], [1, 2]), {}, "yhat_unlabeled is missing"),
        (([1, 2],), {"bounds": (5, 1)}, "bounds is"),
        (([1, 1],), {"bounds": (1, 1)}, "bounds is"),
        (([1, 2],), {"bounds": 5}, "bounds is"),
        (([1, 2],), {"bounds": (0, np.inf)}, "infinite"),
        (([1, 2],), {"prior": dist.Normal(np.zeros(2), 1).to_event(1)}, "vector"),
        (([1, 2], [1, 2], [1, 2]), {"population": 5}, "population"),
        (([1, 2, 3],), {"population": 2}, "population"),
    ],
)
def test_bad_input_is_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        rated(*arguments, **options)


@pytest.mark.parametrize("name", ["start", "formulas", "resolution", "weights", "pool_sizes"])
def test_options_that_do_not_apply_are_refused_by_name(name):
    with pytest.raises(TypeError, match=f"no option '{name}'. (It|For)"):
        rated(Y, **{name: 1})


def test_sorted_labels_exclude_everything_and_say_so():
    with pytest.warns(BappiWarning) as caught:
        result = rated(np.sort(Y))
    assert ["autocorrelated" in str(caught[0].message), "every value" in str(caught[1].message)] == [True] * 2
    assert 1 <= result.upper[-1] < result.lower[-1] <= 5.001 and "empty" in result.summary()
    assert max(result.p_value(null) for null in np.linspace(1, 5, 9)) <= 0.1


def test_the_summary_names_the_guarantee():
    result = rated(Y, F, POOL, prior="hedged()")
    assert (result.details.guarantee, result.details.bounds) == ("finite-sample", (1, 5))
    assert "finite-sample, for any labels from 1 to 5" in result.summary()
    assert "undefined" not in result.summary()
    assert bappi.mean_cs(Y).details.guarantee == "asymptotic"


CASES = {
    "labels": ((Y,), {}),
    "hedged": ((Y, F, EXACT), {"prior": "hedged()"}),
    "sampled": ((Y, F, POOL), {"alpha": 0.05}),
    "population": ((Y, F, POOL[:30]), {"population": 330}),
}


@pytest.mark.parametrize(("arguments", "options"), CASES.values(), ids=CASES)
def test_p_values_agree_with_the_intervals(arguments, options):
    result = pickle.loads(pickle.dumps(rated(*arguments, **options)))
    lower, upper = result.interval
    near = [lower, upper, np.nextafter(lower, 0), np.nextafter(upper, 9)]
    for null in [*near, *np.linspace(0.5, 5.5, 21)]:
        assert (result.p_value(null) <= result.details.alpha) == (result.first_exclusion(null) is not None)
    for null in near:
        assert result.p_value(null) == pytest.approx(result.details.alpha, rel=0.5)
    assert result.p_value(1.5) < 1e-12 and result.p_value(7) == 1e-100


@pytest.mark.slow
@quiet
def test_p_values_are_valid_at_every_level():
    rng = np.random.default_rng(3)
    runs = 1500
    found = np.array([bounded_mean_cs(rng.random(60) < 0.3, t_star=20).p_value(0.3) for _ in range(runs)])
    for level in (0.03, 0.1, 0.3, 0.6):
        rejected = Misses.of(found <= level)
        assert_covers(f"p at most {level}", rejected, alpha=level)
        assert rejected.rate > level / 4


@pytest.mark.parametrize("labels", [Y, F], ids=["whole", "fractional"])
def test_a_population_ends_at_its_own_mean(labels):
    result = rated(labels, F, Pool.exact(F.mean()), population=300, alpha=0.01)
    assert result.contains(labels.mean()).all()
    assert width(result) <= (0 if labels is Y else 1e-12)
    unlabelled = 300 - result.n
    assert (result.lower >= (labels.cumsum() + unlabelled) / 300 - 1e-12).all()
    assert (result.upper <= (labels.cumsum() + 5 * unlabelled) / 300 + 1e-12).all()


def test_the_other_rows_of_a_population_are_its_exact_pool():
    from_rows = rated(Y[:200], F[:200], F[200:], population=300)
    assert_same_bounds(from_rows, rated(Y[:200], F[:200], Pool.exact(F.mean()), population=300), atol=1e-9)
    assert width(from_rows) < 0.8 * width(rated(Y[:200], F[:200], Pool.exact(F.mean())))


def test_a_whole_population_gives_its_mean_even_after_the_bets_have_failed():
    with pytest.warns(BappiWarning):
        result = rated(np.sort(Y), population=300)
    assert result.lower[-2] > result.upper[-2] and result.interval == (Y.mean(), Y.mean())


@quiet
def test_every_way_to_simulate_it_agrees():
    plain = study.resample(Y, F)
    scenarios = [study.Scenario(plain.draw, plain.truth, rated), study.resample(Y, F, estimand=rated)]
    simulate = partial(study.simulate, n=30, runs=4, priors=[None, "hedged()"])
    expected = simulate(plain, bounds=(1, 5)).width.values
    assert (expected <= 4).all() and (expected[..., -1] < 3).all()
    for scenario in scenarios:
        np.testing.assert_array_equal(simulate(scenario).width.values, expected)


def test_pass_fail_labels_are_pointed_to_bounds(bappi_command):
    passed = np.ones(60)
    passed[[7, 31]] = 0
    with pytest.warns(bappi.BappiWarning, match="outside 0 to 1.*bounded_mean_cs"):
        bappi.mean_cs(passed)
    assert "bounded_mean_cs" in bappi.mean_cs(passed[:20]).summary()
    np.savetxt("labels.csv", passed, header="ok", comments="")
    assert "--bounds LOW HIGH" in bappi_command("mean", "labels.csv", "--label", "ok").err
    assert bappi.mean_cs(passed + 1).interval[1] > 2  # These are not plainly pass/fail, and get no warning.


def test_a_judge_on_another_scale_is_warned_of():
    rng = np.random.default_rng(0)
    y, scores = rng.integers(2, size=100), rng.integers(2, 11, 300)
    monitor = bappi.Monitor(bounds=(0, 1))
    for call in [
        lambda: bappi.compare_means(
            *(np.c_[each, each] for each in (y, scores[:100], scores[100:])), bounds=(0, 1)
        ),
        lambda: monitor.add_unlabeled(scores),
        lambda: monitor.add_labeled(y, scores[:100]),
    ]:
        with pytest.warns(bappi.BappiWarning, match="on another scale"):
            call()
    with pytest.warns(bappi.BappiWarning, match="300 of 300 predictions"):
        result = bappi.bounded_mean_cs(y, scores[:100], scores[100:])
    assert "100 labelled, 200 pooled" in result.summary() and "300 clipped" in result.summary()
