"""Turns a `Stepper`, which only simulates, into a `Batch` that runs the subject and judges failure.

It does for many runs at once what `Episode` and `Disturbed` do for one, and must give the same
outcomes.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from harness.simulation.actions import ActionChecker
from harness.simulation.batches.batch_judges import JudgeAsArrays, JudgeEachRun
from harness.simulation.batches.batched_subject import for_one_batch
from harness.simulation.environments.rewards import as_rewards, first_return
from harness.simulation.environments.unsupported import IGNORES_SEED
from harness.simulation.environments.wrapper_stack import action_limits
from harness.simulation.failure.terminated import Terminated
from harness.simulation.observations import Observation, copied, each_array
from harness.simulation.stresses.stressed import as_reading
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import tester_generator

_READ_BACK_TOLERANCE = 1e-5  # as a fraction of each dimension's range


class Driving(NamedTuple):
    """How the subject is called, and how the tester disturbs it."""

    takes_batches: bool = False
    is_undisturbed: bool = True
    has_own_disturb: bool = False
    disturbs: str | None = None


@dataclass(eq=False)
class SteppedBatches:
    """Makes batches for a system. It is that system's `native_batch`."""

    system: System
    driving: Driving

    def __call__(self, env: Any = None, noise_seeds: np.ndarray | None = None) -> "SteppedBatch":
        return SteppedBatch(self.system, self.driving, env, noise_seeds)


class SteppedBatch:
    """One batch of runs.

    It uses the stepper inside `env`, or makes a new environment if `env` is None. With
    `noise_seeds`, the runs keep their starts but get other noise after the reset.
    """

    def __init__(
        self, system: System, driving: Driving, env: Any, noise_seeds: np.ndarray | None
    ) -> None:
        self._system, self._noise_seeds = system, noise_seeds
        one_run: Any = (env or system.make_env()).unwrapped
        self._stepper = one_run.stepper
        takes_batches, self._is_undisturbed, self._has_own_disturb, self._disturbs = driving
        self._subject: Any = None
        if system.subject is not None:
            self._subject = for_one_batch(system.subject, takes_batches)
        space, self._limits = self._stepper.action_space, action_limits(one_run)
        self._subjects_actions = ActionChecker(space, space.dtype, "the subject's")

    def reset(self, starts: np.ndarray, seeds: np.ndarray) -> Observation:
        domain, judge = self._system.domain, self._system.judge
        observations, states = self._stepper.reset(
            None if domain.starts_are_seeds else starts, seeds
        )
        self._read_back(starts, states)
        if self._noise_seeds is not None:
            self._stepper.reseed(self._noise_seeds)
        self._going, self._observations = np.arange(len(starts)), observations
        self._returns = np.full(len(starts), first_return(self._stepper))
        self._has_rewards = not np.isnan(self._returns).all()
        if self._subject is not None:
            self._subject.reset(copied(observations), tester_generator(np.array([seeds[0], 1])))
        is_plain = all(type(cause) is Terminated for cause in judge.step_causes)
        is_plain &= not judge.run_causes and judge.goal is None
        self._judge = (JudgeAsArrays if is_plain else JudgeEachRun)(self._system, starts)
        return copied(observations)

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        applied, judged = (
            (actions, actions) if self._subject is None else self._disturbed_actions(actions)
        )
        made = self._stepper.step(applied)
        if self._has_rewards:
            self._returns[self._going] += as_rewards(made.rewards)
        if self._subject is not None:
            self._observations = copied(made.observations)
        return made.observations, *self._judge.step(self._going, judged, made)

    def keep(self, runs: np.ndarray) -> None:
        self._stepper.keep(runs)
        self._going = self._going[runs]
        if self._subject is not None:
            self._observations = each_array(
                lambda part: part.take(runs, axis=0), self._observations
            )

    def returns(self) -> np.ndarray:
        return self._returns

    def _disturbed_actions(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Run the subject, and apply the tester's actions `chosen`, as `Disturbed` does.

        Returns the actions for the simulator, and the actions that failure rules see.
        """
        space, seen = self._limits, self._observations
        if self._is_undisturbed:
            return (actions := self._subjects_actions_on(seen)), actions
        disturbances = _clipped(self._system.action_space, chosen)
        if self._disturbs == "observation":
            return self._subjects_actions_on(as_reading(seen + disturbances, seen)), chosen
        actions = _clipped(space, self._subjects_actions_on(seen))
        if self._has_own_disturb:
            return self._stepper.disturbed(actions, disturbances), chosen
        return _clipped(space, actions + disturbances).astype(space.dtype), chosen

    def _subjects_actions_on(self, seen: Observation) -> np.ndarray:
        actions = self._subject.act(seen, self._going.copy())
        return self._subjects_actions.batch(actions, len(self._going))

    def _read_back(self, starts: np.ndarray, states: np.ndarray) -> None:
        """Raise an error if the runs did not begin at their `starts`."""
        domain = self._system.domain
        is_near = np.abs(domain.difference(states, starts)) < _READ_BACK_TOLERANCE * domain.scale
        if is_near.all() or (self._system.takes_any_reset and not domain.in_failure(states).any()):
            return
        if domain.starts_are_seeds:
            raise InputError(
                "with starts='reset', a start is reached again by repeating its seed, but one "
                "seed gave two states. The environment's reset() must follow its seed, and keep "
                f"nothing from the runs before. {IGNORES_SEED}"
            )
        run = is_near.all(axis=1).argmin()
        raise InputError(
            f"a state was set to {starts[run].tolist()} but reads back as {states[run].tolist()}. "
            "Check that set_states and get_states use the same variables, in the same order"
        )


def _clipped(space: spaces.Space, actions: np.ndarray) -> np.ndarray:
    return actions.clip(space.low, space.high) if isinstance(space, spaces.Box) else actions
