"""The sensors and actuators between a subject and its environment, for one run under stress."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from harness.simulation.actions import Action, ActionChecker
from harness.simulation.observations import Observation, copied
from harness.simulation.stresses.kinds import Stress
from harness.utils.errors import InputError
from harness.utils.provenance import is_ours
from harness.utils.seeding import stream

_RANDOM = "observation_noise", "dropout", "action_noise"


class Stressed:
    """Each random stress has a generator of its own, so none changes what anything else draws."""

    def __init__(
        self,
        levels: Mapping[str, float],
        seen: spaces.Space,
        actions: ActionChecker,
        before_commands: Action,
        seed: int,
    ) -> None:
        self._levels, self._seen, self._actions = levels, seen, actions
        self._before_commands = before_commands
        self._readings = deque[Observation](maxlen=round(levels["observation_delay"]) + 1)
        self._action_delay, self._commands = round(levels["action_delay"]), deque[Action]()
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        self._luck = {name: stream(seed, name) for name in _RANDOM if self._levels[name]}

    def sensed(self, observation: Observation) -> Observation:
        """Noise, then dropout, then delay. The first reading stands until a later one arrives."""
        if "observation_noise" in self._luck:
            observation = self._noisy(self._seen, observation)
        if "dropout" in self._luck:
            is_lost = self._luck["dropout"].random() < self._levels["dropout"]
            observation = self._readings[-1] if is_lost and self._readings else observation
        self._readings.append(observation)
        return copied(self._readings[0])

    def actuated(self, action: Action) -> Action:
        """Gain, then noise, then delay."""
        gain, actions = self._levels["action_gain"], self._actions
        if gain != 1 or "action_noise" in self._luck:
            moved = gain * np.clip(action, actions.low, actions.high)
            if "action_noise" in self._luck:
                moved = moved + self._noise("action_noise", actions.shape)
            action = actions.single(np.clip(moved, actions.low, actions.high))
        self._commands.append(action)
        has_arrived = len(self._commands) > self._action_delay
        return self._commands.popleft() if has_arrived else copied(self._before_commands)

    def _noisy(self, space: spaces.Space, reading: Any) -> Observation:
        """By its space, since a part may come as a list or a bare number."""
        if isinstance(space, spaces.Dict):
            return {key: self._noisy(space[key], part) for key, part in reading.items()}
        if isinstance(space, spaces.Tuple):
            return tuple(map(self._noisy, space, reading))
        reading = np.asarray(reading)
        return as_reading(reading + self._noise("observation_noise", reading.shape), reading)

    def _noise(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        return self._levels[name] * self._luck[name].standard_normal(shape)


def action_before_commands(env: gymnasium.Env, actions: ActionChecker) -> Action:
    """What the environment gets until the first delayed command arrives.

    A model file keeps the controls of its keyframe, so that a position servo holds its pose.
    """
    model_file: Any = env.unwrapped
    if is_ours(type(model_file)) and np.size(getattr(model_file, "initial_controls", ())):
        return actions.single(np.clip(model_file.initial_controls, actions.low, actions.high))
    return actions.idle()


def as_reading(changed: Any, original: np.ndarray) -> np.ndarray:
    """In the original's precision. Integers, which `set_state` may give, would lose the change."""
    return np.asarray(changed, original.dtype if original.dtype.kind == "f" else float)


def is_real_valued(space: spaces.Space) -> bool:
    return isinstance(space, spaces.Box) and np.issubdtype(space.dtype, np.floating)


def refuse_stress_that_does_not_fit(stress: Stress, env: gymnasium.Env) -> None:
    for name in {"action_noise", "action_gain"}.intersection(stress.names):
        if not is_real_valued(env.action_space):
            raise InputError(
                f"the stress {name} needs actions that are real numbers, not {env.action_space}"
            )
    parts = _parts(env.observation_space)
    if "observation_noise" in stress.names and not all(map(is_real_valued, parts)):
        raise InputError(
            "the stress observation_noise needs observations that are all real numbers, not "
            f"{env.observation_space}"
        )


def _parts(space: spaces.Space) -> Iterator[spaces.Space]:
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for part in space.values() if isinstance(space, spaces.Dict) else space:
            yield from _parts(part)
    else:
        yield space
