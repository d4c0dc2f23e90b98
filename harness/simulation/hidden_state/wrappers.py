"""Starting a wrapped environment, so that wrappers with memory see the chosen start first.

`set_state` comes after `reset`, by when a frame stack is full of another state. So the state is
set beneath such wrappers, while they reset.
"""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

from harness.simulation.observations import copied, each_array, numbers
from harness.utils.errors import InputError

CURE = (
    "pass beneath_wrappers=True, and have set_state return the observation of env.unwrapped, "
    "so that the state is set before any wrapper sees it"
)


class StartSetter(gymnasium.Wrapper):
    """Calls `set_start` at the end of a reset, and shows the wrappers above what it returns."""

    set_start: Callable[[], Any] | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        set_start, self.set_start = self.set_start, None  # once, as set_state may itself reset
        return observation if set_start is None else set_start(), info


def layers(env: Any) -> Iterator[Any]:
    """The wrappers of `env`, the outermost first."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def insert_start_setter(env: Any, beneath_all: bool) -> tuple[StartSetter | None, list[Any]]:
    """Put one beneath the wrappers that need it. Also returns those that `set_state` allows for."""
    chain = list(layers(env))
    needing = chain if beneath_all else list(filter(_remembers_its_reset, chain))
    if not needing:
        return None, []
    needing[-1].env = setter = StartSetter(needing[-1].env)
    return setter, [] if beneath_all else chain[: chain.index(needing[-1]) + 1]


def running_statistics(env: Any) -> list[tuple[Any, Any]]:
    """Each normalising wrapper that goes on learning, and what it knows before any run."""
    normalizers = (each for each in layers(env) if isinstance(each, wrappers.NormalizeObservation))
    return [(each, each.obs_rms) for each in normalizers if each.update_running_mean]


def as_seen_beneath(above: list[Any], observation: Any, state: np.ndarray) -> Any:
    """Undo the wrappers `above`, outermost first, on the observation that `set_state` returned."""
    for wrapper in above:
        inner = wrapper.env.observation_space
        if isinstance(wrapper, wrappers.FrameStackObservation):
            if numbers(observation).size == spaces.flatdim(wrapper.observation_space):
                observation = each_array(lambda frames: frames[-1], _as_arrays(observation))
        elif isinstance(wrapper, wrappers.NormalizeObservation):
            if np.shape(observation) != state.shape or not np.allclose(observation, state):
                moments = wrapper.obs_rms
                observation = observation * np.sqrt(moments.var + wrapper.epsilon) + moments.mean
        elif isinstance(wrapper, wrappers.FlattenObservation | wrappers.ReshapeObservation):
            if numbers(observation).size == spaces.flatdim(inner):
                observation = spaces.unflatten(inner, numbers(observation))
        elif _changes_observations(wrapper) and not isinstance(wrapper, wrappers.DelayObservation):
            raise InputError(
                f"{type(above[-1]).__name__} remembers the observation of reset(), and what "
                f"set_state returns cannot be traced back through {type(wrapper).__name__}; {CURE}"
            )
    return copied(_as_arrays(observation))


def shadowed_attribute(env: Any, before: list[set[str]]) -> str | None:
    """An attribute of the environment that has since been set on a wrapper, where it is unseen."""
    for wrapper, known in zip(layers(env), before, strict=False):
        for name in vars(wrapper).keys() - known:
            real = getattr(env.unwrapped, name, vars(wrapper)[name])
            if not np.array_equal(numbers(real), numbers(vars(wrapper)[name])):
                return name
    return None


def _remembers_its_reset(wrapper: Any) -> bool:
    if isinstance(wrapper, wrappers.NormalizeObservation):
        return bool(wrapper.update_running_mean)
    return isinstance(wrapper, wrappers.FrameStackObservation | wrappers.DelayObservation)


def _changes_observations(wrapper: Any) -> bool:
    return (
        isinstance(wrapper, gymnasium.ObservationWrapper)
        or wrapper.observation_space != wrapper.env.observation_space
    )


def _as_arrays(observation: Any) -> Any:
    return np.array(observation) if isinstance(observation, list) else observation
