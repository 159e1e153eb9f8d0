"""A NumPyro program as the prior: a horseshoe, whose scale is itself uncertain."""

from pathlib import Path

import numpyro
import numpyro.distributions as dist
import pandas as pd

import bappi

table = pd.read_csv(Path(__file__).with_name("diamonds.csv"))
labelled, pool = table.dropna(), table[table.log_price.isna()]


def horseshoe():
    overall = numpyro.sample("overall", dist.HalfNormal(0.05))
    local = numpyro.sample("local", dist.HalfCauchy(1.0))
    numpyro.sample("bias", dist.Normal(0.0, overall * local))


prior = bappi.priors.from_model(horseshoe, "bias")
print(bappi.mean_cs(labelled.log_price, labelled.predicted, pool.predicted, prior=prior))
