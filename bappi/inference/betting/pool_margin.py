"""How far a sampled pool's mean can lie from the mean of all predictions."""

import math

import numpy as np

# The bound is the best of one for each of these bets. Together they suit pools of up to about 10^11 rows.
_BETS = 0.5 ** np.arange(1, 17)
_CURVATURES = -np.log1p(-_BETS) - _BETS


def pool_margin(count: float, variance: float, alpha: float) -> float:
    """ε for predictions in [0, 1], which holds at every size of a growing pool at once.

    It is the smaller root d of b·count·d − ψ(b)·(scatter + count·d²) = log(2·bets/alpha), for the best bet b.
    """
    level = math.log(2 * len(_BETS)) - math.log(alpha)
    constant = (level + _CURVATURES * (count - 1) * variance) / count
    discriminant = _BETS**2 - 4 * _CURVATURES * constant
    solvable = discriminant >= 0
    roots = 2 * constant[solvable] / (_BETS[solvable] + np.sqrt(discriminant[solvable]))
    return float(roots.min(initial=1.0))
