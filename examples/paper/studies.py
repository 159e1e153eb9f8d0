"""The simulation studies of Kilian, Cortinovis and Caron, with their settings and repetition counts."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bappi
from bappi import study

NOISES, DFS, T_STARS = (0.1, 0.8, 3.0), (5, 10, np.inf), (100, 500, 1000)
METHODS = ("classical", "ppi", "ppi++")
# The other estimands read every pool row at every trial value, so their pool is a sample of the table.
POOL_ROWS = 10_000


def priors(t_star=500):
    return {
        "none": None,
        "G": bappi.priors.gaussian(t_star),
        "L": bappi.priors.laplace(t_star),
        "T": bappi.priors.student_t(t_star),
        "I": bappi.priors.flat(),
    }


@dataclass
class Studies:
    formulas: str
    quick: bool
    executor: object

    def simulate(self, scenarios, n, runs, **options):
        runs = max(runs // 250, 2) if self.quick else runs
        return study.simulate(
            scenarios, n, runs=runs, formulas=self.formulas, executor=self.executor, **options
        )

    def biases(self, reach):
        return np.linspace(-reach, reach, 3 if self.quick else 13).round(6)

    def over_biases(self, reach, n, runs, *, scenario=None, **options):
        biases = self.biases(reach)
        scenarios = [study.biased_predictions(bias, **(scenario or {})) for bias in biases]
        return self.simulate(scenarios, n, runs, **options).assign_coords(scenario=biases)

    def noisy(self):
        scenarios = [study.noisy_predictions(noise) for noise in NOISES]
        return self.simulate(scenarios, 1000, 1000, priors=priors(), methods=METHODS)

    def biased(self):
        options = {"priors": priors(), "methods": METHODS[:2], "at": [100]}
        return {df: self.over_biases(1.2, 100, 100, scenario={"df": df}, **options) for df in DFS}

    def unbiased(self):
        scenarios = {f"df {df}": study.biased_predictions(0, df=df) for df in DFS}
        return self.simulate(scenarios, 1000, 1000, priors=priors(), methods=METHODS[:2])

    def tuning(self):
        return {
            t_star: self.over_biases(1.2, 100, 1000, priors=priors(t_star), methods="ppi", t_star=t_star)
            for t_star in T_STARS
        }

    def multivariate(self):
        options = {"scenario": {"dimension": 5}, "t_star": 1000, "shape": "ball", "at": [100, 250, 500]}
        chosen = {"none": None, "G": bappi.priors.gaussian(1000)}
        return self.over_biases(6, 500, 1000, priors=chosen, methods=METHODS[:2], **options)

    def real_means(self, folder: Path):
        results = {}
        for file, n in (("flights.csv.gz", 10_000), ("forest.csv", 500), ("galaxies.csv", 1000)):
            table, name = pd.read_csv(folder / file), file.split(".")[0]
            # The paper sets the pool's sampling error aside; the refined formulas allow for it.
            scenario = study.resample(
                table.y, table.yhat, exact_pool=self.formulas == "paper", replace=False, name=name
            )
            results[name] = self.simulate(scenario, n, 1000, priors=priors(n), methods=METHODS, t_star=n)
        return results

    def real_others(self, folder: Path):
        flights, proteins, genes = (
            pd.read_csv(folder / file)
            for file in ("flights.csv.gz", "alphafold.csv", "gene_expression.csv.gz")
        )
        resample = partial(study.resample, pool_size=POOL_ROWS)
        scenarios = {
            "flights, least squares": (
                resample(
                    np.log(flights.y), np.log(flights.yhat), X=flights[["x_days_left"]], estimand=bappi.ols_cs
                ),
                100,
            ),
            "alphafold, logistic": (
                resample(
                    proteins.y, proteins.yhat, X=proteins[["x_phosphorylated"]], estimand=bappi.logistic_cs
                ),
                100,
            ),
            "genes, median": (resample(genes.y, genes.yhat, estimand=partial(bappi.quantile_cs, q=0.5)), 40),
        }
        chosen = {name: prior for name, prior in priors(2000).items() if name != "I"}
        results = {}
        for name, (scenario, start) in scenarios.items():
            looks = np.union1d(np.geomspace(start, 2000, 2 if self.quick else 20).round(), 400)
            run = partial(self.simulate, {name: scenario}, 2000, 100, t_star=2000, start=start, at=looks)
            classical, helped = (
                run(priors={"none": None}, methods="classical"),
                run(priors=chosen, methods="ppi"),
            )
            both = classical.merge(helped, join="outer", compat="no_conflicts")
            results[name] = both.isel(coordinate=0, drop=True, missing_dims="ignore")
        return results
