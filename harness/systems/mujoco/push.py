"""Implements `push`: the tester's action is a horizontal force on one body of a MuJoCo robot."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.simulation.stresses.pushes import horizontal_axes
from harness.systems.mujoco.physics import named_bodies
from harness.systems.mujoco.probes import idle_steps
from harness.utils.errors import InputError, suggest


def usual_force(model: Any) -> float:
    """The default for the largest push, in newtons: a tenth of the robot's weight."""
    return 0.1 * 9.81 * float(model.body_mass.sum())


def push_arguments(env: Any, body: str, force: float, horizon: int) -> dict[str, Any]:
    """The `disturbance` and `disturb` that push `body` with up to `force` on each axis."""
    robot = env.unwrapped
    if body not in (bodies := named_bodies(robot.model)):
        raise InputError(f"the robot has no body {body!r}; {suggest(str(body), bodies)}")
    if not isinstance(force, int | float | np.integer | np.floating) or not 0 < force < np.inf:
        raise InputError(f"force must be a positive number of newtons, not {force!r}")
    if not len(axes := horizontal_axes(robot, bodies[body])):
        raise InputError(f"the body {body!r} cannot move horizontally, so a push would do nothing")
    if any(robot.data.xfrc_applied[bodies[body], axes].any() for _ in idle_steps(env, horizon)):
        raise InputError(
            f"the environment puts a force of its own on {body!r} (data.xfrc_applied), so that "
            "force and the push would overwrite each other. Either push another body, or give "
            "disturbance and disturb"
        )
    space = spaces.Box(-force, force, axes.shape)
    return {"disturbance": space, "disturb": partial(_push, bodies[body], axes)}


def _push(body: int, axes: np.ndarray, env: Any, action: Any, force: np.ndarray) -> Any:
    env.unwrapped.data.xfrc_applied[body, axes] = force
    return action
