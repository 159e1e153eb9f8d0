"""What the studies share on the way in: named priors, their units, and options."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias, TypeVar, cast

from bappi.distributions.ready import Units
from bappi.distributions.spec.describe import describe
from bappi.inputs.options import SharedOptions
from bappi.marginals.marginal import Marginal, PriorLike, marginal
from bappi.marginals.queries import is_proper, marginals_by_column, own_names, units_of

Item = TypeVar("Item")
OneOrSeveral: TypeAlias = Item | Sequence[Item] | Mapping[str, Item]
Priors: TypeAlias = OneOrSeveral[PriorLike | None]
# What a prior in each of the units is about.
SUBJECTS = {"standardised": "standardised bias", "bias": "bias in the labels' units", "estimand": "estimand"}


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


def shared_units(priors: Mapping[str, Marginal | None]) -> Units:
    """For a study that has one axis for all its priors."""
    examples = {units_of(prior): name for name, prior in priors.items() if is_proper(prior)}
    if len(examples) > 1:
        listed = " and ".join(f"{name!r} is on the {SUBJECTS[units]}" for units, name in examples.items())
        raise ValueError(f"The priors cannot share an axis: {listed}. Make a call for each kind.")
    return next(iter(examples), "standardised")


def coordinates_of(name: str, whole: Marginal) -> dict[str, Marginal | None]:
    """A vector prior as a scalar one for each coordinate, with its hedge and units."""
    if not (shape := whole.prior.shape()):
        return {name: whole}
    names = own_names(whole) or tuple(map(str, range(shape[0])))
    parts = zip(names, marginals_by_column(whole, names), strict=True)
    return {f"{name}, coordinate {own}": part for own, part in parts}


def shared_among(keywords: Mapping[str, object]) -> SharedOptions:
    """The shared options among all that a study hands on to an estimand, which may have others too."""
    names = SharedOptions.__annotations__
    return cast(SharedOptions, {name: value for name, value in keywords.items() if name in names})
