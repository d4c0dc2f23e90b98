"""Helpers for observations of any space: arrays, or nested dicts and tuples of arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium import spaces

Observation = Any  # one run's observation, or a batch with one run in each row of every array


def stack(observations: list[Observation]) -> Observation:
    """Combine single observations into a batch. A tuple of equal shapes becomes one array."""
    first = observations[0]
    if isinstance(first, dict):
        return {key: stack([each[key] for each in observations]) for key in first}
    if isinstance(first, tuple) and not _have_one_shape(first):
        return tuple(stack(list(parts)) for parts in zip(*observations, strict=True))
    return np.array(observations)


def unstack(batch: Observation, count: int) -> Any:
    """Split a batch into `count` single observations."""
    if isinstance(batch, np.ndarray):
        return batch
    return [each_array(lambda part, row=row: part[row], batch) for row in range(count)]  # type: ignore[misc]


def flat_rows(space: spaces.Space, batch: Observation, count: int) -> np.ndarray:
    """Flatten a batch of observations to (count, n). Discrete ones become one-hot vectors."""
    if isinstance(space, spaces.Box):
        return np.reshape(batch, (count, -1))
    return np.array([spaces.flatten(space, each) for each in unstack(batch, count)], dtype=float)


def rows(batch: Observation, kept: np.ndarray) -> Observation:
    """The rows `kept` of a batch."""
    # Indexing the transpose keeps column-major arrays column-major, which is faster for a simulator
    # that works on one variable at a time.
    return each_array(lambda part: part.T.take(kept, axis=-1).T, batch)


def put_rows(batch: Observation, where: np.ndarray | int, observations: Observation) -> None:
    """Overwrite the rows `where` of a batch, in place."""
    if isinstance(batch, np.ndarray):
        batch[where] = observations
        return
    for key in batch if isinstance(batch, dict) else range(len(batch)):
        put_rows(batch[key], where, observations[key])


def copied(observation: Any) -> Any:
    """A copy of the arrays, so that user code cannot change the original by editing in place."""
    if type(observation) is np.ndarray:
        return observation.copy()
    return observation if type(observation) is int else each_array(np.copy, observation)


def each_array(function: Callable[[np.ndarray], Any], observation: Any) -> Any:
    """Apply `function` to every array in an observation, and keep the structure."""
    if isinstance(observation, dict):
        return {key: each_array(function, part) for key, part in observation.items()}
    if type(observation) in (tuple, list):
        return type(observation)(each_array(function, part) for part in observation)
    return function(observation) if isinstance(observation, np.ndarray) else observation


def numbers(observation: Observation) -> np.ndarray:
    """All of the numbers in an observation, as one flat array. Text is skipped."""
    if isinstance(observation, dict | tuple):
        parts = observation.values() if isinstance(observation, dict) else observation
        return np.concatenate([np.empty(0), *map(numbers, parts)])
    array = np.asarray(observation)
    return array.astype(float).ravel() if array.dtype.kind in "biuf" else np.empty(0)


def _have_one_shape(parts: tuple[Any, ...]) -> bool:
    is_nested = any(isinstance(part, dict | tuple) for part in parts)
    return not is_nested and len({np.shape(part) for part in parts}) == 1
