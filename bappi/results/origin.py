"""What a result remembers of how it was made, so that a report can say it."""

import functools
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ParamSpec, TypeVar, cast

from bappi.messages import Notice, collecting_warnings, warn_of_each

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Origin:
    # By their names in Python.
    options: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[Notice, ...] = ()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """A result pickles even if its prior does not. Its report then lacks the prior's curve."""
        try:
            pickle.dumps(self.options.get("prior"))
        except (pickle.PicklingError, AttributeError, TypeError):
            return Origin, ({**self.options, "prior": None}, self.warnings)
        return Origin, (self.options, self.warnings)


def origin_of(result: Any) -> Origin:
    return vars(result)["_origin"]


def with_origin(result: Result, **changes: Any) -> Result:
    return replace(cast(Any, result), _origin=replace(origin_of(result), **changes))


def keeps_warnings(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Has the result remember the warnings that making it issued."""

    @functools.wraps(function)
    def remembering(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        try:
            with collecting_warnings() as notices:
                result = function(*args, **kwargs)
        finally:
            warn_of_each(notices)
        return with_origin(result, warnings=tuple(dict.fromkeys(notices)))

    return remembering
