import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

import bappi
from bappi.priors import hedged, on_bias, on_estimand
from tests.support import gaussian_sample, normal_c, quiet, unassisted_c, warnings_of

Y, F, U = (each + np.array([2.0, 3.0, 4.0]) for each in gaussian_sample(0, n=200, bias=0.1, d=3))
MIX = np.array([1.0, -2.0, 0.5])
RNG = np.random.default_rng(0)
DESIGNS = {
    "rows": {},
    "clusters": {"clusters": RNG.integers(90, size=200), "clusters_unlabeled": RNG.integers(900, size=2000)},
    "weights": {"weights": RNG.uniform(1, 3, 200), "weights_unlabeled": RNG.uniform(1, 3, 2000)},
    "population": {"population": 2200},
}


def linear(means):
    return means @ MIX


def ratio(means):
    return means[0] / means[1]


def assert_same(one, other):
    for field in ("n", "estimate", "lower", "upper"):
        np.testing.assert_allclose(getattr(one, field), getattr(other, field), rtol=1e-8)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", ["classical", "ppi"])
def test_a_linear_function_is_the_mean_of_that_combination(design, method):
    options = {"method": method, **DESIGNS[design]}
    assert_same(
        bappi.function_cs(linear, Y, F, U, **options), bappi.mean_cs(Y @ MIX, F @ MIX, U @ MIX, **options)
    )


@pytest.mark.parametrize(
    "options",
    [
        {"prior": "Laplace(0, 0.1)"},
        {"prior": hedged(on_bias("Normal(0, 0.1)"))},
        {"prior": on_estimand("Normal(-2, 0.3)")},
        {"prior": "gaussian()", "formulas": "paper"},
    ],
)
def test_priors_mean_what_they_do_for_a_mean(options):
    own = bappi.function_cs(linear, Y, F, U, method="ppi", **options)
    mean = bappi.mean_cs(Y @ MIX, F @ MIX, U @ MIX, method="ppi", **options)
    assert_same(own, mean)
    assert pickle.loads(pickle.dumps(own)).p_value(-1.7) == pytest.approx(mean.p_value(-1.7))
    assert own.details.bias == pytest.approx(mean.details.bias)


def test_a_ratio_with_an_exact_pool_against_least_squares():
    n, pool = len(Y), U.mean(axis=0)
    powers = [np.polyfit(F[:, j], Y[:, j], 1)[0] for j in range(3)]
    point = Y.mean(axis=0) + powers * (pool - F.mean(axis=0))
    column = (Y - point) @ [1 / point[1], -point[0] / point[1] ** 2, 0]
    fit = sm.OLS(column, sm.add_constant(F - pool)).fit()
    estimate, variance = ratio(point) + fit.params[0], fit.scale * (n - 2) / (n - 5)
    z = (ratio(pool) - estimate) / np.sqrt(variance)
    for prior, c in ((None, unassisted_c(n)), ("Normal(0, 0.2)", normal_c(z, n, 0, 0.2))):
        cs = bappi.function_cs(ratio, Y, F, bappi.Pool.exact(pool), prior=prior)
        np.testing.assert_allclose(cs.interval, estimate + np.sqrt(variance * c / n) * np.array([-1, 1]))


def test_a_sampled_pool_shrinks_the_slopes_and_adds_its_error():
    n, pool = len(Y), U[:300]
    of_pool = np.cov(pool.T) / len(pool)
    slopes = np.linalg.solve(np.cov(F.T) + n * of_pool, np.cov(F.T, Y @ MIX)[-1, :-1])
    residuals = Y @ MIX - F @ slopes
    variance = residuals.var(ddof=4) * (n - 2) / (n - 5) / n + slopes @ of_pool @ slopes
    ends = (
        residuals.mean()
        + pool.mean(axis=0) @ slopes
        + np.sqrt(variance * unassisted_c(n)) * np.array([-1, 1])
    )
    np.testing.assert_allclose(bappi.function_cs(linear, Y, F, pool).interval, ends)


@pytest.mark.parametrize("design", ["rows", "clusters"])
def test_constant_and_collinear_predictions_change_nothing(design):
    def wider(table):
        return np.c_[table, np.full(len(table), 0.1), table @ MIX]

    found = bappi.function_cs(ratio, np.c_[Y, Y[:, :2]], wider(F), wider(U), at=[50, 70], **DESIGNS[design])
    assert_same(found, bappi.function_cs(ratio, Y, F, U, at=[50, 70], **DESIGNS[design]))


def test_predictions_do_not_widen_a_contrast_of_systems_that_share_their_items():
    rng = np.random.default_rng(1)
    difficulty, own = 3 * rng.normal(size=(20_500, 1)), rng.normal(size=(20_500, 2))
    labels = (difficulty + 0.5 * own)[:500]
    # The judge's own noise would swamp the contrast if each column had a λ of its own.
    judge = difficulty + 0.5 * own + rng.normal(size=own.shape)
    data = labels, judge[:500], judge[500:]
    cs = bappi.function_cs(lambda means: means[0] - means[1], *data)
    alone = bappi.mean_cs(labels[:, 0] - labels[:, 1])
    assert np.all((cs.upper - cs.lower)[99:] <= (alone.upper - alone.lower)[99:])
    # The judge explains a fifth of the contrast's variance.
    assert cs.details.width_to_labels_alone == pytest.approx(0.8**0.5, abs=0.04)


def test_the_floor_is_the_largest_step_times_its_gradient():
    yes = 1.0 * (np.random.default_rng(2).random(100) < 0.5)
    cs = bappi.function_cs(lambda means: 3 * means[0] - 0.3 * means[1], np.c_[yes, 10 * yes])
    assert cs.upper[-1] == pytest.approx(np.sqrt(4 * 3**2 / 100 / 100 * unassisted_c(100)))


def test_a_guessed_step_is_warned_of_only_in_a_column_that_counts():
    labels = np.c_[Y[:, :2], np.zeros(200)]
    assert not warnings_of(lambda: bappi.function_cs(ratio, labels))
    (found,) = warnings_of(lambda: bappi.function_cs(linear, labels))
    assert "rests on a guess" in found and "bound" not in found


def test_a_census_gives_the_value_itself():
    cs = bappi.function_cs(ratio, Y, F, population=len(Y))
    assert cs.lower[-1] <= ratio(Y.mean(axis=0)) <= cs.upper[-1] < cs.lower[-1] + 1e-12


def test_a_look_depends_on_its_own_labels_only():
    long = [np.abs(each) for each in gaussian_sample(3, n=9000, d=3)]
    whole = bappi.function_cs(ratio, *long)
    part = bappi.function_cs(ratio, long[0][:8000], long[1][:8000], long[2], at=[8000])
    np.testing.assert_allclose(part.interval, (whole.lower[7999], whole.upper[7999]))


@pytest.mark.parametrize("function", [ratio, lambda means: jnp.sqrt(means[1])])
@pytest.mark.parametrize("method", ["ppi++", "ppi", "classical"])
def test_looks_without_a_value_or_a_gradient_are_unbounded(function, method):
    labels = np.c_[Y[:, 0], np.isin(np.arange(200), [60, 130]), Y[:, 2]]
    with pytest.warns(bappi.BappiWarning) as caught:
        cs = bappi.function_cs(function, labels, F, U, method=method, at=np.arange(1, 61))
    assert any("undefined at 21 look(s), the last at n = 60" in str(each.message) for each in caught)
    assert np.all(cs.lower[:60] == -np.inf) and np.all(cs.upper[:60] == np.inf)
    assert np.isnan(cs.estimate[:60]).all() and not np.isnan([cs.lower, cs.upper]).any()
    assert cs.p_value(0.1) == 1


def test_too_few_labels_for_the_slopes_are_unbounded():
    labels = np.random.default_rng(4).normal(size=(5, 3))
    with pytest.warns(bappi.BappiWarning, match="too few labels for a slope"):
        cs = bappi.function_cs(linear, labels, F[:5], bappi.Pool.exact(F[:5].mean(axis=0)), start=5)
    assert cs.interval == (-np.inf, np.inf)


@pytest.mark.parametrize("data", [(Y,), (Y, F, U)])
def test_a_flat_function_is_unbounded_and_the_gradient_is_blamed(data):
    with pytest.warns(bappi.BappiWarning, match="gradient .* is zero at 161 look") as caught:
        cs = bappi.function_cs(lambda means: jnp.floor(means[0]), *data)
    assert cs.interval == (-np.inf, np.inf) and len(caught) == 1


def test_warnings_do_not_advise_bounds():
    same = np.c_[Y[:, 0], Y[:, 0] + 0.1]
    (no_variance,) = warnings_of(lambda: bappi.function_cs(lambda means: means[0] - means[1], same))
    (skewed,) = warnings_of(lambda: bappi.function_cs(linear, np.exp(2 * Y)))
    assert "variance estimate is zero" in no_variance and "skewed" in skewed
    assert "bound" not in no_variance + skewed


def test_a_prior_on_a_bias_that_does_not_exist_is_refused():
    data = (lambda means: jnp.log(means[0])), Y, F - 9, U - 9
    with pytest.raises(ValueError, match="undefined at the pool's mean"):
        bappi.function_cs(*data, prior="hedged()")
    cs = bappi.function_cs(*data)
    assert cs.details.bias is None and cs.lower[-1] < np.log(2) < cs.upper[-1] < 1


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda means: means[:2], ValueError, r"shape \(2,\)"),
        (lambda means: (means[0], means[1]), ValueError, "returns tuple"),
        (lambda means: means[0] > 0, ValueError, "returns bool"),
        (lambda means: means[3], ValueError, "3 column"),
        (lambda means: np.log(means[0]), TypeError, "cannot trace"),
        (lambda means: means[0] if means[1] > 0 else 0.0, TypeError, "cannot trace"),
        ("ratio", TypeError, "must be a function"),
    ],
)
def test_a_bad_function_is_refused(function, error, message):
    with pytest.raises(error, match=message):
        bappi.function_cs(function, Y)


@quiet
def test_it_computes_in_float64_and_leaves_jax_alone():
    with jax.enable_x64(False):
        cs = bappi.function_cs(lambda means: means.at[0].add(-1e9)[0], Y + 1e9)
        assert jnp.ones(1).dtype == np.float32
    assert cs.estimate[-1] == pytest.approx(Y[:, 0].mean(), abs=1e-5)
