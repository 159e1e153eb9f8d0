"""The finite-sample confidence sequence for the mean of bounded labels."""

from dataclasses import replace

from numpy.typing import ArrayLike

from bappi.arrays import Array
from bappi.inference.assemble import betting_sequence
from bappi.inference.betting.game import Game
from bappi.inference.betting.p_values import Replay
from bappi.inference.betting.sequence import advance, betting_findings, betting_options
from bappi.inference.betting.state import BettingState
from bappi.inference.findings import Bounds
from bappi.inputs.design import NO_DESIGN
from bappi.inputs.label_range import LabelRange
from bappi.inputs.looks import looks_from
from bappi.inputs.options import ASYMPTOTIC_OPTIONS, Options
from bappi.inputs.reading import read_sample
from bappi.inputs.sample import PoolLike
from bappi.marginals.marginal import PriorLike
from bappi.messages import refuses_options, suggests_options
from bappi.results.sequence import ConfidenceSequence, named_after

_NEEDS_NO_APPROXIMATION = "It is exact from the first label, with no approximation to tune. Leave it out."
_REFUSED = {
    **dict.fromkeys(ASYMPTOTIC_OPTIONS, _NEEDS_NO_APPROXIMATION),
    **NO_DESIGN,
    **dict.fromkeys(("pool_sizes", "pool_star"), "For a pool that grows, use Monitor(bounds=...)."),
}


@refuses_options(_REFUSED)
@suggests_options
def bounded_mean_cs(
    y: ArrayLike,
    yhat: ArrayLike | None = None,
    yhat_unlabeled: PoolLike | None = None,
    *,
    bounds: ArrayLike = (0, 1),
    population: int | None = None,
    prior: PriorLike | None = None,
    alpha: float = 0.1,
    method: str = "ppi++",
    t_star: float = 500,
    at: ArrayLike | None = None,
) -> ConfidenceSequence:
    """Intervals for the mean of bounded labels, valid from the first label for any distribution.

    Each interval lies within the one before. Every option but `at` must be fixed before you see the labels.

    Args:
        y: The labels, in the random order in which they arrived.
        yhat: The predictions for the same rows, which are clipped to the bounds. Without them the labels
            alone are used.
        yhat_unlabeled: The predictions for the other rows (the pool), which are clipped too. Or a `Pool`, if
            all predictions lie within the bounds.
        bounds: The least and the greatest value that a label can take.
        population: The number of items, if the estimand is the mean of just these and they are labelled
            without replacement. The pool is then the other rows, or `Pool.exact` of all of them.
        prior: As for `mean_cs`. It chooses the bets, so a wrong one costs width and never coverage.
        alpha: The chance that any look misses.
        method: "ppi++" tunes the weight on the predictions, "ppi" fixes it at 1 and "classical" at 0.
        t_star: The label count to be tightest at.
        at: The label counts to report; by default all.

    Returns:
        The estimate and its bounds at each look. If every value has been excluded, lower > upper and you
            are warned.

    Raises:
        ValueError: If a label is outside the bounds, a value is missing or not finite, the inputs do not fit
            together, or an option is out of range.
        TypeError: If an input does not hold numbers, or an option is unknown or does not apply.

    Examples:
        >>> passed = [1, 1, 0, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 1, 0, 1, 1, 1, 1]
        >>> cs = bappi.bounded_mean_cs(passed, t_star=20)
        >>> np.round(cs.interval, 2), cs.details.guarantee
        (array([0.57, 0.99]), 'finite-sample')
    """
    options = betting_options(Options.read(locals()))
    options.check_dimension(None)
    label_range = LabelRange.read(bounds)
    sample, options = read_sample(y, yhat, yhat_unlabeled, options, label_range=label_range)
    looks = looks_from(at, len(sample.labels))
    labels = sample.labels[: looks[-1]]
    predictions = None if sample.predictions is None else sample.predictions[: looks[-1]]

    game = Game.of(options, label_range)
    progress = advance(game, BettingState.before_labels(game), labels, predictions, sample.pool)
    estimate, lower, upper = (values[looks - 1] for values in progress.bands)
    sequence = betting_sequence(
        Bounds(n=looks, estimate=estimate, lower=lower, upper=upper),
        betting_findings(game, progress.state, sample.pool),
        options,
        Replay(game, labels, predictions, sample.pool, progress, looks),
    )
    return named_after(y, sequence)


def bounded_member(
    title: str,
    y: Array,
    yhat: Array | None,
    pool: PoolLike | None,
    label_range: LabelRange,
    looks: Array,
    options: Options,
) -> ConfidenceSequence:
    """`bounded_mean_cs` for one of a comparison's means or differences."""
    sequence = bounded_mean_cs(
        y,
        yhat,
        pool,
        bounds=label_range,
        population=options.population,
        prior=options.prior,
        alpha=options.alpha,
        method=options.method,
        t_star=options.t_star,
        at=looks,
    )
    return replace(sequence, details=replace(sequence.details, estimand=title))
