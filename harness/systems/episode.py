"""One Gymnasium environment, driven from exact starts and judged at every step."""

import math
from operator import le
from typing import Any

import gymnasium
import numpy as np

from harness.base.errors import InputError, suggest
from harness.systems.disturbed import Disturbed
from harness.systems.gym_system import GymSystem

GOING, FAILED, ENDED = 0, 1, 2  # ENDED: terminated before the horizon, without failing

_READ_BACK_TOLERANCE = 1e-5  # of each dimension's range: room for a state kept in float32


class Episode:
    """`state` is the current state as the harness sees it: wrapped, and clipped if so declared."""

    def __init__(self, system: GymSystem, env: gymnasium.Env) -> None:
        self.env = env
        self._users_env = env.env if isinstance(env, Disturbed) else env
        self._system = system
        self._domain = domain = system.domain
        self._low, self._high = domain.low.tolist(), domain.high.tolist()
        self._tolerance = _READ_BACK_TOLERANCE * domain.width
        self._in_failure = domain.predicate or (lambda state: domain.in_failure(state[None])[0])
        self._steps = 0
        self.state = np.empty(0)

    def reset(self, start: np.ndarray, seed: int) -> Any:
        """Begin a run, and return its first observation."""
        system, env = self._system, self.env
        if system.set_state is None:
            observation, _ = env.reset(seed=seed, options={str(system.reset_option): start})
        else:
            env.reset(seed=seed)
            observation = system.set_state(self._users_env, start.copy())
            if observation is None:
                raise InputError("set_state must return the observation of the new state")
        if isinstance(env, Disturbed):
            env.begin(observation, seed)
        self.read_back(start)
        self._steps = 0
        return observation

    def read_back(self, start: np.ndarray) -> None:
        self.state = np.array(self._system.get_state(self._users_env), dtype=float)
        if self.state.shape != start.shape:
            raise InputError(
                f"get_state returned shape {self.state.shape}, but the box has {len(start)} "
                "dimensions"
            )
        if not (np.abs(self._domain.difference(self.state, start)) <= self._tolerance).all():
            raise InputError(
                f"the state was set to {start.tolist()} but reads back as {self.state.tolist()}; "
                "set_state must write to env.unwrapped"
                + (", and copies must share nothing" if self._system.copies > 1 else "")
            )

    def step(self, action: Any) -> tuple[Any, int]:
        """The next observation, and GOING, FAILED or ENDED."""
        system = self._system
        observation, _, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        state = np.array(system.get_state(self._users_env), dtype=float)
        # This is the hot path of a cheap environment, where lists beat arrays.
        values = state.tolist()
        in_box = all(map(le, self._low, values)) and all(map(le, values, self._high))
        if in_box:
            self.state = state
            failed = self._in_failure(state)
        else:
            failed = self._judge_outside(state)

        if failed or (system.failed_info is not None and self._info_says_failed(info)):
            return observation, FAILED
        if terminated:
            return observation, FAILED if system.terminated == "failure" else ENDED
        if truncated and self._steps < system.horizon:
            raise InputError(
                f"the environment truncated a run at step {self._steps}, before the horizon of "
                f"{system.horizon}; raise its time limit or shorten the horizon"
            )
        return observation, GOING

    def _judge_outside(self, state: np.ndarray) -> bool:
        if not all(map(math.isfinite, state)):
            raise FloatingPointError(f"the state became NaN or infinite: {state.tolist()}")
        domain = self._domain
        self.state = state = domain.wrap(state)
        if domain.outside == "unsafe" and not domain.in_box(state[None])[0]:
            return True
        self.state = state.clip(domain.low, domain.high)
        return bool(self._in_failure(state))

    def _info_says_failed(self, info: dict[str, Any]) -> bool:
        key = self._system.failed_info
        if callable(key):
            return bool(key(info))
        if key not in info:
            raise InputError(
                f"info has no {key!r}; {suggest(str(key), info) if info else 'it is empty'} "
                "(for a key that comes and goes, give failed_info a function)"
            )
        return bool(info[key])
