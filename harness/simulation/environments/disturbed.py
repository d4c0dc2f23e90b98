"""Puts a policy inside an environment, so that the agent's action becomes a disturbance."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces

from harness.simulation.actions import ActionChecker
from harness.simulation.environments.wrapper_stack import action_limits
from harness.simulation.observations import copied, stack
from harness.simulation.stresses.kinds import Stress
from harness.simulation.stresses.pushes import LimitedPush, SteadyPush
from harness.simulation.stresses.stressed import (
    Stressed,
    action_before_commands,
    as_reading,
    is_real_valued,
    refuse_stress_that_does_not_fit,
)
from harness.simulation.testers.action_masks import current_masks, has_masks
from harness.simulation.testers.adapters import (
    FunctionTester,
    adapt,
    check_spaces,
    fitted_to,
    mask_parameter_of,
)
from harness.simulation.testers.protocol import ONLY_RUN
from harness.utils.errors import InputError
from harness.utils.provenance import is_ours
from harness.utils.seeding import reseed, tester_generator

Disturb = Callable[[gymnasium.Env, Any, Any], Any]
Disturbs = Literal["action", "observation"]


class Disturbed(gymnasium.Wrapper):
    """`subject` acts, and `disturb(env, action, disturbance)` gives the final action.

    Both are first held to their bounds. Otherwise a subject that asks for far more than it can
    have would swallow any disturbance. If it `disturbs` the observation, `disturb` gives what the
    subject sees. This wrapper's own observations stay true, whatever the subject is shown.
    """

    def __init__(
        self,
        env: gymnasium.Env,
        subject: Any,
        disturbance: spaces.Space | None,
        disturb: Disturb | None,
        disturbs: Disturbs | None,
        stress: Stress,
    ) -> None:
        super().__init__(env)
        self._limits = action_limits(env)
        self._actions = ActionChecker(self._limits, env.action_space.dtype, "the subject's")
        self._subject = adapt(fitted_to(subject, env))
        check_spaces(getattr(self._subject, "policy", self._subject), env)
        if is_ours(type(self._subject)):
            self._subject = copy.copy(self._subject)  # each environment's own recurrent state
        self._mask_parameter = mask_parameter_of(self._subject)
        self._disturb_action = self._disturb_observation = None
        if disturbance is not None and disturbs == "observation":
            self._disturb_observation = disturb or _adding_to_observations(env, disturbance)
        elif disturbance is not None:
            self._disturb_action = disturb or _adding_to_actions(env, disturbance)
        self.action_space = disturbance if disturbance is not None else spaces.Discrete(1)
        refuse_stress_that_does_not_fit(stress, env)
        self._before_commands = action_before_commands(env, self._actions)
        self._most_force = disturb.most if isinstance(disturb, LimitedPush) else None
        is_pushed = "force" in stress.names and self._most_force is None
        self.stress, self._steady_push = stress, SteadyPush(env) if is_pushed else None
        self.set_stress(np.array([high for _, high in stress.ranges.values()]))

    def set_stress(self, parameters: np.ndarray) -> None:
        """From the next reset on."""
        self._levels = self.stress.levels(parameters) if self.stress.names else {}

    def idle_before_commands(self) -> None:
        """From the next reset on, a delay begins with the action nearest zero."""
        self._before_commands = self._actions.idle()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        self._has_begun = False
        self._subjects_luck: np.random.Generator | None = None
        channels = self.observation_space, self._actions, self._before_commands
        self._stressed = Stressed(self._levels, *channels, self._seed) if self._levels else None
        if self._steady_push:
            self._steady_push.begin(self._levels["force"], self._seed)
        self.show(observation)
        return observation, info

    def reseed(self, seed: int) -> None:
        """Other luck from here on. What the subject and the stresses remember stays."""
        self._seed = seed
        if self._subjects_luck is not None:
            reseed(self._subjects_luck, seed, 1)
        if self._stressed:
            self._stressed.reseed(seed)

    @contextmanager
    def playing(self, actions: np.ndarray) -> Iterator[None]:
        """Meanwhile these actions (steps, ...) are taken in turn, in place of the subject's."""
        subject, script = self._subject, iter(actions)
        self._subject = FunctionTester(lambda _: next(script))
        try:
            yield
        finally:
            self._subject = subject

    def show(self, observation: Any) -> None:
        """Replace what the subject will see next, as is needed after setting the state."""
        self._observation = copied(observation)

    def step(self, disturbance: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        stressed, seen = self._stressed, self._observation
        if stressed:
            seen = stressed.sensed(seen)
        if self._disturb_observation is not None:
            seen = self._disturb_observation(
                self.env, seen, _within(self.action_space, disturbance)
            )
            if seen is None:
                raise InputError("disturb must return the observation that the subject is to see")
        self.subjects_action = action = self._actions.single(self._subjects_action(seen))
        if stressed:
            action = stressed.actuated(copied(action))
        if self._disturb_action is not None:
            bounded = _within(self.action_space, disturbance)
            if self._most_force:
                bounded = bounded * (self._levels["force"] / self._most_force)
            action = self._disturb_action(self.env, _within(self._limits, action), bounded)
        outcome = (self._steady_push or self.env).step(action)
        self.show(outcome[0])
        return outcome

    def _subjects_action(self, seen: Any) -> Any:
        subject, has_begun, self._has_begun = self._subject, self._has_begun, True
        masks = {}
        if self._mask_parameter and has_masks(self.env):
            masks[self._mask_parameter] = np.array(current_masks(self.env))
        if isinstance(subject, FunctionTester):
            if not has_begun:
                subject.reset(seen, None)
            return subject.function(seen, **masks)
        if not has_begun:
            self._subjects_luck = tester_generator(np.array([self._seed, 1]))
            subject.reset(stack([seen]), self._subjects_luck)
        masks = {name: mask[None] for name, mask in masks.items()}
        return subject.act(stack([seen]), ONLY_RUN, **masks)[0]


def users_env(env: gymnasium.Env) -> gymnasium.Env:
    """The environment as the user made it, with their own wrappers."""
    return env.env if isinstance(env, Disturbed) else env


def _within(space: spaces.Space, action: Any) -> Any:
    if type(space) is not spaces.Box:
        return action
    return np.minimum(np.maximum(action, space.low), space.high)


def _adding_to_actions(env: gymnasium.Env, disturbance: spaces.Space) -> Disturb:
    space = env.action_space
    if not isinstance(space, spaces.Box) or space.shape != disturbance.shape:
        raise InputError(
            f"a disturbance in {disturbance} cannot be added to an action in {space}; "
            "say how it acts with disturb=(env, action, disturbance) -> action"
        )
    return partial(_add, action_limits(env))


def _adding_to_observations(env: gymnasium.Env, disturbance: spaces.Space) -> Disturb:
    space = env.observation_space
    if not is_real_valued(space) or space.shape != disturbance.shape:
        raise InputError(
            f"a disturbance in {disturbance} cannot be added to an observation in {space}; "
            "say how it acts with disturb=(env, observation, disturbance) -> observation"
        )
    return _add_to_observation


def _add(limits: spaces.Space, env: Any, action: Any, disturbance: Any) -> Any:
    return _within(limits, action + disturbance).astype(env.action_space.dtype)


def _add_to_observation(env: Any, observation: Any, disturbance: Any) -> Any:
    observation = np.asarray(observation)
    return as_reading(observation + disturbance, observation)
