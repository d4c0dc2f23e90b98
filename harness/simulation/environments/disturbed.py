"""A wrapper that runs the subject inside an environment, so that the tester becomes the agent.

From outside, the wrapped environment's action is the disturbance. A job can then step every system
in the same way, whether its controller is built in or was given as `subject`.
"""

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
    """At each step `subject` acts, and `disturb(env, action, disturbance)` gives the final action.

    The action and the disturbance are first clipped to their bounds. Otherwise a subject that asks
    for far more than the limit would cancel any disturbance that is added to it.

    With `disturbs="observation"`, `disturb` returns what the subject sees instead. The observations
    that this wrapper returns are never disturbed.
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
            # So that environments share no recurrent state.
            self._subject = copy.copy(self._subject)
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
        """Take the levels of stress from a start's `parameters`. They apply from the next reset."""
        self._levels = self.stress.levels(parameters) if self.stress.names else {}

    def idle_before_commands(self) -> None:
        """From the next reset on, send the action nearest zero until delayed actions arrive."""
        self._before_commands = self._actions.idle()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._seed = int(self.np_random.integers(2**31)) if seed is None else seed
        self._has_begun = False
        self._subjects_generator: np.random.Generator | None = None
        channels = self.observation_space, self._actions, self._before_commands
        self._stressed = Stressed(self._levels, *channels, self._seed) if self._levels else None
        if self._steady_push:
            self._steady_push.begin(self._levels["force"], self._seed)
        self.show(observation)
        return observation, info

    def reseed(self, seed: int) -> None:
        """Use new random numbers for the rest of this run, but keep all other state."""
        self._seed = seed
        if self._subjects_generator is not None:
            reseed(self._subjects_generator, seed, 1)
        if self._stressed:
            self._stressed.reseed(seed)

    @contextmanager
    def playing(self, actions: np.ndarray) -> Iterator[None]:
        """Within this context, take `actions` (steps, ...) in turn in place of the subject's."""
        subject, script = self._subject, iter(actions)
        self._subject = FunctionTester(lambda _: next(script))
        try:
            yield
        finally:
            self._subject = subject

    def show(self, observation: Any) -> None:
        """Set what the subject sees next. Call it after setting the environment's state."""
        self._observation = copied(observation)

    def step(self, disturbance: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        stressed, seen = self._stressed, self._observation
        if stressed:
            seen = stressed.sensed(seen)
        if self._disturb_observation is not None:
            seen = self._disturb_observation(
                self.env, seen, _clipped(self.action_space, disturbance)
            )
            if seen is None:
                raise InputError("disturb must return the observation that the subject is to see")
        self.subjects_action = action = self._actions.single(self._subjects_action(seen))
        if stressed:
            action = stressed.actuated(copied(action))
        if self._disturb_action is not None:
            bounded = _clipped(self.action_space, disturbance)
            if self._most_force:
                bounded = bounded * (self._levels["force"] / self._most_force)
            action = self._disturb_action(self.env, _clipped(self._limits, action), bounded)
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
            self._subjects_generator = tester_generator(np.array([self._seed, 1]))
            subject.reset(stack([seen]), self._subjects_generator)
        masks = {name: mask[None] for name, mask in masks.items()}
        return subject.act(stack([seen]), ONLY_RUN, **masks)[0]


def users_env(env: gymnasium.Env) -> gymnasium.Env:
    """The environment as the user made it, with their wrappers but without `Disturbed`."""
    return env.env if isinstance(env, Disturbed) else env


def _clipped(space: spaces.Space, action: Any) -> Any:
    if type(space) is not spaces.Box:
        return action
    return np.minimum(np.maximum(action, space.low), space.high)


def _adding_to_actions(env: gymnasium.Env, disturbance: spaces.Space) -> Disturb:
    space = env.action_space
    if not isinstance(space, spaces.Box) or space.shape != disturbance.shape:
        raise InputError(
            f"a disturbance in {disturbance} cannot be added to an action in {space}. To say how "
            "it acts, give a function as disturb=(env, action, disturbance) -> action"
        )
    return partial(_add, action_limits(env))


def _adding_to_observations(env: gymnasium.Env, disturbance: spaces.Space) -> Disturb:
    space = env.observation_space
    if not is_real_valued(space) or space.shape != disturbance.shape:
        raise InputError(
            f"a disturbance in {disturbance} cannot be added to an observation in {space}. To say "
            "how it acts, give a function as disturb=(env, observation, disturbance) -> "
            "observation"
        )
    return _add_to_observation


def _add(limits: spaces.Space, env: Any, action: Any, disturbance: Any) -> Any:
    return _clipped(limits, action + disturbance).astype(env.action_space.dtype)


def _add_to_observation(env: Any, observation: Any, disturbance: Any) -> Any:
    observation = np.asarray(observation)
    return as_reading(observation + disturbance, observation)
