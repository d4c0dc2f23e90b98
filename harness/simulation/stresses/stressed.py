"""Imperfect sensors and actuators: applies noise, dropout, gain and delay during one run."""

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

_RANDOM_STRESSES = "observation_noise", "dropout", "action_noise"


class Stressed:
    """Sits between the subject and the environment for one run.

    Each random stress has its own generator, so adding one does not change the random numbers of
    the environment, the tester or another stress.
    """

    def __init__(
        self,
        levels: Mapping[str, float],
        observation_space: spaces.Space,
        actions: ActionChecker,
        before_commands: Action,
        seed: int,
    ) -> None:
        self._levels, self._observation_space, self._actions = levels, observation_space, actions
        self._before_commands = before_commands
        self._readings = deque[Observation](maxlen=round(levels["observation_delay"]) + 1)
        self._action_delay, self._commands = round(levels["action_delay"]), deque[Action]()
        self.reseed(seed)

    def reseed(self, seed: int) -> None:
        self._generators = {
            name: stream(seed, name) for name in _RANDOM_STRESSES if self._levels[name]
        }

    def sensed(self, observation: Observation) -> Observation:
        """What the subject sees, after noise, dropout and delay, in that order.

        A dropped reading is replaced by the one before. Until the first delayed reading arrives,
        the subject sees the run's first observation.
        """
        if "observation_noise" in self._generators:
            observation = self._noisy(self._observation_space, observation)
        if "dropout" in self._generators:
            is_lost = self._generators["dropout"].random() < self._levels["dropout"]
            observation = self._readings[-1] if is_lost and self._readings else observation
        self._readings.append(observation)
        return copied(self._readings[0])

    def actuated(self, action: Action) -> Action:
        """What the environment receives, after gain, noise and delay, in that order."""
        gain, actions = self._levels["action_gain"], self._actions
        if gain != 1 or "action_noise" in self._generators:
            moved = gain * np.clip(action, actions.low, actions.high)
            if "action_noise" in self._generators:
                moved = moved + self._noise("action_noise", actions.shape)
            action = actions.single(np.clip(moved, actions.low, actions.high))
        self._commands.append(action)
        has_arrived = len(self._commands) > self._action_delay
        return self._commands.popleft() if has_arrived else copied(self._before_commands)

    def _noisy(self, space: spaces.Space, reading: Any) -> Observation:
        """Add noise to a reading. Its space gives the structure, as a part may be a plain list."""
        if isinstance(space, spaces.Dict):
            return {key: self._noisy(space[key], part) for key, part in reading.items()}
        if isinstance(space, spaces.Tuple):
            return tuple(map(self._noisy, space, reading))
        reading = np.asarray(reading)
        return as_reading(reading + self._noise("observation_noise", reading.shape), reading)

    def _noise(self, name: str, shape: tuple[int, ...]) -> np.ndarray:
        return self._levels[name] * self._generators[name].standard_normal(shape)


def action_before_commands(env: gymnasium.Env, actions: ActionChecker) -> Action:
    """The action that the environment gets until the first delayed command arrives.

    It is the action nearest zero. A MuJoCo model file gets the controls of its keyframe instead, so
    that a position servo holds its pose.
    """
    model_file: Any = env.unwrapped
    if is_ours(type(model_file)) and np.size(getattr(model_file, "initial_controls", ())):
        return actions.single(np.clip(model_file.initial_controls, actions.low, actions.high))
    return actions.idle()


def as_reading(changed: Any, original: np.ndarray) -> np.ndarray:
    """Cast a changed observation to the dtype of the original, if that is floating point.

    `set_state` may return integers, and casting back to those would round the change away.
    """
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
