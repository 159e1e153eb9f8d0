"""A prior of your own: probably no bias, perhaps a little too high, possibly anything."""

from pathlib import Path

import numpyro.distributions as dist
import pandas as pd

import bappi

table = pd.read_csv(Path(__file__).with_name("diamonds.csv"))
labelled, pool = table.dropna(), table[table.log_price.isna()]

prior = bappi.priors.mixture(
    [0.6, 0.3, 0.1],
    [dist.Normal(0, 0.03), dist.Gamma(2, 20), dist.StudentT(3, 0, 0.5)],
)
print(bappi.mean_cs(labelled.log_price, labelled.predicted, pool.predicted, prior=prior))
