"""A regression's columns: the intercept, numbers as they are, and an indicator for each category."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bappi.arrays import with_names
from bappi.messages import option
from bappi.tables.blocks import Block
from bappi.tables.header import folded
from bappi.tables.ids import listed
from bappi.tables.reading import TableReader

if TYPE_CHECKING:
    import pandas


class Term(NamedTuple):
    name: str
    # The covariate's place, or None for the intercept.
    covariate: int | None = None
    # The category that it indicates, or None for a number.
    code: int | None = None


def terms_for(labelled: Block, reader: TableReader, *, intercept: bool) -> list[Term]:
    """The first category in alphabetical order is the reference, unless it takes the intercept's place."""
    terms = [Term("intercept")] if intercept else []
    spans_ones = intercept
    for place, covariate in enumerate(labelled.columns.covariates):
        categories = reader.categories(covariate)
        if categories is None:
            terms.append(Term(covariate, covariate=place))
            continue
        _check_categories(covariate, categories, set(labelled.covariates[:, place].tolist()))
        codes = sorted(range(len(categories)), key=[folded(name) for name in categories].__getitem__)
        for code in codes[1:] if spans_ones else codes:
            terms.append(Term(f"{covariate}={categories[code]}", covariate=place, code=code))
        spans_ones = True
    return terms


def design_matrix(block: Block, terms: Sequence[Term]) -> "pandas.DataFrame":
    matrix = np.ones((len(block), len(terms)))
    for index, term in enumerate(terms):
        if term.covariate is not None:
            values = block.covariates[:, term.covariate]
            matrix[:, index] = values if term.code is None else values == term.code
    return with_names(matrix, [term.name for term in terms])


def _check_categories(covariate: str, categories: Sequence[str], labelled_codes: set[float]) -> None:
    if len(categories) == 1:
        raise ValueError(
            f"the column {covariate!r} is {listed(categories)} throughout. Leave it out of "
            f"{option('covariates')}."
        )
    if unseen := [name for code, name in enumerate(categories) if code not in labelled_codes]:
        raise ValueError(
            f"no labelled row has {listed(unseen)} in the column {covariate!r}, so there is no coefficient "
            "for it. Label more rows, group rare categories, or leave the column out of "
            f"{option('covariates')}."
        )
