"""Macro-F1 over three classes, on synthetic items of which 500 have a label."""

import jax.numpy as jnp
import numpy as np

import bappi

CLASSES, LABELLED = 3, 500
rng = np.random.default_rng(0)
# A strong model's chances for each class, the true class, and what a cheaper classifier says.
chances = rng.dirichlet([0.15, 0.1, 0.05], size=20_000)
truth = rng.multinomial(1, chances)
said = np.eye(CLASSES)[(chances + rng.normal(0, 0.35, chances.shape)).argmax(axis=1)]


def columns(label, said):
    """For each class: a true positive, a false negative, and whether the classifier named it."""
    return np.hstack([label * said, label * (1 - said), said])


def macro_f1(means):
    hits, missed, named = jnp.split(means, 3)
    return jnp.mean(2 * hits / (hits + missed + named))


labels, predictions = columns(truth, said), columns(chances, said)
print(bappi.function_cs(macro_f1, labels[:LABELLED], predictions[:LABELLED], predictions[LABELLED:]))
print(f"With every label it would be {macro_f1(labels.mean(axis=0)):.4f}.")
