"""Puts a policy inside an environment, so that the agent's action becomes a disturbance."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError
from harness.base.provenance import is_ours
from harness.base.seeding import tester_generator
from harness.systems.actions import ActionChecker
from harness.systems.observations import copied, stack
from harness.testers.adapters import FunctionTester, adapt, check_spaces
from harness.testers.protocol import ONLY_RUN

Disturb = Callable[[gymnasium.Env, Any, Any], Any]


class Disturbed(gymnasium.Wrapper):
    """`subject` acts, and `disturb(env, action, disturbance)` gives the final action.

    Both are first held to their bounds. Otherwise a subject that asks for far more than it can
    have would swallow any disturbance.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        subject: Any,
        disturbance: spaces.Space | None,
        disturb: Disturb | None,
    ) -> None:
        super().__init__(env)
        self._actions = ActionChecker(env.action_space, env.action_space.dtype, "the subject's")
        self._subject = adapt(subject)
        check_spaces(getattr(self._subject, "policy", self._subject), env)
        if is_ours(type(self._subject)):
            self._subject = copy.copy(self._subject)  # each environment's own recurrent state
        if disturbance is not None and disturb is None:
            space = env.action_space
            if not isinstance(space, spaces.Box) or space.shape != disturbance.shape:
                raise InputError(
                    f"a disturbance in {disturbance} cannot be added to an action in {space}; "
                    "say how it acts with disturb=(env, action, disturbance) -> action"
                )
            disturb = _add
        self._disturb = disturb if disturbance is not None else None
        self.action_space = disturbance if disturbance is not None else spaces.Discrete(1)
        self._seed: int | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        self.show(observation)
        return observation, info

    def reseed(self, seed: int) -> None:
        self._seed = seed

    def show(self, observation: Any) -> None:
        """Replace what the subject will see next, as is needed after setting the state."""
        self._observation = copied(observation)

    def step(self, disturbance: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.subjects_action = action = self._actions.single(self._subjects_action())
        if self._disturb is not None:
            bounded = (
                _within(self.env.action_space, action),
                _within(self.action_space, disturbance),
            )
            action = self._disturb(self.env, *bounded)
        outcome = self.env.step(action)
        self.show(outcome[0])
        return outcome

    def _subjects_action(self) -> Any:
        subject, seed, self._seed = self._subject, self._seed, None
        if isinstance(subject, FunctionTester):
            if seed is not None:
                subject.reset(self._observation, None)
            return subject.function(self._observation)
        if seed is not None:
            subject.reset(stack([self._observation]), tester_generator(np.array([seed, 1])))
        return subject.act(stack([self._observation]), ONLY_RUN)[0]


def users_env(env: gymnasium.Env) -> gymnasium.Env:
    """The environment as the user made it, with their own wrappers."""
    return env.env if isinstance(env, Disturbed) else env


def _within(space: spaces.Space, action: Any) -> Any:
    if type(space) is not spaces.Box:
        return action
    return np.minimum(np.maximum(action, space.low), space.high)


def _add(env: Any, action: Any, disturbance: Any) -> Any:
    return _within(env.action_space, action + disturbance).astype(env.action_space.dtype)
