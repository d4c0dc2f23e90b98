"""Resets an environment so that a run begins at a given start.

Wrappers make this delicate. A frame stack, for example, must be filled with the observation of the
start, and not with that of the state which `reset()` drew.
"""

from copy import copy

import gymnasium
import numpy as np

from harness.simulation.environments.disturbed import Disturbed, users_env
from harness.simulation.hidden_state import wrappers
from harness.simulation.observations import Observation
from harness.simulation.state_access import StateAccess
from harness.utils.errors import InputError


class Starter:
    """Begins runs on one environment.

    The start is passed in the options of `reset`, or set from beneath the wrappers during the
    reset, or set after the reset, according to `access`.
    """

    def __init__(self, access: StateAccess, env: gymnasium.Env) -> None:
        self._access, self._env, self._users_env = access, env, users_env(env)
        self._setter, self._above = None, list[gymnasium.Wrapper]()
        if access.set_state is not None:
            self._setter, self._above = wrappers.insert_start_setter(
                self._users_env, access.beneath_wrappers
            )
        self._statistics = wrappers.running_statistics(self._users_env)
        self._is_first_run = True

    def begin(self, state: np.ndarray, parameters: np.ndarray, seed: int) -> Observation:
        """Reset to `state`, and return the first observation."""
        access, env = self._access, self._env
        for wrapper, statistics in self._statistics:
            wrapper.obs_rms = copy(statistics)
        if isinstance(env, Disturbed):
            env.set_stress(parameters)
        access.apply(self._users_env, parameters)
        if access.set_state is None:
            options = {access.reset_option: state.copy()} if access.reset_option else None
            observation, _ = env.reset(seed=seed, options=options)
            access.apply(self._users_env, parameters)
        elif self._setter is not None:
            self._setter.set_start = lambda: wrappers.as_seen_beneath(
                self._above, self._set(state, parameters), state
            )
            observation, _ = env.reset(seed=seed)
        else:
            env.reset(seed=seed)
            observation = self._set(state, parameters)
            if isinstance(env, Disturbed):
                env.show(observation)
        return observation

    def _set(self, state: np.ndarray, parameters: np.ndarray) -> Observation:
        """Call the user's `set_state`. The first time, check that it did not write to a wrapper."""
        env, set_state = self._users_env, self._access.set_state
        self._access.apply(env, parameters)
        assert set_state is not None
        before = [set(vars(layer)) for layer in wrappers.layers(env)] if self._is_first_run else []
        observation = set_state(env, state.copy())
        if observation is None:
            raise InputError("set_state must return the observation of the new state")
        if before and (name := wrappers.shadowed_attribute(env, before)):
            raise InputError(
                f"set_state wrote {name!r} to a wrapper, where the environment never sees it. Make "
                f"it write to env.unwrapped.{name}, and read it from there"
            )
        self._is_first_run = False
        return observation
