"""Priors on the standardised bias: ready ones, and ones from a range, earlier audits, draws or a model."""

from bappi.distributions.draws import from_arviz, from_draws, from_model
from bappi.distributions.hedge import hedged
from bappi.distributions.ready import between, flat, gaussian, laplace, mixture, robust, student_t
from bappi.study.past_audits import from_audits

__all__ = [
    "between",
    "flat",
    "from_arviz",
    "from_audits",
    "from_draws",
    "from_model",
    "gaussian",
    "hedged",
    "laplace",
    "mixture",
    "robust",
    "student_t",
]
