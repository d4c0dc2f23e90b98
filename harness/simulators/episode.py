"""One Gymnasium environment, driven from exact starts and judged at every step."""

import math
import sys
from collections.abc import Callable
from copy import copy
from operator import lt
from typing import Any

import gymnasium
import numpy as np
from numpy import ndarray

from harness.base.errors import InputError, suggest
from harness.base.seeding import is_generator, reseed
from harness.freshness import wrappers
from harness.simulators.disturbed import Disturbed
from harness.simulators.making import is_bare
from harness.systems.failure.status import ENDED, FAILED, FAILED_RUN, GOING, REPORTED, TERMINATED
from harness.systems.observations import copied
from harness.systems.system import System

_DOUBLE = np.dtype(float)
_READ_BACK_TOLERANCE = 1e-5  # of each dimension's range: room for a state kept in float32


class Episode:
    """`state` is the current state as the harness sees it: wrapped, and clipped if so declared."""

    def __init__(self, system: System, env: gymnasium.Env) -> None:
        self.env = env
        self.users_env = env.env if isinstance(env, Disturbed) else env
        self._system = system
        self._domain = domain = system.domain
        # Strictly between these, a state needs no wrapping, clipping or rounding onto a face.
        dims = np.arange(domain.dimensions)
        is_free = (dims >= domain.state_size) | (domain.outside == "free")
        is_free[domain.periodic] = False
        low = np.maximum(domain.low, domain.low.astype(np.float32))
        high = np.minimum(domain.high, domain.high.astype(np.float32))
        self._low, self._high = np.where(is_free, [[-np.inf], [np.inf]], [low, high]).tolist()
        self._read_state = system.access.reader(self.users_env)
        self._get_whole_state = None if domain.parameters else system.get_state
        self._step = env.unwrapped.step if is_bare(env) else env.step
        self._tolerance = (_READ_BACK_TOLERANCE * domain.scale).tolist()
        self._in_failure = domain.failure_set.state_test()
        self._setter, self._above = None, list[Any]()
        if system.set_state is not None:
            self._setter, self._above = wrappers.insert_start_setter(
                self.users_env, system.beneath_wrappers
            )
        self._statistics = wrappers.running_statistics(self.users_env)
        self._is_first_run = True
        self._has_more_to_judge = system.failed_info is not None or system.failed_run is not None
        self._divergences = _mujoco_divergences(env.unwrapped)
        self._steps = 0
        self.state = np.empty(0)

    def reset(self, start: np.ndarray, seed: int, *, reads_back: bool = True) -> Any:
        """Begin a run, and return its first observation."""
        system, env = self._system, self.env
        for wrapper, statistics in self._statistics:
            wrapper.obs_rms = copy(statistics)
        size = self._domain.state_size
        state, self._parameters = start[:size], start[size:]
        system.access.apply(self.users_env, self._parameters)
        if system.set_state is None:
            options = {system.reset_option: state.copy()} if system.reset_option else None
            observation, _ = env.reset(seed=seed, options=options)
            system.access.apply(self.users_env, self._parameters)
        elif self._setter is not None:
            above = self._above
            self._setter.set_start = lambda: wrappers.as_seen_beneath(
                above, self._set(state), state
            )
            observation, _ = env.reset(seed=seed)
        else:
            env.reset(seed=seed)
            observation = self._set(state)
            if isinstance(env, Disturbed):
                env.show(observation)
        self._first_observation, self._states, self._actions = observation, [start], list[Any]()
        if reads_back:
            self.read_back(start)
        if self._divergences is not None:
            self._divergences[:] = 0
        self._steps = 0
        return copied(observation)

    def read_back(self, start: np.ndarray) -> None:
        state, size = self._read_state(self._first_observation), self._domain.state_size
        if state.shape != (size,):
            raise InputError(
                f"get_state returned shape {state.shape}, but the box has {size} dimensions"
            )
        self.state = np.concatenate([state, self._parameters]) if len(self._parameters) else state
        errors = map(abs, self._domain.difference(self.state, start).tolist())
        if not all(map(lt, errors, self._tolerance)):
            if self._domain.starts_are_seeds:
                raise InputError(
                    "with starts='reset' a start is a seed, but one seed gave two states; reset() "
                    "must draw from self.np_random, and keep nothing from the run before"
                )
            raise InputError(
                f"the state was set to {start.tolist()} but reads back as {self.state.tolist()}; "
                "set_state must write to env.unwrapped"
                + (", and copies must share nothing" if self._system.copies > 1 else "")
            )

    def reseed(self, seed: int) -> None:
        """Give the rest of this run other luck than its own seed would."""
        generator = self.env.unwrapped.np_random
        if is_generator(generator):
            reseed(generator, seed)
        if isinstance(self.env, Disturbed):
            self.env.reseed(seed)

    def step(self, action: Any) -> tuple[Any, int]:
        """The next observation, and the run's status."""
        return self.run(None, lambda _: action, 1, [], [])

    def run(
        self,
        observation: Any,
        choose: Callable[[Any], Any],
        steps: int,
        states: list[Any],
        actions: list[Any],
    ) -> tuple[Any, int]:
        """As `step`, up to `steps` times, and adding to `states` and `actions`.

        This is the hot path of a cheap environment, where each call counts and lists beat arrays.
        """
        step, get_state, env, in_failure = (
            self._step,
            self._get_whole_state,
            self.users_env,
            self._in_failure,
        )
        low, high, divergences, judges_more = (
            self._low,
            self._high,
            self._divergences,
            self._has_more_to_judge,
        )
        check, choices, status = self._system.actions.single, self._system.actions.choices, GOING
        for self._steps in range(self._steps + 1, self._steps + 1 + steps):  # noqa: B020
            action = given = choose(observation)
            if type(action) is not int or action not in choices:
                given = copied(action := check(action))
            observation, _, terminated, truncated, info = step(given)
            observation = (
                observation.copy() if type(observation) is ndarray else copied(observation)
            )
            if get_state is None:
                state = np.concatenate([self._read_state(observation), self._parameters])
            elif type(state := get_state(env)) is ndarray and state.dtype is _DOUBLE:
                state = state.copy()
            else:
                state = np.array(state, float)
            dim = 0
            for value in state.tolist():
                if not low[dim] < value < high[dim]:
                    state, failed = self._judged_at_the_faces(state)
                    break
                dim += 1  # noqa: SIM113
            else:
                failed = in_failure(state)
            states.append(state)
            actions.append(action)
            if divergences is not None and any(divergences.tolist()):
                raise FloatingPointError(
                    "MuJoCo found the simulation unstable, and reset its own state"
                )
            if failed or terminated or truncated or judges_more:
                status = FAILED if failed else self._ending(terminated, truncated, info)
                if self._system.failed_run is not None and status in (GOING, ENDED):
                    status = self._with_failed_run(state, action, status)
                if status:
                    break
        self.state = state
        return observation, status

    def _judged_at_the_faces(self, state: np.ndarray) -> tuple[np.ndarray, bool]:
        domain, values = self._domain, state.tolist()
        if not all(map(math.isfinite, values)):
            raise FloatingPointError(f"the state became NaN or infinite: {values}")
        if (
            domain.outside == "clip" and not domain.periodic
        ):  # `judge`, without its cost for one state
            reported = state.copy()
            for dim, value in enumerate(values):
                if not self._low[dim] < value < self._high[dim]:
                    reported[dim] = (domain.low if value <= self._low[dim] else domain.high)[dim]
            failed = self._in_failure(state) or self._in_failure(reported)
        else:
            (reported,), (failed,) = domain.judge(state[None])
        # A clipped state could hide the violation of a requirement.
        keeps_all = self._system.judges_whole_runs and domain.outside == "clip"
        return domain.wrap(state) if keeps_all else reported, failed

    def _ending(self, terminated: bool, truncated: bool, info: dict[str, Any]) -> int:
        system = self._system
        if system.failed_info is not None and self._info_says_failed(info):
            return REPORTED
        if terminated:
            if system.terminated == "failure":
                return TERMINATED
            return ENDED if self._steps < system.horizon else GOING
        if truncated and self._steps < system.horizon:
            raise InputError(
                f"the environment truncated a run at step {self._steps}, before the horizon of "
                f"{system.horizon}; raise its time limit or shorten the horizon"
            )
        return GOING

    def _with_failed_run(self, state: np.ndarray, action: Any, status: int) -> int:
        system, env = self._system, self.env
        is_undisturbed = isinstance(env, Disturbed) and not system.has_disturbance
        self._actions.append(copied(env.subjects_action if is_undisturbed else action))  # type: ignore[attr-defined]
        self._states.append(state)
        if status == GOING and self._steps < system.horizon:
            return status
        assert system.failed_run is not None
        states = np.array(self._states)[:, : self._domain.state_size]
        failed = system.failed_run(states, np.array(self._actions))
        if not isinstance(failed, bool | np.bool_):
            raise InputError(f"failed_run must return True or False, not {failed!r:.80}")
        return FAILED_RUN if failed else status

    def _set(self, start: np.ndarray) -> Any:
        env, set_state = self.users_env, self._system.set_state
        self._system.access.apply(env, self._parameters)
        assert set_state is not None
        before = [set(vars(layer)) for layer in wrappers.layers(env)] if self._is_first_run else []
        observation = set_state(env, start.copy())
        if observation is None:
            raise InputError("set_state must return the observation of the new state")
        if before and (name := wrappers.shadowed_attribute(env, before)):
            raise InputError(
                f"set_state wrote {name!r} to a wrapper, where the environment never sees it; "
                f"write to env.unwrapped.{name}, and read it from there"
            )
        self._is_first_run = False
        return observation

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


def _mujoco_divergences(env: Any) -> np.ndarray | None:
    """A live view of how often MuJoCo has met a huge or NaN value, and quietly replaced it."""
    mujoco = sys.modules.get("mujoco")
    for data in vars(env).values() if mujoco else ():
        if mujoco and isinstance(data, mujoco.MjData):
            kinds = mujoco.mjtWarning
            return data.warning.number[int(kinds.mjWARN_BADQPOS) : int(kinds.mjWARN_BADCTRL) + 1]
    return None
