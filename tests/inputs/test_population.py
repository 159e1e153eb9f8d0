import numpy as np
import pytest

from bappi import Monitor, Pool, mean_cs, mean_region, study
from tests.coverage import assert_cover_together, assert_documented, simulated
from tests.support import gaussian_sample, normal_c, quiet, real_data, unassisted_c

Y, F, _ = gaussian_sample(0, n=400, bias=0.05)


@pytest.mark.parametrize("prior", [None, (0, 0.1)])
@pytest.mark.parametrize("n", [100, 300, 390])
def test_the_formulas(n, prior):
    y = Y.round()
    cs = mean_cs(y[:n], F[:n], F[n:], population=400, prior=prior and f"Normal{prior}", resolution=1)
    power = np.cov(y[:n], F[:n])[0, 1] / F[:n].var(ddof=1)
    estimate = y[:n].mean() - power * (F[:n].mean() - F.mean())
    variance = np.hypot((y - power * F)[:n].var(ddof=2), 4 / min(n, 400 - n))
    t = n * 400 / max(400 - n, 40)
    c = normal_c((F.mean() - estimate) / variance**0.5, t, *prior) if prior else unassisted_c(t)
    radius = np.sqrt(variance / t * c)
    assert cs.interval == pytest.approx((estimate - radius, estimate + radius), abs=1e-7)


@pytest.mark.parametrize("count", [10, 400])
@pytest.mark.parametrize("pool", [None, [], Pool.exact(0.1)])
@pytest.mark.parametrize(
    "options", [{}, {"prior": "hedged()"}, {"formulas": "paper"}, {"method": "classical"}]
)
def test_a_fully_labelled_table_gives_its_mean(options, pool, count):
    y = Y[:count]
    cs = mean_cs(y, F[:count], pool, population=count, **options)
    assert cs.interval == pytest.approx((y.mean(), y.mean()), abs=1e-13)
    assert cs.contains(y.mean())[-1] and cs.p_value(y.mean() + 1e-6) == 1e-100 and "nan" not in repr(cs)


@pytest.mark.parametrize("shape", ["ellipsoid", "ball", "box"])
def test_regions_close_too(shape):
    y, f, _ = gaussian_sample(0, n=200, d=2)
    region = mean_region(y, f, population=200, shape=shape, prior="hedged()")
    np.testing.assert_allclose([region.lower[-1], region.upper[-1]], [y.mean(axis=0)] * 2, atol=1e-12)
    assert region.contains(y.mean(axis=0))[-1] and not region.contains(y.mean(axis=0) + 1e-9)[-1]
    one = mean_region(y[:150, :1], f[:150, :1], f[150:, :1], population=200, shape=shape)
    np.testing.assert_allclose(
        one.upper[:, 0], mean_cs(y[:150, 0], f[:150, 0], f[150:, 0], population=200).upper
    )


@pytest.mark.parametrize("pool", [F, F[50:], Pool.exact(F.mean())])
def test_a_monitor_follows_the_batch_to_the_end(pool, tmp_path):
    cs = mean_cs(Y, F, population=400, prior="hedged()")
    monitor = Monitor(population=400, prior="hedged()")
    monitor.add_unlabeled(pool)
    monitor.add_labeled(Y[:50], F[:50])
    monitor.save(tmp_path / "state")
    monitor = Monitor.load(tmp_path / "state")
    for index in range(50, 400):
        monitor.add_labeled(Y[index], F[index])
        assert monitor.interval == pytest.approx((cs.lower[index], cs.upper[index]), abs=1e-10)
    with pytest.raises(ValueError, match="more than population"):
        monitor.add_labeled(0, 0)
    assert monitor.n == 400 and "N = 400" in repr(monitor)


def test_a_resampled_table_can_be_exhausted():
    result = study.simulate(study.resample(Y, F, replace=False), 400, population=400, runs=3, at=[400])
    assert result.width.item() < 1e-12 and result.miscoverage.item() == 0


def monitored(pool):
    monitor = Monitor(population=400)
    monitor.add_unlabeled(pool)
    monitor.add_labeled(Y[:50], F[:50])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mean_cs(Y[:50], F[:50], F, population=400), "do not add up"),
        (lambda: mean_cs(Y[:50], F[:50], F[51:], population=400), "do not add up"),
        (lambda: mean_cs(Y, population=399), "more than population"),
        (lambda: mean_cs(Y, population=400.5), "whole number"),
        (lambda: mean_cs(Y[:2], F[:2], F[2:], population=400, pool_sizes=[5, 9]), "pool_sizes"),
        (lambda: monitored(F[60:]), "do not add up"),
        (lambda: monitored(np.r_[F, 0]), "more than population"),
    ],
)
def test_rows_that_are_not_the_population(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@quiet
def test_coverage_until_the_table_is_exhausted():
    def misses(name, seed):
        table = real_data(f"{name}.csv")[["y", "yhat"]].dropna().to_numpy()
        table = np.random.default_rng(0).permutation(table)[:2000]
        size = len(table)
        scenario = study.Scenario(
            lambda rng, n: (*table[rng.permutation(size)].T, None), table[:, 0].mean(), name=name
        )
        result = study.simulate(
            scenario, size, priors=[None, "hedged()"], population=size, runs=4000, seed=seed
        )
        return simulated(result).values()

    plain, hedged = {}, {}
    for seed, name in enumerate(["forest", "galaxies", "stance", "pandalm", "summeval"]):
        plain[name], hedged[name] = misses(name, seed)
    # This sequence spends all of α, so one table's rate may lie a little above it.
    assert_cover_together("no prior", plain)
    assert_cover_together("hedged", hedged)
    assert_documented("the README's worst table", max(plain.values()), 0.104)
