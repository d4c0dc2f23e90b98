"""The controller under test: the built-in CBF one, or the user's."""

import inspect
from typing import Any

import numpy as np

from safegym import kernels
from safegym.cbf import SUBJECT, safety_filter
from safegym.layout import finite_columns
from safegym.scenario import Scenario


class Subject:
    """Turns what the subject senses into the acceleration it asks for."""

    def __init__(self, controller: Any, scenario: Scenario) -> None:
        if not (controller is None or callable(controller) or hasattr(controller, "predict")):
            raise ValueError(f"subject must be a function or have predict(); got {controller!r}")
        shape = getattr(getattr(controller, "observation_space", None), "shape", (8,))
        if shape != (8,):
            raise ValueError(
                f"the subject observes shape {shape}, but is given 8 values: "
                "the state, then the offset of its goal"
            )
        data = getattr(controller, "__dict__", {})
        was_normalized = "gae_lambda" in data and data.get("_last_original_obs") is not None
        if was_normalized and controller.get_vec_normalize_env() is None:
            raise ValueError(
                "the subject was trained under VecNormalize, and has lost its statistics; "
                "give agents.make(model, vec_normalize=...) as the subject"
            )
        self._controller, self._reset = controller, _reset_of(controller)
        self._scenario = scenario
        self._hidden_state: tuple[np.ndarray, ...] | None = (
            None  # recurrent: (layers, n, width) each
        )

    @property
    def can_share(self) -> bool:
        """Whether one controller can serve several runs at once. One with `reset` is stateful."""
        return self._reset is None

    def reset(self) -> None:
        self._hidden_state = None
        if self._reset is not None:
            self._reset()

    def keep(self, runs: np.ndarray) -> None:
        if self._hidden_state is not None:
            self._hidden_state = tuple(part[:, runs] for part in self._hidden_state)

    def command(self, sensed: np.ndarray, goals: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Sensed states (6, n) and goal offsets (2, n) -> accelerations (2, n)."""
        if self._controller is None:
            wishes = kernels.track(goals, sensed[2:4], self._scenario.constants)
            return safety_filter(sensed, wishes, SUBJECT, self._scenario)
        observations = np.hstack([sensed.T, goals.T])
        if hasattr(self._controller, "predict"):
            actions = self._predict(observations, steps == 0)
        else:
            actions = [np.array(self._controller(row), dtype=float) for row in observations]
        commands = finite_columns(actions, 2, "subject's action")
        if commands.shape != goals.shape:
            raise ValueError("the subject's predict() must return one action per observation")
        return commands

    def _predict(self, observations: np.ndarray, first_step: np.ndarray) -> Any:
        normalizer = getattr(self._controller, "get_vec_normalize_env", lambda: None)()
        if normalizer is not None:
            observations = normalizer.normalize_obs(observations)
        deterministic = getattr(self._controller, "deterministic", True)
        actions, self._hidden_state = self._controller.predict(
            observations,
            state=self._hidden_state,
            episode_start=first_step,
            deterministic=deterministic,
        )
        return actions


def _reset_of(controller: Any) -> Any:
    """The `reset()` of a controller or of its object, unless it is a tester's, with arguments."""
    reset = getattr(getattr(controller, "__self__", controller), "reset", None)
    is_testers = inspect.ismethod(reset) and "observations" in inspect.signature(reset).parameters
    return None if is_testers else reset
