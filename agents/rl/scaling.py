"""Scales observations and actions to about unit size for training.

The scaling is then folded into the policy's first and last layers. So the saved policy acts on the
system's own values, with no separate statistics that could be lost.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space

from agents.array_policy import choices_of
from harness.simulation.observations import flat_rows

Shield = Callable[[np.ndarray, np.ndarray], np.ndarray]  # observations, actions -> actions
_STEPS_TO_MEASURE = 60


class Scaled(VectorWrapper):
    """The scaled environment. Its horizon terminates a run, since no reward can come after it."""

    def __init__(self, envs: Any, shield: Shield | None, seed: int) -> None:
        super().__init__(envs)
        self._shield, self._seen_space = shield, envs.single_observation_space
        self.real_actions = real = envs.single_action_space
        shape = self._seen_space.shape if isinstance(self._seen_space, spaces.Box) else None
        shape = shape or (spaces.flatdim(self._seen_space),)
        self.single_observation_space = spaces.Box(-np.inf, np.inf, shape)
        if isinstance(real, spaces.Box):
            self.middle, self.half = (real.high + real.low) / 2, (real.high - real.low) / 2
            self.single_action_space = spaces.Box(-1, 1, real.shape)
        else:
            counts = choices_of(real)
            self.single_action_space = (
                spaces.MultiDiscrete(counts) if real.shape else spaces.Discrete(counts[0])
            )
        self.mean, self.std = np.zeros(1), np.ones(1)
        actions = batch_space(self.single_action_space, self.num_envs)
        actions.seed(seed)
        seen = [self.reset(seed=seed)[0]]
        seen += [self.step(actions.sample())[0] for _ in range(_STEPS_TO_MEASURE)]
        rows = np.concatenate(seen).reshape(len(seen) * self.num_envs, -1).astype(float)
        self.mean, self.std = rows.mean(axis=0), rows.std(axis=0)
        self.std[self.std <= 1e-5 * np.abs(self.mean) + 1e-12] = 1

    def reset(self, *, seed: Any = None, options: Any = None) -> Any:
        observations, info = self.env.reset(seed=seed, options=options)
        return self._scaled(observations), info

    def step(self, actions: Any) -> Any:
        real = self.real_actions
        if isinstance(real, spaces.Box):
            actions = self.middle + self.half * actions
        else:
            actions = actions.reshape(-1, *real.shape) + real.start
        if self._shield is not None:
            actions = self._shield(self._seen, actions)
        observations, rewards, terminated, truncated, _ = self.env.step(actions)
        scaled, done = self._scaled(observations), terminated | truncated
        return scaled, rewards, done, done & False, {"final_obs": scaled}

    def _scaled(self, observations: Any) -> np.ndarray:
        self._seen = observations
        rows = (flat_rows(self._seen_space, observations, self.num_envs) - self.mean) / self.std
        return rows.reshape(-1, *self.single_observation_space.shape or ()).astype(np.float32)


@contextmanager
def unscaled(model: Any, scaled: Scaled | None) -> Iterator[None]:
    """Within this, `model` acts on the system's own observations and actions."""
    policy, space = model.policy, model.action_space
    weights = deepcopy(policy.state_dict())
    try:
        if scaled is not None:
            with torch.no_grad():
                _fold(policy, scaled)
            if isinstance(space, spaces.Box):
                model.action_space = policy.action_space = scaled.real_actions
        yield
    finally:
        policy.load_state_dict(weights)
        model.action_space = policy.action_space = space


def _fold(policy: Any, scaled: Scaled) -> None:
    def tensor(array: np.ndarray) -> torch.Tensor:
        return torch.as_tensor(array.ravel(), dtype=torch.float32)

    if hasattr(policy, "mlp_extractor"):
        networks = [policy.mlp_extractor.policy_net, policy.mlp_extractor.value_net]
    else:
        critics = policy.critic.q_networks + policy.critic_target.q_networks
        networks = [policy.actor.latent_pi, *critics]
    for first, *_ in networks:
        on_observations = first.weight[:, : len(scaled.mean)]
        on_observations /= tensor(scaled.std)
        first.bias -= on_observations @ tensor(scaled.mean)
    if hasattr(policy, "log_std"):  # SAC squashes into its action space by itself
        half, last = tensor(scaled.half), policy.action_net
        last.weight *= half[:, None]
        last.bias.mul_(half).add_(tensor(scaled.middle))
        policy.log_std += half.clamp(min=1e-9).log()
