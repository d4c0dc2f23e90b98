"""A horizontal force on one body of a MuJoCo robot, as the tester's disturbance."""

from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError, suggest
from harness.building.mujoco_physics import named_bodies
from harness.building.mujoco_probes import idle_steps

_POSES = 8


def usual_force(model: Any) -> float:
    """A tenth of the robot's weight."""
    return 0.1 * 9.81 * float(model.body_mass.sum())


def push_arguments(env: Any, body: str, force: float, horizon: int) -> dict[str, Any]:
    robot = env.unwrapped
    if body not in (bodies := named_bodies(robot.model)):
        raise InputError(f"the robot has no body {body!r}; {suggest(str(body), bodies)}")
    if not isinstance(force, int | float) or not 0 < force < np.inf:
        raise InputError(f"force must be a positive number of newtons, not {force!r}")
    if not len(axes := _horizontal_axes(robot, bodies[body])):
        raise InputError(f"the body {body!r} cannot move horizontally, so a push would do nothing")
    if any(robot.data.xfrc_applied[bodies[body], axes].any() for _ in idle_steps(env, horizon)):
        raise InputError(
            f"the environment puts a force of its own on {body!r} (data.xfrc_applied), and it and "
            "the push would replace each other; push another body, or give disturbance and disturb"
        )
    space = spaces.Box(-force, force, axes.shape)
    return {"disturbance": space, "disturb": partial(_push, bodies[body], axes)}


def _horizontal_axes(robot: Any, body: int) -> np.ndarray:
    """Those along which it moves in any pose: a stretched arm cannot move along itself."""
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


def _push(body: int, axes: np.ndarray, env: Any, action: Any, force: np.ndarray) -> Any:
    env.unwrapped.data.xfrc_applied[body, axes] = force
    return action
