"""The set of method `learned`: the states to which a small neural network gives a low risk."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from harness.domain.domain import Domain
from harness.safe_sets.risk_network import RiskCurve, RiskNetwork, embed
from harness.safe_sets.safe_set import SafeSet, Sampler
from harness.storage.codec import added_later, stored
from harness.utils.percentages import percent
from harness.utils.threads import one_blas_thread

_BLOCK = 2048  # states at once: few enough for the activations to stay in cache


@stored("network")
@dataclass(frozen=True, eq=False)
class Network:
    """The ReLU network of sets that were stored in format 1. It scores the log-odds of failure."""

    curve: ClassVar[RiskCurve] = RiskCurve()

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

    @one_blas_thread()
    def score(self, domain: Domain, states: np.ndarray) -> np.ndarray:
        """States (n, d) -> (n,)."""
        risks = np.empty(len(states))
        for first in range(0, len(states), _BLOCK):
            values = self.inputs(domain, states[first : first + _BLOCK])
            for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
                values = (np.maximum(values, 0, out=values) if layer else values) @ weight
                values += bias
            risks[first : first + _BLOCK] = values[:, 0]
        return risks


@dataclass(frozen=True, eq=False, repr=False)
class ScoredSet(SafeSet):
    """A set that comes with a risk score, unless there was nothing to learn one from."""

    network: RiskNetwork | Network | None

    def scores(self, states: np.ndarray) -> np.ndarray:
        assert self.network is not None
        return self.network.score(self.domain, states)


@stored("learned-set")
@dataclass(frozen=True, eq=False, repr=False)
class LearnedSet(ScoredSet):
    """The states whose score is below `threshold`.

    With no network, as when no run failed, it is every state outside the failure set, or it is
    empty if `threshold` is -inf. Its edge, if it has one, is the riskiest fraction `edge_share` of
    it, where the scores are from `edge_threshold` up.
    """

    threshold: float
    edge_threshold: float | None = added_later(None)
    edge_share: float | None = added_later(None)

    def start_distributions(self) -> dict[str, Sampler]:
        whole = super().start_distributions()
        if self.edge_share is None:
            return whole
        edge = self.domain.starts_in(f"the riskiest {percent(self.edge_share)} of the set")
        return whole | {edge: self.sample_edge}

    def sample_edge(self, rng: np.random.Generator, count: int) -> np.ndarray:
        assert self.edge_threshold is not None
        return self._between(self.edge_threshold, self.threshold, rng, count)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        if self.network is None:
            return SafeSet.sample(self, rng, count)
        return self._between(-np.inf, self.threshold, rng, count)

    def _between(self, low: float, high: float, rng: np.random.Generator, count: int) -> np.ndarray:
        return sample_by_score(self, np.array([low]), np.array([high]), rng, count)

    def _holds(self, states: np.ndarray) -> np.ndarray:
        if self.network is None:
            return np.full(len(states), self.threshold > -np.inf)
        return self.scores(states) < self.threshold


def within_bands(scores: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    """Scores (n,) -> whether each band holds each, (bands, n)."""
    return (lows[:, None] <= scores) & (scores < highs[:, None])


def sample_by_score(
    scored: LearnedSet, lows: np.ndarray, highs: np.ndarray, rng: np.random.Generator, count: int
) -> np.ndarray:
    """I.i.d. starts, given that their score is in one of the bands from `lows` to `highs`."""
    domain = scored.domain

    def accept(states: np.ndarray) -> np.ndarray:
        accepted: Any = within_bands(scored.scores(states), lows, highs).any(axis=0)
        accepted[accepted] = domain.admits(states[accepted])
        return accepted

    return domain.sample_where(accept, rng, count)
