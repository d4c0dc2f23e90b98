"""A Stable-Baselines3 policy as a tester that may sample its actions."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from agents.array_policy import Normalizer, explore
from agents.rl.vec_normalize import read_vec_normalize
from harness.systems.testers import PolicyTester


class SB3Tester(PolicyTester):
    def __init__(
        self, model: Any, *, deterministic: bool = True, vec_normalize: Any = None
    ) -> None:
        super().__init__(model)
        self.sampled = not deterministic
        self.is_greedy = hasattr(self.policy, "q_net")
        self.deterministic = deterministic or self.is_greedy
        self.exploration_rate = float(getattr(model, "exploration_rate", 0.0))
        if isinstance(vec_normalize, str | os.PathLike):
            vec_normalize = read_vec_normalize(Path(vec_normalize))
        self.normalizer = Normalizer.from_vec_normalize(vec_normalize or self.normalizer)

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        super().reset(observations, rng)
        self._rng = rng

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        if not self.sampled:
            return super().act(observations, runs)
        if self.is_greedy:
            best = super().act(observations, runs)
            return explore(best, self.policy.action_space.n, self.exploration_rate, self._rng)
        import torch

        # SB3 samples from torch's global generator, so borrow it and put it back.
        devices = [self.policy.device] if self.policy.device.type == "cuda" else []
        with torch.random.fork_rng(devices):
            seed = int(self._rng.integers(2**63))
            (torch.manual_seed if devices else torch.default_generator.manual_seed)(seed)
            if getattr(getattr(self.policy, "actor", self.policy), "use_sde", False):
                self.policy.reset_noise(len(runs))  # or the whole batch would share one draw
            return super().act(observations, runs)
