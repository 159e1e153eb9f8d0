"""With `population=N`, the labelled rows and the pool must be those N items and no others."""

import math

from bappi.arrays import Array
from bappi.messages import either
from bappi.moments.pool import Pool, of_rows


def population_text(population: int) -> str:
    # The flag takes no number: the table's rows are counted.
    return either(python=f"population={population:,}", command=f"the population's {population:,}")


def check_label_count(n: int, population: int) -> None:
    if n > population:
        raise ValueError(
            f"There are {n:,} labels, more than {population_text(population)}. Label each item once, or "
            "correct the population's size."
        )


def whole_population(predictions: Array, pool: Pool | None, population: int) -> Pool:
    """The exact pool of all items, from the labelled rows' predictions and the pool of the others."""
    if pool is not None and pool.count == math.inf:
        return pool
    others = 0 if pool is None else pool.count
    if len(predictions) + others != population:
        raise ValueError(
            f"The {len(predictions):,} labelled rows and the pool's {others:,} do not add up to "
            f"{population_text(population)}. Pass the predictions for exactly the other "
            f"{population - len(predictions):,} rows, or Pool.exact with the mean of all predictions."
        )
    labelled = of_rows(predictions)
    return as_exact(labelled if pool is None else pool + labelled)


def as_exact(pool: Pool) -> Pool:
    return Pool(math.inf, pool.mean, 0.0 * pool.variance, names=pool.names)
