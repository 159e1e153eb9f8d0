"""Anytime-valid, Bayes-assisted, prediction-powered inference under any NumPyro prior.

The names in `__all__` are the public interface. Each loads on first use, so that the command line
can print its help without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bappi import priors
    from bappi.estimands.estimator import estimator_cs
    from bappi.estimands.mean import mean_cs
    from bappi.estimands.region import mean_region
    from bappi.marginals.marginal import log_eta, marginal
    from bappi.marginals.registry import register_closed_form
    from bappi.messages import BappiWarning
    from bappi.moments.pool import Pool
    from bappi.priors.parsing import parse_prior
    from bappi.results.region import RegionSequence
    from bappi.results.sequence import ConfidenceSequence

__version__ = "0.1.0"

__all__ = [
    "BappiWarning",
    "ConfidenceSequence",
    "Pool",
    "RegionSequence",
    "estimator_cs",
    "log_eta",
    "marginal",
    "mean_cs",
    "mean_region",
    "parse_prior",
    "priors",
    "register_closed_form",
]

_HOMES = {
    "BappiWarning": "messages",
    "ConfidenceSequence": "results.sequence",
    "Pool": "moments.pool",
    "RegionSequence": "results.region",
    "estimator_cs": "estimands.estimator",
    "log_eta": "marginals.marginal",
    "marginal": "marginals.marginal",
    "mean_cs": "estimands.mean",
    "mean_region": "estimands.region",
    "parse_prior": "priors.parsing",
    "register_closed_form": "marginals.registry",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bappi' has no attribute {name!r}")
    module = importlib.import_module(f"bappi.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
