"""The region sequence for several means."""

from numpy.typing import ArrayLike

from bappi.arrays import stacked
from bappi.inference.assemble import region_sequence
from bappi.inference.mean_path import MeanPath
from bappi.inference.mean_regions import (
    SHAPES,
    algebra_for,
    default_names,
    region_findings,
    regions,
    singular_covariance,
)
from bappi.inputs.design import Design
from bappi.inputs.looks import looks_from
from bappi.inputs.options import Options
from bappi.inputs.reading import read_sample
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import PriorLike
from bappi.messages import one_of, option, suggests_options
from bappi.results.region import RegionSequence

_MAX_STORED_NUMBERS = 2**28


@suggests_options
def mean_region(
    Y: ArrayLike,
    Yhat: ArrayLike | None = None,
    Yhat_unlabeled: PoolLike | None = None,
    *,
    shape: str = "ellipsoid",
    clusters: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    clusters_unlabeled: ArrayLike | None = None,
    weights_unlabeled: ArrayLike | None = None,
    population: int | None = None,
    pool_sizes: ArrayLike | None = None,
    pool_star: float | None = None,
    prior: PriorLike | None = None,
    alpha: float = 0.1,
    method: str = "ppi++",
    formulas: str = "refined",
    t_star: float = 500,
    start: int = 40,
    delta: float | None = None,
    resolution: float | str = "auto",
    at: ArrayLike | None = None,
) -> RegionSequence:
    """Regions for the means of d columns of labels, valid at all label counts at once.

    The options `prior`, `alpha`, `method`, `formulas`, `t_star`, `start`, `delta`, `resolution` and `at`
    are those of `mean_cs`. So are `clusters`, `weights`, `clusters_unlabeled`, `weights_unlabeled`,
    `population`, `pool_sizes` and `pool_star`.

    The prior is on Σ^(−1/2)·mean(Yhat − Y), where Σ is the errors' covariance; a scalar prior
    applies to each coordinate.

    Args:
        Y: The labels, with a row per item and a column per mean.
        Yhat: The predictions for the same rows, with the columns in the same order.
        Yhat_unlabeled: The predictions for the other rows, or a `Pool`.
        shape: "ellipsoid"; "ball" for the ball around it; or "box" for an interval per column at alpha/d,
            each under its own coordinate of the prior.

    Returns:
        The region and its bounds in each coordinate, at each look.

    Raises:
        ValueError: As `mean_cs` does, and if the tables' columns or the prior's dimension disagree.
        TypeError: As `mean_cs` does.

    Examples:
        >>> table = np.genfromtxt("examples/diamonds.csv", delimiter=",", names=True)
        >>> Y = np.c_[table["log_price"], table["log_price"] > 8]
        >>> Yhat = np.c_[table["predicted"], table["predicted"] > 8]
        >>> region = bappi.mean_region(Y[:200], Yhat[:200], Yhat[200:])
        >>> region.lower[-1].round(2), region.upper[-1].round(2)
        (array([7.73, 0.4 ]), array([7.87, 0.5 ]))
    """
    options = Options.read(locals())
    design = Design.among(locals())
    one_of("shape", shape, SHAPES)
    sample, options = read_sample(
        Y, Yhat, Yhat_unlabeled, options, ndim=2, needs_rows=pool_sizes is not None, design=design
    )
    dimension = sample.labels.shape[1]
    options.check_dimension(dimension)
    path = MeanPath.of(sample, looks_from(at, sample.n), options, pool_sizes, pool_star, algebra_for(shape))
    if shape == "ellipsoid" and len(path.looks) * dimension**2 > _MAX_STORED_NUMBERS:
        raise ValueError(
            f"{len(path.looks):,} ellipsoids in {dimension} dimensions are past the limit of 2 GiB. "
            f"Ask for fewer looks with {option('at', ...)}, or use {option('shape', 'box')}."
        )
    blocks = []
    singular = None
    for _, state in path.blocks():
        rectified = state.rectified(options)
        blocks.append(regions(rectified, options, shape))
        if (covariance := singular_covariance(rectified, blocks[-1], options)) is not None:
            singular = covariance
    found = stacked(blocks, axis=0)
    names = sample.names or default_names(dimension)
    last = state.last()
    error_rows = last.error_rows(path.labels, path.predictions, path.units, options)
    findings = region_findings(found, shape, names, last.rectified, options, singular, last.steps, error_rows)
    return region_sequence(path.looks, found, names, findings, options)
