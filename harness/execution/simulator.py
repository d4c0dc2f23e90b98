"""A system and its testers, set up to answer requests in this process. Each run is a fresh one."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from harness.execution.faults import stop_unless_counted
from harness.execution.isolation import Isolation
from harness.execution.loops import Script, run_one, run_together
from harness.execution.options import Faults
from harness.execution.planning import planned, planner_in
from harness.execution.request import Outcomes, Request
from harness.execution.rollout_buffer import RolloutBuffer
from harness.execution.time_limit import dying_after
from harness.simulation.actions import NaNAction
from harness.simulation.batch import Batch
from harness.simulation.batches.copies import Copies
from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import CRASHED
from harness.simulation.hidden_state.copying import ControllerCopier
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
_UNCHECKED = Isolation()
_SUBJECT, _TESTER, _ENVIRONMENT = 1, 2, 3  # keep their generators' streams apart


class Simulator:
    """Outcomes depend on `batch_size`, since a batch shares the tester's generator, and on
    nothing else about how a request is cut up: tasks are always whole batches.
    """

    def __init__(
        self,
        system: System,
        testers: Mapping[str, Tester],
        faults: Faults,
        env_kwargs: Mapping[str, Any] | None = None,
    ) -> None:
        self._env_kwargs = env_kwargs or {}
        self.system, self.testers, self.faults = system, dict(testers), faults
        self.isolation: dict[str, Isolation] = {}  # by tester
        values_per_run = system.horizon * (system.domain.dimensions + system.actions.size)
        self._room = int(np.clip(_BUFFER_VALUES // values_per_run, 1, _MAX_BATCH))
        together = self._room if system.native_batch else min(system.copies, self._room)
        if system.slots and system.native_batch:
            together = system.slots.largest_batch(self._room)
        elif system.domain.starts_are_seeds:
            together = 1
        self.largest_batch = 1 if faults.blames_single_runs else together
        self._episodes: list[Episode] = []
        self._memories: dict[str | None, HiddenState] = {}  # by tester; None: the subject
        self._untouched: dict[str | None, ControllerCopier] = {}  # likewise
        self._environment_memory: HiddenState | None = None
        self._last_restore, self._has_changed_a_table = Restore.ATTRIBUTES, False
        self._buffer: RolloutBuffer | None = None

    def may_share_a_batch(self, tester: str) -> bool:
        """Not if a part with a `reset()`, and so with memory, serves one run at a time."""
        parts = self.system.subject, one_run_part(self.testers.get(tester))
        side_by_side = self.isolation.get(tester, _UNCHECKED).side_by_side
        return side_by_side and not any(map(own_reset, parts))

    def batch_size(self, tester: str) -> int:
        return (
            self.largest_batch if self.largest_batch > 1 and self.may_share_a_batch(tester) else 1
        )

    def max_task(self, tester: str) -> int:
        return self._room - self._room % self.batch_size(tester)

    def answer(self, task: Request) -> Outcomes:
        """Tables that seemed constant are compared once for a task, and not before each run."""
        outcomes = self.answer_as_isolated(task)
        memories = self.memory(None), self.memory(task.tester)
        if any(not each.compares_large_data and each.has_changed_large_data() for each in memories):
            self._has_changed_a_table = True
            return self.answer_as_isolated(task)
        return outcomes

    def answer_as_isolated(self, task: Request) -> Outcomes:
        player = task.stand_in or self.testers.get(task.tester)
        if task.script is None and (planner := planner_in(player)):
            task = replace(task, shielded=task.shielded or has_shield(player))
            sizes = self.batch_size(task.tester), self.max_task(task.tester)
            task, planning_runs = planned(
                task, planner, *sizes, self._answer, self.system.domain.starts_are_seeds
            )
            return replace(self._answer(task), planning_runs=planning_runs)
        return self._answer(task)

    def _answer(self, task: Request) -> Outcomes:
        if self._buffer is None or len(task) > self._buffer.capacity:
            sizes = self.system.horizon, self.system.domain.dimensions, self.system.actions.size
            self._buffer = RolloutBuffer(*sizes, max(self._room, len(task)))
        self._buffer.rewind(len(task))
        size = self.batch_size(task.tester)
        with global_generators_restored():
            for first in range(0, len(task), size):
                self._run_with_retries(task, first, size, self._buffer)
        return self._buffer.outcomes(task, self.system.judge)

    def broken_outcomes(self, task: Request) -> Outcomes:
        """The outcomes of runs that killed their worker."""
        buffer = RolloutBuffer(
            0, self.system.domain.dimensions, self.system.actions.size, len(task)
        )
        buffer.rewind(len(task))
        buffer.statuses[:] = CRASHED
        return buffer.outcomes(task, self.system.judge)

    def begin(self, tester: str, start: np.ndarray, seed: int) -> tuple[Episode, Observation]:
        """Begin one run from nothing. Returns its episode and first observation."""
        episode = self._prepare(tester, seed, 1)[0]
        return episode, self._reset(episode, tester, start, seed)

    def first_actions(
        self, name: str, start: np.ndarray, seed: int, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """A tester's first action in `count` new runs that all see one observation."""
        tester, (_, observation), actions = self.testers[name], self.begin(name, start, seed), []
        size = count if self.may_share_a_batch(name) else 1
        for _ in range(count // size):
            self.memory(name).restore(self._last_restore)
            observations = stack([observation] * size)
            tester.reset(observations, rng)
            actions.append(
                self.system.actions.batch(tester.act(observations, np.arange(size)), size)
            )
        if size > 1 and self.unshareable(name, self._last_restore):
            return np.concatenate(
                [self.first_actions(name, start, seed + n, 1, rng) for n in range(count)]
            )
        return np.concatenate(actions)

    def memory(self, tester: str | None) -> HiddenState:
        """Of a tester, or of the subject, as it was when this simulator was first used."""
        if tester not in self._memories:
            roots = {"subject": self.system.subject}
            self._memories[tester] = HiddenState(
                roots if tester is None else {"tester": self.testers.get(tester)}
            )
        return self._memories[tester]

    def untouched(self, tester: str | None) -> ControllerCopier:
        """Likewise, to make copies from."""
        if tester not in self._untouched:
            agent = self.system.subject if tester is None else self.testers.get(tester)
            self._untouched[tester] = ControllerCopier(agent)
        return self._untouched[tester]

    def record_controllers(self) -> None:
        """Record the subject and the testers as they are now, before any run can change them."""
        for owner in (None, *self.testers):
            self.memory(owner)
            self.untouched(owner)

    def arrive_in_worker(self) -> None:
        """Or every worker would repeat the draws of a generator that the system's code holds."""
        HiddenState(self.system.code).reseed()

    def unshareable(self, tester: str, level: Restore) -> list[str]:
        """Memory that the last runs changed, in a part that serves one run at a time."""
        owners = [None] if one_run_part(self.testers.get(tester)) is None else [None, tester]
        return [name for owner in owners for name in self.memory(owner).changed(level)]

    def discard_environments(self) -> None:
        self._environment_memory = None
        while self._episodes:
            with suppress(Exception):  # a simulator that has crashed may not close either
                self._episodes.pop().env.close()

    def close(self) -> None:
        self.discard_environments()
        while self._memories:
            self._memories.popitem()[1].restore_original(self._last_restore)
        self._buffer, self._untouched = None, {}

    def _run_with_retries(
        self, task: Request, first: int, size: int, buffer: RolloutBuffer
    ) -> None:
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
        with nullcontext() if limit is None else dying_after(limit):
            observation = self._reset(episode, task.tester, task.starts[run], seed)
            if task.noise_seeds is not None:
                seed = int(task.noise_seeds[run])
                episode.reseed(seed)
                self.memory(None).reseed(seed, _SUBJECT)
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
            if self.unshareable(task.tester, self._last_restore):  # the runs mixed their memories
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
        named: Any = self.testers.get(task.tester)
        player, steps = task.stand_in or named, self.system.horizon
        if task.script is not None:
            player, steps = Script(task.script[span]), task.script.shape[1]
        return named.shield(player) if task.shielded else player, steps

    def _prepare(self, tester: str, seed: int, environments: int) -> list[Episode]:
        """Put back all memory, and seed all generators, for a run or a batch."""
        isolation = self.isolation.get(tester, _UNCHECKED)
        if self.system.warm_up:  # as when its start was drawn, before any check could choose
            isolation = replace(isolation, restore=Restore.LOGS)
        self._last_restore = isolation.restore
        for owner, stream in ((None, _SUBJECT), (tester, _TESTER)):
            memory = self.memory(owner)
            memory.compares_large_data = isolation.compares_large_data or self._has_changed_a_table
            memory.restore(isolation.restore)
            isolation.seed_controller(memory, seed, stream)
        if isolation.new_environments:
            self.discard_environments()
        if len(self._episodes) < environments:
            seed_global_generators(seed ^ 0x5EED)  # for what an environment draws as it is made
            self._make_environments(environments)
        if isolation.reseeds_environment:
            if self._environment_memory is None:
                self._environment_memory = HiddenState({"env": self._episodes[0].users_env})
            self._environment_memory.reseed(seed, _ENVIRONMENT)
        isolation.seed_globals(seed)
        return self._episodes

    def _reset(self, episode: Episode, tester: str, start: np.ndarray, seed: int) -> Observation:
        # A subject that was handed to the environment is not the environment's to reset.
        if episode.users_env is episode.env and (reset := own_reset(self.system.subject)):
            reset()
        observation = episode.reset(start, seed)
        if self.isolation.get(tester, _UNCHECKED).reseeds_after_reset:
            seed_global_generators(seed)
        return observation

    def _make_environments(self, count: int) -> None:
        while len(self._episodes) < count:
            try:
                env = self.system.make_env(**self._env_kwargs)
            except InputError as error:  # it was made once, so this is a fault and not a typo
                raise RuntimeError(str(error)) from error
            self._episodes.append(Episode(self.system, env))
