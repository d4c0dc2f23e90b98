"""Short trial runs of a MuJoCo environment, without the subject, to learn how it behaves.

They show whether it ever terminates, and whether it applies forces of its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from harness.simulation.actions import ActionChecker

_IDLE_RUNS, _MAX_IDLE_STEPS = 3, 200
# How far from the initial pose to look, in metres or radians, and how many poses to try at each
# distance.
_DISTANCES, _POSES = (0.1, 0.3, 1, 3, 10, 100), 24


def idle_steps(env: Any, horizon: int) -> Iterator[bool]:
    """Make a few runs with idle actions. After each reset and step, yield `terminated`."""
    with suppress(Exception):  # an error here will recur in a job, which reports it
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
    """Whether it terminates from any of many random poses, or when it is left alone."""
    with _warnings_silenced():
        return any(_steps_from_random_poses(env)) or any(idle_steps(env, horizon))


def _steps_from_random_poses(env: Any) -> Iterator[bool]:
    """Take one step from each of many random poses, and yield `terminated`."""
    import mujoco

    robot, rng = env.unwrapped, np.random.default_rng(0)
    for seed, distance in enumerate(np.repeat(_DISTANCES, _POSES)):
        with suppress(Exception):  # the environment may reject such an extreme pose
            env.reset(seed=seed)
            moves = rng.uniform(-distance, distance, (2, robot.model.nv))
            moves *= rng.random(moves.shape) < rng.uniform(0.2, 1)
            pose = robot.data.qpos.copy()
            mujoco.mj_integratePos(robot.model, pose, moves[0], 1.0)
            robot.set_state(pose, moves[1])
            yield env.step(ActionChecker(env.action_space, env.action_space.dtype).idle())[2]


@contextmanager
def _warnings_silenced() -> Iterator[None]:
    """Stop MuJoCo from printing warnings of instability, and from writing a log file."""
    import mujoco

    before = mujoco.get_mju_user_warning()
    mujoco.set_mju_user_warning(lambda _: None)
    try:
        with np.errstate(all="ignore"):
            yield
    finally:
        mujoco.set_mju_user_warning(before)
