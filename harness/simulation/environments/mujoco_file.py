"""Turns a MuJoCo model file into a Gymnasium environment. It needs the `mujoco` extra."""

import copy
import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import mujoco
import numpy as np
from gymnasium import spaces
from gymnasium.envs.mujoco import MujocoEnv

from harness.utils.errors import InputError, suggest, summarise


@dataclass(eq=False)
class ModelFile:
    """A compiled model and its settings. Calling it makes an environment.

    The model is compiled once, so editing the file or its meshes later does not change a system
    that has already been built. The system's digest covers the file's content and not its path, so
    a job still resumes after the file has moved.
    """

    _path: Path
    _model: Any
    keyframe: str | int | None = None
    frame_skip: int = 1
    observe: Callable[..., Any] | None = None
    reset_spread: np.ndarray | None = None  # how far a reset may move each position and velocity
    content: str = ""  # the SHA-256 of the file

    @classmethod
    def read(cls, path: Path) -> Self:
        try:
            content = hashlib.sha256(path.read_bytes()).hexdigest()
            return cls(path, mujoco.MjModel.from_xml_path(str(path)), content=content)
        except OSError as error:
            raise InputError(f"cannot read the model {path}: {error.strerror}") from None
        except (ValueError, mujoco.FatalError) as error:
            raise InputError(f"MuJoCo cannot compile the model {path}: {error}") from None

    def new_model(self) -> Any:
        return copy.copy(self._model)

    def __call__(self, render_mode: str | None = None) -> "ModelEnv":
        return ModelEnv(self, render_mode)

    def __fspath__(self) -> str:
        return str(self._path)

    __repr__ = __fspath__


class ModelEnv(MujocoEnv):
    """An environment whose actions are the model's controls. It has no rewards, and never ends."""

    metadata = {"render_modes": ["rgb_array"]}  # noqa: RUF012
    has_no_rewards = True

    def __init__(self, file: ModelFile, render_mode: str | None) -> None:
        self.model = file.new_model()
        # Gymnasium requires a path that exists, and the model's file may be gone by now. The path
        # is not read, because `_initialize_simulation` supplies the model.
        super().__init__(__file__, file.frame_skip, None, render_mode=render_mode)
        model, data, self._spread = self.model, self.data, file.reset_spread
        if not model.nv:
            raise InputError("the model has no joints, so it has no state")
        self._key, self._observe = _keyframe(model, file.keyframe), _of_data(file.observe, model)
        self._to_pose()
        self.init_qpos, self.init_qvel = data.qpos.copy(), data.qvel.copy()
        self.initial_controls = data.ctrl.copy()
        # Gymnasium would give a control that has no range the bounds [0, 0].
        is_limited = model.actuator_ctrllimited.astype(bool)[:, None]
        ranges = np.where(is_limited, model.actuator_ctrlrange, [-np.inf, np.inf])
        low, high = ranges.T if model.nu else np.zeros((2, 1))
        self.action_space = spaces.Box(low, high, dtype=np.float64)
        try:
            shape = self._get_obs().shape
        except Exception as error:
            raise InputError(f"observe(data) must return numbers: {summarise(error)}") from error
        self.observation_space = spaces.Box(-np.inf, np.inf, shape, np.float64)

    def reset_model(self) -> np.ndarray:
        self._to_pose()
        if self._spread is not None:
            moves, speeds = np.split(self.np_random.uniform(-self._spread, self._spread), 2)
            mujoco.mj_integratePos(self.model, self.data.qpos, moves, 1.0)
            self.data.qvel += speeds
        return self._get_obs()

    def step(self, action: np.ndarray) -> Any:
        if self.model.nu:
            self.data.ctrl[:] = action
        mujoco.mj_step(self.model, self.data, self.frame_skip)
        return self._get_obs(), 0.0, False, False, {}

    def _initialize_simulation(self) -> tuple[Any, Any]:
        screen = self.model.vis.global_
        screen.offwidth = max(screen.offwidth, self.width)
        screen.offheight = max(screen.offheight, self.height)
        return self.model, mujoco.MjData(self.model)

    def _get_obs(self) -> np.ndarray:
        if self._observe is None:
            return self.state_vector()
        mujoco.mj_forward(self.model, self.data)  # otherwise sensors and positions are one step old
        if (observation := self._observe(self.data)) is None:
            raise InputError("observe returned None")
        return np.array(observation, dtype=float, ndmin=1)

    def _to_pose(self) -> None:
        if self._key is not None:
            mujoco.mj_resetDataKeyframe(self.model, self.data, self._key)


def _keyframe(model: Any, wanted: str | int | None) -> int | None:
    names = [model.key(index).name for index in range(model.nkey)]
    if wanted is None or (type(wanted) is int and 0 <= wanted < len(names)):
        return wanted
    if wanted in names:
        return names.index(wanted)
    hint = suggest(str(wanted), names) if names else "it has none"
    raise InputError(f"the model has no keyframe {wanted!r}; {hint}")


def _of_data(observe: Callable[..., Any] | None, model: Any) -> Callable[[Any], Any] | None:
    """Accept both `observe(data)` and `observe(model, data)`, and return a function of `data`."""
    if observe is None:
        return None
    try:
        inspect.signature(observe).bind(None)
    except TypeError:
        return lambda data: observe(model, data)
    return observe
