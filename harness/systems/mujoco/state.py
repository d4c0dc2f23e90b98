"""Represents a MuJoCo robot's state as a row of named numbers, and finds its box of starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from harness.utils.errors import InputError, suggest, summarise

_FREE, _BALL, _SLIDE = 0, 1, 2  # MuJoCo's kinds of joint; the fourth is a hinge
_RESETS = 50


@dataclass(frozen=True, eq=False)
class _State:
    """Reads and sets the state, which is the positions followed by the velocities.

    MuJoCo stores an orientation as a unit quaternion, and almost no point of a box has unit length.
    So the state holds a rotation vector from the initial pose instead.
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
        return _observation(robot)


class Joints(NamedTuple):
    """The name, unit and initial value of each dimension of a robot's state."""

    names: list[str]
    units: list[str]
    initial: np.ndarray  # the state in the model's initial pose
    rotations: list[slice]  # where the rotation vectors are in a state
    state: _State

    @classmethod
    def of(cls, robot: Any) -> Self:
        model, names, units, centre = robot.model, list[str](), list[str](), list[float]()
        rotations = []
        for index, kind in enumerate(model.jnt_type.tolist()):
            name, first = model.joint(index).name or f"joint{index}", model.jnt_qposadr[index]
            name = "".join(letter if letter.isalnum() else "_" for letter in name)
            own = {_FREE: ["_x", "_y", "_z"], _BALL: []}.get(kind, [""])
            turns = ["_rx", "_ry", "_rz"] * (kind in (_FREE, _BALL))
            names += [name + axis for axis in own + turns]
            units += ["m" if kind in (_FREE, _SLIDE) else "rad"] * len(own) + ["rad"] * len(turns)
            centre += [*robot.init_qpos[first : first + len(own)], *[0.0] * len(turns)]
            rotations += [slice(len(names) - 3, len(names))] * bool(turns)
        return cls(
            names + [f"{name}_vel" for name in names],
            units + [f"{unit}/s" for unit in units],
            np.concatenate([centre, robot.init_qvel]),
            rotations,
            _State(robot.init_qpos.copy(), np.array(centre), bool(rotations)),
        )

    def reach(self, spread: Any) -> np.ndarray:
        """Expand the argument `spread` to one half-width for each dimension."""
        names = self.names
        if isinstance(spread, Mapping):
            for name in spread.keys() - set(names):
                raise InputError(f"the robot has no dimension {name!r}; {suggest(name, names)}")
            spread = [spread.get(name, 0.0) for name in names]
        try:
            reach = np.broadcast_to(np.array(spread, dtype=float), len(names))
        except (TypeError, ValueError):
            raise InputError(
                f"spread must be one number, or {len(names)} (one for each dimension), or a dict "
                "from the names of dimensions to numbers"
            ) from None
        if not (reach >= 0).all():
            raise InputError(f"spread must be zero or more, not {spread!r}")
        return reach

    def centre(self, env: Any, reach: np.ndarray) -> np.ndarray:
        """The centre of the box of starts.

        It is the model's initial state. But in a dimension where the environment's resets all fall
        well beyond `reach` of that, it is the middle of those resets.
        """
        states = []
        for seed in range(_RESETS):
            env.reset(seed=seed)
            states.append(self.state.get(env))
        least, most = np.min(states, axis=0), np.max(states, axis=0)
        gap = np.maximum(least - self.initial, self.initial - most) - reach
        return np.where(gap > (most - least) / 4 + 1e-9, (least + most) / 2, self.initial)

    def refuse_more_than_half_a_turn(self, low: np.ndarray, high: np.ndarray) -> None:
        """Refuse rotation vectors longer than π, which would read back as the opposite rotation."""
        furthest = np.maximum(np.abs(low), np.abs(high))
        for dims in self.rotations:
            if (angle := np.linalg.norm(furthest[dims])) > np.pi + 1e-4:
                raise InputError(
                    f"{', '.join(self.names[dims])} are one rotation vector, whose length must not "
                    f"pass π, but the spread reaches {angle:.3f}. Use a smaller spread for them"
                )


def refuse_unknown_observation(robot: Any) -> None:
    """Raise an error unless the observation can be computed after setting a state.

    `MujocoEnv` has no method for that, though most of its subclasses add `_get_obs`.
    """
    at_reset, _ = robot.reset(seed=0)
    try:
        observed = _observation(robot)
    except Exception as error:
        why = f"_get_obs() raised {summarise(error)}"
    else:
        if hasattr(robot, "_get_obs") or _is_close(at_reset, observed):
            return
        why = "it has no _get_obs(), and reset() returns something else than state_vector()"
    raise InputError(
        f"what {type(robot).__name__} observes at a start is not known, since {why}. Either "
        "give it a _get_obs() method, or give set_state or starts='reset'"
    )


def _observation(robot: Any) -> Any:
    return getattr(robot, "_get_obs", robot.state_vector)()


def _is_close(observation: Any, vector: np.ndarray) -> bool:
    return np.shape(observation) == vector.shape and np.allclose(observation, vector, atol=1e-7)
