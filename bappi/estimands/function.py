"""The sequence for a smooth function of several means."""

from numpy.typing import ArrayLike

from bappi.inputs.design import Design
from bappi.inputs.option_table import checks_keywords
from bappi.inputs.options import Options
from bappi.inputs.reading import read_sample
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import PriorLike
from bappi.results.details import keeps_warnings
from bappi.results.sequence import ConfidenceSequence
from bappi.solvers.function_path import function_sequence
from bappi.solvers.jax_function import MeansFunction, compiled
from bappi.solvers.linearised import OWN_FUNCTION, SmoothFunction

_IF_UNDEFINED = (
    "Its value or gradient is not finite at the means so far, as when it divides by zero. Add labels, or "
    "check the function."
)


@checks_keywords
@keeps_warnings
def function_cs(
    function: MeansFunction,
    Y: ArrayLike,
    Yhat: ArrayLike | None = None,
    Yhat_unlabeled: PoolLike | None = None,
    *,
    clusters: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters_unlabeled: ArrayLike | None = None,
    weights_unlabeled: ArrayLike | None = None,
    population: int | None = None,
    prior: PriorLike | None = None,
    alpha: float = 0.1,
    method: str = "ppi++",
    formulas: str = "refined",
    t_star: float = 500,
    start: int = 40,
    delta: float | None = None,
    resolution: float | str = "auto",
    at: ArrayLike | None = None,
) -> ConfidenceSequence:
    """Intervals for a smooth function of the columns' means, valid at all label counts at once.

    The options `prior`, `alpha`, `method`, `formulas`, `t_star`, `start`, `delta`, `resolution` and `at`
    are those of `mean_cs`. So are `clusters`, `weights`, `clusters_unlabeled`, `weights_unlabeled` and
    `population`. The bias is the function of the pool's means less that of the labels' true means.

    Args:
        function: Takes the vector of means and returns one number. Write it with `jax.numpy`. Its gradient
            at the true means must be finite and not zero.
        Y: The labels, with a row per item and a column per mean.
        Yhat: The predictions for the same rows, with the columns in the same order. They may be constant
            or collinear.
        Yhat_unlabeled: The predictions for the other rows, or a `Pool`.

    Returns:
        The estimate and its bounds at each look. Where the function or its gradient is not finite, the
            estimate is NaN, the bounds are infinite and you are warned.

    Raises:
        ValueError: As `mean_region` does, and if the function does not return one real number.
        TypeError: As `mean_region` does, and if JAX cannot trace the function.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> Y = np.c_[table["log_price"], table["carat"]]
        >>> Yhat = np.c_[table["predicted"], table["carat"]]
        >>> cs = bappi.function_cs(lambda means: means[0] / means[1], Y[:200], Yhat[:200], Yhat[200:])
        >>> np.round(cs.interval, 2)
        array([9.55, 9.84])
    """
    options = Options.read(
        prior, alpha, method, formulas, t_star, start, delta, resolution, population=population
    ).for_scalar()
    design = Design(clusters, weights, clusters_unlabeled, weights_unlabeled)
    sample, options = read_sample(Y, Yhat, Yhat_unlabeled, options, ndim=2, design=design)
    differentiated = compiled(function, sample.labels.shape[1])
    smooth = SmoothFunction(OWN_FUNCTION, differentiated, _IF_UNDEFINED)
    return function_sequence(smooth, sample, options, at)
