"""What a report says about each kind of result."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.pages.bias import bias_section
from bappi.cli.pages.page import Page, Picture, Section
from bappi.inputs.option_table import APPROXIMATION, LEVEL
from bappi.marginals.marginal import PriorLike
from bappi.results.details import Details, interval_digits, level_text
from bappi.results.frames import bound_rows
from bappi.results.plots import MOST_PICTURES, draw_bands, page_axes
from bappi.results.region import RegionSequence
from bappi.results.sequence import ConfidenceSequence, subject_of
from bappi.results.summaries import Summary

_NOT_WITH_BOUNDS = (*APPROXIMATION.defaults, "shape", "pool_star")


class Band(NamedTuple):
    """The looks to draw. But for `n`, each array has a row per look, and a column per name if any."""

    n: Array
    estimate: Array
    lower: Array
    upper: Array
    names: Sequence[str] | None = None


def page_of(
    result: ConfidenceSequence | RegionSequence,
    *,
    prior: PriorLike | None,
    options: Mapping[str, object],
    notes: Sequence[str] = (),
) -> Page:
    """`options` are those that were given, and `notes` further paragraphs for the answer."""
    estimate = result.center if isinstance(result, RegionSequence) else result.estimate
    band = Band(result.n, estimate, result.lower, result.upper, result.names)
    column = None if isinstance(result, RegionSequence) else result.column
    return band_page(band, result.details, column=column, prior=prior, options=options, notes=notes)


def band_page(
    band: Band,
    details: Details,
    *,
    column: str | None,
    prior: PriorLike | None,
    options: Mapping[str, object],
    notes: Sequence[str] = (),
) -> Page:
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
        answers=[*answers, confidence(details.alpha, details.guarantee, together), *notes],
        sections=[
            _band_section(band, subject, details.alpha),
            bias_section(band.names or [subject], [details], [n], prior),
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
        **LEVEL.defaults,
        **APPROXIMATION.defaults,
        **given,
        "prior": details.prior or "none",
        "method": details.method,
    }
    left_out = ("at", "dimension", "population", *(_NOT_WITH_BOUNDS if details.bounds else ()))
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
