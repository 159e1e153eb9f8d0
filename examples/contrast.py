"""Does the price of large diamonds rise faster with their weight than that of small ones?

The contrast comes from the regression's joint region, so it may be chosen after looking.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import bappi

table = pd.read_csv(Path(__file__).with_name("diamonds.csv"))
log_weight = np.log(table.carat / 0.7)
X = pd.DataFrame(
    {"one": 1.0, "slope below 0.7 carat": log_weight.clip(upper=0), "slope above": log_weight.clip(lower=0)}
)
known = table.log_price.notna()

fit = bappi.ols_cs(
    X[known], table.log_price[known], table.predicted[known], X[~known], table.predicted[~known], start=150
)
print(fit.region)
lower, upper = fit.region.bounds([0, -1, 1])
print(f"The slope above less the slope below: {lower[-1]:.2f} to {upper[-1]:.2f}")
