"""The studies under priors in their own units or with names, and the variance of what they observe."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import bappi
from bappi import mean_cs, study
from bappi.priors import by_name, hedged, on_bias, on_estimand
from tests.support import gaussian_sample, quiet

# In points: the labels' mean is 70, the judge is 4 too high, and its errors have an sd of 10.
Y, F, U = (70 + 20 * each for each in gaussian_sample(0, bias=0.2))
FRAMES = [pd.DataFrame(each * [1, 100], columns=["a", "b"]) for each in gaussian_sample(1, bias=0.2, d=2)]
NAMED = on_bias(by_name({"b": "Normal(20, 5)", "a": "Normal(0.2, 0.05)"}))
RIGHT = {"bias": "on_bias(Normal(4, 0.5))", "estimand": "on_estimand(Normal(70, 0.5))"}


def weighted_figures(y, f, pool, weights, pool_weights, size, power):
    """Each of the priors' subjects from its definition, for plain or weighted rows in clusters of `size`."""

    def influences(rows, weights):
        """The weighted mean, and each cluster's influence on it. `tilt` reweights whole clusters."""
        tilt, own = weights
        mean = np.average(rows, axis=0, weights=np.repeat(tilt, size) * own)
        totals = (own[:, None] * (rows - mean)).reshape(len(tilt), size, -1).sum(axis=1)
        return mean, totals / np.average(own.reshape(-1, size).sum(axis=1), weights=tilt)

    (y_mean, dy), (f_mean, df) = influences(y, weights), influences(f, weights)
    pool_mean, dpool = influences(pool, pool_weights)
    tilt = weights[0] / weights[0].sum()
    if power is None:
        power = tilt @ (dy * df) / (tilt @ df**2 + dpool.var(axis=0) * len(dy) / len(dpool))
    estimate = y_mean + power * (pool_mean - f_mean)
    bias = pool_mean - estimate
    covariance = (tilt * (dy - power * df).T) @ (dy - power * df)
    values, axes = np.linalg.eigh(covariance)
    return {
        "ellipsoid": axes @ (axes.T @ bias / np.sqrt(values)),
        "box": bias / np.sqrt(np.diag(covariance)),
        "bias": bias,
        "estimand": estimate,
    }


@quiet
@pytest.mark.parametrize(("size", "method"), [(1, "ppi++"), (1, "ppi"), (3, "ppi++")])
def test_standard_errors_are_those_of_finite_differences(size, method):
    rng = np.random.default_rng(0)
    n, pool_size = 500, 250

    def rows(count):
        signal = (rng.normal(size=(count * size, 2)) + rng.normal(size=(count, 2)).repeat(size, 0)) / 2
        errors = rng.gamma(4, 0.25, size=signal.shape) @ [[1, 0.6], [0, 0.8]]
        return 0.6 * signal + errors, signal + [2.0, 0.5]

    (y, f), (_, pool) = rows(n), rows(pool_size)
    own, pools = (rng.uniform(1, 1 if size == 1 else 3, count * size) for count in (n, pool_size))
    power = 1.0 if method == "ppi" else None

    def at(tilt):
        return weighted_figures(y, f, pool, (tilt[:n], own), (tilt[n:], pools), size, power)

    centre = at(np.ones(n + pool_size))
    moved = [at(1 + 1e-6 * step) for step in np.eye(n + pool_size)]
    options = {"method": method}
    if size > 1:
        options |= {"clusters": np.arange(n).repeat(size), "weights": own, "weights_unlabeled": pools}
        options["clusters_unlabeled"] = np.arange(pool_size).repeat(size)
    for subject, value in centre.items():
        expected = np.linalg.norm([(each[subject] - value) / 1e-6 for each in moved], axis=0)
        is_shape = subject in ("ellipsoid", "box")
        prior = "Normal(0, 1)" if is_shape else f"on_{subject}(Normal(0, 1))"
        found = study.conflict(y, f, pool, prior, **options, shape=subject if is_shape else "ellipsoid")
        np.testing.assert_allclose(found.standard_error, expected, rtol=0.025, err_msg=subject)


@pytest.mark.parametrize("method", ["ppi", "classical"])
def test_the_standard_error_in_a_population_is_that_of_repeated_samples(method):
    rng = np.random.default_rng(0)
    f = rng.normal(size=1000)
    y = f + 1 + rng.gamma(4, 0.5, size=1000)
    rows = rng.permuted(np.tile(np.arange(1000), (3000, 1)), axis=1)[:, :600]
    values = (f - y if method == "ppi" else y)[rows]
    expected = np.std(values.mean(axis=1) / values.std(axis=1))
    options = {"population": 1000, "method": method}
    found = [
        study.conflict(y[each], f[each], bappi.Pool.exact(f.mean()), "Normal(0, 1)", **options).standard_error
        for each in rows[:8]
    ]
    assert np.mean(found) == pytest.approx(expected, rel=0.06)


@quiet
def test_a_judge_that_has_not_erred_yet_is_not_known_to_be_perfect():
    passed = 1.0 * (np.random.default_rng(0).random(200) < 0.8)
    found = study.conflict(passed, passed, bappi.Pool.exact(0.8), "on_bias(Delta(0.01))", method="ppi")
    assert found.standard_error.item() == pytest.approx(2 / 200)  # As if it had erred four times.


@pytest.mark.parametrize(("units", "loc"), [("bias", 4), ("estimand", 70)])
def test_conflict_and_the_posterior_are_conjugate_in_the_priors_units(units, loc):
    # Under plain PPI the bias and the pool's mean are independent sample means.
    bias, of_labels, of_pool = np.mean(F - Y), stats.sem(F - Y) ** 2, stats.sem(U) ** 2
    x, variance = (bias, of_labels) if units == "bias" else (U.mean() - bias, of_labels + of_pool)
    found = study.conflict(Y, F, U, f"hedged({RIGHT[units]})", method="ppi")
    assert found[f"observed_{units}"].item() == pytest.approx(x)
    predicted = stats.norm(loc, np.sqrt(0.25 + variance))
    assert found.tail_probability.item() == pytest.approx(2 * min(predicted.cdf(x), predicted.sf(x)))
    np.testing.assert_allclose(found.predictive_density[0, 0], predicted.pdf(found[units]))
    assert found.plot()[0].get_xlabel().startswith(units)

    spread = 1 / (4 + 1 / variance)
    mean = spread * (4 * loc + x / variance)
    expected = {units: stats.norm(mean, np.sqrt(spread))}
    expected.setdefault("estimand", stats.norm(U.mean() - mean, np.sqrt(spread + of_pool)))
    draws = study.posterior(Y, F, U, f"hedged({RIGHT[units]})", method="ppi")["posterior"]
    assert set(draws.data_vars) == set(expected)
    for name, exact in expected.items():
        assert stats.kstest(draws[name].values.ravel(), exact.cdf).pvalue > 1e-3


@pytest.mark.parametrize("method", ["ppi++", "classical"])
def test_under_a_vague_standardised_prior_the_estimand_has_its_usual_error(method):
    result = mean_cs(Y, F, U, method=method)
    power = result.details.power or 0
    usual = stats.norm(result.estimate[-1], np.hypot(stats.sem(Y - power * F), power * stats.sem(U)))
    draws = study.posterior(Y, F, U, "Normal(0, 100)", method=method)["posterior"]["estimand"]
    assert stats.kstest(draws.values.ravel(), usual.cdf).pvalue > 1e-3


def test_names_find_their_columns_and_none_is_flat():
    errors = (FRAMES[1] - FRAMES[0]).to_numpy()
    x, covariance = errors.mean(axis=0), np.cov(errors.T) / 300
    tails = 2 * stats.norm.sf(np.abs(x - [0.2, 20]) / np.sqrt([0.05**2, 25] + np.diag(covariance)))
    found = study.conflict(*FRAMES, hedged(NAMED), method="ppi")
    np.testing.assert_allclose(found.tail_probability[0], tails, rtol=1e-6)
    assert [len(panel.lines[0].get_xdata()) for panel in found.plot()] == [401, 401]
    only_b = on_bias(by_name({"b": "Normal(20, 5)", "a": None}))
    found = study.conflict(*FRAMES, only_b, method="ppi", shape="box")
    np.testing.assert_allclose(found.tail_probability[0], [np.nan, tails[1]], rtol=1e-6)

    for prior, precisions in [(NAMED, [400, 0.04]), (only_b, [0, 0.04])]:
        spread = np.linalg.inv(np.diag(precisions) + np.linalg.inv(covariance))
        mean = spread @ (np.multiply(precisions, [0.2, 20]) + np.linalg.solve(covariance, x))
        draws = study.posterior(*FRAMES, prior, method="ppi", shape="box")["posterior"]["bias"].values
        whitened = np.linalg.solve(np.linalg.cholesky(spread), (draws.reshape(-1, 2) - mean).T)
        np.testing.assert_allclose(whitened.mean(axis=1), 0, atol=0.06)
        np.testing.assert_allclose(np.cov(whitened), np.eye(2), atol=0.08)


def test_compare_mixes_only_priors_in_the_same_units():
    y = pd.Series(Y, name="score")
    priors = [f"hedged({RIGHT['bias']})", 'on_bias(by_name({"score": Normal(0, 2)}))', RIGHT["estimand"]]
    result = study.compare(y, F, U, [*priors, "gaussian()"], method="ppi")
    by_hand = mean_cs(Y, F, U, prior="on_bias(0.5*Normal(4, 0.5) + 0.5*Normal(0, 2))", method="ppi")
    np.testing.assert_allclose(result.upper.sel(prior="even mixture (bias)"), by_hand.upper)
    bias, sd = np.mean(F - Y), np.std(F - Y, ddof=2)
    np.testing.assert_allclose(result.observed[:4], [bias, bias, U.mean() - bias, bias / sd])
    density = stats.norm.logpdf(bias / sd, 4 / sd, np.sqrt((0.5 / sd) ** 2 + 1 / 300))
    assert result.log_marginal_likelihood[0] == pytest.approx(density)
    assert "cannot be mixed" in result.summary() and "estimand" in result.summary()
    with pytest.raises(ValueError, match="Take one of .mixtures"):
        _ = result.mixture
    assert repr(study.compare(y, F, U, priors[:2]).mixture).startswith("on_bias(")


def test_one_axis_takes_one_kind_of_prior():
    for call in (
        lambda priors: study.conflict(Y, F, U, priors),
        lambda priors: study.bias_profile(priors, 99),
    ):
        with pytest.raises(ValueError, match="cannot share an axis"):
            call(["gaussian()", RIGHT["bias"]])


@pytest.mark.parametrize(("units", "loc"), [("bias", 4), ("estimand", 70)])
def test_contamination_reaches_the_extremes_in_the_priors_units(units, loc):
    prior = f'hedged(on_{units}(by_name({{"score": Normal({loc}, 0.5)}})))'
    result = study.contamination(pd.Series(Y, name="score"), F, U, prior, epsilon=0.3)
    for place, extreme in [(result.observed.item(), result.narrowest_upper), (1e6, result.widest_upper)]:
        mixed = f"hedged(on_{units}(0.7*Normal({loc}, 0.5) + 0.3*Delta({place})))"
        assert mean_cs(Y, F, U, prior=mixed, at=[300]).upper[0] == pytest.approx(extreme.item(), abs=1e-7)


@quiet
@pytest.mark.parametrize(("units", "truth"), [("bias", 4), ("estimand", 70)])
def test_the_profile_agrees_with_simulation_in_the_priors_units(units, truth):
    def draw(rng, n):
        f = rng.normal(74, 20, size=n + 1000)
        return f[:n] - 4 + rng.normal(0, 10, size=n), f[:n], f[n:]

    priors = [None, f"on_{units}(Normal({truth + 2}, 0.5))", f"hedged({RIGHT[units]})"]
    profile = study.bias_profile(priors, 200, bias=truth, sd=10, pool_size=1000)
    result = study.simulate(study.Scenario(draw, 70), 200, priors=priors, at=[200], runs=600)
    assert (
        np.abs(result.width.values[0, 0] - profile.width.values[:, 0]) < 4 * result.width_error[0, 0]
    ).all()
    assert "sd 10" in profile.plot()[0].get_xlabel()


def test_a_profile_looks_where_each_named_prior_is():
    prior = hedged(on_estimand(by_name({"a": "Normal(0.85, 0.001)", "b": "Normal(0.6, 0.001)", "c": None})))
    profile = study.bias_profile(prior, 100, sd=0.02).isel(n=0)
    # With an exact pool it is the standardised profile, moved and shrunk.
    reach = 0.02 * study.bias_profile("hedged(Normal(0, 0.05))", 100).break_even.item()
    np.testing.assert_allclose(profile.break_even, [0.85 + reach, 0.6 + reach, np.nan], atol=2e-4)
    assert profile.bias.values[[0, -1]] == pytest.approx([0.57, 0.88], abs=2e-4)


def test_the_prior_command_asks_for_the_errors_size(bappi_command):
    assert "Pass --sd" in bappi_command("prior", RIGHT["bias"]).err
    assert "Leave it out" in bappi_command("prior", "gaussian()", "--sd", "10").err
    flags = "--sd", "10", "--n", "100", "--pool-size", "5000", "--prediction-sd", "3"
    named = 'hedged(on_estimand(by_name({"a": Normal(70, 0.5), "b": None})))'
    shown = bappi_command("prior", RIGHT["bias"], named, *flags, "--json", "--plot", "priors.png").json
    for entry, loc, prior in zip(shown["priors"], (4, 70), (RIGHT["bias"], named), strict=True):
        assert entry["bias"][4] == pytest.approx(loc, abs=0.11)
        np.testing.assert_allclose(entry["density"][2:7], stats.norm.pdf(entry["bias"][2:7], loc, 0.5), 1e-4)
        expected = study.bias_profile(prior, 100, bias=entry["bias"], sd=10, pool_size=5000, prediction_sd=30)
        np.testing.assert_allclose(entry["width_ratio"], expected.width_ratio[0])
    assert "helps from estimand 6" in bappi_command("prior", named, "--sd", "10").out


@quiet
def test_a_resampled_table_keeps_its_names_for_priors():
    scenario = study.resample(*FRAMES[:2], exact_pool=True)
    priors = {
        "by position": on_bias(dist.Normal(np.array([0.2, 20]), np.array([0.05, 5]))),
        "by name": NAMED,
        "named": 'on_bias(named(Normal([20, 0.2], [5, 0.05]), ["b", "a"]))',
    }
    widths = study.simulate(scenario, 100, priors=priors, runs=2, at=[100]).width.values.ravel()
    np.testing.assert_allclose(widths, widths[0])


@quiet
def test_a_plan_centres_the_estimand_on_the_pool():
    """With an exact pool, a prior on the estimand is one on the bias, mirrored about the pool's mean."""
    pool = bappi.Pool.exact(F.mean() + 3)
    priors = RIGHT["bias"], f'on_estimand(by_name({{"score": Normal({pool.mean - 4}, 0.5)}}))'
    first, second = (study.plan(pd.Series(Y, name="score"), F, pool, width=2, prior=each) for each in priors)
    assert first.with_prior == second.with_prior
