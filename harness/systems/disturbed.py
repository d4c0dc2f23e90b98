"""Puts a policy inside an environment, so that the agent's action becomes a disturbance."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError
from harness.base.seeding import tester_generator
from harness.systems.actions import ActionChecker
from harness.systems.testers import ONLY_RUN, FunctionTester, adapt, check_spaces, stack

Disturb = Callable[[gymnasium.Env, Any, Any], Any]


class Disturbed(gymnasium.Wrapper):
    """`subject` acts, and `disturb(env, action, disturbance)` gives the final action."""

    def __init__(
        self,
        env: gymnasium.Env,
        subject: Any,
        disturbance: spaces.Space | None,
        disturb: Disturb | None,
    ) -> None:
        super().__init__(env)
        if not isinstance(env.action_space, spaces.Box | spaces.Discrete):
            raise InputError(f"actions must be a Box or Discrete, not {env.action_space}")
        self._actions = ActionChecker(env.action_space, env.action_space.dtype, "the subject's")
        self._subject = adapt(subject)
        check_spaces(getattr(self._subject, "policy", self._subject), env)
        if not isinstance(self._subject, FunctionTester):
            self._subject = copy.copy(self._subject)  # so each environment has its own memory
        elif hasattr(subject, "reset"):
            self._subject = FunctionTester(copy.deepcopy(subject))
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

    def begin(self, observation: Any, seed: int) -> None:
        """Show the subject its first observation. Call this after the state has been set."""
        self._observation = observation
        if not isinstance(self._subject, FunctionTester):
            self._subject.reset(stack([observation]), tester_generator(np.array([seed, 1])))
        elif hasattr(self._subject.function, "reset"):
            self._subject.function.reset()

    def step(self, disturbance: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if isinstance(self._subject, FunctionTester):
            action = self._subject.function(self._observation)
        else:
            action = self._subject.act(stack([self._observation]), ONLY_RUN)[0]
        action = self._actions.single(action)
        if self._disturb is not None:
            action = self._disturb(self.env, action, disturbance)
        outcome = self.env.step(action)
        self._observation = outcome[0]
        return outcome


def _add(env: Any, action: Any, disturbance: Any) -> Any:
    space = env.action_space
    return (action + disturbance).clip(space.low, space.high).astype(space.dtype)
