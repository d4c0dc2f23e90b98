"""A second path checks the first: runs by controllers that nothing has run before must agree.

The first path puts back the memory that it can see, so it is blind to any that it cannot.
"""

from contextlib import closing, suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from harness.checks.independence.carry_over import named
from harness.checks.independence.trial_runs import RUNS, TrialRuns, alone
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Request
from harness.execution.simulator import Simulator
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.errors import InputError, RunError
from harness.utils.seeding import global_generators_restored

# A difference is memory only if it comes this often without fail. Otherwise it may be luck.
_REPEATS_OF_COPIES, _REPEATS_OF_ONE_RUN = 6, 30
_FAR = 0.01  # of a dimension's range. Nearer runs may differ by a warm-started solver's tolerance


class SecondPath:
    """Make one before the tester's first run. None, for an isolation: runs do not repeat."""

    def __init__(self, trial: TrialRuns) -> None:
        self._trial, self._simulator = trial, trial.simulator
        self._memories = self._simulator.controllers.hidden_states(trial.tester)
        self._untouched = (
            self._simulator.controllers.copier(None),
            self._simulator.controllers.copier(trial.tester),
        )

    def confirmed(
        self, isolation: Isolation, requests: list[Request], runs: list[Outcomes]
    ) -> Isolation | None:
        """The isolation under which these `runs` are those of copies on new environments."""
        for request, run in zip(requests, runs, strict=True):
            fresh = self._by_copies(self._untouched, isolation, request)
            if fresh is not None and self._trial.agree([run], [fresh]):
                continue
            if fresh is not None and (used := self._unlike_used_copies(isolation, request, fresh)):
                return self._cured(isolation, request, fresh, used)
            if fresh is not None:
                self._trial.differing = request
                if not self._trial.has_stopped_differing(replace(isolation, new_environments=True)):
                    return None
            # A copy may have lost a link to the environment, so the originals are asked.
            self._simulator.discard_environments()
            again = self._trial.run(isolation, [request, *requests[:RUNS]])
            if self._trial.agree([run, *runs[:RUNS]], again):
                return isolation
            return replace(alone(isolation), new_environments=True, reseeds_environment=True)
        return isolation

    def refuse_memory_behind_noise(self, tried: Isolation) -> None:
        """Runs that never repeat are no luck if those of untouched copies do."""
        isolation = replace(alone(tried), restore=Restore.LOGS)
        request = self._trial.groups(isolation)[0]
        fresh = self._by_copies(self._untouched, isolation, request)
        again = self._by_copies(self._untouched, isolation, request)
        if fresh is None or again is None or not self._trial.agree([fresh], [again]):
            return
        used = self._unlike_used_copies(isolation, request, fresh)
        if used and self._copies_repeat(isolation, request, fresh):
            _refuse_unless_close(self._trial, fresh, used)

    def first_run_comes_again(self, cure: Isolation, runs: list[Outcomes]) -> bool:
        """It alone was certainly fresh. Memory that cannot be copied may since have run out."""
        isolation, request, first = self._trial.first
        if len(first) == len(runs[0]) and self._trial.agree([first], runs[:1]):
            return True
        for memory in self._memories:
            memory.restore(Restore.LOGS)
        isolation = replace(isolation, compares_large_data=cure.compares_large_data)
        return _has_made_a_generator(self._trial) or _comes_again(
            self._trial, isolation, request, first
        )

    def _cured(
        self, isolation: Isolation, request: Request, fresh: Outcomes, used: Outcomes
    ) -> Isolation | None:
        if not self._copies_repeat(isolation, request, fresh):
            return None
        for level in Restore:
            cure = replace(isolation, restore=level)
            if level > isolation.restore and not self._unlike_used_copies(cure, request, fresh):
                return cure
        _refuse_unless_close(self._trial, fresh, used)
        return None

    def _copies_repeat(self, isolation: Isolation, request: Request, fresh: Outcomes) -> bool:
        """Whether untouched copies always make the run `fresh`, and used ones never do."""
        for _ in range(_REPEATS_OF_COPIES):
            again = self._by_copies(self._untouched, isolation, request)
            if again is None or not self._trial.agree([fresh], [again]):
                return False
            if not self._unlike_used_copies(isolation, request, fresh):
                return False
        return True

    def _unlike_used_copies(
        self, isolation: Isolation, request: Request, fresh: Outcomes
    ) -> Outcomes | None:
        """The run by copies taken now, if it is not `fresh`. Copying is then not to blame."""
        for memory in self._memories:
            memory.restore(isolation.restore)
        if _has_made_a_generator(self._trial):
            return None
        subject, tester = self._simulator.system.subject, self._simulator.testers[request.tester]
        used = self._by_copies(
            (ControllerCopier(subject), ControllerCopier(tester)), isolation, request
        )
        return None if used is None or self._trial.agree([fresh], [used]) else used

    def _by_copies(
        self,
        controllers: tuple[ControllerCopier, ControllerCopier],
        isolation: Isolation,
        request: Request,
    ) -> Outcomes | None:
        """None if it broke, which may be the copying's fault."""
        simulator, (subject, tester) = self._simulator, (each.copy() for each in controllers)
        simulator.discard_environments()  # some simulators allow only one
        for memory in self._memories:  # the copies share their classes
            memory.restore(isolation.restore)
        system = simulator.system.with_subject(subject)
        self._trial.made += len(request)
        with closing(Simulator(system, {request.tester: tester}, simulator.faults)) as plain:
            plain.isolation[request.tester] = isolation
            with suppress(InputError, RunError):
                return plain.answer_as_isolated(request)
        return None


def still_repeats(
    simulator: Simulator, tester: str, isolation: Isolation, request: Request, run: Outcomes
) -> bool:
    """Make one of the check's runs again, once the job is over."""
    with global_generators_restored():
        return _comes_again(TrialRuns(simulator, tester), isolation, request, run)


def _comes_again(trial: TrialRuns, isolation: Isolation, request: Request, run: Outcomes) -> bool:
    """False if luck or rounding keeps it from doing so. If memory does, that is refused."""

    def again() -> Outcomes:
        trial.simulator.discard_environments()
        return trial.run(isolation, [request])[0]

    def again_from_nothing() -> Outcomes:
        for owner in (None, trial.tester):
            trial.simulator.controllers.hidden_state(owner).restore(Restore.LOGS)
        return again()

    if trial.agree([run], [again()]):
        return True
    later = again_from_nothing()
    is_steady = all(
        trial.agree([later], [again_from_nothing()]) for _ in range(_REPEATS_OF_ONE_RUN)
    )
    if is_steady and trial.agree([run], [later]):
        _refuse("something in a closure, a global or a class, which the first runs did not show")
    if is_steady:
        _refuse_unless_close(trial, run, later)
    return False


def _has_made_a_generator(trial: TrialRuns) -> bool:
    """Such a one is seeded for each run from then on, so the first run had other luck."""
    memories = trial.simulator.controllers.hidden_states(trial.tester)
    has_made = any(len(each.generators) > each.initial_generators for each in memories)
    return has_made and not _iterators(trial)


def _iterators(trial: TrialRuns) -> list[str]:
    return [
        *trial.simulator.controllers.hidden_state(None).iterators,
        *trial.simulator.controllers.hidden_state(trial.tester).iterators,
    ]


def _refuse_unless_close(trial: TrialRuns, fresh: Outcomes, used: Outcomes) -> None:
    if iterators := _iterators(trial):
        _refuse(f"the iterator {named(iterators)}")
    for run in range(len(fresh)):
        (these, _), (those, _) = fresh.traces.run(run), used.traces.run(run)
        steps = min(len(these), len(those))
        reach = np.maximum(trial.simulator.system.domain.scale, np.ptp(these, axis=0))
        is_far = (np.abs(these[:steps] - those[:steps]) > _FAR * reach).any()
        if is_far or fresh.failed[run] != used.failed[run]:
            _refuse("something that the harness cannot put back")


def _refuse(what: str) -> NoReturn:
    raise InputError(
        "a run comes out differently once others have been made: the subject, tester or simulator "
        f"remembers, through {what}; make it anew in a reset() method"
    )
