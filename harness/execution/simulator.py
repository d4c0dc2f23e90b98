"""Makes the runs of a task in this process, so that each begins from the same clean state.

Before every run or batch, the simulator restores the controllers' hidden state and seeds every
random generator from the run's seed. It then calls one of the two loops in `loops.py`, and retries
a run that raises. Each worker has its own copy of it.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from harness.execution.controllers import SUBJECT_STREAM, Controllers
from harness.execution.environments import Environments
from harness.execution.faults import stop_unless_counted
from harness.execution.isolation import Isolation
from harness.execution.loops import Script, run_one, run_together
from harness.execution.options import Faults
from harness.execution.planning import planned, planner_in
from harness.execution.request import Outcomes, Request
from harness.execution.rollout_buffer import RolloutBuffer
from harness.execution.time_limit import time_limited
from harness.simulation.actions import NaNAction
from harness.simulation.batch import Batch
from harness.simulation.batches.copies import Copies
from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import CRASHED
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import Observation, stack
from harness.simulation.system import System
from harness.simulation.testers.adapters import one_run_part, own_reset
from harness.simulation.testers.protocol import Tester, has_shield
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators_restored, seed_global_generators

_MAX_BATCH = 4096
_BUFFER_VALUES = 2**22  # 32 MB
_WITHOUT_CHECK = Isolation()


class Simulator:
    """A system and its testers, ready to make runs.

    The runs of a batch share the tester's random generator, so outcomes depend on `batch_size`.
    They do not depend on how a request is divided among workers, because a task always consists of
    whole batches.
    """

    def __init__(
        self,
        system: System,
        testers: Mapping[str, Tester],
        faults: Faults,
        env_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self.system, self.testers, self.faults = system, dict(testers), faults
        # By tester, as chosen by the check before the job.
        self.isolation: dict[str, Isolation] = {}
        values_per_run = system.horizon * (system.domain.dimensions + system.actions.size)
        self._capacity = int(np.clip(_BUFFER_VALUES // values_per_run, 1, _MAX_BATCH))
        together = self._capacity if system.native_batch else min(system.copies, self._capacity)
        if system.slots and system.native_batch:
            together = system.slots.largest_batch(self._capacity)
        elif system.domain.starts_are_seeds:
            together = 1
        self.largest_batch = 1 if faults.blames_single_runs else together
        self.controllers = Controllers(system.subject, self.testers)
        self._environments = Environments(system, env_kwargs or {})
        self._buffer: RolloutBuffer | None = None

    def may_share_a_batch(self, tester: str) -> bool:
        """Whether several runs with this tester may be stepped side by side.

        They may not if the check forbade it, or if a controller that was written for one run at a
        time has a `reset()` method, since that implies hidden state.
        """
        parts = self.system.subject, one_run_part(self.testers.get(tester))
        side_by_side = self.isolation.get(tester, _WITHOUT_CHECK).side_by_side
        return side_by_side and not any(map(own_reset, parts))

    def batch_size(self, tester: str) -> int:
        return (
            self.largest_batch if self.largest_batch > 1 and self.may_share_a_batch(tester) else 1
        )

    def max_task(self, tester: str) -> int:
        """The most runs that one task may have: as many whole batches as fit in the buffer."""
        return self._capacity - self._capacity % self.batch_size(tester)

    def answer(self, task: Request) -> Outcomes:
        """Make the runs of a task, and return their outcomes.

        Large arrays that seemed constant are compared only once, after the task, to save time. If
        one has changed after all, the whole task is made again, restoring it before each run.
        """
        outcomes = self.answer_as_isolated(task)
        if self.controllers.notice_change_in_large_data(task.tester):
            return self.answer_as_isolated(task)
        return outcomes

    def answer_as_isolated(self, task: Request) -> Outcomes:
        """As `answer`, but with exactly the isolation that is set. The checks call this."""
        player, planning_runs = task.stand_in or self.testers.get(task.tester), 0
        if task.script is None and (planner := planner_in(player)):
            task = replace(task, shielded=task.shielded or has_shield(player))
            limits = self.batch_size(task.tester), self.max_task(task.tester)
            task, planning_runs = planned(
                task, planner, *limits, self.answer_as_isolated, self.system.domain.starts_are_seeds
            )
        if self._buffer is None or len(task) > self._buffer.capacity:
            sizes = self.system.horizon, self.system.domain.dimensions, self.system.actions.size
            self._buffer = RolloutBuffer(*sizes, max(self._capacity, len(task)))
        self._buffer.rewind(len(task))
        size = self.batch_size(task.tester)
        with global_generators_restored():
            for first in range(0, len(task), size):
                self._run_with_retries(task, first, size, self._buffer)
        outcomes = self._buffer.outcomes(task, self.system.judge)
        return replace(outcomes, planning_runs=planning_runs) if planning_runs else outcomes

    def broken_outcomes(self, task: Request) -> Outcomes:
        """Outcomes that count each run as a failure, for runs that killed their worker."""
        buffer = RolloutBuffer(
            0, self.system.domain.dimensions, self.system.actions.size, len(task)
        )
        buffer.rewind(len(task))
        buffer.statuses[:] = CRASHED
        return buffer.outcomes(task, self.system.judge)

    def begin(self, tester: str, start: np.ndarray, seed: int) -> tuple[Episode, Observation]:
        """Prepare and reset one run, without stepping it. Returns its episode and observation."""
        episode = self._prepare(tester, seed, 1)[0]
        return episode, self._reset(episode, tester, start, seed)

    def first_actions(
        self, name: str, start: np.ndarray, seed: int, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """The first action of the tester `name` in `count` runs that all see one observation."""
        tester, (_, observation), actions = self.testers[name], self.begin(name, start, seed), []
        size = count if self.may_share_a_batch(name) else 1
        for _ in range(count // size):
            self.controllers.hidden_state(name).restore(self.controllers.last_restore)
            observations = stack([observation] * size)
            tester.reset(observations, rng)
            actions.append(
                self.system.actions.batch(tester.act(observations, np.arange(size)), size)
            )
        if size > 1 and self._has_mixed_up_runs(name):
            return np.concatenate(
                [self.first_actions(name, start, seed + n, 1, rng) for n in range(count)]
            )
        return np.concatenate(actions)

    def record_controllers(self) -> None:
        """Record the subject and the testers as they are now, before any run can change them."""
        self.controllers.record_all()

    def arrive_in_worker(self) -> None:
        """Reseed the generators in the system's code, or all workers would draw alike."""
        HiddenState(self.system.code).reseed()

    def discard_environments(self) -> None:
        """Close the open environments, so that the next run gets a new one."""
        self._environments.discard()

    def close(self) -> None:
        self.discard_environments()
        self.controllers.close()
        self._buffer = None

    def _has_mixed_up_runs(self, tester: str) -> bool:
        """Whether the latest batch changed hidden state, which all of its runs then shared."""
        return bool(self.controllers.unbatchable_state(tester, self.controllers.last_restore))

    def _run_with_retries(
        self, task: Request, first: int, size: int, buffer: RolloutBuffer
    ) -> None:
        """Make the run or batch that begins at `first`. See `faults.py` for one that raises."""
        fault: BaseException | None = None
        went_away = False
        for _ in range(1 if self.faults.on_fault == "fail" else self.faults.retries + 1):
            try:
                (self._run_batch if size > 1 else self._run_alone)(task, first, buffer)
            except (Exception, SystemExit) as error:
                if isinstance(error, InputError) and not isinstance(error, NaNAction):
                    raise
                self.discard_environments()
                fault = error
            else:
                went_away = True
                break
        if fault is not None:
            broken = task.part(first, first + size)
            stop_unless_counted(broken, self.faults, fault, went_away=went_away)
            buffer.steps[first], buffer.statuses[first] = 0, CRASHED
            buffer.returns[first] = np.nan

    def _run_alone(self, task: Request, run: int, buffer: RolloutBuffer) -> None:
        seed, limit = int(task.seeds[run]), self.faults.time_limit
        tester, horizon = self._player(task, slice(run, run + 1))
        episode = self._prepare(task.tester, seed, 1)[0]
        with time_limited(limit):
            observation = self._reset(episode, task.tester, task.starts[run], seed)
            if task.noise_seeds is not None:
                seed = int(task.noise_seeds[run])
                episode.reseed(seed)
                self.controllers.hidden_state(None).reseed(seed, SUBJECT_STREAM)
                seed_global_generators(seed)
            made = run_one(episode, tester, self.system.actions, observation, seed, horizon)
        buffer.write_run(run, *made)
        buffer.returns[run] = episode.total_reward

    def _run_batch(self, task: Request, first: int, buffer: RolloutBuffer) -> None:
        runs, column = np.arange(first, min(first + self.largest_batch, len(task))), first
        system, slots = self.system, self.system.slots
        for group in slots.groups(task.seeds[runs]) if slots else [slice(None)]:
            together = runs[group]
            tester, horizon = self._player(task, together)
            batch, begun = (
                self._batch(task, together),
                (task.starts[together], task.seeds[together]),
            )
            run_together(batch, tester, system.actions, *begun, horizon, buffer, column, together)
            column += len(together)
            if self._has_mixed_up_runs(task.tester):  # so make them again, one at a time
                buffer.runs[runs] = runs
                for run in runs.tolist():
                    self._run_alone(task, run, buffer)
                return

    def _batch(self, task: Request, runs: np.ndarray) -> Batch:
        system, seed = self.system, int(task.seeds[runs[0]])
        if system.native_batch is None:
            return Copies(self._prepare(task.tester, seed, len(runs)))
        if system.slots is None:
            self._prepare(task.tester, seed, 0)
            return system.native_batch()
        noise_seeds = None if task.noise_seeds is None else task.noise_seeds[runs]
        return system.native_batch(self._prepare(task.tester, seed, 1)[0].users_env, noise_seeds)

    def _player(self, task: Request, span: slice | np.ndarray) -> tuple[Tester, int]:
        """What chooses the tester's actions in these runs of the task, and for how many steps."""
        named: Any = self.testers.get(task.tester)
        player, steps = task.stand_in or named, self.system.horizon
        if task.script is not None:
            player, steps = Script(task.script[span]), task.script.shape[1]
        return named.shield(player) if task.shielded else player, steps

    def _prepare(self, tester: str, seed: int, environments: int) -> list[Episode]:
        """Restore hidden state and seed every generator, for one run or one batch."""
        isolation = self.isolation.get(tester, _WITHOUT_CHECK)
        if self.system.warm_up:
            # The warm-up must repeat exactly as it ran when its start was drawn. That was before
            # any check had chosen a level, so everything was restored.
            isolation = replace(isolation, restore=Restore.LOGS)
        self.controllers.prepare(tester, isolation, seed)
        episodes = self._environments.prepare(environments, isolation, seed)
        isolation.seed_globals(seed)
        return episodes

    def _reset(self, episode: Episode, tester: str, start: np.ndarray, seed: int) -> Observation:
        # `Disturbed` resets the subject that it runs. If the user's own environment runs the
        # subject instead, nothing else would reset it.
        if episode.users_env is episode.env and (reset := own_reset(self.system.subject)):
            reset()
        observation = episode.reset(start, seed)
        if self.isolation.get(tester, _WITHOUT_CHECK).reseeds_after_reset:
            seed_global_generators(seed)
        return observation
