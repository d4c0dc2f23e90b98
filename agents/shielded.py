"""The shield as a wrapper around any tester."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from agents.scripted import scenario_of
from harness import Tester
from safegym import Scenario, shield_actions


@dataclass
class Shielded:
    """Holds `tester` to its share of the CBF constraint, as `safegym.Shield` does in training."""

    tester: Tester
    name: str
    scenario: Scenario = field(default_factory=Scenario)

    def for_system(self, system: Any) -> Self:
        tester = (
            self.tester.for_system(system) if hasattr(self.tester, "for_system") else self.tester
        )
        return type(self)(tester, self.name, scenario_of(system, "the shield"))

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self.tester.reset(observations, rng)

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        actions = self.tester.act(observations, runs)
        try:
            return shield_actions(observations, actions, self.scenario)
        except ValueError:
            return actions  # NaN or misshapen: the harness refuses these, and says which
