"""The learner for noisy outcomes, where risk rises slowly and few variables matter."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from harness.methods.learning.calibration import loss
from harness.methods.learning.optimisers import Adam
from harness.methods.learning.trainer import Trainer
from harness.safe_sets.risk_network import SHARPNESS, RiskNetwork


class _Penalties(NamedTuple):
    """Strengths of the penalties, in log-likelihood for each square root of the failure count.

    That root is the size of the gain which chance alone gives a useless weight.
    """

    input: float
    head_weight: float
    hidden_weight: float  # 0: there are no hidden units, so the score is a soft maximum of planes


_TRIED = (
    _Penalties(0.9, 0.015, 0),
    _Penalties(0.9, 0.08, 0),
    _Penalties(1.1, 0.015, 0.07),
    _Penalties(0.9, 0.06, 0.2),
)
# A run's later states can be so unlike starts that a model this small cannot fit both, as when a
# robot is dropped and then walks. So where there are any, these are also tried without them.
_TRIED_ON_STARTS = _Penalties(0.9, 0.08, 0), _Penalties(1.6, 0.015, 0)
_KEPT = 2  # of those
_FOLDS = 5  # of the runs. For each list of penalties, each fold is hidden from one member
_WIDTH = 8
_FEWEST_FAILURES = 10  # that penalties are set for, or a stray one would be worth a weight
_EFFORT_PER_INPUT, _EFFORTS = 0.13, (0.4, 1.5)
_MOST_RUNS = 4000  # that set its effort: it has few weights to settle, however many runs there are


class SparseTrainer(Trainer):
    """A small network with a penalty on each input and on each weight.

    A penalty grows as log(1 + size), so it holds what does not matter at zero and hardly shrinks
    the rest. Several strengths are trained side by side, and cross-validation keeps the best.
    """

    learning_rate, final_effort = 0.06, 4.0
    # Its scores are near true log-odds, so it learns most where a few runs in a hundred fail.
    band_weights = np.array([0.01, 0.02, 0.05, 0.2, 0.6, 1.2, 2, 2.5, 1.8, 0.6, 0.2])

    def fit(self, effort: float = 1.0, runs: int | None = None) -> RiskNetwork:
        """Start from new weights, so that an input which was dropped with fewer runs may return."""
        tried = [*_TRIED, *(_TRIED_ON_STARTS if len(self._examples.later_runs) else ())]
        self._penalties = np.repeat(np.array(tried, np.float32), _FOLDS, axis=0).T[..., None, None]
        self._begin(len(tried) * _FOLDS, _WIDTH, Adam)
        for layer in self._weights[:2]:
            layer *= self._penalties[2] > 0  # a product of zeros gets no gradient
        effort *= float(np.clip(_EFFORT_PER_INPUT * len(self._blank.centre), *_EFFORTS))
        network = super().fit(effort, min(runs or len(self._examples), _MOST_RUNS))
        groups = np.arange(len(tried) * _FOLDS).reshape(-1, _FOLDS)
        judged = (self.judged(_of_members(network, group)) for group in groups)
        best = np.argsort([loss(expit(scores), failed) for scores, failed in judged])[:_KEPT]
        return _of_members(network, groups[best].ravel())

    def judged(self, network: RiskNetwork) -> tuple[np.ndarray, np.ndarray]:
        """Each run is scored by the members that never saw it."""
        starts, scores = self._examples.starts, np.empty(len(self._examples))
        for fold in (slice(first, None, _FOLDS) for first in range(_FOLDS)):
            scores[fold] = _of_members(network, fold).score(self._domain, starts.states[fold])
        return scores, starts.failed

    def _uses_later_states(self, members: int) -> np.ndarray:
        return np.arange(members) < len(_TRIED) * _FOLDS

    def _is_hidden(self, runs: np.ndarray) -> np.ndarray:
        return runs % _FOLDS == np.arange(len(runs))[:, None] % _FOLDS

    def _penalise(self, gradients: list[np.ndarray]) -> None:
        inputs = slice(-len(self._blank.centre) - 2, -1)  # the last column of a layer is its bias
        runs, failures = len(self._examples), self._examples.failures
        rarer = max(min(failures, runs - failures), _FEWEST_FAILURES)
        of_input, of_head, of_hidden = self._penalties * (math.sqrt(rarer) / runs)
        gains, penalties = (1.0, 1.0, float(SHARPNESS)), (of_hidden, of_hidden, of_head)
        layers = [gain * weights for gain, weights in zip(gains, self._weights, strict=True)]
        squares = sum((layer[..., inputs] ** 2).sum(axis=1, keepdims=True) for layer in layers)
        sizes = np.sqrt(squares + 1e-4)
        for gradient, layer, gain, penalty in zip(gradients, layers, gains, penalties, strict=True):
            weights = layer[..., :-1]
            gradient[..., :-1] += gain * penalty * np.sign(weights) / (1 + abs(weights))
            gradient[..., inputs] += gain * of_input / (sizes * (1 + sizes)) * layer[..., inputs]


def _of_members(network: RiskNetwork, members: np.ndarray | slice) -> RiskNetwork:
    return replace(network, weights=[layer[members] for layer in network.weights])
