"""The Stable-Baselines3 side of training: the model, and its checkpoints."""

import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

from agents.rl.loading import TRAINING_NOTE
from agents.rl.scaling import Scaled, unscaled
from agents.rl.vec_env import VecEnvAdapter
from harness.simulation.system import System
from harness.storage.folder import write_atomically
from harness.systems.adversary.waves import AdversaryWaves

# Many environments and large minibatches, since a step costs next to nothing and a call to torch
# does not.
ENVIRONMENTS = {"ppo": 256, "sac": 64}
_PPO_STEPS_PER_UPDATE = 32
_WHOLE_VECTORS = 2  # environments, if each run needs a whole vector environment
_UPDATES = 200  # the policy updates to aim for on other systems, however few the steps


def environments_for(system: System, algorithm: str, steps: int, in_waves: bool) -> int:
    most = ENVIRONMENTS[algorithm] // (1 if system.native_batch else 8)
    if system.slots:  # a vector environment steps all of its copies, so use them all
        return min(system.slots.count, ENVIRONMENTS[algorithm]) if in_waves else _WHOLE_VECTORS
    return int(np.clip(steps // (_PPO_STEPS_PER_UPDATE * _UPDATES // 2), min(8, most), most))


def new_model(algorithm: str, envs: VectorEnv, width: int, steps: int, seed: int) -> Any:
    shared: dict[str, Any] = {
        "policy": "MlpPolicy",
        "env": VecEnvAdapter(envs),
        "policy_kwargs": {"net_arch": [width, width], "activation_fn": torch.nn.ReLU},
        "learning_rate": 1e-3,
        "gamma": 0.98,
        "seed": seed,
        "device": "cpu",
    }
    if algorithm == "ppo" and isinstance(envs, Scaled):
        each = int(np.clip(steps // (_UPDATES * envs.num_envs), _PPO_STEPS_PER_UPDATE, 128))
        shared |= {"gamma": 0.99, "learning_rate": _falling_rate}
        return PPO(n_steps=each, batch_size=each * envs.num_envs // 4, n_epochs=4, **shared)
    if algorithm == "ppo":
        return PPO(n_steps=_PPO_STEPS_PER_UPDATE, batch_size=2048, n_epochs=4, **shared)
    warm_up = min(10_000, steps // 4)
    return SAC(buffer_size=min(steps, 10**6), batch_size=512, learning_starts=warm_up, **shared)


def _falling_rate(remaining: float) -> float:
    return 3e-3 * max(remaining, 0.02)


def save_model(model: Any, path: Path, note: dict[str, Any], scaled: Scaled | None) -> None:
    """An ordinary SB3 zip, plus a note of how it was trained, so its shield is not forgotten."""
    file = io.BytesIO()
    with unscaled(model, scaled):
        model.save(file)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(TRAINING_NOTE, json.dumps(note))
    write_atomically(path, file.getvalue())


class EachStep(BaseCallback):
    """Calls `go_on(steps so far)`, and stops the training when it says no."""

    def __init__(self, go_on: Callable[[int], bool]) -> None:
        super().__init__()
        self._go_on = go_on

    def _on_step(self) -> bool:
        return self._go_on(self.num_timesteps)


class WithoutWaiting(BaseCallback):
    """Removes padding steps from the training data.

    A vector environment resets all its copies together, so a copy whose run has ended waits for the
    rest. Its steps in the buffer are overwritten with copies of real steps.
    """

    def __init__(self, envs: AdversaryWaves, seed: int) -> None:
        super().__init__()
        self._envs, self._rng = envs, np.random.default_rng(seed)
        self._waited: list[np.ndarray] = []

    def _on_step(self) -> bool:
        self._waited.append(self._envs.waiting)
        return True

    def _on_rollout_end(self) -> None:
        waited, self._waited = np.array(self._waited), []
        model: Any = self.model
        buffer = model.rollout_buffer if isinstance(model, PPO) else model.replay_buffer
        steps = (buffer.pos - len(waited) + np.arange(len(waited))) % buffer.buffer_size
        empty, real = np.argwhere(waited), np.argwhere(~waited)
        real = self._rng.choice(real, len(empty))
        for array in vars(buffer).values():
            if getattr(array, "shape", ())[:2] == (buffer.buffer_size, buffer.n_envs):
                array[steps[empty[:, 0]], empty[:, 1]] = array[steps[real[:, 0]], real[:, 1]]
