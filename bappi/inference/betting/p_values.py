"""A p-value from the wealth against the null itself, replayed with the bets of the cells that held it."""

import math
from dataclasses import dataclass

import numpy as np

from bappi.arrays import Array
from bappi.inference.betting.cells import Cells
from bappi.inference.betting.game import Game
from bappi.inference.betting.rounds import bets_on, log_wealth_after, pooled
from bappi.inference.betting.sequence import Progress, blocks_of, control_of, pool_alpha
from bappi.inference.betting.sums import Sums, possible_means
from bappi.inference.intervals import LEAST_P_VALUE
from bappi.moments.pool import Pool


@dataclass(frozen=True, eq=False)
class Replay:
    """The p-value of a null, for a sequence that began with these rows and was reported at `looks`."""

    game: Game
    labels: Array
    predictions: Array | None
    pool: Pool | None
    progress: Progress
    looks: Array

    def __call__(self, null: Array) -> float:
        value = float(null)
        bands = self.progress.bands
        is_excluded = value < bands.lower[self.looks - 1].max() or value > bands.upper[self.looks - 1].min()
        p_value = max(self._from_wealth(value), LEAST_P_VALUE)
        if is_excluded:
            # The wealth has reached its threshold, so this only undoes rounding.
            return min(p_value, self.game.alpha)
        # A cell outlives some of its points, and a hull has gaps. Raising a p-value keeps it valid.
        return min(max(p_value, math.nextafter(self.game.alpha, 1.0)), 1.0)

    def _from_wealth(self, null: float) -> float:
        least, greatest = possible_means(self.game, self.progress.state.sums)
        if not least[0] <= null <= greatest[0]:
            return 0.0
        mean = self.game.to_unit(np.array([null]))
        level = pool_alpha(self.game, self.progress.state)
        p_value = level + self._inverse_of_peak(mean, level)
        # A sampled pool's level is a floor. While it is most of the p-value, try again with a wider margin.
        while LEAST_P_VALUE < p_value <= 2 * level:
            ceiling = 2 * level
            level = level**2
            p_value = min(level + self._inverse_of_peak(mean, level), ceiling)
        return p_value

    def _inverse_of_peak(self, mean: Array, level: float) -> float:
        """One over the greatest wealth so far against `mean`, with the pool's margin at `level`."""
        game = self.game
        left, right = self._cell_by_round(mean[0])
        log_wealth = np.log([[bettor.share] for bettor in game.bettors])
        log_peak = 0.0
        control = control_of(game, self.pool, level)
        for rows, _, rounds in blocks_of(game, Sums.of_nothing(), self.labels, self.predictions, control):
            bets = bets_on(rounds, left[rows, None, None], right[rows, None, None])
            path = log_wealth_after(rounds, bets, mean, log_wealth)
            log_peak = max(log_peak, float(pooled(path).max()))
            log_wealth = path[-1]
        return math.exp(-log_peak)

    def _cell_by_round(self, mean: float) -> tuple[Array, Array]:
        """The edges of the cell that held `mean` in each round. A cell that was dropped goes on betting."""
        left, right = np.empty((2, len(self.labels)))
        for seen, cells in {0: Cells.covering(self.game), **self.progress.refinements}.items():
            holds = (cells.left <= mean) & ((mean < cells.right) | (cells.right == 1))
            if holds.any():
                left[seen:] = cells.left[holds.argmax()]
                right[seen:] = cells.right[holds.argmax()]
        return left, right
