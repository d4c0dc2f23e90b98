"""A model of risk for systems that fail now and then from most starts, and never from some.

The networks learn from how risk changes between nearby starts, and here it is flat nearly
everywhere. So safe pockets are looked for directly.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from harness.domain.domain import Domain
from harness.methods.learning.examples import Table
from harness.methods.learning.pocket_scan import safest_box
from harness.methods.learning.pocket_shape import PocketShape
from harness.safe_sets.risk_network import RiskNetwork, embed
from harness.utils.threads import one_blas_thread

LIKELY_TO_FAIL = 0.5  # where the network gives a higher risk than this, it is believed

_MOST_POCKETS = 3
_LEAST_INTEREST = 0.15  # a doubtful pocket gets runs too, which soon confirm it or rule it out
_CHANCE_EVIDENCE = 4.0  # in log-likelihood: about the most that a box gets where risk is flat
_FEWEST_OF_EACH = 20  # failing and passing runs, to look among
_SHARPENING = 2.0  # a shape is a mean of many fits, which blurs its edge
_LEAST_RISK = 1e-9


@dataclass(frozen=True, eq=False)
class Pockets:
    """No risk inside any of the `shapes`, and `rate` outside, or more where the network says so."""

    domain: Domain
    network: RiskNetwork
    centre: np.ndarray
    scale: np.ndarray
    shapes: list[PocketShape]
    beliefs: list[float]  # for each shape, the probability that it is more than chance
    rate: float

    @classmethod
    @one_blas_thread()
    def fit(
        cls, domain: Domain, network: RiskNetwork, runs: Table, rng: np.random.Generator
    ) -> Self:
        """Each pocket is looked for among the runs that are outside those already found."""
        points, failed = embed(domain, runs.states), runs.failed
        centre, scale = points.mean(axis=0), points.std(axis=0).clip(1e-6)
        points, outside = (points - centre) / scale, np.ones(len(failed))
        mostly_pass = network.curve(network.score(domain, runs.states)) < LIKELY_TO_FAIL
        shapes, beliefs, among = [], [], mostly_pass.copy()
        for _ in range(_MOST_POCKETS):
            if min(failed[among].sum(), (~failed[among]).sum()) < _FEWEST_OF_EACH:
                break
            box = safest_box(points[among], failed[among])
            around = among & ~box.contains(points)
            if min(around.sum(), among.sum() - around.sum()) < _FEWEST_OF_EACH:
                break
            rates = outside * min(failed[around].mean(), LIKELY_TO_FAIL)
            shapes.append(PocketShape.fit(box, points, failed, rates, rng))
            beliefs.append(float(expit(box.evidence - _CHANCE_EVIDENCE)))
            inside = expit(-shapes[-1].score(points))
            outside, among = outside * (1 - beliefs[-1] * inside), among & (inside < 0.5)
        rate = (failed[mostly_pass].sum() + 0.5) / (outside[mostly_pass].sum() + 1)
        return cls(domain, network, centre, scale, shapes, beliefs, min(rate, LIKELY_TO_FAIL))

    @property
    def are_found(self) -> bool:
        return max(self.beliefs, default=0) > 0.5

    def risks(self, states: np.ndarray) -> np.ndarray:
        points = self._points(states)
        scores = [_SHARPENING * shape.score(points) for shape in self.shapes]
        return self._combined(self.network.score(self.domain, states), scores)

    def held_out_risks(self, starts: np.ndarray, network_scores: np.ndarray) -> np.ndarray:
        """Of the runs that it was fitted to, given the network's own held-out scores of them."""
        points = self._points(starts)
        return self._combined(network_scores, [each.held_out_score(points) for each in self.shapes])

    def interest(self, states: np.ndarray) -> np.ndarray:
        """How much a run from each state would tell about the pockets. The mean is at most one."""
        points, total = self._points(states), np.zeros(len(states))
        for shape, belief in zip(self.shapes, self.beliefs, strict=True):
            score = shape.score(points)
            # A face may be further out than it seems, so the band is wide, and leans outward.
            edge = expit(score + 3) * expit(3 - score / 2)
            near = belief * edge + (1.1 - belief) * expit(-score)
            total += max(belief, _LEAST_INTEREST) * near / max(near.mean(), 1e-3)
        return total / max(total.mean(), 1)

    def _combined(self, network_scores: np.ndarray, scores: list[np.ndarray]) -> np.ndarray:
        risks = self.network.curve(network_scores)
        risks = np.where(risks < LIKELY_TO_FAIL, self.rate, risks)
        for score, belief in zip(scores, self.beliefs, strict=True):
            risks *= 1 - belief * expit(-score)
        return risks.clip(_LEAST_RISK, 1 - _LEAST_RISK)

    def _points(self, states: np.ndarray) -> np.ndarray:
        return np.asarray((embed(self.domain, states) - self.centre) / self.scale)
