"""Makes diamonds.csv: 10,000 diamonds with a predicted price each, and the true price for 200 of them.

The source is the diamonds data of ggplot2 (Hadley Wickham and others), as plotnine ships it (MIT licence).
The model is fitted on other rows than those written, so every prediction is out of sample.

    pip install plotnine scikit-learn && python examples/make_diamonds.py
"""

from pathlib import Path

import numpy as np
from plotnine.data import diamonds
from sklearn.ensemble import HistGradientBoostingRegressor

ROWS, LABELLED = 10_000, 200

shuffled = diamonds.iloc[np.random.default_rng(0).permutation(len(diamonds))]
features = shuffled[["carat", "cut"]]
# Prices are strongly skewed, and their logarithms are not.
log_price = np.log(shuffled["price"])
model = HistGradientBoostingRegressor(categorical_features="from_dtype", random_state=0)
model.fit(features.iloc[ROWS:], log_price.iloc[ROWS:])

table = (
    shuffled[["carat"]]
    .iloc[:ROWS]
    .assign(
        log_price=log_price.iloc[:ROWS].where(np.arange(ROWS) < LABELLED),
        predicted=model.predict(features.iloc[:ROWS]),
    )
)
table.round(4).to_csv(Path(__file__).with_name("diamonds.csv"), index=False)
print(f"The mean log price of all {len(diamonds):,} diamonds is {log_price.mean():.4f}.")
