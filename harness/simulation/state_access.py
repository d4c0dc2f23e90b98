"""How the harness reads and sets an environment's state, and the parameters that `vary` names.

Gymnasium has no standard way to do either, so the user or the environment supplies the functions.
"""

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
    """The functions that read and set the state.

    With neither `set_state` nor `reset_option`, the state cannot be set, and a run begins wherever
    `reset()` puts it.
    """

    parameters: Parameters
    set_parameters: SetParameters | None  # None: they are attributes of the environment
    get_state: GetState | None  # None: the state is the flattened observation
    set_state: SetState | None = None
    beneath_wrappers: bool = False  # call `set_state` before any wrapper sees the first observation
    reset_option: str | None = None  # the key of `reset(options=...)` that takes a state
    # How many of the last parameters are levels of stress, and not the environment's.
    stresses: int = 0

    def reader(self, env: gymnasium.Env) -> Callable[[Observation], np.ndarray]:
        """A function from the latest observation to the state, without the parameters."""
        if (get_state := self.get_state) is not None:
            return lambda _: np.array(get_state(env), float)
        space = env.observation_space
        if not space.is_np_flattenable or spaces.flatdim(space) > MAX_OBSERVED_STATE:
            raise InputError(
                f"the observation is not a row of at most {MAX_OBSERVED_STATE} numbers, so it "
                "cannot be the state. To say what the state is, give get_state"
            )
        if isinstance(space, spaces.Box):
            return lambda observation: np.array(observation, dtype=float).ravel()
        return lambda observation: np.array(spaces.flatten(space, observation), dtype=float)

    def apply(self, env: gymnasium.Env, values: np.ndarray) -> None:
        """Set the environment's parameters to `values`.

        Call it both before a reset, which may read them, and after it, since it may overwrite them.
        """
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
                raise InputError(
                    f"the environment's attribute {name!r} cannot be set. To vary it in another "
                    "way, give set_parameters"
                ) from None
