"""The arguments of a `GymSystem` for a Gymnasium MuJoCo robot, read from its model."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError, require_extra, suggest
from harness.base.seeding import global_generators_restored
from harness.simulators.making import is_bare, make

_FREE, _BALL, _SLIDE = 0, 1, 2  # MuJoCo's kinds of joint; the fourth is a hinge
_NEVER_END = "HalfCheetahEnv", "SwimmerEnv", "ReacherEnv", "PusherEnv", "HumanoidStandupEnv"
_SCALES = {
    "mass_scale": ("body_mass", "body_inertia"),
    "friction_scale": ("geom_friction", "pair_friction"),
    "damping_scale": ("dof_damping",),
}


def robot_arguments(
    source: Any, spread: Any, push: str | None, force: float | None, given: dict[str, Any]
) -> dict[str, Any]:
    """`given` are the user's own, which come first."""
    require_extra("from_mujoco", "mujoco", "mujoco")
    with (
        global_generators_restored(),
        closing(make(source, dict(given.get("env_kwargs") or {}))) as env,
    ):
        robot: Any = env.unwrapped
        if not hasattr(robot, "init_qpos"):
            raise InputError(f"{type(robot).__name__} is not a Gymnasium MuJoCo environment")
        ends = getattr(robot, "_terminate_when_unhealthy", type(robot).__name__ not in _NEVER_END)
        if not ends and all(
            given.get(key) is None for key in ("failed", "failed_info", "requirement", "failed_run")
        ):
            raise InputError(
                f"{type(robot).__name__} never ends a run, so give failed or a requirement"
            )
        names, units, centre, has_quaternions = _dimensions(robot)
        state = _State(robot.init_qpos.copy(), centre[: robot.model.nv], has_quaternions)
        reach = _spread(spread, names)
        arguments = {
            "low": centre - reach,
            "high": centre + reach,
            "names": names,
            "units": units,
            "get_state": state.get,
            "set_state": state.set,
            "beneath_wrappers": not is_bare(env),
            "outside": "free",
            "terminated": "failure" if ends else None,
            "margin": _health_margin(robot, names) if ends else None,
        }
        if given.get("starts") is not None:
            del arguments["low"], arguments["high"]
        if given.get("vary") and given.get("set_parameters") is None:
            arguments["set_parameters"] = _Physics.of(robot.model, given["vary"])
        if push is not None:
            arguments |= _pushing(robot, push, force)
        elif force is not None:
            raise InputError("force needs a push as well, which names the body")
    if push is not None and given["subject"] is None:
        raise InputError("push needs a subject as well")
    return arguments | {key: value for key, value in given.items() if value is not None}


@dataclass(frozen=True, eq=False)
class _State:
    """Positions, then velocities. An orientation is a rotation vector from the initial pose.

    A box of quaternions would hold almost none of unit length.
    """

    pose: np.ndarray
    centre: np.ndarray
    has_quaternions: bool

    def get(self, env: Any) -> np.ndarray:
        data = (robot := env.unwrapped).data
        if not self.has_quaternions:
            return np.concatenate([data.qpos, data.qvel])
        import mujoco

        moved = np.empty(len(self.centre))
        mujoco.mj_differentiatePos(robot.model, moved, 1.0, self.pose, data.qpos)
        return np.concatenate([self.centre + moved, data.qvel])

    def set(self, env: Any, state: np.ndarray) -> Any:
        import mujoco

        robot, (positions, velocities) = env.unwrapped, np.split(state, 2)
        if self.has_quaternions:
            moved, positions = positions - self.centre, self.pose.copy()
            mujoco.mj_integratePos(robot.model, positions, moved, 1.0)
        robot.set_state(positions, velocities)
        return robot._get_obs()


def _dimensions(robot: Any) -> tuple[list[str], list[str], np.ndarray, bool]:
    """Names, units, the initial state, and whether any joint is held as a quaternion."""
    model, names, units, centre = robot.model, list[str](), list[str](), list[float]()
    for index, kind in enumerate(model.jnt_type.tolist()):
        name, first = model.joint(index).name or f"joint{index}", model.jnt_qposadr[index]
        name = "".join(letter if letter.isalnum() else "_" for letter in name)
        own = {_FREE: ["_x", "_y", "_z"], _BALL: []}.get(kind, [""])
        turns = ["_rx", "_ry", "_rz"] * (kind in (_FREE, _BALL))
        names += [name + axis for axis in own + turns]
        units += ["m" if kind in (_FREE, _SLIDE) else "rad"] * len(own) + ["rad"] * len(turns)
        centre += [*robot.init_qpos[first : first + len(own)], *[0.0] * len(turns)]
    names, units = (
        names + [f"{name}_vel" for name in names],
        units + [f"{unit}/s" for unit in units],
    )
    return names, units, np.concatenate([centre, robot.init_qvel]), model.nq != model.nv


def _spread(spread: Any, names: list[str]) -> np.ndarray:
    if isinstance(spread, Mapping):
        for name in spread.keys() - set(names):
            raise InputError(f"the robot has no dimension {name!r}; {suggest(name, names)}")
        spread = [spread.get(name, 0.0) for name in names]
    try:
        reach = np.broadcast_to(np.array(spread, dtype=float), len(names))
    except (TypeError, ValueError):
        raise InputError(f"spread must be one number, or {len(names)}, or some by name") from None
    if not (reach >= 0).all():
        raise InputError(f"spread must be zero or more, not {spread!r}")
    return reach


def _health_margin(robot: Any, names: list[str]) -> Any:
    """From the ranges of height and lean that Gymnasium's walking robots call healthy."""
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
    return min(min(state[dim] - low, high - state[dim]) for dim, low, high in ranges)


def _bodies(model: Any) -> dict[str, int]:
    return {
        model.body(index).name: index for index in range(1, model.nbody) if model.body(index).name
    }


def _pushing(robot: Any, body: str, force: float | None) -> dict[str, Any]:
    import mujoco

    model, bodies = robot.model, _bodies(robot.model)
    if body not in bodies:
        raise InputError(f"the robot has no body {body!r}; {suggest(str(body), bodies)}")
    force = 0.1 * 9.81 * float(model.body_mass.sum()) if force is None else force
    if not isinstance(force, int | float) or not 0 < force < np.inf:
        raise InputError(f"force must be a positive number of newtons, not {force!r}")
    motion = np.zeros((3, model.nv))
    mujoco.mj_forward(model, robot.data)
    mujoco.mj_jacBodyCom(model, robot.data, motion, None, bodies[body])
    if not len(axes := np.flatnonzero(np.abs(motion[:2]).max(axis=1) > 1e-9)):
        raise InputError(f"the body {body!r} cannot move horizontally, so a push would do nothing")
    space = spaces.Box(-force, force, axes.shape)
    return {"disturbance": space, "disturb": partial(_push, bodies[body], axes)}


def _push(body: int, axes: np.ndarray, env: Any, action: Any, force: np.ndarray) -> Any:
    env.unwrapped.data.xfrc_applied[body, axes] = force
    return action


@dataclass(frozen=True, eq=False)
class _Physics:
    """Sets the model's arrays from their first values, so that calls do not compound."""

    first: dict[str, np.ndarray]
    bodies: dict[str, int]  # by the name of their mass

    @classmethod
    def of(cls, model: Any, vary: Mapping[str, Any]) -> "_Physics":
        bodies = {
            f"{name}_mass": index
            for name, index in _bodies(model).items()
            if model.body_mass[index]
        }
        for name in vary:
            if name not in _SCALES and name not in bodies:
                known = f"{', '.join([*_SCALES, *bodies])}; for others give set_parameters"
                raise InputError(f"{name!r} cannot be varied; the choices are {known}")
            if "mass" in name and not np.min(vary[name]) > 0:
                raise InputError(f"{name} must be above zero")
        arrays = [array for each in _SCALES.values() for array in each]
        return cls({array: getattr(model, array).copy() for array in arrays}, bodies)

    def __call__(self, env: Any, values: dict[str, float]) -> None:
        import mujoco

        model = (robot := env.unwrapped).model
        for array, first in self.first.items():
            getattr(model, array)[:] = first
        for name in sorted(values, key=_SCALES.__contains__):  # a scale applies to a set mass too
            for array in _SCALES.get(name, ()):
                getattr(model, array)[:] *= values[name]
            if (body := self.bodies.get(name)) is not None:
                model.body_inertia[body] *= values[name] / model.body_mass[body]
                model.body_mass[body] = values[name]
        if not hasattr(robot, "_spare_data"):  # mj_setConst overwrites the state that it is given
            robot._spare_data = mujoco.MjData(model)
        mujoco.mj_setConst(model, robot._spare_data)
