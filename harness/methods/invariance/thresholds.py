"""Chooses the level sets of a score to test. A poor choice costs safe states, and no more."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.methods.invariance.paths import Paths
from harness.safe_sets.risk_network import RiskNetwork

_LEVELS = np.linspace(2, -14, 33)[::-1]  # of the score, which is about the log-odds of being lost
_LEAST_PART = 0.4  # of the largest set, that the smallest holds
_MOST_LOST = 0.25  # of ε: the starts of a set that the model may expect to be lost
_NEARLY_BEST = 0.1  # of ε, between two rates of leaving


@dataclass(frozen=True, eq=False)
class ScoredPaths:
    starts: np.ndarray  # (n,) the score of each start
    worst: np.ndarray  # (n,) the highest later score, and infinite for a run that was lost

    @classmethod
    def of(cls, domain: Domain, network: RiskNetwork, paths: Paths) -> Self:
        later, worst = paths.later[~paths.lost], np.full(len(paths), np.inf)
        scores = network.score(domain, later.reshape(-1, domain.dimensions))
        worst[~paths.lost] = scores.reshape(later.shape[:2]).max(axis=1)
        return cls(network.score(domain, paths.starts), worst)

    def counts(self, levels: np.ndarray) -> np.ndarray:
        """For each level set: the runs that start in it, those that leave it, and those lost."""
        inside = self.starts < levels[:, None]
        kinds = True, self.worst >= levels[:, None], np.isinf(self.worst)
        return np.array([(inside & kind).sum(axis=1) for kind in kinds])


def choose_thresholds(
    simulated: ScoredPaths, real: ScoredPaths, epsilon: float, least_part: float, ceiling: float
) -> np.ndarray:
    """From the set that runs seem to leave least, up to one that they should leave too often.

    Testing stops at the first set that does not pass, and a smaller set may be left more often than
    a larger one. Both kinds of run are from fair starts. The smallest set holds at least
    `least_part` of the largest, and no threshold is above `ceiling`.
    """
    levels = _LEVELS[np.less_equal(_LEVELS, max(ceiling, _LEVELS[0]))]
    runs, left, lost = simulated.counts(levels)
    real_runs, real_left, _ = real.counts(levels)
    # One more event than was seen, so that a set with few runs does not look best.
    rates = (left + 1) / (runs + 1) + (real_left + 1) / (real_runs + 1)
    # Runs on the model are long, so this keeps out the starts that are lost after the horizon.
    # What even the best set loses is not held against the others.
    background = lost[rates.argmin()] / max(runs[rates.argmin()], 1) * runs
    is_useful = (lost - background <= _MOST_LOST * epsilon * runs) & (runs > 0)
    is_useful &= left - background <= 2 * epsilon * runs
    last = int(np.flatnonzero(is_useful)[-1] if is_useful.any() else rates.argmin())
    rates = np.where(runs >= max(least_part, _LEAST_PART) * runs[last], rates, np.inf)[: last + 1]
    first = int(np.argmax(rates <= rates.min() + _NEARLY_BEST * epsilon))
    return levels[first : last + 1]
