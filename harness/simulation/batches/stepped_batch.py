"""A stepper's runs, with their subject put in the loop, judged at every step."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from harness.simulation.actions import ActionChecker
from harness.simulation.batches.batched_subject import for_one_batch
from harness.simulation.environments.rewards import as_rewards, first_return
from harness.simulation.environments.unsupported import IGNORES_SEED
from harness.simulation.environments.wrapper_stack import action_limits
from harness.simulation.failure.cause import Step
from harness.simulation.failure.judged_run import JudgedRun
from harness.simulation.failure.status import ENDED, FAILED, FIRST_CAUSE, GOING
from harness.simulation.failure.terminated import Terminated
from harness.simulation.observations import Observation, copied, each_array, unstack
from harness.simulation.stepper import Stepped
from harness.simulation.stresses.stressed import as_reading
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import tester_generator

_READ_BACK_TOLERANCE = 1e-5  # of each dimension's range
_NEAR_A_FACE = 1e-6  # of its value: more than rounding to single precision moves it


class Driving(NamedTuple):
    """How the subject is called, and how the tester disturbs it."""

    takes_batches: bool = False
    is_undisturbed: bool = True
    has_own_disturb: bool = False
    disturbs: str | None = None


@dataclass(eq=False)
class SteppedBatches:
    """A system's `native_batch`."""

    system: System
    driving: Driving

    def __call__(self, env: Any = None, noise_seeds: np.ndarray | None = None) -> "SteppedBatch":
        return SteppedBatch(self.system, self.driving, env, noise_seeds)


class SteppedBatch:
    """It uses the stepper of `env`, which is one of the system's, or else of a new one."""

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
        self._judge = (_Together if is_plain else _OneByOne)(self._system, starts)
        return copied(observations)

    def step(self, actions: np.ndarray) -> tuple[Observation, np.ndarray, np.ndarray]:
        applied, judged = (actions, actions) if self._subject is None else self._driven(actions)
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

    def _driven(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Disturbed` does: the actions to take, and those that a run is judged by."""
        space, seen = self._limits, self._observations
        if self._is_undisturbed:
            return (actions := self._subjects_actions_on(seen)), actions
        disturbances = _held(self._system.action_space, chosen)
        if self._disturbs == "observation":
            return self._subjects_actions_on(as_reading(seen + disturbances, seen)), chosen
        actions = _held(space, self._subjects_actions_on(seen))
        if self._has_own_disturb:
            return self._stepper.disturbed(actions, disturbances), chosen
        return _held(space, actions + disturbances).astype(space.dtype), chosen

    def _subjects_actions_on(self, seen: Observation) -> np.ndarray:
        actions = self._subject.act(seen, self._going.copy())
        return self._subjects_actions.batch(actions, len(self._going))

    def _read_back(self, starts: np.ndarray, states: np.ndarray) -> None:
        domain = self._system.domain
        is_near = np.abs(domain.difference(states, starts)) < _READ_BACK_TOLERANCE * domain.scale
        if is_near.all() or (self._system.takes_any_reset and not domain.in_failure(states).any()):
            return
        if domain.starts_are_seeds:
            raise InputError(
                "with starts='reset' a start is a seed, but one seed gave two states; reset() "
                f"must follow its seed, and keep nothing from the runs before. {IGNORES_SEED}"
            )
        run = is_near.all(axis=1).argmin()
        raise InputError(
            f"a state was set to {starts[run].tolist()} but reads back as {states[run].tolist()}"
        )


class _OneByOne:
    """For causes of failure that are asked about one run."""

    def __init__(self, system: System, starts: np.ndarray) -> None:
        self._runs = [JudgedRun(system.judge, system.horizon, start) for start in starts]

    def step(
        self, going: np.ndarray, actions: np.ndarray, made: Stepped
    ) -> tuple[np.ndarray, np.ndarray]:
        runs = [self._runs[run] for run in going.tolist()]
        endings = zip(
            made.rewards.tolist(), made.terminated.tolist(), made.truncated.tolist(), strict=True
        )
        seen = unstack(made.observations, len(runs))
        steps = zip(actions.copy(), made.states, seen, endings, strict=True)
        statuses = [
            runs[row].add(Step(action, state, observation, *ending, made.info(row)))
            for row, (action, state, observation, ending) in enumerate(steps)
        ]
        return np.array([run.states[-1] for run in runs]), np.array(statuses)


class _Together:
    """What `JudgedRun` does, for a system that fails only by its state or by terminating."""

    def __init__(self, system: System, starts: np.ndarray) -> None:
        self._domain = domain = system.domain
        self._horizon, self._steps = system.horizon, 0
        self._ending_fails = bool(system.judge.step_causes)
        self._keeps_unclipped = system.judges_whole_runs and domain.outside == "clip"
        room = _NEAR_A_FACE * np.maximum(np.abs(domain.low), np.abs(domain.high))
        faces = enumerate(zip(domain.low + room, domain.high - room, strict=True))
        self._faces = [] if domain.outside == "free" else list(faces)

    def step(
        self, going: np.ndarray, actions: np.ndarray, made: Stepped
    ) -> tuple[np.ndarray, np.ndarray]:
        if not np.isfinite(made.states).all():
            raise FloatingPointError("a state became NaN or infinite")
        states, failed = self._judge_states(made.states)
        self._steps += 1
        is_last = self._steps >= self._horizon
        ending = FIRST_CAUSE if self._ending_fails else GOING if is_last else ENDED
        statuses = np.where(failed, FAILED, made.terminated * ending)
        if not is_last and (made.truncated & (statuses == GOING)).any():
            raise InputError(
                f"the environment truncated a run at step {self._steps}, before the horizon of "
                f"{self._horizon}; raise its time limit or shorten the horizon"
            )
        return states, statuses

    def _judge_states(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `Domain.judge`, which most states do not need, since they are clear of the faces."""
        domain, near = self._domain, np.zeros(len(states), dtype=bool)
        states = domain.wrap(states)
        for dim, (low, high) in self._faces:
            near |= (states[:, dim] <= low) | (states[:, dim] >= high)
        if not near.any():
            return states, domain.in_failure(states)
        failed, (clear, close) = np.empty_like(near), map(np.flatnonzero, (~near, near))
        failed[clear] = domain.in_failure(states.take(clear, axis=0))
        reported, failed[close] = domain.judge(states.take(close, axis=0))
        if not self._keeps_unclipped:
            states[close] = reported
        return states, failed


def _held(space: spaces.Space, actions: np.ndarray) -> np.ndarray:
    return actions.clip(space.low, space.high) if isinstance(space, spaces.Box) else actions
