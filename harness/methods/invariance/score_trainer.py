"""Fits a score whose negative part is as large as it can be while runs stay in it.

The starts that never fail form such a set, but runs travel along its edge, so the least error in
the edge lets them out. A loss on leaving tilts the edge until runs cross it inward.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit

from harness.domain.domain import Domain
from harness.methods.invariance.paths import LATER_STATES, Paths
from harness.methods.learning.optimisers import Soap
from harness.methods.learning.trainer import backward
from harness.safe_sets.risk_network import HEADS, SHARPNESS, RiskNetwork, embed, forward
from harness.utils.threads import one_blas_thread

_BATCH, _LATER_AT_ONCE = 384, 3
_LEARNING_RATE, _WEIGHT_DECAY = 0.012, 0.03
# Against the weight of excluding a start that lasts. With far more on leaving, the set vanishes.
_LOST_WEIGHT, _LEAVING_WEIGHT = 4.0, 4.0
EDGE = -2.0  # runs are taught to stay below every level of the score from here to 0


class ScoreTrainer:
    def __init__(self, domain: Domain, paths: Paths, rng: np.random.Generator) -> None:
        self._domain, self._rng = domain, rng
        # Zoom in on the rarer outcome, which may fill a tiny part of the box.
        rare = paths.lost if paths.lost.mean() < 0.5 else ~paths.lost
        points = embed(domain, paths.starts[rare] if rare.sum() >= 10 else paths.starts)
        self._blank = RiskNetwork(points.mean(axis=0), points.std(axis=0).clip(0.03), [])
        inputs, width = points.shape[1] + 2, int(np.clip(12 * points.shape[1], 24, 64))
        shapes = (2 * width, inputs), (width, width + inputs), (HEADS, width + inputs)
        self._weights = [
            np.float32(gain / np.sqrt(shape[1]))
            * rng.standard_normal((1, *shape), dtype=np.float32)
            for shape, gain in zip(shapes, (1, 1, 0.1), strict=True)
        ]
        self._optimisers = list(map(Soap, self._weights))

    @one_blas_thread()
    def fit(self, sources: Sequence[tuple[Paths, float]], updates: int) -> RiskNetwork:
        """Each source comes with its fraction of every batch. It goes on from the last fit."""
        rng, paths = self._rng, Paths.join([paths for paths, _ in sources])
        sizes = np.array([len(each) for each, _ in sources])
        counts = [round(_BATCH * fraction) for _, fraction in sources]
        low, high = np.repeat([np.cumsum(sizes) - sizes, np.cumsum(sizes)], counts, axis=1)
        for done in (np.arange(updates) + 0.5) / updates:
            rows = rng.integers(low, high, size=len(low))
            lost = paths.lost[rows]
            states = np.concatenate([paths.starts[rows], self._worst_later(paths, rows[~lost])])
            gradients = self._gradients(self._inputs(states), lost)
            rate = np.float32(_LEARNING_RATE * min(20 * done, 1 - done))
            for weights, optimiser, gradient in zip(
                self._weights, self._optimisers, gradients, strict=True
            ):
                weights -= rate * (optimiser.direction(gradient) + _WEIGHT_DECAY * weights)
        return replace(self._blank, weights=[each.copy() for each in self._weights])

    def _inputs(self, states: np.ndarray) -> np.ndarray:
        return self._blank.inputs(self._domain, states)[None]

    def _worst_later(self, paths: Paths, rows: np.ndarray) -> np.ndarray:
        """Of a few later states of each run, one early and others later, the highest in score."""
        if not len(rows):
            return paths.starts[:0]
        parts = (np.arange(_LATER_AT_ONCE) + self._rng.random((len(rows), 1))) / _LATER_AT_ONCE
        later = paths.later[rows[:, None], (LATER_STATES * parts**2).astype(int)]
        scores = forward(self._weights, self._inputs(later.reshape(-1, later.shape[-1]))).outputs
        return later[np.arange(len(rows)), scores.reshape(len(rows), -1).argmax(axis=1)]

    def _gradients(self, inputs: np.ndarray, lost: np.ndarray) -> list[np.ndarray]:
        """`inputs` are the starts, and then one later state of each run that is not `lost`.

        The loss is cross-entropy on being lost, plus -log(1 - P(start inside) P(later outside)).
        """
        seen = forward(self._weights, inputs)
        start, later = np.split(seen.outputs[0, 0].astype(float), [len(lost)])
        by_start = np.where(lost, -_LOST_WEIGHT * expit(-start), expit(start))
        level = EDGE * self._rng.random(len(later))
        inside, outside = expit(level - start[~lost]), expit(later - level)
        pull = _LEAVING_WEIGHT * inside * outside / np.maximum(1 - inside * outside, 1e-12)
        by_start[~lost] -= pull * (1 - inside)
        by_score = SHARPNESS * np.r_[by_start, pull * (1 - outside)].astype(np.float32)
        return backward(self._weights, inputs, seen, by_score[None, None])
