"""The network of method `learned`, as plain arrays. Its score is the log-odds of failure."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from harness.domain.domain import Domain
from harness.storage.codec import added_later, stored
from harness.utils.threads import one_blas_thread

HEADS = 16
SHARPNESS = np.float32(8)  # scales the heads, so that weights near one give steep boundaries

KNEE = -3.0  # the log-odds below which a `RiskCurve` may fall faster

_BLOCK = 512  # states at once: few enough for the activations to stay in cache


def embed(domain: Domain, states: np.ndarray) -> np.ndarray:
    """Coordinates in [-1, 1]. A periodic one becomes its cosine, with its sine appended."""
    unit = 2 * (states - domain.low) / domain.scale - 1
    if not domain.periodic:
        return unit
    angles = np.pi * unit[:, domain.periodic]
    unit[:, domain.periodic] = np.cos(angles)
    return np.hstack([unit, np.sin(angles)])


class Activations(NamedTuple):
    """The values inside an ensemble, which backpropagation needs. Each is (members, units, n)."""

    gate_sigmoid: np.ndarray
    gate: np.ndarray
    gated: np.ndarray
    first: np.ndarray  # the first layer's units, then the inputs
    second_sigmoid: np.ndarray
    second: np.ndarray  # likewise
    shares: np.ndarray  # (members, outputs, HEADS, n): each head's part in its output
    outputs: np.ndarray  # (members, outputs, n)


def forward(weights: list[np.ndarray], inputs: np.ndarray) -> Activations:
    """Run an ensemble on inputs (members or 1, in, n), whose last row is ones for the bias.

    Weights are (members, out, in). The first layer is gated (SwiGLU): it multiplies pairs of units,
    which suits distances and angles. Failure is usually a union of simple causes, so an output is a
    soft maximum (log-sum-exp) of heads that can each learn one cause.
    """
    members, width, count = len(weights[0]), weights[1].shape[1], inputs.shape[-1]
    first, second = np.empty((2, members, width + inputs.shape[1], count), dtype=np.float32)
    first[:, width:] = second[:, width:] = inputs

    sums = weights[0] @ inputs
    gate_sigmoid = _sigmoid(sums[:, :width])
    gate, gated = sums[:, :width] * gate_sigmoid, sums[:, width:]
    np.multiply(gate, gated, out=first[:, :width])

    sums = weights[1] @ first
    second_sigmoid = _sigmoid(sums)
    np.multiply(sums, second_sigmoid, out=second[:, :width])

    shares = ((SHARPNESS * weights[2]) @ second).reshape(members, -1, HEADS, count)
    top = shares.max(axis=2, keepdims=True)
    shares -= top
    np.exp(np.maximum(shares, -30, out=shares), out=shares)
    total = shares.sum(axis=2, keepdims=True)
    shares /= total
    outputs = (top + np.log(total))[:, :, 0]
    return Activations(gate_sigmoid, gate, gated, first, second_sigmoid, second, shares, outputs)


def _sigmoid(values: np.ndarray) -> np.ndarray:
    half = np.float32(0.5)  # by tanh, which has vector instructions where expit has none
    result = values * half
    np.tanh(result, out=result)
    result *= half
    result += half
    return result


@stored("risk-curve")
@dataclass(frozen=True)
class RiskCurve:
    """Calibration from a score to a probability of failure: a logistic curve above a floor.

    A positive `tail` makes it fall faster at low scores. Real risks often reach zero, where a
    logistic curve only approaches it.
    """

    slope: float = 1.0
    offset: float = 0.0
    floor: float = 0.0
    tail: float = added_later(0.0)

    def __call__(self, scores: np.ndarray) -> np.ndarray:
        odds = self.slope * scores + self.offset
        odds = odds + self.tail * np.minimum(odds - KNEE, 0) if self.tail else odds
        return self.floor + (1 - self.floor) * expit(odds)


@stored("risk-network")
@dataclass(frozen=True, eq=False)
class RiskNetwork:
    """The mean of a few small networks. Their inputs are the state, the elapsed time and a 1."""

    centre: np.ndarray
    scale: np.ndarray
    weights: list[np.ndarray]
    curve: RiskCurve = RiskCurve()

    def inputs(
        self, domain: Domain, states: np.ndarray, elapsed: np.ndarray | float = 0
    ) -> np.ndarray:
        """States (n, d), and the fraction of the horizon that has elapsed -> (inputs, n)."""
        inputs = np.ones((len(self.centre) + 2, len(states)), dtype=np.float32)
        inputs[:-2] = ((embed(domain, states) - self.centre) / self.scale).T
        inputs[-2] = 2 * elapsed
        return inputs

    @one_blas_thread()
    def score(self, domain: Domain, states: np.ndarray) -> np.ndarray:
        """Starts (n, d) -> (n,)."""
        scores = np.empty(len(states))
        for first in range(0, len(states), _BLOCK):
            inputs = self.inputs(domain, states[first : first + _BLOCK])
            scores[first : first + _BLOCK] = (
                forward(self.weights, inputs[None]).outputs[:, 0].mean(0)
            )
        return scores
