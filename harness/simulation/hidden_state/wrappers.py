"""Sets a run's start so that stateful wrappers see it, and not the state that `reset` drew.

`set_state` is called after `reset`. By then a frame stack is already full of observations of
another state, so the run would not really begin at its start. To avoid that, an extra wrapper is
inserted beneath the stateful ones, and it sets the state in the middle of their `reset`.
"""

from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

from harness.simulation.observations import copied, each_array, numbers
from harness.utils.errors import InputError

SET_BENEATH_WRAPPERS = (
    "Pass beneath_wrappers=True, and have set_state return the observation of env.unwrapped, so "
    "that the state is set before any wrapper sees it."
)


class StartSetter(gymnasium.Wrapper):
    """Calls `set_start` at the end of a reset, and gives its observation to the outer wrappers."""

    set_start: Callable[[], Any] | None = None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        # It is called only once, because set_state may itself call reset.
        set_start, self.set_start = self.set_start, None
        return observation if set_start is None else set_start(), info


def layers(env: Any) -> Iterator[Any]:
    """The wrappers of `env`, the outermost first."""
    while isinstance(env, gymnasium.Wrapper):
        yield env
        env = env.env


def insert_start_setter(env: Any, beneath_all: bool) -> tuple[StartSetter | None, list[Any]]:
    """Insert a `StartSetter` beneath the wrappers that need one, or else return None for it.

    Also returns the wrappers above it, outermost first, if the observation from the user's
    `set_state` already includes their effect. With `beneath_all` it does not, and the list is
    empty.
    """
    chain = list(layers(env))
    needing = chain if beneath_all else list(filter(_stores_reset_observation, chain))
    if not needing:
        return None, []
    needing[-1].env = setter = StartSetter(needing[-1].env)
    return setter, [] if beneath_all else chain[: chain.index(needing[-1]) + 1]


def running_statistics(env: Any) -> list[tuple[Any, Any]]:
    """Each observation normaliser that is still learning, with its present statistics."""
    normalizers = (each for each in layers(env) if isinstance(each, wrappers.NormalizeObservation))
    return [(each, each.obs_rms) for each in normalizers if each.update_running_mean]


def as_seen_beneath(above: list[Any], observation: Any, state: np.ndarray) -> Any:
    """Convert the observation from `set_state` to what it would be beneath the wrappers `above`.

    Their effects are undone one by one, from the outermost inward.
    """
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
                f"{type(above[-1]).__name__} remembers the observation of reset(), so it must be "
                "shown the start instead. That failed, because the effect of "
                f"{type(wrapper).__name__} on the observation that set_state returns cannot be "
                f"undone. {SET_BENEATH_WRAPPERS}"
            )
    return copied(_as_arrays(observation))


def shadowed_attribute(env: Any, before: list[set[str]]) -> str | None:
    """The name of an attribute that was set on a wrapper although the environment owns it.

    This is what `env.state = ...` does to a wrapped environment, and the simulator never sees the
    value. `before` holds the attribute names that each wrapper had beforehand.
    """
    for wrapper, known in zip(layers(env), before, strict=False):
        for name in vars(wrapper).keys() - known:
            real = getattr(env.unwrapped, name, vars(wrapper)[name])
            if not np.array_equal(numbers(real), numbers(vars(wrapper)[name])):
                return name
    return None


def _stores_reset_observation(wrapper: Any) -> bool:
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
