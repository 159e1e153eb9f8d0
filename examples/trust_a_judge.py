"""How far can a judge be trusted? It passes or fails a digit reader's answers, and 300 have true labels."""

from pathlib import Path

import numpy as np
import pandas as pd

import bappi

here = Path(__file__).parent
table = pd.read_csv(here / "digits.csv").merge(pd.read_csv(here / "digits_answers.csv"))
table = table.iloc[np.random.default_rng(0).permutation(len(table))]
# A "yes" is a wrong answer, so recall is the share of the reader's mistakes that the judge catches.
table = table.assign(wrong=table.outcome == "fail", flagged=table.judge < 0.5, chance=1 - table.judge)
labelled, pool = table[:300], table[300:]

results = {
    metric: bappi.metric_cs(
        metric,
        labelled.wrong,
        labelled.flagged,
        pool.flagged,
        yhat=labelled.chance,
        yhat_unlabeled=pool.chance,
        population=len(table),
        t_star=300,
    )
    for metric in ("precision", "recall", "kappa")
}
for metric, cs in results.items():
    print(f"{metric:10}{cs.lower[-1]:.2f} to {cs.upper[-1]:.2f}")
print(results["recall"])
print("Does it catch over 70% of the mistakes?", results["recall"].gate(above=0.7))
