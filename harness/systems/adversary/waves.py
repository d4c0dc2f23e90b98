"""The adversary's environment for a `from_vector` system, whose copies must all reset together."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from harness.safe_sets.safe_set import Sampler
from harness.simulation.system import System
from harness.systems.adversary.adversary_env import AdversaryVectorEnv, Info


class AdversaryWaves(AdversaryVectorEnv):
    """A row whose run has ended waits for the others, and then all begin again together.

    A learner must drop the steps of the rows that are `waiting`, since nothing happened in them.
    """

    _in_waves = True

    def __init__(self, system: System, num_envs: int, *, starts: Sampler | None = None) -> None:
        self.waiting = np.zeros(num_envs, dtype=bool)
        super().__init__(system, num_envs, starts=starts, autoreset_mode=AutoresetMode.SAME_STEP)

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Info]:
        attack, self.waiting = self._attack, ~self._attack.going
        rewards, failed, terminated, truncated = attack.step(actions)
        info = self._info(failed) | {"final_obs": self._by_environment()}
        if not attack.going.any():
            self._begin(np.ones(self.num_envs, dtype=bool))
        return attack.runs.observations(), rewards, terminated, truncated, info
