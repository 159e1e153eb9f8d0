"""The three shapes of a region, and a regression's joint region as labels arrive. The data are synthetic.

With --save FOLDER it saves the pictures there.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot

import bappi

rng = np.random.default_rng(0)
ratings = pd.DataFrame(
    3 + rng.normal(size=(300, 1)) + rng.normal(0, 0.5, (300, 2)), columns=["clear", "kind"]
)
shapes, panels = pyplot.subplots(1, 3, figsize=(9, 3.3), sharex=True, sharey=True, layout="constrained")
for shape, panel in zip(("ellipsoid", "box", "ball"), panels, strict=True):
    region = bappi.mean_region(ratings, shape=shape)
    region.plot(("clear", "kind"), ax=panel).set(title=shape, aspect="equal")
    panel.get_legend().remove()
print(region)

length = rng.normal(size=400)
X = pd.DataFrame({"one": 1.0, "length": length, "jargon": 0.7 * length + rng.normal(0, 0.7, 400)})
y = X @ [3.0, 0.5, -0.2] + rng.normal(size=400)
coefficients, panel = pyplot.subplots(figsize=(5, 4), layout="constrained")
for n in (100, 200, 400):
    bappi.ols_cs(X, y, at=[n]).region.plot(("length", "jargon"), ax=panel)

if sys.argv[1:2] == ["--save"]:
    shapes.savefig(Path(sys.argv[2], "shapes.png"), dpi=100)
    coefficients.savefig(Path(sys.argv[2], "coefficients.png"), dpi=100)
