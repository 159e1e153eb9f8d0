"""What this layer knows of a prior that `bappi.marginal` has prepared."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpyro.distributions as dist


class Recipe(NamedTuple):
    """The choices that a user may make about how a prior's marginal is computed."""

    method: str = "auto"
    seed: int = 0


DEFAULT_RECIPE = Recipe()


@runtime_checkable
class Prepared(Protocol):
    """A distribution together with those choices."""

    @property
    def prior(self) -> dist.Distribution: ...

    @property
    def recipe(self) -> Recipe: ...
