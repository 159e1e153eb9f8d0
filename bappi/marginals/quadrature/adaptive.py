"""Drives a panel rule over many integrals at once, halving the panels whose error matters."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings
from bappi.marginals.engine import batches, padded
from bappi.marginals.quadrature.kronrod import PANELS_AT_ONCE

# (owner, low, high) of a fixed number of panels -> their stacked log integrals and log errors.
PanelRule = Callable[[Array, Array, Array], jax.Array]

GOAL = 2e-8
_MAX_ROUNDS = 100
_MAX_PANELS = 4000
_EPSILON = float(np.finfo(np.float64).eps)


class Panels(NamedTuple):
    """Intervals in order of `owner`, the index of the integral that each belongs to."""

    owner: Array
    low: Array
    high: Array

    def where(self, keep: Array) -> "Panels":
        return Panels(self.owner[keep], self.low[keep], self.high[keep])


def equal_panels(low: Array, high: Array, count: int) -> Panels:
    cuts = np.linspace(low, high, count + 1, axis=1)
    return Panels(np.repeat(np.arange(len(low)), count), cuts[:, :-1].ravel(), cuts[:, 1:].ravel())


def error_of_log(value: Array, log_error: Array) -> Array:
    """The error of a log integral, from the logarithm of the integral's absolute error."""
    with np.errstate(invalid="ignore"):
        error = 1.02 * np.logaddexp(0.0, log_error - value) + 16 * _EPSILON * np.abs(value)
    return np.where(np.isfinite(value), error, np.inf)


def integrate(rule: PanelRule, panels: Panels, known: Array) -> tuple[Array, Array]:
    """The logarithms of each integral, added to exp(`known`), and of its absolute error."""
    value = known.copy()
    log_error = np.full(len(known), -np.inf)
    if not len(panels.owner):
        return value, log_error
    results = apply_once(rule, panels)
    for _ in range(_MAX_ROUNDS):
        firsts = np.flatnonzero(np.diff(panels.owner, prepend=-1))
        owners = panels.owner[firsts]
        sizes = np.diff(firsts, append=len(panels.owner))
        value[owners] = np.logaddexp(known[owners], _log_sums(results[0], firsts, sizes))
        log_error[owners] = _log_sums(results[1], firsts, sizes)
        allowed = _allowed_log_error(value[owners])
        unfinished = np.repeat((log_error[owners] > allowed) & (sizes < _MAX_PANELS), sizes)
        share = np.repeat(allowed - np.log(2 * sizes), sizes)[unfinished]
        panels = panels.where(unfinished)
        results = results[:, unfinished]
        middle = panels.low + (panels.high - panels.low) / 2
        split = (results[1] > share) & (panels.low < middle) & (middle < panels.high)
        if not split.any():
            break
        panels, results = _halve(rule, panels, results, split, middle)
    return value, log_error


def _allowed_log_error(value: Array) -> Array:
    size = np.clip(np.abs(value), 1.0, 1e300)
    return value + np.log(np.minimum(GOAL * size, 0.01)) + 64 * _EPSILON * size


def _log_sums(terms: Array, firsts: Array, sizes: Array) -> Array:
    top = np.maximum(np.maximum.reduceat(terms, firsts), -1e308)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return top + np.log(np.add.reduceat(np.exp(terms - np.repeat(top, sizes)), firsts))


def _halve(
    rule: PanelRule, panels: Panels, results: Array, split: Array, middle: Array
) -> tuple[Panels, Array]:
    source = np.repeat(np.arange(len(split)), 1 + split)
    halves = panels.where(source)
    results = results[:, source]
    fresh = split[source]
    places = np.flatnonzero(fresh)
    halves.high[places[::2]] = halves.low[places[1::2]] = middle[split]
    results[:, fresh] = apply_once(rule, halves.where(fresh))
    return halves, results


def apply_once(rule: PanelRule, panels: Panels) -> Array:
    """The rule's results on each panel as it stands."""
    count = len(panels.owner)
    with own_jax_settings():
        pieces = [
            rule(*(padded(column[rows], PANELS_AT_ONCE) for column in panels))
            for rows in batches(count, PANELS_AT_ONCE)
        ]
    return np.concatenate([np.asarray(piece) for piece in pieces], axis=1)[:, :count]
