"""Rows that were sampled together, as a cluster or as one item's systems, and must stay together."""

from typing import NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.loading import Keywords
from bappi.messages import option
from bappi.tables.blocks import Block
from bappi.tables.ids import listed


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


def design_of(block: Block | None, suffix: str = "") -> Keywords:
    """The rows' clusters and weights, as the library's keywords."""
    design: Keywords = {}
    if block is not None and block.clusters is not None:
        design["clusters" + suffix] = block.clusters.astype(object)
    if block is not None and block.weights is not None:
        design["weights" + suffix] = block.weights
    return design


def check_whole_clusters(labelled: Block, unlabelled: Block | None) -> None:
    if labelled.clusters is not None and unlabelled is not None and unlabelled.clusters is not None:
        with_labels = set(labelled.clusters.tolist())
        refuse_partly_labelled([name for name in unlabelled.clusters.tolist() if name in with_labels])


def refuse_partly_labelled(clusters: list[str]) -> None:
    if clusters:
        raise ValueError(
            f"some rows of the cluster {listed(list(dict.fromkeys(clusters)))} have a label and others have "
            f"none, but {option('cluster')} needs clusters that are labelled whole. Label the rest. If you "
            f"chose rows within clusters at random, remove the others, and give {option('weight')} the "
            "number each stands for."
        )


def refuse_split(clusters: list[str]) -> None:
    if clusters:
        raise ValueError(
            f"the cluster {listed(list(dict.fromkeys(clusters)))} had rows in an earlier run too, and its "
            "parts would count as independent. Feed all rows of a cluster in one run, and give every "
            "cluster a name of its own."
        )
