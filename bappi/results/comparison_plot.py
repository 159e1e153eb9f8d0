"""Draws a comparison: each mean's interval, and which pairs are told apart."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bappi.arrays import Array
from bappi.results.details import level_text
from bappi.results.plots import AxesLike, axes_for, literal, padded_limits, wrapped
from bappi.results.sequence import ConfidenceSequence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERDICTS = {"row is lower": "#e08214", "undecided": "#e4e4e4", "row is higher": "#2166ac"}


def draw_comparison(
    ax: AxesLike | None, means: Mapping[str, ConfidenceSequence], is_higher: Array, alpha: float
) -> Array:
    from matplotlib import pyplot

    if ax is None:
        height = min(2.6 + 0.25 * len(means), 22)
        ax = pyplot.subplots(1, 2, figsize=(height + 6, height), layout="constrained")[1]
    intervals, pairs = axes_for(ax, 2)
    _draw_intervals(intervals, list(means.values()))
    first = next(iter(means.values()))
    subject = "mean" if first.column is None else wrapped(f"mean of {first.column}")
    intervals.set(title=f"{level_text(alpha)} intervals, all at once", xlabel=subject)
    _draw_pairs(pairs, is_higher)
    names = [literal(name) for name in means]
    pairs.set_xticks(range(len(names)), names, rotation=90)
    for panel in (intervals, pairs):
        panel.set_yticks(range(len(names)), names)
        panel.set_ylim(len(names) - 0.5, -0.5)
    return np.array([intervals, pairs])


def _draw_intervals(panel: "Axes", means: list[ConfidenceSequence]) -> None:
    lasts = np.array([[each.lower[-1], each.estimate[-1], each.upper[-1]] for each in means])
    limits = padded_limits(lasts)
    # An infinite side runs to the edge of the panel.
    lower, estimate, upper = lasts.clip(*limits).T
    panel.hlines(range(len(means)), lower, upper, linewidth=3, alpha=0.5)
    panel.plot(estimate, range(len(means)), "o")
    panel.set_xlim(limits)


def _draw_pairs(panel: "Axes", is_higher: Array) -> None:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    verdicts = 1.0 * is_higher - is_higher.T
    np.fill_diagonal(verdicts, np.nan)
    edges = np.arange(len(verdicts) + 1) - 0.5
    colors = ListedColormap(list(_VERDICTS.values()))
    panel.pcolormesh(edges, edges, verdicts, cmap=colors, vmin=-1, vmax=1, edgecolor="white")
    panel.set_title("Which pairs are told apart")
    keys = [Patch(color=color, label=verdict) for verdict, color in reversed(_VERDICTS.items())]
    panel.legend(handles=keys, loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
