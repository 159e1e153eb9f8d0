"""A NumPyro program as the prior on a judge's bias in four criteria, in points on a scale from 1 to 5.

The data are synthetic. The judge is lenient by about the same amount on every criterion.
"""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

import bappi
from bappi import priors

criteria = ["clear", "correct", "complete", "kind"]
rng = np.random.default_rng(0)
quality = 3 + rng.normal(0, 0.6, size=(50_000, 1)) + rng.normal(0, 0.4, size=(50_000, 4))
errors = [0.42, 0.35, 0.45, 0.38] + rng.normal(0, 0.5, size=quality.shape)
labels = pd.DataFrame(quality[:100], columns=criteria)
judged = pd.DataFrame(quality + errors, columns=criteria)


def model():
    # How lenient the judge is overall is known only roughly, but the criteria should differ little.
    leniency = numpyro.sample("leniency", dist.Normal(0.3, 0.3))
    spread = numpyro.sample("spread", dist.HalfNormal(0.1))
    with numpyro.plate("criteria", len(criteria)):
        numpyro.sample("bias", dist.Normal(leniency, spread))


prior = priors.hedged(priors.on_bias(priors.from_model(model, "bias")))
print(bappi.mean_region(labels, judged[:100], judged[100:], prior=prior, at=[100]))
