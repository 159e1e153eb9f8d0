"""A report's section on the prior, against the bias that was observed."""

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bappi.arrays import Array
from bappi.marginals.marginal import Marginal, PriorLike, marginal
from bappi.marginals.queries import coordinate_marginals, is_proper, lower_log_eta
from bappi.messages import collecting_warnings
from bappi.reports.page import Picture, Section
from bappi.results.details import Details
from bappi.results.plots import MOST_PICTURES, page_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HEADING = "The prior and the observed bias"
_SEARCHED = np.sinh(np.linspace(-5, 5, 101)) / 10


def bias_section(
    names: Sequence[str], details: Sequence[Details], counts: Sequence[int], prior: PriorLike | None
) -> Section:
    """`details` and `counts` have an entry for each name, or one for all."""
    biases = np.concatenate([np.ravel(each.standardised_bias) for each in details])
    if not np.isfinite(biases).any():
        return Section(_HEADING, "No bias has been measured yet.")
    has_predictions = details[0].method != "classical"
    whole = None if prior is None else marginal(prior)
    if not is_proper(whole) and not has_predictions:
        return Section(_HEADING, "No predictions were used, so there is no bias to show.")
    quantity = "standardised bias" if has_predictions else "standardised estimate"
    text = (
        "The bias is how far the predictions lie above the labels on average, in standard deviations of one "
        "error. The interval corrects for it, whatever its size."
        if has_predictions
        else "Without predictions the prior is about the estimate itself, in standard deviations."
    )
    text += " The strip reaches two standard errors to each side of what was observed."
    priors: Sequence[Marginal | None] = [None] * len(names)
    if is_proper(whole):
        priors = coordinate_marginals(whole, len(names))
        text += f" The prior, {details[0].prior}, helps where its curve is high."
    else:
        text += " No prior said what to expect."
    cases = zip(names, biases.tolist(), np.broadcast_to(counts, len(names)).tolist(), priors, strict=True)
    pictures = [
        Picture(f"The {quantity} for {name} is {bias:+.2f}", partial(_draw, quantity, bias, n, own), name)
        for name, bias, n, own in cases
        if math.isfinite(bias)
    ]
    if len(pictures) > MOST_PICTURES:
        text += f" The first {MOST_PICTURES} of {len(pictures)} are drawn."
    return Section(_HEADING, text, pictures[:MOST_PICTURES])


def _expected(prior: Marginal, biases: Array, n: int) -> Array:
    """The density of the bias as n labels measure it. Unlike the prior's own, it exists for any prior."""
    with collecting_warnings():  # A picture needs less accuracy than an interval.
        return np.exp(lower_log_eta(prior, biases, np.full(len(biases), float(n))))


def _draw(quantity: str, bias: float, n: int, prior: Marginal | None) -> "Axes":
    panel = page_axes(height=2.6 if prior else 2.0)
    error = 2 / math.sqrt(n)
    shown = [0.0, bias]
    if prior is not None:
        density = _expected(prior, _SEARCHED, n)
        shown += _SEARCHED[density > density.max() / 20].tolist()
    grid = np.linspace(min(shown) - 2 * error, max(shown) + 2 * error, 301)
    if prior is not None:
        panel.fill_between(grid, _expected(prior, grid, n), alpha=0.3, label="expected by the prior")
    panel.axvspan(bias - error, bias + error, color="C1", alpha=0.15, linewidth=0)
    panel.axvline(bias, color="C1", label=f"observed: {bias:+.2f} ± {error:.2f}")
    panel.set(xlabel=quantity, xlim=grid[[0, -1]], ylim=(0, 1.05 * panel.get_ylim()[1]), yticks=[])
    panel.figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return panel
