"""Ready priors, priors from a range, earlier audits, draws or a model, and what a prior is about."""

from bappi.distributions.draws import from_arviz, from_draws
from bappi.distributions.hedge import hedged
from bappi.distributions.models import from_model
from bappi.distributions.ready import between, flat, gaussian, laplace, mixture, robust, student_t
from bappi.distributions.units import by_name, on_bias, on_estimand
from bappi.study.past_audits import from_audits

__all__ = [
    "between",
    "by_name",
    "flat",
    "from_arviz",
    "from_audits",
    "from_draws",
    "from_model",
    "gaussian",
    "hedged",
    "laplace",
    "mixture",
    "on_bias",
    "on_estimand",
    "robust",
    "student_t",
]
