"""Short trials of a MuJoCo environment, to see what it does. None runs the subject."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from harness.simulation.actions import ActionChecker

_IDLE_RUNS, _MAX_IDLE_STEPS = 3, 200
_DISTANCES, _POSES = (0.1, 0.3, 1, 3, 10, 100), 24  # in metres and radians; of each


def idle_steps(env: Any, horizon: int) -> Iterator[bool]:
    """Pauses after each reset and step of a few runs, and says whether the run has terminated."""
    with suppress(Exception):  # a fault is for a job's own runs to count
        actions = ActionChecker(env.action_space, env.action_space.dtype)
        for seed in range(_IDLE_RUNS):
            env.reset(seed=seed)
            yield False
            for _ in range(min(horizon, _MAX_IDLE_STEPS)):
                _, _, terminated, truncated, _ = env.step(actions.idle())
                yield terminated
                if terminated or truncated:
                    break


def is_seen_to_terminate(env: Any, horizon: int) -> bool:
    """Whether it does so in any of many states, near its pose and far from it, or left alone."""
    with _warnings_silenced():
        return any(_steps_from_afar(env)) or any(idle_steps(env, horizon))


def _steps_from_afar(env: Any) -> Iterator[bool]:
    import mujoco

    robot, rng = env.unwrapped, np.random.default_rng(0)
    for seed, distance in enumerate(np.repeat(_DISTANCES, _POSES)):
        with suppress(Exception):  # it need not be defined so far out
            env.reset(seed=seed)
            moves = rng.uniform(-distance, distance, (2, robot.model.nv))
            moves *= rng.random(moves.shape) < rng.uniform(0.2, 1)
            pose = robot.data.qpos.copy()
            mujoco.mj_integratePos(robot.model, pose, moves[0], 1.0)
            robot.set_state(pose, moves[1])
            yield env.step(ActionChecker(env.action_space, env.action_space.dtype).idle())[2]


@contextmanager
def _warnings_silenced() -> Iterator[None]:
    """MuJoCo would print of an unstable simulation, and write a log into the working folder."""
    import mujoco

    before = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        mujoco.set_mju_user_warning(before)
