"""Chooses between the two learners, by how well each predicts runs that it has not seen."""

import numpy as np

from harness.domain.domain import Domain
from harness.methods.learning.calibration import calibrated_loss
from harness.methods.learning.detailed import DetailedTrainer
from harness.methods.learning.examples import Examples
from harness.methods.learning.sparse import SparseTrainer
from harness.methods.learning.trainer import Trainer
from harness.safe_sets.risk_network import RiskNetwork

_HELD_OUT = 0.25  # of the runs in hand, for the first comparison
_MOST_FIRST_RUNS = 8000
_DECAY = 0.5  # of the weight of earlier comparisons, with each new one
_PREFERENCE = 0.03  # the sparse learner wins unless its loss is larger by this fraction
_HOPELESS = -40.0


class Learners:
    """Both learn from the same examples. The one ahead chooses the next runs, and gives the set.

    The sparse one starts better and the detailed one ends better, so only the sparse one is ever
    given up.
    """

    def __init__(self, domain: Domain, examples: Examples, rng: np.random.Generator) -> None:
        self._domain, self._examples, self._rng = domain, examples, rng
        self._trainers = self._both(examples)
        self._lead = 0.0  # of the sparse one, in log-likelihood
        self._networks: list[RiskNetwork] = []
        self._compare_on_runs_in_hand()

    @property
    def is_noisy(self) -> bool:
        """Whether the sparse learner is ahead, so that detail is no more than noise."""
        return self._lead > 0

    @property
    def leader(self) -> Trainer:
        return self._trainers[self.is_noisy]

    def fit(self) -> RiskNetwork:
        """Fit those still in the running, and return the leader's network."""
        running = self._trainers[: 1 + (self._lead > _HOPELESS)]
        self._networks = [trainer.fit() for trainer in running]
        return self._networks[self.is_noisy]

    def compare(self, states: np.ndarray, failed: np.ndarray) -> None:
        """Judge the last fits on runs that were made since."""
        if len(self._networks) == 2:
            detailed, sparse = (
                calibrated_loss(network.score(self._domain, states), failed)
                for network in self._networks
            )
            self._lead = _DECAY * self._lead + (1 + _PREFERENCE) * detailed - sparse

    def _both(self, examples: Examples) -> list[Trainer]:
        return [
            kind(self._domain, examples, self._rng) for kind in (DetailedTrainer, SparseTrainer)
        ]

    def _compare_on_runs_in_hand(self) -> None:
        starts = self._examples.starts
        order = self._rng.permutation(len(self._examples))[:_MOST_FIRST_RUNS]
        held_out, rest = map(starts.where, np.split(order, [int(_HELD_OUT * len(order))]))
        if 0 < rest.failed.mean() < 1 and len(held_out.failed):
            trainers = self._both(Examples.of_starts(self._domain, rest))
            self._networks = [trainer.fit() for trainer in trainers]
            self.compare(held_out.states, held_out.failed)
