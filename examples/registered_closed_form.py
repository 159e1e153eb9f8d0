"""A distribution of your own, first integrated numerically and then given its closed form."""

from pathlib import Path

import jax.scipy.stats as jax_stats
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats

import bappi

table = pd.read_csv(Path(__file__).with_name("diamonds.csv"))
labelled, pool = table.dropna(), table[table.log_price.isna()]


class SkewNormal(dist.Distribution):
    support = dist.constraints.real

    def __init__(self, scale, slant):
        self.scale, self.slant = scale, slant
        super().__init__()

    def log_prob(self, value):
        slanted = jax_stats.norm.logcdf(self.slant * value / self.scale)
        return np.log(2) + jax_stats.norm.logpdf(value, 0, self.scale) + slanted


data = labelled.log_price, labelled.predicted, pool.predicted
print(bappi.mean_cs(*data, prior=SkewNormal(0.1, 2.0)))


@bappi.register_closed_form(SkewNormal)
def skew_normal_eta(prior, z, t):
    # A skew normal plus normal noise is a wider skew normal with less slant.
    variance = prior.scale**2 + 1 / t
    slant = prior.slant * prior.scale / np.sqrt(variance + prior.slant**2 / t)
    return stats.skewnorm.logpdf(z, slant, 0, np.sqrt(variance))


print(bappi.mean_cs(*data, prior=SkewNormal(0.1, 2.0)))
