"""The priors that go by name."""

import math
from collections.abc import Sequence
from typing import NamedTuple, NoReturn, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpy.typing import ArrayLike
from numpyro.distributions import constraints
from scipy import special

from bappi.arrays import as_number, as_rows
from bappi.distributions.jax_settings import own_jax_settings
from bappi.distributions.supports import mixture_support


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


HEDGE_AS_PART = (
    "hedged(...) selects a boundary and has no density, so it cannot be part of a mixture or of any other "
    "distribution. Hedge the whole prior instead, as in hedged(0.5*A + 0.5*B)."
)


class Flat(dist.Distribution):
    """The improper uniform prior, which selects the parameter-free sequence."""

    support = constraints.real

    def __init__(self) -> None:
        super().__init__()

    def log_prob(self, value: ArrayLike) -> jax.Array:
        return jnp.zeros(np.shape(value))


class Hedged(dist.Distribution):
    """A marker that selects the hedged boundary for `prior`. Users make one with `priors.hedged`."""

    pytree_data_fields = ("prior",)
    pytree_aux_fields = ("share", "recipe")

    def __init__(
        self, prior: dist.Distribution | None = None, share: float = 0.25, *, recipe: Recipe = DEFAULT_RECIPE
    ) -> None:
        if prior is None:
            prior = gaussian()
        if isinstance(prior, Hedged):
            raise ValueError("The prior is already hedged. Hedge it once, with the share that you want.")
        if isinstance(prior, Flat):
            raise ValueError("Flat() has no centre to be wrong about, so it cannot be hedged. Use it alone.")
        if not isinstance(prior, dist.Distribution):
            raise TypeError(f"hedged takes one prior, but got a {type(prior).__name__}. Pass a distribution.")
        self.prior = prior
        self.share = as_number("share", share, above=0, below=1)
        self.recipe = recipe
        super().__init__(prior.batch_shape, prior.event_shape)

    def __repr__(self) -> str:
        from bappi.distributions.spec.describe import describe  # The specs import this module.

        return describe(self)

    @property
    def support(self) -> NoReturn:
        raise ValueError(HEDGE_AS_PART)

    def log_prob(self, value: object) -> NoReturn:
        raise ValueError(HEDGE_AS_PART)

    def sample(self, key: object, sample_shape: tuple[int, ...] = ()) -> NoReturn:
        raise ValueError(HEDGE_AS_PART)


def flat() -> dist.Distribution:
    """The parameter-free sequence: it has no centre, and `t_star` plays no part in it.

    Returns:
        An improper uniform prior. It selects a boundary, so it cannot be mixed or hedged.

    Examples:
        >>> bappi.marginal(bappi.priors.flat())
        marginal(Flat(), method='closed_form')
    """
    return Flat()


def _scale(t_star: float) -> float:
    return 1 / math.sqrt(as_number("t_star", t_star, above=0))


def gaussian(t_star: float = 500) -> dist.Distribution:
    """Normal(0, 1/√t_star): the tightest for an unbiased model, and the costliest for a biased one.

    Args:
        t_star: The label count at which the prior is meant to matter. Its scale is 1/√t_star.

    Returns:
        A NumPyro distribution on the standardised bias.

    Raises:
        ValueError: If `t_star` is not positive.

    Examples:
        >>> bappi.marginal(bappi.priors.gaussian(100))
        marginal(Normal(0, 0.1), method='closed_form')
    """
    return dist.Normal(0.0, _scale(t_star))


def laplace(t_star: float = 500) -> dist.Distribution:
    """Laplace(0, 1/√t_star): less costly than `gaussian` for a biased model.

    Args:
        t_star: The label count at which the prior is meant to matter. Its scale is 1/√t_star.

    Returns:
        A NumPyro distribution on the standardised bias.

    Raises:
        ValueError: If `t_star` is not positive.

    Examples:
        >>> bappi.marginal(bappi.priors.laplace(100))
        marginal(Laplace(0, 0.1), method='closed_form')
    """
    return dist.Laplace(0.0, _scale(t_star))


def student_t(t_star: float = 500) -> dist.Distribution:
    """StudentT(2, 0, 1/√t_star), whose heavy tails make its cost grow only slowly with the bias.

    Args:
        t_star: The label count at which the prior is meant to matter. Its scale is 1/√t_star.

    Returns:
        A NumPyro distribution on the standardised bias.

    Raises:
        ValueError: If `t_star` is not positive.

    Examples:
        >>> bappi.marginal(bappi.priors.student_t(100))
        marginal(StudentT(2, 0, 0.1), method='quadrature')
    """
    with own_jax_settings():
        return dist.StudentT(2.0, 0.0, _scale(t_star))


def robust(t_star: float = 500) -> dist.Distribution:
    """0.75·Normal(0, 1/√t_star) + 0.25·Cauchy(0, 0.5). `hedged` gains about as much, and risks less.

    Args:
        t_star: The label count at which the prior is meant to matter. Its scale is 1/√t_star.

    Returns:
        A NumPyro distribution on the standardised bias.

    Raises:
        ValueError: If `t_star` is not positive.

    Examples:
        >>> bappi.marginal(bappi.priors.robust(100))
        marginal(0.75*Normal(0, 0.1) + 0.25*Cauchy(0, 0.5), method='closed_form')
    """
    return mixture([0.75, 0.25], [gaussian(t_star), dist.Cauchy(0.0, 0.5)])


def between(
    lower: float, upper: float, mass: float = 0.9, *, error_sd: float = 1.0, df: float = 4
) -> dist.Distribution:
    """A prior from a range that probably holds the bias, such as "between 2 points low and 5 high".

    The bias is the mean of prediction minus label. The prior is a Student-t with the stated mass between
    lower/error_sd and upper/error_sd, and the rest split evenly between the two sides.

    Args:
        lower: The low end of the range, in the labels' units.
        upper: Its high end.
        mass: The probability that the bias lies in the range.
        error_sd: A guess at the standard deviation of one prediction's error, in the same units. A poor
            guess costs width only. With the default of 1, the range is that of the standardised bias.
        df: The degrees of freedom. Fewer give heavier tails, and so a smaller cost if the range is wrong.

    Returns:
        A NumPyro `StudentT` on the standardised bias.

    Raises:
        ValueError: If `lower` is not below `upper`, `mass` is not between 0 and 1, or `error_sd` or `df`
            is not positive.

    Examples:
        >>> bappi.priors.hedged(bappi.priors.between(-2, 5, error_sd=10))
        hedged(StudentT(4, 0.15, 0.1642), share=0.25)
    """
    lower = as_number("lower", lower)
    upper = as_number("upper", upper)
    mass = as_number("mass", mass, above=0, below=1)
    error_sd = as_number("error_sd", error_sd, above=0)
    df = as_number("df", df, above=0)
    if not lower < upper:
        raise ValueError(f"The range has lower={lower:g} and upper={upper:g}. Make lower less than upper.")
    centre = (lower + upper) / 2 / error_sd
    half_width = (upper - lower) / 2 / error_sd
    quantile = -float(special.stdtrit(df, (1 - mass) / 2))
    with own_jax_settings():
        return dist.StudentT(df, centre, half_width / quantile)


def mixture(weights: ArrayLike, components: Sequence[dist.Distribution]) -> dist.Distribution:
    """A mixture of NumPyro distributions, whose supports may differ.

    Args:
        weights: One for each component. They must be non-negative and sum to one.
        components: Proper distributions, all scalar or all vectors of one length.

    Returns:
        A NumPyro `MixtureGeneral`.

    Raises:
        ValueError: If the weights or the shapes do not fit, or a component is `Flat()` or hedged.
        TypeError: If a component is not a distribution.

    Examples:
        >>> import numpyro.distributions as dist
        >>> bappi.marginal(bappi.priors.mixture([0.8, 0.2], [dist.Normal(0, 0.02), dist.Cauchy(0, 1)]))
        marginal(0.8*Normal(0, 0.02) + 0.2*Cauchy(0, 1), method='closed_form')
    """
    shares = as_rows("weights", weights, 1)
    components = list(components)
    if len(shares) != len(components):
        raise ValueError(f"There are {len(shares)} weights for {len(components)} components. Give one each.")
    if (shares < 0).any() or abs(shares.sum() - 1) > 1e-6:
        raise ValueError(
            f"Mixture weights must be non-negative and sum to 1, but they sum to {shares.sum():.7g} "
            f"and the least is {shares.min():g}. Correct them, or divide each by their sum."
        )
    for component in components:
        if not isinstance(component, dist.Distribution):
            raise TypeError(
                f"A mixture's components must be NumPyro distributions, but one is {component!r:.60}. "
                "Use parse_prior to turn text into one."
            )
        if isinstance(component, Hedged):
            raise ValueError(HEDGE_AS_PART)
        if isinstance(component, Flat):
            raise ValueError("Flat() is improper and cannot be mixed. Use a wide Cauchy in its place.")
    shapes = sorted({component.shape() for component in components})
    if len(shapes) > 1:
        raise ValueError(f"A mixture's components must share one dimension, but have shapes {shapes}.")
    with own_jax_settings():
        return dist.MixtureGeneral(
            dist.CategoricalProbs(np.asarray(shares), validate_args=False),
            [component.to_event() for component in components],
            support=mixture_support(components, event_dim=len(shapes[0])),
        )
