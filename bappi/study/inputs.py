"""What the studies share on the way in: named priors, options, and the observed bias."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from bappi.arrays import Array
from bappi.containers import paired
from bappi.distributions.spec.describe import describe
from bappi.estimands.means import mean_cs, mean_region
from bappi.inputs.options import SharedOptions
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import Marginal, PriorLike, marginal
from bappi.marginals.queries import is_proper

Item = TypeVar("Item")
OneOrSeveral: TypeAlias = Item | Sequence[Item] | Mapping[str, Item]
Priors: TypeAlias = OneOrSeveral[PriorLike | None]


class ObservedBias(NamedTuple):
    """The standardised bias as a vector, the label count and the columns' names, if any."""

    z: Array
    n: int
    names: tuple[str, ...] | None


def by_name(title: str, items: object, name_of: Callable[[Any], str]) -> dict[str, Any]:
    """One item, a list, or a mapping from names, as a mapping with distinct names."""
    if isinstance(items, Mapping) and not {"family", "mixture"} & set(items):
        named = {str(name): item for name, item in items.items()}
    else:
        named = {}
        for item in items if isinstance(items, list | tuple) else [items]:
            name = name_of(item)
            named[f"{name} #{len(named) + 1}" if name in named else name] = item
    if not named:
        raise ValueError(f"{title} is empty. Pass at least one.")
    return named


def _name_of(prior: PriorLike | None) -> str:
    if prior is None:
        return "unassisted"
    return prior if isinstance(prior, str) else describe(marginal(prior).prior)


def named_priors(priors: Priors) -> dict[str, Marginal | None]:
    named = by_name("priors", priors, _name_of)
    return {name: None if prior is None else marginal(prior) for name, prior in named.items()}


def observed_bias(
    y: ArrayLike,
    yhat: ArrayLike | None,
    yhat_unlabeled: PoolLike | None,
    prior: Marginal | None,
    options: Mapping[str, Any],
) -> ObservedBias:
    if not is_proper(prior):
        raise ValueError(
            "This study needs a proper prior, and neither None nor Flat() is one. Pass one such as "
            "'gaussian()'."
        )
    labelled: dict[str, Any] = paired({"y": y, "yhat": yhat})
    shape = np.shape(labelled["y"])
    estimand = mean_region if len(shape) == 2 else mean_cs
    last_look_only = {"at": shape[:1] or None}
    result = estimand(
        labelled["y"], labelled["yhat"], yhat_unlabeled, **{**last_look_only, **options}, prior=prior
    )
    z = np.ravel(result.details.standardised_bias)
    if not np.isfinite(z).all():
        raise ValueError(
            "The bias cannot be standardised, because its variance estimate is zero. Add labels."
        )
    return ObservedBias(z, int(result.n[-1]), result.names)


def shared_among(keywords: Mapping[str, object]) -> SharedOptions:
    """The shared options among all that a study hands on to an estimand, which may have others too."""
    names = SharedOptions.__annotations__
    return cast(SharedOptions, {name: value for name, value in keywords.items() if name in names})
