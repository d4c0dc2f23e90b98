"""Copies the model of safe pockets into a risk network, which is what a set is stored as."""

import numpy as np

from harness.methods.learning.examples import Examples, Table
from harness.methods.learning.optimisers import Soap
from harness.methods.learning.pockets import Pockets
from harness.methods.learning.trainer import Trainer
from harness.safe_sets.risk_network import RiskNetwork

_STATES = 20_000  # drawn near the pockets, and as many from anywhere
_MEMBERS, _WIDTH = 2, 16


def distilled(pockets: Pockets, population: np.ndarray, rng: np.random.Generator) -> RiskNetwork:
    """A network that gives the starts of the `population` the risks that the pockets do."""
    near = pockets.interest(population)
    picks = [rng.choice(len(population), _STATES, p=p) for p in (near / near.sum(), None)]
    states = population[np.concatenate(picks)]
    return _Student(pockets, states, rng).fit()


class _Student(Trainer):
    """Learns from the pockets' risks in place of the outcomes of runs."""

    learning_rate = 0.02

    def __init__(self, pockets: Pockets, states: np.ndarray, rng: np.random.Generator) -> None:
        self._risks, zeros = pockets.risks(states), np.zeros(len(states))
        table = Table(states, zeros, self._risks > pockets.rate / 2, zeros)
        super().__init__(pockets.domain, Examples.of_starts(pockets.domain, table), rng)
        self._begin(_MEMBERS, _WIDTH, Soap)

    def _outcomes(self, table: Table) -> np.ndarray:
        return self._risks.astype(np.float32)

    def _penalise(self, gradients: list[np.ndarray]) -> None:
        """These risks are free of noise, so the weights need no penalty."""
