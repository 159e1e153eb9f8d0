"""What results with several coordinates share: their frames, rows of text and checked points."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import Array, as_floats
from bappi.containers import Names, check_column_order, entry_names
from bappi.messages import option
from bappi.results.details import interval_text

if TYPE_CHECKING:
    import pandas


def frame_of(n: Array, names: Sequence[str] | None, columns: Mapping[str, Array]) -> "pandas.DataFrame":
    """A data frame with a row per look. A column with coordinates becomes one column per name."""
    import pandas

    data = [("n", n)] + [(field, values) for field, values in columns.items() if values.ndim == 1]
    for index, name in enumerate(names or ()):
        data += [
            (f"{name}_{field}", values[:, index]) for field, values in columns.items() if values.ndim == 2
        ]
    frame = pandas.DataFrame(dict(enumerate(values for _, values in data)))
    return frame.set_axis([title for title, _ in data], axis="columns")


def bound_rows(names: Sequence[str], center: Array, lower: Array, upper: Array) -> list[tuple[str, str]]:
    last = (np.ravel(values[-1]) for values in (lower, upper, center))
    return [(name, interval_text(*bounds)) for name, *bounds in zip(names, *last, strict=True)]


def as_point(name: str, value: ArrayLike, shape: tuple[int, ...], names: Names | None = None) -> Array:
    """A value of the estimand. One number stands for itself in every coordinate."""
    point = as_floats(name, value)
    if point.shape not in ((), shape):
        wanted = f"{shape[0]} numbers, one for each dimension" if shape else "one number"
        raise ValueError(f"{option(name)} has shape {point.shape}. Pass {wanted}.")
    check_column_order({"the result": names, name: entry_names(value)}, same_role=True)
    return np.broadcast_to(point, shape)
