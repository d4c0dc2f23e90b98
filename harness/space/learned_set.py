"""A set cut out by a small neural network, kept as plain arrays."""

from dataclasses import dataclass

import numpy as np

from harness.space.domain import Domain
from harness.space.safe_set import SafeSet
from harness.storage.codec import stored

_BLOCK = 2048  # states at once: few enough for the activations to stay in cache


def embed(domain: Domain, states: np.ndarray) -> np.ndarray:
    """Coordinates in [-1, 1]. A periodic one becomes its cosine, with its sine appended."""
    unit = 2 * (states - domain.low) / domain.width - 1
    if not domain.periodic:
        return unit
    angles = np.pi * unit[:, domain.periodic]
    unit[:, domain.periodic] = np.cos(angles)
    return np.hstack([unit, np.sin(angles)])


@stored("network")
@dataclass(frozen=True, eq=False)
class Network:
    """A ReLU perceptron whose output, the risk, is the log-odds of failure."""

    centre: np.ndarray
    scale: np.ndarray
    products: float  # the weight of the product terms; 0: there are none
    weights: list[np.ndarray]
    biases: list[np.ndarray]

    def inputs(self, domain: Domain, states: np.ndarray) -> np.ndarray:
        """The scaled coordinates, then their products, which make curved boundaries easy."""
        scaled = ((embed(domain, states) - self.centre) / self.scale).T.astype(
            np.float32, order="C"
        )
        if not self.products:
            return scaled.T
        rows = (
            row * scaled[first:] for first, row in enumerate(np.float32(self.products) * scaled)
        )
        return np.concatenate([scaled, *rows]).T

    def risk(self, domain: Domain, states: np.ndarray) -> np.ndarray:
        """States (n, d) -> (n,)."""
        risks = np.empty(len(states))
        for first in range(0, len(states), _BLOCK):
            values = self.inputs(domain, states[first : first + _BLOCK])
            for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
                values = (np.maximum(values, 0, out=values) if layer else values) @ weight
                values += bias
            risks[first : first + _BLOCK] = values[:, 0]
        return risks


@stored("learned-set")
@dataclass(frozen=True, eq=False, repr=False)
class LearnedSet(SafeSet):
    """The states whose risk is below `threshold`. With no network: all of S∖C, or none at -inf."""

    network: Network | None
    threshold: float

    def _holds(self, states: np.ndarray) -> np.ndarray:
        if self.network is None:
            return np.full(len(states), self.threshold > -np.inf)
        return self.network.risk(self.domain, states) < self.threshold
