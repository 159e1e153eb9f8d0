"""Two means at once: the mean log price, and the share of diamonds that cost over $5,000."""

from pathlib import Path

import numpy as np
import pandas as pd

import bappi

table = pd.read_csv(Path(__file__).with_name("diamonds.csv"))
labelled, pool = table.dropna(), table[table.log_price.isna()]


def outcomes(log_price):
    return pd.DataFrame({"log price": log_price, "over 5,000": log_price > np.log(5000)})


region = bappi.mean_region(
    outcomes(labelled.log_price),
    outcomes(labelled.predicted),
    outcomes(pool.predicted),
    prior="MultivariateStudentT(3, [0, 0], [[0.1, 0], [0.05, 0.1]])",
)
print(region)
print("Is (7.8, 0.35) plausible?", region.contains([7.8, 0.35])[-1])
