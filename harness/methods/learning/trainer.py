"""Fits a risk network to examples. `detailed.py` and `sparse.py` are the two ways of doing so."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import expit

from harness.domain.domain import Domain
from harness.methods.learning.examples import Examples, Table
from harness.methods.learning.optimisers import Adam
from harness.safe_sets.risk_network import (
    HEADS,
    SHARPNESS,
    Activations,
    RiskNetwork,
    embed,
    forward,
)
from harness.utils.threads import one_blas_thread

_WARM_UP, _WEIGHT_DECAY = 0.05, 0.03
_MARGIN_WEIGHT, _MARGIN_TOLERANCE = 4.0, 0.02
_RUNS_PER_STEP, _STEPS = 12, (100, 800)


class Trainer(ABC):
    """Besides the log-odds of failure, the network may predict each run's least margin.

    That is only a second task for the same hidden units, so a misleading margin does little harm.
    """

    learning_rate: ClassVar[float]
    final_effort: ClassVar[float]  # of the fit that gives the set
    band_weights: ClassVar[np.ndarray]  # of its next runs, for each band of `active_starts.py`

    _weights: list[np.ndarray]
    _optimisers: list[Adam]

    def __init__(self, domain: Domain, examples: Examples, rng: np.random.Generator) -> None:
        self._domain, self._examples, self._rng = domain, examples, rng
        # Zoom in on the rarer outcome, which may fill a tiny part of the box.
        starts = examples.starts
        rare = starts.failed if 0 < starts.failed.mean() < 0.5 else ~starts.failed
        points = embed(domain, starts.states[rare])
        self._blank = RiskNetwork(points.mean(axis=0), points.std(axis=0).clip(0.03), [])

    @one_blas_thread()
    def fit(self, effort: float = 1.0, runs: int | None = None) -> RiskNetwork:
        """The work done grows with `runs`, which by default are those among the examples."""
        table = self._examples.starts.joined(self._examples.later)
        inputs = np.ascontiguousarray(
            self._blank.inputs(self._domain, table.states, table.elapsed).T
        )
        failed, margins = self._outcomes(table), self._targets(table.margins)
        starts, rows, members = len(self._examples), len(failed), len(self._weights[0])
        run_of = np.r_[np.arange(starts), self._examples.later_runs]
        steps = int(effort * np.clip((runs or starts) / _RUNS_PER_STEP, *_STEPS))
        half = int(np.clip((runs or starts) // 32, 64, 256))
        # Half of a batch is starts, and half is later states if there are any.
        low, high = np.repeat([[0, starts * (rows > starts)], [starts, rows]], half, axis=1)
        uses_later = self._uses_later_states(members)[:, None]
        low, high = np.where(uses_later, low, 0), np.where(uses_later, high, starts)
        for done in (np.arange(steps) + 0.5) / steps:
            batch = (low + (high - low) * self._rng.random((members, 2 * half))).astype(int)
            outcomes = np.where(self._is_hidden(run_of[batch]), np.nan, failed[batch])
            gradients = loss_gradients(
                self._weights, inputs[batch].mT.copy(), outcomes, margins[batch]
            )
            self._penalise(gradients)
            rate = self.learning_rate * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
            for weights, optimiser, gradient in zip(
                self._weights, self._optimisers, gradients, strict=True
            ):
                weights -= np.float32(rate) * (
                    optimiser.direction(gradient) + np.float32(_WEIGHT_DECAY) * weights
                )
        first, second, heads = self._weights
        return replace(self._blank, weights=[first.copy(), second.copy(), heads[:, :HEADS].copy()])

    def judged(self, network: RiskNetwork) -> tuple[np.ndarray, np.ndarray]:
        """Scores and outcomes of the examples, to calibrate the last fit with no further runs."""
        starts = self._examples.starts
        return network.score(self._domain, starts.states), starts.failed

    def _is_hidden(self, runs: np.ndarray) -> np.ndarray:
        """Which of these runs, (members, n), each member must not learn from."""
        return np.zeros(runs.shape, dtype=bool)

    def _uses_later_states(self, members: int) -> np.ndarray:
        """Which members learn from the states along runs as well as from their starts."""
        return np.ones(members, dtype=bool)

    def _begin(self, members: int, width: int, optimiser: type[Adam]) -> None:
        inputs = len(self._blank.centre) + 2
        shapes = (2 * width, inputs), (width, width + inputs), (2 * HEADS, width + inputs)
        self._weights = [
            np.float32(gain / np.sqrt(shape[1]))
            * self._rng.standard_normal((members, *shape), dtype=np.float32)
            for shape, gain in zip(shapes, (1, 1, 0.3), strict=True)
        ]
        self._optimisers = list(map(optimiser, self._weights))

    def _outcomes(self, table: Table) -> np.ndarray:
        """The chance of failure that the network should give each row."""
        return table.failed.astype(np.float32)

    def _targets(self, margins: np.ndarray) -> np.ndarray:
        """The margins as the network should predict them. NaN: not at all."""
        return np.full(len(margins), np.nan, dtype=np.float32)

    @abstractmethod
    def _penalise(self, gradients: list[np.ndarray]) -> None:
        """Add the gradients of a penalty on the weights."""


def loss_gradients(
    weights: list[np.ndarray], inputs: np.ndarray, failed: np.ndarray, margins: np.ndarray
) -> list[np.ndarray]:
    """Of cross-entropy, plus a Huber loss on margins: one-sided past 1, and for failures.

    An outcome or a margin that is NaN is left out.
    """
    seen = forward(weights, inputs)
    errors = -seen.outputs[:, 1] / SHARPNESS - np.where(failed, 0, np.minimum(margins, 1))
    errors = np.where(failed, errors.clip(0), np.where(margins >= 1, errors.clip(max=0), errors))
    pull = np.where(np.isnan(margins), 0, (errors / _MARGIN_TOLERANCE).clip(-1, 1))
    misses = np.where(np.isnan(failed), 0, expit(seen.outputs[:, 0]) - failed)
    by_output = np.stack([SHARPNESS * misses, -_MARGIN_WEIGHT * pull], axis=1).astype(np.float32)
    return backward(weights, inputs, seen, by_output)


def backward(
    weights: list[np.ndarray], inputs: np.ndarray, seen: Activations, by_output: np.ndarray
) -> list[np.ndarray]:
    """The gradients of a mean loss, from `SHARPNESS` times its slope in each of `seen.outputs`."""
    (first, second, heads), width, count = weights, weights[1].shape[1], inputs.shape[-1]
    by_head = (by_output[:, :, None] / np.float32(count) * seen.shares).reshape(
        len(first), -1, count
    )
    by_second = heads[..., :width].mT @ by_head
    by_second *= _silu_slope(seen.second_sigmoid, seen.second[:, :width])
    by_unit = second[..., :width].mT @ by_second
    by_first = np.empty((len(first), 2 * width, count), dtype=np.float32)
    np.multiply(by_unit, seen.gate, out=by_first[:, width:])
    by_unit *= seen.gated
    np.multiply(by_unit, _silu_slope(seen.gate_sigmoid, seen.gate), out=by_first[:, :width])
    return [by_first @ inputs.mT, by_second @ seen.first.mT, by_head @ seen.second.mT]


def _silu_slope(sigmoid: np.ndarray, value: np.ndarray) -> np.ndarray:
    slope = 1 - sigmoid
    slope *= value
    slope += sigmoid
    return slope
