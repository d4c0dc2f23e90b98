"""The interface of a batched simulator, and an adapter that makes it a Gymnasium environment.

`from_vector` and `from_dynamics` each provide a `Stepper`. Jobs step it in batches. Checks and
replays are written for a single environment, so they use it through `OneRun`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, iterate

from harness.simulation.observations import Observation
from harness.utils.errors import InputError
from harness.utils.seeding import run_seeds

Info = dict[str, Any]


class WrongShape(InputError):
    """A user's function did not return one row for each run."""


class Stepped(NamedTuple):
    """The result of one step of n runs. The arrays are copies, which the caller may change."""

    observations: Observation
    states: np.ndarray  # (n, d)
    rewards: np.ndarray  # (n,)
    terminated: np.ndarray  # (n,) bool
    truncated: np.ndarray  # (n,) bool
    info: Callable[[int], Info]  # from a run's row to its info


class Stepper(Protocol):
    """Steps many runs at once. It only simulates: the caller chooses actions and judges failure."""

    observation_space: gymnasium.Space  # of one run, and not of the batch
    action_space: gymnasium.Space
    generator: np.random.Generator  # the first run's random generator, if it is accessible

    def reset(self, starts: np.ndarray | None, seeds: np.ndarray) -> tuple[Observation, np.ndarray]:
        """Begin n runs, and return their observations and states. With no `starts`, draw them."""

    def step(self, actions: np.ndarray) -> Stepped: ...

    def keep(self, runs: np.ndarray) -> None:
        """Drop finished runs. `runs` are the rows that continue, in their new order."""

    def close(self) -> None: ...


class OneRun(gymnasium.Env):
    """A Gymnasium environment that steps a batch of size one, for checks, searches and replays."""

    def __init__(self, stepper: Stepper) -> None:
        self.stepper, self.has_no_rewards = stepper, getattr(stepper, "has_no_rewards", False)
        self.observation_space, self.action_space = stepper.observation_space, stepper.action_space
        self._batched_space = batch_space(self.observation_space, 1)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        seeds = run_seeds(self.np_random, 1) if seed is None else np.array([seed])
        starts = np.array([options["state"]], dtype=float) if options else None
        observations, (self.state,) = self.stepper.reset(starts, seeds)
        self.np_random = self.stepper.generator
        return self._only(observations), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        made = self.stepper.step(np.array([action]))
        (self.state,), endings = made.states, (bool(made.terminated[0]), bool(made.truncated[0]))
        return self._only(made.observations), float(made.rewards[0]), *endings, made.info(0)

    def close(self) -> None:
        self.stepper.close()

    def safety_description(self) -> dict[str, Any]:
        return {"reset_option": "state", "get_state": _state}

    def _only(self, observations: Observation) -> Observation:
        return next(iterate(self._batched_space, observations))


def as_array(value: Any, dtype: type | None = None) -> np.ndarray:
    """A NumPy copy of an array from any library, including a torch tensor on a GPU."""
    if hasattr(value, "detach"):
        value = value.detach().cpu()
        value = (value.float() if "bfloat" in str(value.dtype) else value).numpy()  # NumPy lacks it
    return np.array(value, dtype=dtype)


def as_states(value: Any, shape: tuple[int, ...], source: str) -> np.ndarray:
    """Check that the function named `source` returned states of `shape`, and copy them.

    `shape` is (n, d), or (n,) if any number of columns will do.
    """
    try:
        states = as_array(value, float)
    except (TypeError, ValueError):
        states = np.empty(0)
    if states.ndim != 2 or states.shape[: len(shape)] != shape:
        found = f"shape {states.shape}" if states.ndim and states.size else f"{value!r:.80}"
        wanted = f"({shape[0]}, {shape[1] if shape[1:] else 'd'})"
        raise WrongShape(f"{source} must return a row for each run, of shape {wanted}, not {found}")
    return states


def _state(env: Any) -> np.ndarray:
    return env.unwrapped.state
