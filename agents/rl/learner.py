"""The Stable-Baselines3 side of training: the model, and its checkpoints."""

import io
import json
import zipfile
from pathlib import Path
from typing import Any

import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback

from agents.rl.loading import TRAINING_NOTE
from agents.rl.vec_env import VecEnvAdapter
from harness.runs.progress import ProgressBar
from harness.storage.folder import write_atomically

# Many environments and large minibatches, since a step costs next to nothing and a call to torch
# does not.
ENVIRONMENTS = {"ppo": 256, "sac": 64}
_PPO_STEPS_PER_UPDATE = 32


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
    if algorithm == "ppo":
        return PPO(n_steps=_PPO_STEPS_PER_UPDATE, batch_size=2048, n_epochs=4, **shared)
    warm_up = min(10_000, steps // 4)
    return SAC(buffer_size=min(steps, 10**6), batch_size=512, learning_starts=warm_up, **shared)


def save_model(model: Any, path: Path, note: dict[str, Any]) -> None:
    """An ordinary SB3 zip, plus a note of how it was trained, so its shield is not forgotten."""
    file = io.BytesIO()
    model.save(file)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(TRAINING_NOTE, json.dumps(note))
    write_atomically(path, file.getvalue())


class Watcher(BaseCallback):
    """Moves the progress bar, and saves a checkpoint every `interval` steps."""

    def __init__(
        self, bar: ProgressBar, steps: int, folder: Path, interval: int, note: dict[str, Any]
    ) -> None:
        super().__init__()
        self._bar, self._steps = bar, steps
        self._folder, self._interval, self._note = folder, interval, note

    def _on_step(self) -> bool:
        taken = self.training_env.num_envs
        self._bar.advance("training", taken, self._steps)
        if self.num_timesteps % self._interval < taken:
            self._folder.mkdir(exist_ok=True)
            save_model(self.model, self._folder / f"step-{self.num_timesteps}.zip", self._note)
        return True
