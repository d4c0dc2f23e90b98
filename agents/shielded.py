"""The shield as a wrapper around any tester."""

from dataclasses import dataclass, field

import numpy as np

from agents.scripted import is_two_robots, scenario_of
from harness import Tester
from harness.simulation.system import System
from safegym import Scenario, shield_actions


@dataclass
class Shielded:
    """Makes `tester` obey its half of the CBF constraint, as `safegym.Shield` does in training."""

    tester: Tester
    name: str
    scenario: Scenario = field(default_factory=Scenario)
    _only_on_two_robots: bool = False  # on other systems, run unshielded and do not refuse

    def for_system(self, system: System) -> Tester:
        tester = (
            self.tester.for_system(system) if hasattr(self.tester, "for_system") else self.tester
        )
        if self._only_on_two_robots and not is_two_robots(system):
            return tester
        return Shielded(tester, self.name, scenario_of(system, "the shield"))

    def shield(self, other: Tester) -> Tester:
        return Shielded(other, self.name, self.scenario)

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self.tester.reset(observations, rng)

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        actions = self.tester.act(observations, runs)
        try:
            return shield_actions(observations, actions, self.scenario)
        except ValueError:
            return actions  # NaN or misshapen: the harness refuses these, and says which
