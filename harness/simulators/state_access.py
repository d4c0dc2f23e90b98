"""Reading an environment's state, setting its parameters, and drawing starts from its reset."""

from collections.abc import Callable
from contextlib import closing
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError, suggest, summarise
from harness.base.seeding import global_generators_restored, run_seeds, seed_global_generators
from harness.freshness import wrappers
from harness.simulators.disturbed import Disturbed
from harness.space.starts.parameters import Parameters

MAX_OBSERVED_STATE = 1000


@dataclass(frozen=True, eq=False)
class StateAccess:
    get_state: Callable[[Any], Any] | None  # None: the state is the flattened observation
    parameters: Parameters
    set_parameters: Callable[[Any, dict[str, float]], Any] | None

    def reader(self, env: Any) -> Callable[[Any], np.ndarray]:
        """The last observation -> the state, without the parameters."""
        if (get_state := self.get_state) is not None:
            return lambda _: np.array(get_state(env), dtype=float)
        space = env.observation_space
        if not space.is_np_flattenable or spaces.flatdim(space) > MAX_OBSERVED_STATE:
            raise InputError(
                f"the observation is not a row of at most {MAX_OBSERVED_STATE} numbers, so it "
                "cannot be the state; give get_state"
            )
        if isinstance(space, spaces.Box):
            return lambda observation: np.array(observation, dtype=float).ravel()
        return lambda observation: np.array(spaces.flatten(space, observation), dtype=float)

    def apply(self, env: Any, values: np.ndarray) -> None:
        """Called before a reset, which may use them, and after it, as it may overwrite them."""
        if not len(values):
            return
        named = dict(zip(self.parameters.names, values.tolist(), strict=True))
        if self.set_parameters is not None:
            self.set_parameters(env, named)
            return
        for name, value in named.items():
            if not hasattr(env.unwrapped, name):
                known = [
                    key for key, each in vars(env.unwrapped).items() if type(each) in (int, float)
                ]
                hint = f"{suggest(name, known)}, or " if known else ""
                raise InputError(
                    f"the environment has no {name!r} to vary; {hint}give set_parameters"
                )
            try:
                setattr(env.unwrapped, name, value)
            except AttributeError:
                raise InputError(f"{name!r} cannot be set; give set_parameters") from None

    def resets(
        self, make_env: Callable[[], Any], rng: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The starts that `count` new seeds give, and those seeds."""
        seeds, values, states = run_seeds(rng, count), self.parameters.sample(rng, count), []
        with global_generators_restored(), closing(make_env()) as whole:
            env = whole.env if isinstance(whole, Disturbed) else whole
            read, statistics = self.reader(env), wrappers.running_statistics(env)
            try:
                for seed, row in zip(seeds.tolist(), values, strict=True):
                    for wrapper, first in statistics:
                        wrapper.obs_rms = copy(first)
                    seed_global_generators(seed)
                    self.apply(env, row)
                    observation, _ = env.reset(seed=seed)
                    self.apply(env, row)
                    states.append(read(observation))
            except InputError:
                raise
            except Exception as error:
                raise InputError(f"a reset could not be read: {summarise(error)}") from error
        if np.ndim(states) != 2 or not np.isfinite(states).all():
            raise InputError("the state after a reset must be a row of finite numbers")
        return np.hstack([states, values]), seeds
