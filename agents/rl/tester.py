"""A Stable-Baselines3 policy as a tester that may sample its actions."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.array_policy import Normalizer, explore
from agents.rl.vec_normalize import read_vec_normalize
from harness.simulation.testers.adapters import PolicyTester


def _ranks_actions(policy: Any) -> bool:
    """Whether it has values and no distribution, as in DQN, where the algorithm explores."""
    is_discrete = isinstance(getattr(policy, "action_space", None), spaces.Discrete)
    return is_discrete and hasattr(policy, "_predict") and not hasattr(policy, "action_dist")


class SB3Tester(PolicyTester):
    def __init__(
        self, model: Any, *, deterministic: bool = True, vec_normalize: Any = None
    ) -> None:
        super().__init__(model, normalized_elsewhere=vec_normalize is not None)
        self.sampled = not deterministic
        self.is_greedy = _ranks_actions(self.policy)
        self.deterministic = deterministic or self.is_greedy
        self.adopt_exploration(getattr(model, "__dict__", {}))
        if isinstance(vec_normalize, str | os.PathLike):
            vec_normalize = read_vec_normalize(Path(vec_normalize))
        self.normalizer = Normalizer.from_vec_normalize(vec_normalize or self.normalizer)
        self._rng = np.random.default_rng()

    def adopt_exploration(self, algorithm: Mapping[str, Any]) -> None:
        self.exploration_rate = float(algorithm.get("exploration_rate", 0.0))
        self._steps_of_noise = int(algorithm.get("sde_sample_freq", -1))

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        super().reset(observations, rng)
        self._rng = rng

    def predict(self, observations: np.ndarray, **keywords: Any) -> Any:
        """It samples if it was made to, whatever the caller asks."""
        if not self.sampled:
            return super().predict(observations, **keywords)
        if self.is_greedy:
            best, state = super().predict(observations, **keywords | {"deterministic": True})
            choices = self.policy.action_space.n
            return explore(best, choices, self.exploration_rate, self._rng), state
        import torch

        # SB3 samples from torch's global generator, so borrow it and put it back.
        devices = [self.policy.device] if self.policy.device.type == "cuda" else []
        with torch.random.fork_rng(devices):
            seed = int(self._rng.integers(2**63))
            (torch.manual_seed if devices else torch.default_generator.manual_seed)(seed)
            actor = getattr(self.policy, "actor", self.policy)
            keywords["deterministic"] = False
            if getattr(actor, "use_sde", False):
                return self._predict_with_held_noise(actor, observations, keywords)
            return super().predict(observations, **keywords)

    def _predict_with_held_noise(
        self, actor: Any, observations: np.ndarray, keywords: dict[str, Any]
    ) -> Any:
        """gSDE keeps each run's noise for `sde_sample_freq` steps, or else for the whole run.

        The noise and its age travel at the end of `state`, which callers keep run by run.
        """
        import torch

        starting = np.asarray(keywords["episode_start"])
        actor.reset_noise(len(starting))
        noise = actor.action_dist.exploration_matrices.detach().cpu().numpy()
        *state, held, age = keywords.get("state") or (noise[None], np.zeros((1, len(starting))))
        is_due = starting | (age[0] == self._steps_of_noise)
        noise = np.where(is_due[:, None, None], noise, held[0])
        matrices = torch.as_tensor(noise, device=self.policy.device)
        actor.action_dist.exploration_matrices, actor.action_dist.exploration_mat = (
            matrices,
            matrices[0],
        )
        actions, state = super().predict(observations, **keywords | {"state": tuple(state) or None})
        return actions, (*(state or ()), noise[None], np.where(is_due, 1, age + 1))
