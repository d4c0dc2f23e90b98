"""Works out the arguments of `GymSystem` for a Gymnasium MuJoCo robot, from its model."""

from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from harness.simulation.environments.making import is_bare, make
from harness.simulation.failure.goal import BY_TERMINATING
from harness.simulation.hidden_state.wrappers import layers
from harness.simulation.stresses.kinds import Stress
from harness.simulation.stresses.pushes import LimitedPush
from harness.systems.arguments import FAILURES, check_horizon
from harness.systems.mujoco.physics import notes_on_what_is_not_scaled, physics_setter
from harness.systems.mujoco.probes import is_seen_to_terminate
from harness.systems.mujoco.push import push_arguments, usual_force
from harness.systems.mujoco.state import Joints, refuse_unknown_observation
from harness.utils.display import listed
from harness.utils.errors import InputError, require_extra
from harness.utils.notes import Note, assumption
from harness.utils.provenance import package_of
from harness.utils.seeding import global_generators_restored


def robot_arguments(
    source: Any, spread: Any, push: str | None, force: float | None, given: dict[str, Any]
) -> tuple[dict[str, Any], list[Note]]:
    """Returns the arguments, and notes on what was assumed. Those in `given` take priority."""
    require_extra("from_mujoco", "mujoco", "mujoco")
    check_horizon(given["horizon"])
    given, notes = {key: value for key, value in given.items() if value is not None}, list[Note]()
    stress = Stress.of(given.get("stress"))
    if push is not None and given.get("disturbs") == "observation":
        raise InputError("give either push or disturbs='observation': the tester does only one")
    if limits_the_push := push is not None and "force" in stress.names:
        if own := sorted(given.keys() & {"disturbance", "disturb"}):
            raise InputError(f"with push, the stress force sets the push, so leave out {own[0]}")
        if force is not None:
            raise InputError("give either force or the stress force: each is the largest push")
        force = stress.span("force")[1]
    with (
        global_generators_restored(),
        closing(make(source, dict(given.get("env_kwargs", {})))) as env,
    ):
        robot: Any = env.unwrapped
        if not hasattr(robot, "init_qpos"):
            raise InputError(f"{type(robot).__name__} is not a Gymnasium MuJoCo environment")
        joints, physics = Joints.of(robot), {}
        # Read the model before a reset can edit it.
        if given.get("vary") and "set_parameters" not in given:
            physics["set_parameters"] = physics_setter(robot.model, given["vary"])
            notes += notes_on_what_is_not_scaled(robot.model, given["vary"])
        strength = usual_force(robot.model) if force is None else force
        if "set_state" not in given and not isinstance(given.get("starts"), str):
            refuse_unknown_observation(robot)
        ends = _ends_in_failure(env, given, notes)
        arguments: dict[str, Any] = physics | {
            "names": joints.names,
            "units": joints.units,
            "get_state": joints.state.get,
            "set_state": joints.state.set,
            "beneath_wrappers": not is_bare(env),
            "outside": "free",
            "terminated": "failure" if ends else None,
            "margin": _health_margin(robot, joints.names) if ends else None,
        }
        reach = joints.reach(spread)
        if "starts" not in given and not {"low", "high"} <= given.keys():
            arguments |= _box_of_starts(env, joints, reach, notes)
        if push is not None:
            arguments |= push_arguments(env, push, strength, given["horizon"])
            if limits_the_push:
                arguments["disturb"] = LimitedPush(arguments["disturb"], strength)
        elif force is not None:
            raise InputError("force needs a push as well. Give push the name of the body to push")
    if push is not None and "subject" not in given:
        raise InputError(
            "push needs a subject as well. Give subject the controller that is to be tested"
        )
    if push is not None and force is None:
        text = f"No force was given, so pushes reach a tenth of the weight: {strength:.3g} N."
        notes.append(assumption("usual-force", text, force=strength))
    return arguments | given, notes


def _ends_in_failure(env: Any, given: dict[str, Any], notes: list[Note]) -> bool:
    """Whether terminating should count as failure.

    Gymnasium's own robots terminate only when they fall. For any other environment it is a guess,
    which is added to `notes`.
    """
    name, horizon = type(env.unwrapped).__name__, given["horizon"]
    is_gymnasiums = all(
        package_of(type(each)) == "gymnasium" for each in [*layers(env), env.unwrapped]
    )
    if given.get("must_succeed") == BY_TERMINATING:
        if is_gymnasiums:
            raise InputError(
                f"{name} terminates only when it falls, so must_succeed='terminated' would count "
                "a fall as success. Give must_succeed a function of a step."
            )
        return False
    terminates = is_seen_to_terminate(env, horizon)
    user_said_so = not is_gymnasiums and given.get("terminated") == "failure"
    if not (terminates or user_said_so or given.keys() & FAILURES):
        raise InputError(
            f"{name} never ends a run, in any state that was tried, so give failed or a "
            "requirement" + ("" if is_gymnasiums else "; or terminated='failure', if it can")
        )
    if not is_gymnasiums and "terminated" not in given:
        text = f"It was not said what {name} means by terminating, so that counted as a failure."
        notes += [assumption("terminating-is-failure", text)] * terminates
    return terminates or not is_gymnasiums


def _box_of_starts(
    env: Any, joints: Joints, reach: np.ndarray, notes: list[Note]
) -> dict[str, np.ndarray]:
    """`low` and `high`, at a distance of `reach` on each side of the robot's initial state."""
    centre = joints.centre(env, reach)
    joints.refuse_more_than_half_a_turn(centre - reach, centre + reach)
    if moved := [joints.names[dim] for dim in np.flatnonzero(centre != joints.initial)]:
        text = (
            f"reset() does not give the model's initial pose, so in {listed(moved)} the starts "
            "were spread around the pose that it does give."
        )
        notes.append(assumption("pose-of-reset", text, dimensions=moved))
    return {"low": centre - reach, "high": centre + reach}


def _health_margin(robot: Any, names: list[str]) -> Any:
    """A margin from the height and tilt that Gymnasium's walking robots call healthy, or None."""
    ranges: list[Any] = [
        (names.index(name), *getattr(robot, attribute))
        for attribute, name in [
            ("_healthy_z_range", "rootz"),
            ("_healthy_z_range", "root_z"),
            ("_healthy_angle_range", "rooty"),
        ]
        if hasattr(robot, attribute) and name in names
    ]
    return partial(_room_in, ranges) if ranges else None


def _room_in(ranges: list[tuple[int, float, float]], state: np.ndarray) -> float:
    """The distance from `state` to the nearest end of any of the `ranges`."""
    return min(min(state[dim] - low, high - state[dim]) for dim, low, high in ranges)
