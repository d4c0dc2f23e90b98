"""The simulator behind `GymSystem.from_vector`: a vector environment of Gymnasium or of SB3.

All copies are reset together, and each makes one run. A copy that finishes early resets itself, and
its later episodes are ignored. Counting them would favour short episodes.

Much of this file recovers the last state of a run, which an automatic reset may overwrite within
the same step.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.simulation.batches.vector_apis import Answer, api_of, as_observations, idle_action
from harness.simulation.environments.mujoco_instability import mujoco_divergences
from harness.simulation.environments.unsupported import hint_for
from harness.simulation.observations import (
    Observation,
    copied,
    each_array,
    flat_rows,
    numbers,
    put_rows,
)
from harness.simulation.slots import Slots
from harness.simulation.state_access import MAX_OBSERVED_STATE
from harness.simulation.stepper import OneRun, Stepped, as_array, as_states
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import reseed, run_seeds, seed_global_generators


@dataclass(frozen=True, eq=False)
class Vector:
    """The arguments of `from_vector`, and what trial runs showed about the environment.

    Calling it makes an environment for one run, with a whole vector environment behind it.
    """

    make_envs: Callable[[], Any]
    set_states: Callable[[Any, np.ndarray], Any] | None
    get_states: Callable[[Any], Any] | None  # None: the state is the flattened observation
    ending_is_failure: bool
    disturb: Callable[[Any, np.ndarray, np.ndarray], Any] | None = None
    has_own_seeds: bool = field(default=False, kw_only=True)  # each copy follows only its own seed
    shares_draws: bool = field(default=False, kw_only=True)  # one random number serves all copies
    resets_by_mask: bool = field(default=False, kw_only=True)  # finished copies need a reset_mask

    def __call__(self, render_mode: str | None = None) -> OneRun:
        return OneRun(VectorStepper(self))

    def slots(self, count: int) -> Slots:
        return Slots(count, self.has_own_seeds, starts_are_seeds=self.set_states is None)


class VectorStepper:
    """A `Stepper` on a vector environment. `_going` holds the slot of each unfinished run."""

    def __init__(self, vector: Vector) -> None:
        self._vector, self.api = vector, api_of(_made(vector.make_envs), vector.resets_by_mask)
        self.observation_space, self.action_space = space, actions = self.api.spaces
        self.slots = vector.slots(int(self.api.envs.num_envs))
        is_a_row = space.is_np_flattenable and spaces.flatdim(space) <= MAX_OBSERVED_STATE
        if vector.get_states is None and not is_a_row:
            raise InputError(
                f"the observation is not a row of at most {MAX_OBSERVED_STATE} numbers, so it "
                "cannot be the state; give get_states"
            )
        self._may_observe_states = is_a_row
        self.observation_is_the_state = vector.get_states is None
        self._idle = idle_action(actions)
        # Empty unless they are in this process.
        self._copies = list(getattr(self.api.inner, "envs", ()))
        self._divergences: dict[int, np.ndarray] | None = None  # by slot, from the first reset on
        self._is_stepping, self._last_states = False, dict[int, np.ndarray]()  # by slot
        self._may_overwrite_last = isinstance(space, spaces.Box | spaces.Dict)
        if self.api.resets_in_the_step and self._copies:
            self._may_overwrite_last = False
            for slot, copy in enumerate(self._copies):
                copy.step = partial(_step_and_copy_the_end, copy.step)
                copy.reset = partial(self._read_then_reset, slot, copy.reset)

    @property
    def name(self) -> str:
        return type(self._owner(0)).__name__

    @property
    def resets_out_of_reach(self) -> bool:
        """Whether a copy resets itself before the harness can read the last state of its run."""
        return self.api.resets_in_the_step and not self._copies

    @property
    def generator(self) -> np.random.Generator:
        found = getattr(self._owner(int(self._going[0])), "np_random", None)
        return found if isinstance(found, np.random.Generator) else np.random.default_rng(0)

    @generator.setter
    def generator(self, generator: np.random.Generator) -> None:
        with suppress(AttributeError):
            self.api.inner.np_random = generator

    def reset(self, starts: np.ndarray | None, seeds: np.ndarray) -> tuple[Observation, np.ndarray]:
        self._going, seed = self.slots.place(seeds)
        if self.slots.share_their_reset:
            seed_global_generators(int(np.min(seed)))  # in case the starts are drawn from them
        observations = self.api.reset(seed)
        if self.slots.share_their_reset:
            seed_global_generators(int(seeds[0]) ^ 0x5107)
        if starts is not None and (set_states := self._vector.set_states):
            given = set_states(self.api.envs, self._in_slots(starts, starts[0]))
            observations = self._checked(given, like=observations)
        self._watch_mujoco()
        states = self._states = self._read(observations)
        self._observes_states = self._are_observed(states, observations)
        self._observations = observations
        return _taken(observations, self._going), states[self._going]

    def step(self, actions: np.ndarray) -> Stepped:
        going, self._last_states = self._going, {}
        self._is_stepping = True
        try:
            answer = self.api.step(self._in_slots(actions, self._idle))
        finally:
            self._is_stepping = False
        if self._divergences:
            self._raise_if_unstable(going.tolist())
        states = self._read(answer.observations)
        terminated, truncated = answer.terminated[going], answer.truncated[going]
        if self.api.resets_in_the_step and len(ended := going[terminated | truncated]):
            self._observes_states &= self._are_observed(states, answer.observations)
            for slot in ended.tolist():
                if (last := self._last_observation(answer, slot)) is not None:
                    put_rows(answer.observations, slot, last)
                states[slot] = self._last_state(slot, last, answer.terminated[slot])
        self._states, self._observations = states, answer.observations
        observations = _taken(answer.observations, going)
        own = states.take(going, axis=0)
        return Stepped(
            observations,
            own,
            answer.rewards[going],
            terminated,
            truncated,
            lambda run: answer.info(going[run]),
        )

    def keep(self, runs: np.ndarray) -> None:
        self._going = self._going[runs]

    def close(self) -> None:
        self.api.envs.close()

    def disturbed(self, actions: np.ndarray, disturbances: np.ndarray) -> np.ndarray:
        """Call the user's `disturb`. It gets a row for every copy, even those with no run."""
        assert self._vector.disturb is not None
        given = self._in_slots(actions, self._idle)
        none = np.zeros(disturbances.shape[1:])
        made = self._vector.disturb(self.api.envs, given, self._in_slots(disturbances, none))
        if (made := as_array(made)).shape != given.shape:
            raise InputError(
                f"disturb must return actions of shape {given.shape}, not {made.shape}"
            )
        return made[self._going]

    def reseed(self, seeds: np.ndarray) -> None:
        """Reseed every accessible generator, so that the rest of these runs gets new noise."""
        for slot, seed in zip(self._going.tolist(), seeds.tolist(), strict=True):
            if isinstance(
                found := getattr(self._owner(slot), "np_random", None), np.random.Generator
            ):
                reseed(found, seed)
            if not self._copies:
                break
        seed_global_generators(int(seeds[0]))

    def draw_resets(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Reset with `count` new seeds. Returns the starts (count, d) and the seeds (count,)."""
        size = 1 if self._vector.shares_draws else self.slots.count
        seeds = run_seeds(rng, -(-count // size) * size).reshape(-1, size)
        if self.slots.share_their_reset and size > 1:
            seeds = seeds[:, :1] // size // 2 * size + np.arange(size)  # halved, to stay in range
        states = [self.reset(None, together)[1] for together in seeds]
        return np.concatenate(states)[:count], seeds.ravel()[:count]

    def _owner(self, slot: int) -> Any:
        """The object that holds this slot's state: its own copy, or else the vector environment."""
        return self._copies[slot].unwrapped if self._copies else self.api.inner

    def _watch_mujoco(self) -> None:
        """Find and clear MuJoCo's instability counters. A reset may have replaced them."""
        slots = range(len(self._copies)) if self._divergences is None else self._divergences
        views = {slot: mujoco_divergences(self._owner(slot)) for slot in slots}
        self._divergences = {slot: view for slot, view in views.items() if view is not None}
        for view in self._divergences.values():
            view[:] = 0

    def _raise_if_unstable(self, slots: list[int]) -> None:
        views = self._divergences or {}
        if any(views[slot].any() for slot in views.keys() & slots):
            raise FloatingPointError(
                "MuJoCo found the simulation unstable, and reset its own state"
            )

    def _in_slots(self, values: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
        """Put each run's row of `values` in its slot, and `otherwise` in the other slots."""
        sources = np.full(self.slots.count, len(values))
        sources[self._going] = np.arange(len(values))
        return np.concatenate([values, otherwise[None]], dtype=values.dtype, casting="unsafe").take(
            sources, axis=0
        )

    def _read(self, observations: Observation) -> np.ndarray:
        if get_states := self._vector.get_states:
            return as_states(get_states(self.api.envs), (self.slots.count,), "get_states")
        return flat_rows(self.observation_space, observations, self.slots.count).astype(float)

    def _checked(self, given: Any, like: Observation) -> Observation:
        observations = as_observations(given)
        if _shapes(observations) != _shapes(like):
            raise InputError(
                f"set_states must return the observations of the new states, of shape "
                f"{_shapes(like)}, not {'None' if given is None else _shapes(observations)}"
            )
        return observations

    def _are_observed(self, states: np.ndarray, observations: Observation) -> bool:
        """Whether observations equal states, so that a last observation gives a last state."""
        if not self.api.resets_in_the_step or not self._may_observe_states:
            return False
        seen = flat_rows(self.observation_space, observations, len(states))
        return seen.shape == states.shape and np.allclose(seen, states, equal_nan=True)

    def _read_then_reset(self, slot: int, reset: Callable[..., Any], **keywords: Any) -> Any:
        """Replaces a copy's `reset`, to read a run's last state before an autoreset destroys it."""
        if self._is_stepping and slot in self._going:
            self._raise_if_unstable([slot])
            if self._vector.get_states:
                self._last_states[slot] = self._read(None)[slot]
        return reset(**keywords)

    def _last_observation(self, answer: Answer, slot: int) -> Observation | None:
        """The last observation of a finished run, or None if the autoreset may have overwritten it.

        An environment that reuses one array does so every time, so one intact observation settles
        the question.
        """
        last = answer.last_observation(slot)
        if last is not None and self._may_overwrite_last:
            slots = np.array([slot])
            first, before = (
                _taken(each, slots) for each in (answer.observations, self._observations)
            )
            if _looks_overwritten(last, first, before):
                return None
            self._may_overwrite_last = False
        return last

    def _last_state(self, slot: int, last: Observation | None, terminated: bool) -> np.ndarray:
        """The last state of a run whose copy has already reset, which `get_states` cannot give."""
        if (state := self._last_states.get(slot)) is not None:
            return state
        if self._observes_states and last is not None:
            return np.asarray(spaces.flatten(self.observation_space, last))
        if terminated and self._vector.ending_is_failure:
            return self._states[slot]  # the run has failed anyway, so the state before will do
        raise InputError(
            "a run's last state cannot be judged, because its copy reset itself in the same step. "
            "The last observation cannot stand in for it: either it is not the state, or it is an "
            "array that the reset wrote over. Use the next-step autoreset mode (and say so in "
            "metadata) or a DummyVecEnv. Or make the time limit longer than the horizon, with "
            "terminated='failure'"
        )


def _made(make_envs: Callable[[], Any]) -> Any:
    try:
        return make_envs()
    except Exception as error:
        hint = hint_for(getattr(make_envs, "func", make_envs), error)
        raise InputError(f"cannot make the environments: {summarise(error)}{hint}") from error


def _step_and_copy_the_end(step: Callable[[Any], Any], action: Any) -> Any:
    """Step, and copy a run's last observation and info, since the autoreset may overwrite them."""
    observation, reward, terminated, truncated, info = step(action)
    if terminated or truncated:
        observation, info = copied(observation), copied(info)
    return observation, reward, terminated, truncated, info


def _looks_overwritten(last: Observation, first: Observation, before: Observation) -> bool:
    """Whether the `last` observation of a run seems to hold values of the next run's `first`.

    Wrappers may reorder or round values, so they are compared sorted and in float32. Only a part
    may have been overwritten, such as the newest frame of a stack, so one shared value is enough.
    Whole numbers do not count as such a value, since they match by chance. Nor do values that were
    there one step `before`, which may be constants.
    """
    last, first, before = (
        np.sort(numbers(each)).astype(np.float32) for each in (last, first, before)
    )
    new_fractions = np.setdiff1d(last[last != last.round()], before)
    return bool(np.array_equal(last, first) or np.isin(new_fractions, first).any())


def _taken(observations: Observation, slots: np.ndarray) -> Observation:
    return each_array(lambda part: part.take(slots, axis=0), observations)


def _shapes(observations: Observation) -> Any:
    if isinstance(observations, dict):
        return {key: _shapes(part) for key, part in observations.items()}
    if isinstance(observations, tuple):
        return tuple(map(_shapes, observations))
    return observations.shape
