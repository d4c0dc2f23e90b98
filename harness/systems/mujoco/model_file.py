"""The entry point of `from_mujoco`, and the extra steps that a plain model file needs.

A file is first wrapped in an environment. After that, `robot.py` treats it like any other robot.
"""

import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness.simulation.environments.making import make
from harness.simulation.failure.goal import refuse_goal_without_an_environment
from harness.systems.arguments import FAILURES
from harness.systems.mujoco.robot import robot_arguments
from harness.systems.mujoco.state import Joints
from harness.utils.display import listed
from harness.utils.errors import InputError, require_extra
from harness.utils.notes import Note, assumption, caveat


def is_model_file(env: Any) -> bool:
    is_named_so = isinstance(env, str) and env.lower().endswith((".xml", ".mjcf", ".urdf"))
    return is_named_so or isinstance(env, os.PathLike)


def mujoco_arguments(
    env: Any, reading: dict[str, Any], pushing: tuple[Any, Any, Any], given: dict[str, Any]
) -> tuple[dict[str, Any], list[Note]]:
    """Returns the arguments for `GymSystem`, and notes on what was assumed.

    `reading` holds `keyframe`, `frame_skip` and `observe`. `pushing` is `(spread, push, force)`.
    """
    if is_model_file(env):
        return _of_a_file(env, reading, pushing, given)
    for key in (key for key, value in reading.items() if value is not None):
        raise InputError(
            f"{key} is for a model file. To configure a Gymnasium environment, use env_kwargs"
        )
    arguments, notes = robot_arguments(env, *pushing, given)
    return arguments | {"env": env}, notes


def _of_a_file(
    path: Any, reading: dict[str, Any], pushing: tuple[Any, Any, Any], given: dict[str, Any]
) -> tuple[dict[str, Any], list[Note]]:
    require_extra("from_mujoco", "mujoco", "mujoco")
    from harness.simulation.environments.mujoco_file import ModelFile

    refuse_goal_without_an_environment(given.get("must_succeed"), "a model file has only states")
    _check(reading, {key for key, value in given.items() if value is not None})
    reading = reading | {"frame_skip": int(reading["frame_skip"] or 1)}
    is_read = isinstance(path, ModelFile)  # true when `replace` rebuilds a system
    file = path if is_read else ModelFile.read(Path(path).expanduser().resolve())
    file, notes = replace(file, **reading, reset_spread=None), []
    with closing(make(file, {})) as env:
        robot: Any = env.unwrapped
        if isinstance(given.get("starts"), str):  # a file has no random reset, so give it one
            file.reset_spread = np.array(Joints.of(robot).reach(pushing[0]))
        keys = [repr(robot.model.key(key).name or key) for key in range(robot.model.nkey)]
        if not robot.model.nu:
            notes.append(_without_actuators(file, given))
    if keys and file.keyframe is None:
        text = f"No keyframe was given, so the pose is qpos0, and not {listed(keys, 'or')}."
        notes.append(assumption("no-keyframe", text))
    arguments, more = robot_arguments(file, *pushing, given)
    return arguments | {"env": file, "terminated": None}, notes + more


def _without_actuators(file: Any, given: dict[str, Any]) -> Note:
    """A note, or an error if the tester needs actuators. Such a model can still be pushed."""
    if given.get("disturbance") is not None and given.get("disturb") is None:
        raise InputError(
            f"the model {file} has no actuators, so neither the subject nor the disturbance can "
            "move it. Add an <actuator> element to it, or give push='BODY' in place of the "
            "disturbance to apply a force to a body"
        )
    text = "The model has no actuators, so no controller had any effect on it."
    return caveat("no-actuators", text).with_warning(
        "the model has no actuators, so no controller was tested."
    )


def _check(reading: dict[str, Any], given: set[str]) -> None:
    for key in sorted(given & {"terminated", "failed_info", "env_kwargs"}):
        raise InputError(f"a model file takes no {key}, since it has no environment around it")
    if not given & FAILURES:
        raise InputError("a model file never ends a run, so give failed or a requirement")
    skip, observe = reading["frame_skip"], reading["observe"]
    if skip is not None and (not isinstance(skip, int | np.integer) or skip < 1):
        raise InputError(f"frame_skip must be a whole number of at least 1, not {skip!r}")
    if observe is not None and not callable(observe):
        raise InputError(f"observe must be a function, not {observe!r:.80}")
