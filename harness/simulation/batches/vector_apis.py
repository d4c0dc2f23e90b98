"""One interface for the vector environments of Gymnasium and of Stable-Baselines3.

They differ in how they are seeded, when a finished copy is reset, and where they put its last
observation and info.
"""

from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space
from gymnasium.vector import AutoresetMode

from harness.simulation.actions import action_bounds, nearest_zero
from harness.simulation.environments.unsupported import route_for
from harness.simulation.observations import Observation, numbers
from harness.simulation.stepper import Info, as_array
from harness.utils.errors import InputError

_SB3_TRUNCATED = "TimeLimit.truncated"


class Answer(NamedTuple):
    """One step of all copies. A copy that has reset itself shows its next run in `observations`."""

    observations: Observation
    rewards: np.ndarray
    terminated: np.ndarray
    truncated: np.ndarray
    info: Callable[[int], Info]  # by slot: the info of the step, and not of the autoreset
    last_observation: Callable[[int], Observation | None]  # by slot, after an autoreset


class GymnasiumVector:
    def __init__(self, envs: Any, resets_by_mask: bool) -> None:
        self.envs, self.inner = envs, getattr(envs, "unwrapped", envs)
        self.spaces = envs.single_observation_space, envs.single_action_space
        # Prefer the attribute, because several environments may share one dict of metadata.
        mode = getattr(self.inner, "autoreset_mode", None)
        mode = mode or getattr(envs, "metadata", {}).get("autoreset_mode")
        mode = AutoresetMode(mode or AutoresetMode.SAME_STEP)  # the cautious default
        self.resets_in_the_step = mode is AutoresetMode.SAME_STEP
        self._never_resets, self._resets_by_mask = mode is AutoresetMode.DISABLED, resets_by_mask
        if add_info := getattr(self.inner, "_add_info", None):
            self.inner._add_info = partial(_add_info_without_loss, add_info)

    def reset(self, seed: int | list[int]) -> Observation:
        self._done = np.zeros(self.envs.num_envs, dtype=bool)
        return as_observations(self.envs.reset(seed=seed)[0])

    def step(self, actions: np.ndarray) -> Answer:
        if self._resets_by_mask and self._done.any():
            self.envs.reset(options={"reset_mask": self._done})
        observations, rewards, *endings, infos = self.envs.step(actions)
        terminated, truncated = (as_array(each, bool).ravel() for each in endings)
        self._done = done = terminated | truncated
        last = _final_observations(infos)
        self.resets_in_the_step |= last is not None

        def info(slot: int) -> Info:
            own = _row(infos, slot)
            return own.get("final_info") or own if done[slot] else own

        def last_observation(slot: int) -> Observation | None:
            own = None if last is None else _row(last, slot)
            return None if own is None else as_observations(own)

        return Answer(
            as_observations(observations),
            as_array(rewards).ravel(),
            terminated,
            truncated,
            info,
            last_observation,
        )

    def keeps_one_info_elsewhere(self) -> bool:
        """Whether copies in other processes reuse one info, so a reset could erase a failure."""
        if not (makers := getattr(self.inner, "env_fns", None)):
            return False
        with closing(makers[0]()) as env:
            infos = []
            for seed in range(2):
                env.reset(seed=seed)
                infos.append(env.step(idle_action(env.action_space)[()])[4])
        return _overlap(*infos)

    def needs_and_heeds_a_mask(self) -> bool:
        """Whether finished copies must be reset with a `reset_mask`, and that mask is obeyed.

        An environment that ignored the mask would restart every run, so it must not be sent one.
        """
        if not self._never_resets:
            return False
        mask = np.arange(self.envs.num_envs) == 0
        self.envs.reset(seed=0)
        before = as_observations(
            self.envs.step(np.array([idle_action(self.spaces[1])] * len(mask)))[0]
        )
        try:
            after = as_observations(self.envs.reset(options={"reset_mask": mask})[0])
        except Exception:
            return False
        return all(
            np.array_equal(numbers(_row(before, slot)), numbers(_row(after, slot)))
            for slot in range(1, len(mask))
        )


class Sb3Vector:
    resets_in_the_step = True

    def __init__(self, envs: Any) -> None:
        self.envs, self.inner = envs, getattr(envs, "unwrapped", envs)
        self.spaces = envs.observation_space, envs.action_space

    def reset(self, seed: int | list[int]) -> Observation:
        self.envs.seed(seed if isinstance(seed, int) else seed[0])
        # SB3 has no public way to seed each copy, so trial runs test whether this works.
        if isinstance(seed, list):
            self.inner._seeds = seed
        return as_observations(self.envs.reset())

    def step(self, actions: np.ndarray) -> Answer:
        observations, rewards, done, infos = self.envs.step(actions)
        done = as_array(done, bool)
        truncated = np.zeros_like(done)
        truncated[done] = [infos[i].get(_SB3_TRUNCATED, False) for i in np.flatnonzero(done)]
        last = partial(_terminal_observation, infos)
        return Answer(
            as_observations(observations),
            as_array(rewards),
            done & ~truncated,
            truncated,
            infos.__getitem__,
            last,
        )

    def keeps_one_info_elsewhere(self) -> bool:
        """Whether copies in other processes reuse one info, so a reset could erase a failure.

        SB3's worker adds a key to each info. If a direct call of `step` later returns that key, the
        dict was reused.
        """
        if not hasattr(self.inner, "remotes"):
            return False
        idle = idle_action(self.inner.action_space)
        self.inner.step(np.array([idle] * self.inner.num_envs))
        self.inner.env_method("reset", indices=0)
        return _SB3_TRUNCATED in self.inner.env_method("step", idle[()], indices=0)[0][4]

    def needs_and_heeds_a_mask(self) -> bool:
        return False


def idle_action(space: Space) -> np.ndarray:
    return np.asarray(nearest_zero(*action_bounds(space)), space.dtype)


def api_of(envs: Any, resets_by_mask: bool) -> GymnasiumVector | Sb3Vector:
    if hasattr(envs, "num_envs") and hasattr(envs, "single_action_space"):
        return GymnasiumVector(envs, resets_by_mask)
    if hasattr(envs, "num_envs") and hasattr(envs, "step_wait"):
        return Sb3Vector(envs)
    raise InputError(
        "make_envs must return a Gymnasium VectorEnv or a Stable-Baselines3 VecEnv, not "
        f"{type(envs).__name__}. {route_for(envs)}"
    )


def as_observations(given: Any) -> Observation:
    """A copy of the observations, with every array converted to NumPy."""
    if isinstance(given, dict):
        return {key: as_observations(part) for key, part in given.items()}
    return tuple(map(as_observations, given)) if isinstance(given, tuple) else as_array(given)


def _add_info_without_loss(
    add_info: Callable[[Info, Info, int], Info], infos: Info, info: Info, slot: int
) -> Info:
    """Add a copy's info to the batch, widening dtypes first.

    Gymnasium casts each value to the type of the first copy's, so 0.5 after an integer 0 would
    become 0.
    """
    for key, value in info.items():
        so_far = infos.get(key)
        if isinstance(so_far, np.ndarray) and so_far.dtype.kind in "biuf":
            is_numeric = isinstance(value, int | float | np.generic | np.ndarray)
            if is_numeric and not np.can_cast(dtype := np.asarray(value).dtype, so_far.dtype):
                infos[key] = so_far.astype(np.promote_types(dtype, so_far.dtype))
    return add_info(infos, info, slot)


def _final_observations(infos: Info | list[Info]) -> Any:
    """The last observations in `infos`, or None. `DictInfoToList` makes `infos` a list."""
    if not isinstance(infos, list):
        return infos.get("final_obs", infos.get("final_observation"))
    each = [_final_observations(info) for info in infos]
    return each if any(last is not None for last in each) else None


def _terminal_observation(infos: list[Info], slot: int) -> Observation | None:
    last = infos[slot].get("terminal_observation")
    return None if last is None else as_observations(last)


def _overlap(this: Any, that: Any) -> bool:
    """Whether the two values share mutable data, so that writing to one could change the other."""
    if isinstance(this, dict) and isinstance(that, dict):
        shared = (_overlap(this[key], that[key]) for key in this.keys() & that.keys())
        return (this is that and bool(this)) or any(shared)
    if isinstance(this, np.ndarray) and isinstance(that, np.ndarray):
        return np.shares_memory(this, that)
    return this is that and isinstance(this, list | set)


def _row(batch: Any, slot: int) -> Any:
    """One copy's part of a batch. In Gymnasium's infos, `_key` marks the copies that have `key`."""
    if isinstance(batch, dict):
        return {
            key: _row(part, slot)
            for key, part in batch.items()
            if f"_{key}" not in batch or batch[f"_{key}"][slot]
            if not (str(key).startswith("_") and key[1:] in batch)
        }
    if isinstance(batch, tuple):
        return tuple(_row(part, slot) for part in batch)
    has_rows = isinstance(batch, list) or len(getattr(batch, "shape", ())) > 0
    return batch[slot] if has_rows else batch
