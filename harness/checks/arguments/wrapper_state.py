"""Refuses a user's wrapper that keeps something from `reset`, such as an observation filter.

`set_state` is called after `reset`, so such a wrapper has seen another state than the run's start.
Gymnasium's own stateful wrappers are handled in `simulation/hidden_state/wrappers.py`.
"""

from collections.abc import Callable
from contextlib import closing, suppress
from copy import deepcopy
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from harness.simulation.environments.episode import Episode
from harness.simulation.hidden_state.wrappers import SET_BENEATH_WRAPPERS, layers
from harness.simulation.observations import each_array, numbers
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.provenance import is_ours, package_of
from harness.utils.seeding import seed_global_generators

_STEPS = 32


def refuse_wrapper_with_hidden_state(system: System, starts: np.ndarray) -> int:
    """Alter what each wrapper sees at reset, and see whether any later step changes.

    The environment beneath the wrapper is replaced by a recording of one short run, so that its
    noise cannot be mistaken for an effect. Returns the number of real runs that were made.
    """
    set_state = system.access.set_state
    if set_state is None or system.access.beneath_wrappers:
        return 0

    def shift(observation: Any) -> Any:
        return each_array(lambda part: (part + 1).astype(part.dtype), observation)

    def start_elsewhere(other: np.ndarray, observation: Any) -> Any:
        set_state(episode.users_env, other[: system.domain.state_size].copy())
        return observation

    with closing(system.make_env()) as whole:
        episode = Episode(system, whole)
        suspects = [each for each in layers(episode.users_env) if not _is_known(each)]
        for wrapper in suspects:
            wrapper.env = playback = _Playback(wrapper.env, min(_STEPS, system.horizon))
            elsewhere = [partial(start_elsewhere, other) for other in starts[1:]]
            if playback.reset_has_lasting_effect(episode, starts[0], [shift, *elsewhere]):
                raise InputError(
                    f"the wrapper {type(wrapper).__name__} remembers the reset that comes before "
                    f"set_state, so runs do not begin at their start. {SET_BENEATH_WRAPPERS}"
                )
            wrapper.env = playback.env
    return len(suspects)


def _is_known(wrapper: Any) -> bool:
    """Whether it is ours or Gymnasium's. A Transform wrapper runs the user's code, so it is not."""
    kind = type(wrapper)
    return is_ours(kind) or (package_of(kind) == "gymnasium" and "Transform" not in kind.__name__)


class _Playback(gymnasium.Wrapper):
    """Steps the real environment in the first run, and replays those steps in later runs."""

    def __init__(self, env: gymnasium.Env, steps: int) -> None:
        super().__init__(env)
        self._steps, self._answers = steps, list[Any]()
        self._alter: Callable[[Any], Any] | None = None

    def reset_has_lasting_effect(
        self, episode: Episode, start: np.ndarray, alterations: list[Any]
    ) -> bool:
        with suppress(Exception):  # the job's own runs will report a fault more clearly
            self._run(episode, start, None)
            plain, again = self._run(episode, start, None), self._run(episode, start, None)
            altered = (self._run(episode, start, alter) for alter in alterations)
            return _same(plain, again) and not all(_same(plain, each) for each in altered)
        return False

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        alter, self._alter, self._step = self._alter, None, 0
        return alter(observation) if alter else observation, info

    def step(self, action: Any) -> Any:
        if self._step == len(self._answers):
            self._answers.append(deepcopy(self.env.step(action)))
        self._seen.append(numbers(action))
        self._step += 1
        return deepcopy(self._answers[self._step - 1])

    def _run(self, episode: Episode, start: np.ndarray, alter: Any) -> np.ndarray:
        """All of the actions and observations that pass through the outer wrappers in one run."""
        self._alter, self._seen = alter, list[np.ndarray]()
        seed_global_generators(0)
        episode.reset(start, 0)
        space = deepcopy(episode.users_env.action_space)
        space.seed(0)
        for _ in range(self._steps):
            observation, _, terminated, truncated, _ = episode.users_env.step(space.sample())
            self._seen += [numbers(observation), numbers(terminated)]
            if terminated or truncated:
                break
        return np.concatenate(self._seen)


def _same(these: np.ndarray, those: np.ndarray) -> bool:
    return np.array_equal(these, those, equal_nan=True)
