"""Draws the studies."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

COLOURS = {"none": "C0", "G": "C1", "L": "C2", "T": "C3", "I": "C4"}
DASHES = {"classical": "-", "ppi": "--", "ppi++": "-"}


def _draw(axes, values, along, curves):
    for estimator, prior in curves:
        line = values.sel(estimator=estimator, prior=prior)
        label = estimator.replace("ppi", "PPI") + ("" if prior == "none" else f" ({prior})")
        colour = {"none": "black", "I": "grey"}[prior] if estimator == "classical" else COLOURS[prior]
        axes.plot(
            line[along],
            line.where(np.isfinite(line)),
            DASHES[estimator],
            color=colour,
            label=label,
            linewidth=1.2,
        )


def _grid(rows, columns):
    figure = Figure(figsize=(3.6 * columns, 2.5 * rows + 0.5), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def _save(figure, path):
    for axis in (
        axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis) if axis.get_scale() == "log"
    ):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1,) if high > 60 * low else (1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False
    )
    figure.savefig(path, dpi=85)


def over_labels(panels, curves, path):
    """Mean width and cumulative miscoverage against the label count, a column for each result."""
    figure, axes = _grid(2, len(panels))
    for (top, bottom), (title, result) in zip(axes.T, panels.items(), strict=True):
        result = result.sel(n=slice(40, None))
        _draw(top, result.width, "n", curves)
        _draw(bottom, result.miscoverage, "n", curves)
        bottom.sharex(top)
        top.set(title=title, xscale="log", yscale="log", ylabel="mean width")
        bottom.axhline(0.1, color="grey", linestyle=":")
        bottom.set(xlabel="labels", ylabel="cumulative miscoverage")
    _save(figure, path)


def over_bias(panels, curves, path, quantity="mean width"):
    """Mean width against the bias, a panel for each array of widths."""
    figure, axes = _grid(1, len(panels))
    for panel, (title, widths) in zip(axes[0], panels.items(), strict=True):
        _draw(panel, widths, "scenario", curves)
        panel.set(title=title, xlabel="bias", ylabel=quantity, yscale="log")
    _save(figure, path)
