"""The simulator behind `GymSystem.from_dynamics`: a function that steps many states at once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.simulation.observations import Observation
from harness.simulation.stepper import OneRun, Stepped, as_array, as_states
from harness.utils.errors import InputError

Move = Callable[[np.ndarray, np.ndarray, np.random.Generator], Any]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The user's step function and its sizes. Calling it makes an environment for one run."""

    step: Move
    size: int  # the number of values in a state
    action_space: spaces.Space

    def __call__(self, render_mode: str | None = None) -> OneRun:
        return OneRun(DynamicsStepper(self))


class DynamicsStepper:
    """A `Stepper` that calls the user's function.

    Arrays are copied in both directions, so the function may edit its arguments, or return the same
    buffer each time.
    """

    has_no_rewards = True

    def __init__(self, dynamics: Dynamics) -> None:
        self._move, self.action_space = dynamics.step, dynamics.action_space
        self.observation_space: spaces.Space = spaces.Box(
            -np.inf, np.inf, (dynamics.size,), np.float64
        )
        self.generator = np.random.default_rng(0)
        self._compiles_each_shape = False

    def reset(self, starts: np.ndarray | None, seeds: np.ndarray) -> tuple[Observation, np.ndarray]:
        if starts is None:
            raise InputError("a function has no reset of its own; give options={'state': ...}")
        self._states, self.generator = starts.copy(), np.random.default_rng(seeds[:4])
        self._compiles_each_shape = False
        return starts.copy(), starts.copy()

    def step(self, actions: np.ndarray) -> Stepped:
        space, count, states = self.action_space, len(actions), self._states
        if isinstance(space, spaces.Box):
            actions = np.minimum(np.maximum(actions, space.low, dtype=float), space.high)
        else:
            actions = actions.copy()
        # JAX recompiles for each shape, and a batch shrinks as runs end, so limit the shapes.
        if self._compiles_each_shape:
            states, actions = _padded(states), _padded(actions)
        moved = self._move(states, actions, self.generator)
        self._compiles_each_shape = is_compiled_by_shape(moved)
        self._states = states = as_states(moved, states.shape, "step")[:count]
        never = np.zeros(count, dtype=bool)
        return Stepped(states.copy(), states.copy(), np.zeros(count), never, never, lambda run: {})

    def keep(self, runs: np.ndarray) -> None:
        self._states = self._states.take(runs, axis=0)

    def close(self) -> None:
        pass


@dataclass(frozen=True, eq=False)
class Margin:
    """The user's margin function of states (n, d), which is at most zero in the failure set."""

    function: Callable[[np.ndarray], Any]
    # Also test in float32. A float32 simulator can stop a state exactly at a wall, and in float64
    # that state would seem to be just short of it.
    also_in_single_precision: bool = False
    pads: bool = False  # pad batches, for a function that is recompiled for each shape

    def __call__(self, states: np.ndarray) -> np.ndarray:
        count, states = len(states), _padded(states) if self.pads else states.copy()
        margins = as_array(self.function(states))
        if margins.dtype.kind not in "fi" or margins.shape not in [
            (len(states),),
            (len(states), 1),
        ]:
            raise InputError(
                f"margin must return a number for each of {len(states)} states, at most 0 on "
                f"failure, not {margins.dtype} of shape {margins.shape}"
            )
        return margins.astype(float, copy=False).ravel()[:count]

    def fails(self, states: np.ndarray) -> np.ndarray:
        fails = ~(self(states) > 0)  # written so that NaN fails too
        if self.also_in_single_precision:
            with suppress(TypeError, RuntimeError):  # torch refuses to mix float32 and float64
                fails |= self(states.astype(np.float32)) <= 0
        return fails


def is_compiled_by_shape(result: Any) -> bool:
    """Whether `result` is a JAX array, whose function is recompiled for each input shape."""
    return hasattr(result, "block_until_ready")


def _padded(rows: np.ndarray) -> np.ndarray:
    """Repeat rows until their number is a power of two."""
    return np.resize(rows, (len(rows) and 1 << (len(rows) - 1).bit_length(), *rows.shape[1:]))
