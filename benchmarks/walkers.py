"""Hopper and Ant under published linear policies, which are not part of this project.

They are by Horia Mania, Aurelia Guy and Benjamin Recht (arXiv 1803.07055), from `trained_policies`
of github.com/modestyachts/ARS. A folder of them holds `ars_hopper.npz` and `ars_ant.npz`, each
with the arrays `W`, `mean` and `std`.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import mujoco
import numpy as np

import harness


class LinearPolicy:
    def __init__(self, file: Path, inputs: int) -> None:
        with np.load(file) as arrays:
            self.gains = arrays["W"][:, :inputs]
            self.mean, self.std = arrays["mean"][:inputs], arrays["std"][:inputs]

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        return (self.gains @ ((observation - self.mean) / self.std)).clip(-1, 1)


@dataclass
class SteadyPush:
    """A tester that draws a force for each run, and holds it."""

    force: float
    axes: int

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._forces = self.force * rng.uniform(-1, 1, (len(observations), self.axes))

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return self._forces[runs]


@dataclass(frozen=True, eq=False)
class Walker:
    make: Any
    policy: LinearPolicy
    horizon: int
    spread: np.ndarray
    push: SteadyPush

    def system(self, **changes: Any) -> harness.GymSystem:
        arguments = {"subject": self.policy, "horizon": self.horizon, "spread": self.spread}
        arguments |= {"push": "torso", "force": self.push.force}
        return harness.GymSystem.from_mujoco(self.make, **arguments | changes)

    def fails(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulated apart from the harness."""
        env, failed = self.make().unwrapped, []
        self.push.reset(starts, rng)
        for start, force in zip(starts, self.push.act(starts, np.arange(len(starts))), strict=True):
            env.reset(seed=0)
            # A start has a rotation vector where MuJoCo has a quaternion.
            pose, (offsets, velocities) = np.zeros(env.model.nq), np.split(start, 2)
            pose[3] = env.model.nq > env.model.nv
            mujoco.mj_integratePos(env.model, pose, offsets, 1)
            env.set_state(pose, velocities)
            env.data.body("torso").xfrc_applied[: len(force)] = force
            observation, has_fallen, steps = env._get_obs(), False, 0
            while steps < self.horizon and not has_fallen:
                observation, _, has_fallen, _, _ = env.step(self.policy(observation))
                steps += 1
            failed.append(has_fallen)
        return np.array(failed)


def hopper(policies: Path) -> Walker:
    """12 dimensions, each within 0.1 of standing still."""
    policy = LinearPolicy(policies / "ars_hopper.npz", 11)
    return Walker(
        partial(gymnasium.make, "Hopper-v5"), policy, 100, np.full(12, 0.1), SteadyPush(15.0, 1)
    )


def ant(policies: Path) -> Walker:
    """28 dimensions: place, orientation, eight joints, and the speed of each."""
    make = partial(gymnasium.make, "Ant-v5", include_cfrc_ext_in_observation=False)
    spread = np.repeat([0.4, 0.2, 0.8, 0.4, 1.0], [2, 1, 3, 8, 14])
    return Walker(make, LinearPolicy(policies / "ars_ant.npz", 27), 60, spread, SteadyPush(0.9, 2))
