"""Rows that were sampled together, as a cluster or as one item's systems, and must stay together."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.messages import either, option
from bappi.tables.blocks import Block
from bappi.tables.ids import keys_of, listed, places_in

_NO_KEYS = keys_of([])


class Distinct(NamedTuple):
    """Each row's place among the distinct texts, which are in order of first appearance."""

    places: Array
    texts: Array

    @classmethod
    def of(cls, texts: Array) -> "Distinct":
        import pandas

        return cls(*pandas.factorize(texts.astype(object)))


def unit_places(block: Block) -> Array:
    """For each row, the number of the cluster or item that it belongs to."""
    if block.clusters is not None:
        return Distinct.of(block.clusters).places
    if block.columns.group is not None and block.columns.id is not None:
        return Distinct.of(block.items).places
    return np.arange(len(block))


def unit_count(block: Block) -> int:
    return int(unit_places(block).max(initial=-1)) + 1


def random_ranks(block: Block, seed: int) -> Array:
    """Each row's unit's place in a random order. Shuffling rows would bring large clusters first."""
    places = unit_places(block)
    order = np.random.default_rng(seed).permutation(places.max(initial=-1) + 1)
    return np.argsort(order)[places]


def shuffled(labelled: Block, seed: int | None) -> Block:
    if seed is None:
        return labelled
    return labelled.select(np.argsort(random_ranks(labelled, seed), kind="stable"))


def design_of(block: Block | None, suffix: str = "") -> dict[str, Array]:
    """The rows' clusters and weights, as the library's keywords."""
    design = {}
    if block is not None and block.clusters is not None:
        design["clusters" + suffix] = block.clusters.astype(object)
    if block is not None and block.weights is not None:
        design["weights" + suffix] = block.weights
    return design


class Clusters(NamedTuple):
    """The distinct clusters among some rows."""

    names: Array
    keys: Array
    # Each row's place among them.
    places: Array

    @classmethod
    def of(cls, block: Block | None) -> "Clusters":
        if block is None or block.clusters is None:
            return cls(np.empty(0, dtype=object), _NO_KEYS, np.empty(0, dtype=np.intp))
        places, names = Distinct.of(block.clusters)
        return cls(names, keys_of(names), places)

    def among(self, keys: Array) -> list[str]:
        return self.names[places_in(keys, self.keys) >= 0].tolist()


def check_whole_clusters(
    labelled: Clusters, pool: Clusters, counted_labelled: Array = _NO_KEYS, counted_pool: Array = _NO_KEYS
) -> None:
    """A cluster comes in one run, and is labelled whole or not at all.

    The counted ones are the keys from earlier runs, less those of the pool that are now labelled whole.
    """
    refuse_split(labelled.among(counted_labelled))
    if partly := labelled.among(np.concatenate([pool.keys, counted_pool])) + pool.among(counted_labelled):
        raise ValueError(
            f"some rows of the cluster {listed(partly)} have a label and others have none, but "
            f"{option('clusters')} needs clusters that are labelled whole. Label the rest. If you chose "
            f"rows within clusters at random, remove the others, and give {option('weights')} the number "
            "each stands for."
        )
    refuse_split(pool.among(counted_pool))


def refuse_split(clusters: Sequence[Hashable]) -> None:
    """`Monitor` checks this half of the rule only, since its labels and pool may number clusters alike."""
    if clusters:
        turn = either(python="update", command="run")
        raise ValueError(
            f"The cluster {listed(list(map(str, clusters)))} came in an earlier {turn} too, and its parts "
            f"would count as independent. Add all rows of a cluster in one {turn}, and give every cluster "
            "an ID of its own."
        )
