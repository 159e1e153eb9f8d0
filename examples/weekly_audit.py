"""A judge is audited every week, and each audit starts from what the earlier ones found.

The data are synthetic. The judge scores 4 points too high, until an update in week 7 makes it 12.
"""

import numpy as np

import bappi
from bappi import priors

rng = np.random.default_rng(0)
earlier = []

print("week  interval      bias  width / no prior  prior")
for week in range(1, 8):
    # The judge scores all of the week's answers, and a random 100 of them are labelled.
    quality = rng.normal(70, 15, size=50_000)
    judged = quality + (4 if week < 7 else 12) + rng.normal(0, 10, size=len(quality))

    # The prior is fixed before this week's labels are seen. At first it is a guess: 2 points low to 8 high.
    expected = priors.from_audits(earlier, on="bias") if earlier else priors.on_bias(priors.between(-2, 8))
    # The hedge limits its cost if the judge changes.
    result = bappi.mean_cs(quality[:100], judged[:100], judged[100:], prior=priors.hedged(expected))
    earlier.append(result)

    lower, upper = result.interval
    details = result.details
    figures = f"[{lower:.1f}, {upper:.1f}]  {details.bias:>4.1f}  {details.width_to_no_prior:<16.2f}"
    print(f"{week:>4}  {figures}  {details.prior}")

print()
print(result)
