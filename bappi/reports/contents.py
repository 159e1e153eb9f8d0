"""What a report says about each kind of result."""

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.audits.status import AuditStatus
from bappi.inputs.option_table import APPROXIMATION
from bappi.monitoring.feeds.adding import is_vector
from bappi.monitoring.feeds.record import history_of, record_of
from bappi.monitoring.monitor import Monitor, fixed_options
from bappi.reports.bias import bias_section
from bappi.reports.page import Page, Picture, Section
from bappi.results.comparison import Comparison, comparison_html
from bappi.results.details import Details, interval_digits, level_text, origin_of
from bappi.results.plots import MOST_PICTURES, draw_bands, page_axes
from bappi.results.region import RegionSequence
from bappi.results.sequence import ConfidenceSequence, subject_of
from bappi.results.summaries import Summary, bound_rows

_NOT_WITH_BOUNDS = (*APPROXIMATION.defaults, "shape", "pool_star")


class Band(NamedTuple):
    """The looks to draw. But for `n`, each array has a row per look, and a column per name if any."""

    n: Array
    estimate: Array
    lower: Array
    upper: Array
    names: Sequence[str] | None = None


def sequence_page(result: ConfidenceSequence | RegionSequence) -> Page:
    estimate = result.center if isinstance(result, RegionSequence) else result.estimate
    band = Band(result.n, estimate, result.lower, result.upper, result.names)
    column = None if isinstance(result, RegionSequence) else result.column
    return _band_page(band, result.details, column, origin_of(result).options)


def monitor_page(monitor: Monitor) -> Page:
    history = history_of(monitor)
    estimate, lower, upper = np.split(history[:, 1:], 3, axis=1)
    names = monitor.region.names if is_vector(monitor) else None
    columns = record_of(monitor).get("labels")
    page = _band_page(
        Band(history[:, 0].astype(int), estimate, lower, upper, names),
        monitor.details,
        column=None if names or not columns else columns[0],
        options={**fixed_options(monitor), **({} if names else {"shape": None})},
    )
    note = "A monitor keeps no path, so the band joins the intervals at the end of its runs."
    return page._replace(answers=[*page.answers, note])


def audit_page(status: AuditStatus) -> Page:
    if status.result is None:
        raise ValueError("There is no result to put in a report yet. Add labels first.")
    page = sequence_page(status.result)
    options = {**page.options, "seed": status.seed, "as_sample": "yes" if status.as_sample else None}
    return page._replace(answers=[*page.answers, *status.progress], options=options)


def _band_page(band: Band, details: Details, column: str | None, options: Mapping[str, Any]) -> Page:
    subject = subject_of(details, column)
    n = int(band.n[-1])
    subjects = [f"The {subject}"] if band.names is None else band.names
    lasts = (np.ravel(values[-1]).tolist() for values in (band.lower, band.upper, band.estimate))
    answers = [answer(*each) for each in zip(subjects, *lasts, strict=True)]
    is_regression = band.names is not None and details.estimand != "means"
    together = "" if band.names is None else " for each by itself" if is_regression else " for all at once"
    rows = bound_rows(band.names or ["interval"], band.estimate, band.lower, band.upper)
    return Page(
        title=f"The {subject}",
        answers=[*answers, confidence(details.alpha, details.guarantee, together)],
        sections=[
            _band_section(band, subject, details.alpha),
            bias_section(band.names or [subject], [details], [n], options.get("prior")),
        ],
        figures=Summary("confidence sequence", details, n, rows).as_html(),
        options=options_in_effect(details, options),
    )


def answer(subject: str, lower: float, upper: float, estimate: float) -> str:
    if lower > upper:
        return f"{subject} has no value that fits all the labels: see the warnings."
    if math.isinf(lower) and math.isinf(upper):
        return f"{subject} has no bounds yet: add labels, or act on any warning."
    digits = interval_digits(lower, upper)
    low, high, best = (f"{value:.{digits}g}" for value in (lower, upper, estimate))
    if math.isinf(lower) or math.isinf(upper):
        place = f"at most {high}" if math.isinf(lower) else f"at least {low}"
    else:
        place = f"between {low} and {high}"
    return f"{subject} is {place}." + (f" The estimate is {best}." if math.isfinite(estimate) else "")


def confidence(alpha: float, guarantee: str, together: str) -> str:
    kind = "holds for any number of labels" if guarantee == "finite-sample" else "is a large-sample one"
    return (
        f"The confidence is {level_text(alpha)}{together}, however often you have looked and whenever you "
        f"stop. The guarantee {kind}, and needs the labelled rows to be chosen at random."
    )


def options_in_effect(details: Details, given: Mapping[str, object]) -> dict[str, object]:
    options = {
        **given,
        "prior": details.prior or "none",
        "method": details.method,
    }
    left_out = ("dimension", "population", *(_NOT_WITH_BOUNDS if details.bounds else ()))
    return {name: value for name, value in options.items() if name not in left_out}


def _band_section(band: Band, subject: str, alpha: float) -> Section:
    names = band.names or [subject]

    def draw(index: int) -> object:
        curves = (values.reshape(len(band.n), -1)[:, index] for values in band[1:4])
        return draw_bands(page_axes(), band.n, *curves, names=[names[index]], alpha=alpha, subject=subject)

    pictures = [
        Picture(f"The interval for {name} against the number of labels", partial(draw, index))
        for index, name in enumerate(names[:MOST_PICTURES])
    ]
    text = "The shaded band holds the values that fit the labels up to that point."
    if len(names) > MOST_PICTURES:
        text += f" The first {MOST_PICTURES} of {len(names)} are drawn."
    return Section("The interval as the labels came in", text, pictures)


if TYPE_CHECKING:
    from matplotlib.axes import Axes


def comparison_page(result: Comparison) -> Page:
    options = origin_of(result).options
    column = next(iter(result.means.values())).column or "the labels"
    names = [str(name) for name in result.means]
    details = [mean.details for mean in result.means.values()]
    counts = [int(mean.n[-1]) for mean in result.means.values()]
    told_apart = int(result.to_frame("differences")["told_apart"].sum())
    pictures = [
        Picture("Each mean's interval", partial(_panel, result, 0)),
        Picture("Which pairs are told apart", partial(_panel, result, 1)),
    ]
    text = "A pair is told apart once the interval for its difference excludes zero, even if the two overlap."
    difference_prior = next(iter(result.differences.values())).details.prior
    return Page(
        title=f"The means of {column}, compared",
        answers=[
            _leader(result.ranks),
            f"{told_apart} of {len(result.differences)} pairs are told apart.",
            confidence(result.alpha, details[0].guarantee, " for all differences and ranks at once"),
        ],
        sections=[
            Section("The means and their differences", text, pictures),
            bias_section(names, details, counts, options.get("prior")),
        ],
        figures=comparison_html(result),
        options=options_in_effect(details[0], options) | {"difference_prior": difference_prior},
    )


def _leader(ranks: dict[Hashable, tuple[int, int]]) -> str:
    leaders = [str(name) for name, (best, _) in ranks.items() if best == 1]
    if len(leaders) == 1:
        return f"{leaders[0]} has the highest mean."
    if len(leaders) in (0, len(ranks)):
        return "The labels do not show yet which has the highest mean."
    return f"The highest mean is that of one of these: {', '.join(leaders)}."


def _panel(result: Comparison, index: int) -> "Axes":
    """One of the plot's two panels on a figure of its own, since a phone has no room for both."""
    count = len(result.means)
    panels = [page_axes(height=1.6 + 0.25 * count), page_axes(height=2.8 + 0.25 * count)]
    result.plot(panels)
    return panels[index]
