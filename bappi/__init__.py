"""Anytime-valid, Bayes-assisted, prediction-powered inference under any NumPyro prior.

The names in `__all__` are the public interface. Each loads on first use, so that the command line
can print its help without importing JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bappi import priors, study
    from bappi.audits.audit import Audit
    from bappi.distributions.spec.build import parse_prior
    from bappi.estimands.bounded import bounded_mean_cs
    from bappi.estimands.comparison import compare_means
    from bappi.estimands.estimator import estimator_cs
    from bappi.estimands.groups import group_means
    from bappi.estimands.loss import loss_cs
    from bappi.estimands.mean import mean_cs
    from bappi.estimands.quantile import quantile_cs
    from bappi.estimands.region import mean_region
    from bappi.estimands.regression import logistic_cs, ols_cs, poisson_cs
    from bappi.marginals.exact.registry import register_closed_form
    from bappi.marginals.marginal import log_eta, marginal
    from bappi.messages import BappiWarning
    from bappi.moments.pool import Pool
    from bappi.monitoring.monitor import Monitor
    from bappi.results.comparison import Comparison
    from bappi.results.region import RegionSequence
    from bappi.results.sequence import ConfidenceSequence

__version__ = "0.1.0"

__all__ = [
    "Audit",
    "BappiWarning",
    "Comparison",
    "ConfidenceSequence",
    "Monitor",
    "Pool",
    "RegionSequence",
    "bounded_mean_cs",
    "compare_means",
    "estimator_cs",
    "group_means",
    "log_eta",
    "logistic_cs",
    "loss_cs",
    "marginal",
    "mean_cs",
    "mean_region",
    "ols_cs",
    "parse_prior",
    "poisson_cs",
    "priors",
    "quantile_cs",
    "register_closed_form",
    "study",
]

_HOMES = {
    "Audit": "audits.audit",
    "BappiWarning": "messages",
    "Comparison": "results.comparison",
    "ConfidenceSequence": "results.sequence",
    "Monitor": "monitoring.monitor",
    "Pool": "moments.pool",
    "RegionSequence": "results.region",
    "bounded_mean_cs": "estimands.bounded",
    "compare_means": "estimands.comparison",
    "estimator_cs": "estimands.estimator",
    "group_means": "estimands.groups",
    "log_eta": "marginals.marginal",
    "logistic_cs": "estimands.regression",
    "loss_cs": "estimands.loss",
    "marginal": "marginals.marginal",
    "mean_cs": "estimands.mean",
    "mean_region": "estimands.region",
    "ols_cs": "estimands.regression",
    "parse_prior": "priors.spec.build",
    "poisson_cs": "estimands.regression",
    "quantile_cs": "estimands.quantile",
    "register_closed_form": "marginals.exact.registry",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'bappi' has no attribute {name!r}")
    module = importlib.import_module(f"bappi.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
