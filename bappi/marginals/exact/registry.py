"""Closed-form rules, looked up by exact type: a subclass may have another density."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings
from bappi.marginals.engine import TOLERANCE, Engine, Evaluation, exact, log_ceiling
from bappi.marginals.watch import Watch

Rule = Callable[[dist.Distribution, Array, Array], ArrayLike]
AnyRule = TypeVar("AnyRule", bound=Rule)

USER_RULES: dict[type, Rule] = {}
_PROBED_Z = np.array([-0.4, 0.0, 0.05, 0.7])
_PROBED_T = np.array([3.0, 1000.0, 100.0, 10.0])


def register_closed_form(family: type) -> Callable[[AnyRule], AnyRule]:
    """Teach bappi an exact formula for the marginal of one distribution class.

    The rule is then used wherever that class stands, also inside mixtures and affine maps. Subclasses do not
    inherit it, and marginals and monitors that already exist keep what they had. A rule is trusted: too
    large an η narrows the interval, so compare yours with `method="quadrature"`.

    Args:
        family: A subclass of NumPyro's `Distribution`.

    Returns:
        A decorator for a rule `(prior, z, t) -> log eta`. The rule gets float64 arrays, t of shape (points,)
        and z of shape (points,) or (points, d), and returns one value per point.

    Raises:
        TypeError: If `family` is not such a class.

    Examples:
        >>> import numpyro.distributions as dist
        >>> from scipy import stats
        >>> class Standard(dist.Distribution):
        ...     def log_prob(self, value):
        ...         return dist.Normal().log_prob(value)
        >>> @bappi.register_closed_form(Standard)
        ... def standard_eta(prior, z, t):
        ...     return stats.norm.logpdf(z, 0, np.sqrt(1 + 1 / t))
        >>> bappi.marginal(Standard())
        marginal(Standard, method='closed_form')
    """
    if not (isinstance(family, type) and issubclass(family, dist.Distribution)):
        raise TypeError(
            f"register_closed_form takes a NumPyro distribution class, but got {family!r:.60}. "
            "Write @register_closed_form(MyPrior)."
        )

    def register(rule: AnyRule) -> AnyRule:
        USER_RULES[family] = rule
        return rule

    return register


class UserRule(Engine):
    """A registered rule, with its answers checked: too large an η would narrow the interval."""

    def __init__(self, prior: dist.Distribution, without_rule: Callable[[], Engine]) -> None:
        self.prior = prior
        self.without_rule = functools.cache(without_rule)
        self.rule = USER_RULES[type(prior)]
        self.title = f"The closed form registered for {type(prior).__name__}"
        probed_z = np.multiply.outer(_PROBED_Z, np.ones(prior.shape()))
        self.watch = Watch(self.title, lambda: self._apply(probed_z, _PROBED_T))

    def _apply(self, z: Array, t: Array) -> Array:
        # The rule gets copies, which it may overwrite.
        with np.errstate(all="ignore"):
            return np.asarray(self.rule(self.prior, z.copy(), t.copy()), dtype=np.float64)

    def samples_with_covariance(self) -> bool:
        return True

    def with_covariance(self, x: Array, covariances: Array) -> Evaluation:
        # A rule knows only the kernel I/t.
        with own_jax_settings():
            return self.without_rule().with_covariance(x, covariances)

    def evaluate(self, z: Array, t: Array) -> Evaluation:
        self.check_unchanged()
        with own_jax_settings():
            value = self._apply(z, t)
        if value.shape != t.shape:
            raise ValueError(
                f"{self.title} gave shape {value.shape} for {len(t)} points. Return a value per point."
            )
        if not (value <= log_ceiling(t, int(np.prod(self.prior.shape()))) + TOLERANCE).all():
            raise ValueError(
                f"{self.title} gave NaN or more than (d/2)·log(t/2π), which no proper prior can. "
                "Return the logarithm of η, with its normalising constants."
            )
        return exact(value)
