"""The stress `force` on a MuJoCo robot.

If the tester pushes the robot, the level of this stress is the limit of its push (`LimitedPush`).
Otherwise the stress is a constant push in a random direction (`SteadyPush`).
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.utils.errors import InputError
from harness.utils.seeding import stream

_POSES = 8  # how many poses are tried to find the directions in which a body can move


@dataclass(frozen=True)
class LimitedPush:
    """A `disturb` that applies a force of up to `most`. Each run scales it to its own limit."""

    push: Callable[[Any, Any, Any], Any]
    most: float

    def __call__(self, env: Any, action: Any, force: np.ndarray) -> Any:
        return self.push(env, action, force)


class SteadyPush:
    """A constant horizontal force on the first body that can move horizontally.

    It is added to any other force on that body.
    """

    def __init__(self, env: Any) -> None:
        self._env, robot, mujoco = env, env.unwrapped, sys.modules.get("mujoco")
        if not mujoco or not isinstance(getattr(robot, "data", None), mujoco.MjData):
            raise InputError("the stress force is for one MuJoCo robot, which this is not")
        for self._body in range(1, robot.model.nbody):
            self._axes = horizontal_axes(robot, self._body)
            if len(self._axes):
                return
        raise InputError("no body can move horizontally, so the stress force would do nothing")

    def begin(self, newtons: float, seed: int) -> None:
        """Choose the direction of the force for a new run."""
        direction = stream(seed, "force").standard_normal(len(self._axes))
        self._force = newtons * direction / np.linalg.norm(direction)

    def step(self, action: Any) -> Any:
        applied = self._env.unwrapped.data.xfrc_applied[self._body]
        others = applied[self._axes]
        applied[self._axes] = total = others + self._force
        outcome = self._env.step(action)
        if not np.array_equal(applied[self._axes], total):
            raise InputError(
                "the environment's step() writes to data.xfrc_applied, where it would replace the "
                "stress force"
            )
        applied[self._axes] = others
        return outcome


def horizontal_axes(robot: Any, body: int) -> np.ndarray:
    """The horizontal axes (0 for x, 1 for y) along which `body` can move.

    Several poses are tried, because one may be singular: a straight arm cannot move along its own
    length.
    """
    import mujoco

    model, rng = robot.model, np.random.default_rng(0)
    data, motions = mujoco.MjData(model), np.zeros((_POSES, 3, model.nv))
    data.qpos[:] = robot.init_qpos
    for motion in motions:
        mujoco.mj_kinematics(model, data)
        mujoco.mj_comPos(model, data)
        mujoco.mj_jacBodyCom(model, data, motion, None, body)
        mujoco.mj_integratePos(model, data.qpos, rng.uniform(-1, 1, model.nv), 1.0)
    return np.flatnonzero(np.abs(motions[:, :2]).max(axis=(0, 2), initial=0) > 1e-9)
