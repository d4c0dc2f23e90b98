"""Observations of any space: arrays, or dicts and tuples of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

Observation = Any  # of one run, or of a batch with the runs along the first axis of each array


def stack(observations: list[Observation]) -> Observation:
    """Single observations as one batch. A tuple of parts of one shape becomes one array."""
    first = observations[0]
    if isinstance(first, dict):
        return {key: stack([each[key] for each in observations]) for key in first}
    if isinstance(first, tuple) and not _is_regular(first):
        return tuple(stack(list(parts)) for parts in zip(*observations, strict=True))
    return np.array(observations)


def unstack(batch: Observation, count: int) -> Any:
    if isinstance(batch, np.ndarray):
        return batch
    return [each_array(lambda part, row=row: part[row], batch) for row in range(count)]  # type: ignore[misc]


def flat_rows(space: spaces.Space, batch: Observation, count: int) -> np.ndarray:
    """A batch of observations in `space` as (count, n), with Discrete ones one-hot."""
    if isinstance(space, spaces.Box):
        return np.reshape(batch, (count, -1))
    return np.array([spaces.flatten(space, each) for each in unstack(batch, count)], dtype=float)


def rows(batch: Observation, kept: np.ndarray) -> Observation:
    # Taken through the transpose, which keeps a native batch's memory layout.
    return each_array(lambda part: part.T.take(kept, axis=-1).T, batch)


def put_rows(batch: Observation, where: np.ndarray | int, observations: Observation) -> None:
    if isinstance(batch, np.ndarray):
        batch[where] = observations
        return
    for key in batch if isinstance(batch, dict) else range(len(batch)):
        put_rows(batch[key], where, observations[key])


def copied(observation: Any) -> Any:
    """A copy that its receiver may edit without anybody else seeing."""
    if type(observation) is np.ndarray:
        return observation.copy()
    return observation if type(observation) is int else each_array(np.copy, observation)


def each_array(function: Callable[[np.ndarray], Any], observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: each_array(function, part) for key, part in observation.items()}
    if type(observation) in (tuple, list):
        return type(observation)(each_array(function, part) for part in observation)
    return function(observation) if isinstance(observation, np.ndarray) else observation


def numbers(observation: Observation) -> np.ndarray:
    """Every number of an observation, flat. Text is passed over."""
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return np.concatenate([np.empty(0), *map(numbers, parts)])
    array = np.asarray(observation)
    return array.astype(float).ravel() if array.dtype.kind in "biuf" else np.empty(0)


def _is_regular(parts: tuple[Any, ...]) -> bool:
    is_nested = any(isinstance(part, dict | tuple) for part in parts)
    return not is_nested and len({np.shape(part) for part in parts}) == 1
