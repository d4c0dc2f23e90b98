"""How an environment's state is read and set, and its parameters too."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from harness.domain.starts.parameters import Parameters
from harness.simulation.observations import Observation
from harness.utils.errors import InputError, suggest

GetState = Callable[[Any], ArrayLike]
SetState = Callable[[Any, np.ndarray], Observation]
SetParameters = Callable[[Any, dict[str, float]], Any]
MAX_OBSERVED_STATE = 1000


@dataclass(eq=False)
class StateAccess:
    """With neither `set_state` nor `reset_option`, a run begins wherever its reset puts it."""

    parameters: Parameters
    set_parameters: SetParameters | None  # None: they are attributes of the environment
    get_state: GetState | None  # None: the state is the flattened observation
    set_state: SetState | None = None
    beneath_wrappers: bool = False  # call it before any wrapper sees the reset
    reset_option: str | None = None  # the key of `reset(options=...)` that takes a state
    stresses: int = 0  # the last of the parameters, which are not the environment's

    def reader(self, env: gymnasium.Env) -> Callable[[Observation], np.ndarray]:
        """The last observation -> the state, without the parameters."""
        if (get_state := self.get_state) is not None:
            return lambda _: np.array(get_state(env), float)
        space = env.observation_space
        if not space.is_np_flattenable or spaces.flatdim(space) > MAX_OBSERVED_STATE:
            raise InputError(
                f"the observation is not a row of at most {MAX_OBSERVED_STATE} numbers, so it "
                "cannot be the state; give get_state"
            )
        if isinstance(space, spaces.Box):
            return lambda observation: np.array(observation, dtype=float).ravel()
        return lambda observation: np.array(spaces.flatten(space, observation), dtype=float)

    def apply(self, env: gymnasium.Env, values: np.ndarray) -> None:
        """Called before a reset, which may use them, and after it, as it may overwrite them."""
        if not (count := len(values) - self.stresses):
            return
        named = dict(zip(self.parameters.names[:count], values[:count].tolist(), strict=True))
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
