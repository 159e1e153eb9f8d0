"""Yes/no labels and decisions, with any predictions of the labels, checked and paired."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bappi.arrays import Array, as_rows
from bappi.containers import paired
from bappi.inputs.sample import advice_for_gaps, check_same_rows
from bappi.messages import option


def read_decided_rows(columns: Mapping[str, Any], design: Mapping[str, Any]) -> dict[str, Any]:
    """The columns that were given as arrays of one length, and the design as it pairs with them."""
    rows = paired({**columns, **design})
    first = next(iter(columns))
    for name in columns:
        is_prediction = name.startswith("yhat")
        if is_prediction and rows[name] is None:
            continue
        advice = {"if_missing": advice_for_gaps("decision_unlabeled")} if name == "y" else {}
        rows[name] = as_rows(name, rows[name], 1, **advice)
        check_same_rows(name, rows[name], first, rows[first])
        if not is_prediction:
            _check_yes_no(name, rows[name])
    return rows


def _check_yes_no(name: str, values: Array) -> None:
    for index in np.flatnonzero((values != 0) & (values != 1))[:1]:
        raise ValueError(
            f"{option(name)}[{index}] is {values[index]:.15g}, but a metric needs yes or no, as 1 or 0. "
            "Compare scores with a threshold first, or use function_cs for more than two classes."
        )
