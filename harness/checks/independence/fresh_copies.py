"""Confirms the trial runs with fresh copies of the controllers, on new environments.

Runs can be repeatable and still be wrong. If some hidden state is not restored and has already
settled, every later run agrees with the others, but none is the run of a fresh controller. Copies
that were taken before the first run do not rely on restoring, so they reveal this.

Two kinds of copy are compared here. A fresh copy has the state from before any run. A used copy is
taken from the original after it has run and been restored. Both go through the same copying, so a
difference between them is caused by state that was not restored.
"""

from contextlib import closing, suppress
from dataclasses import replace
from typing import NoReturn

import numpy as np

from harness.checks.independence.trial_runs import RUNS, TrialRuns, named, unbatched
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Request
from harness.execution.simulator import Simulator
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.errors import InputError, RunError
from harness.utils.seeding import global_generators_restored

# A difference is blamed on hidden state only if it recurs this many times without exception.
# Otherwise it may be random noise.
_REPEATS_OF_COPIES, _REPEATS_OF_ONE_RUN = 6, 30
# Runs that stay within this fraction of each dimension's range are not refused, since they may
# differ only by the tolerance of a warm-started solver.
_FAR = 0.01


class FreshCopies:
    """Compares runs of the original controllers with runs of copies. Make it before any run."""

    def __init__(self, trial: TrialRuns) -> None:
        self._trial, self._simulator = trial, trial.simulator
        self._fresh = (
            self._simulator.controllers.copier(None),
            self._simulator.controllers.copier(trial.tester),
        )

    def confirmed(
        self, isolation: Isolation, requests: list[Request], runs: list[Outcomes]
    ) -> Isolation | None:
        """An isolation under which the originals give the same runs as fresh copies do.

        `runs` are the originals' outcomes for the `requests`, under `isolation`. Returns that
        isolation if the copies agree, a stronger one if that is needed, and None if the difference
        is noise.
        """
        for request, run in zip(requests, runs, strict=True):
            fresh = self._run_of_copies(self._fresh, isolation, request)
            if fresh is not None and self._trial.agree([run], [fresh]):
                continue
            if fresh is not None and (used := self._differing_used_run(isolation, request, fresh)):
                return self._restoring_more(isolation, request, fresh, used)
            if fresh is not None:
                self._trial.differing = request
                if not self._trial.has_stopped_differing(replace(isolation, new_environments=True)):
                    return None
            # The controllers are not the cause, so a used environment may differ from a new one.
            # But copying may also have cut a controller's link to its environment, so test this
            # with the originals.
            self._simulator.discard_environments()
            again = self._trial.run(isolation, [request, *requests[:RUNS]])
            if self._trial.agree([run, *runs[:RUNS]], again):
                return isolation
            return replace(unbatched(isolation), new_environments=True, reseeds_environment=True)
        return isolation

    def refuse_hidden_state_that_looks_like_noise(self, tried: Isolation) -> None:
        """Called when no isolation made the runs repeatable.

        If fresh copies of the controllers give repeatable runs and the originals do not, the cause
        is hidden state and not noise.
        """
        isolation = replace(unbatched(tried), restore=Restore.LOGS)
        request = self._trial.groups(isolation)[0]
        fresh = self._run_of_copies(self._fresh, isolation, request)
        again = self._run_of_copies(self._fresh, isolation, request)
        if fresh is None or again is None or not self._trial.agree([fresh], [again]):
            return
        used = self._differing_used_run(isolation, request, fresh)
        if used and self._copies_repeat(isolation, request, fresh):
            _refuse_unless_close(self._trial, fresh, used)

    def first_run_repeats(self, chosen: Isolation, runs: list[Outcomes]) -> bool:
        """Whether the very first trial run still gives the same result.

        Only that run is certain to have been fresh. State that can be neither restored nor copied,
        such as a Python generator, may have run out since, which makes all later runs agree.
        """
        isolation, request, first = self._trial.first
        if len(first) == len(runs[0]) and self._trial.agree([first], runs[:1]):
            return True
        self._simulator.controllers.restore(self._trial.tester, Restore.LOGS)
        isolation = replace(isolation, compares_large_data=chosen.compares_large_data)
        return _has_made_a_generator(self._trial) or _repeats(
            self._trial, isolation, request, first
        )

    def _restoring_more(
        self, isolation: Isolation, request: Request, fresh: Outcomes, used: Outcomes
    ) -> Isolation | None:
        """The lowest level of restoring at which used copies give the `fresh` run, if any does."""
        if not self._copies_repeat(isolation, request, fresh):
            return None
        for level in Restore:
            stronger = replace(isolation, restore=level)
            if level > isolation.restore and not self._differing_used_run(stronger, request, fresh):
                return stronger
        _refuse_unless_close(self._trial, fresh, used)
        return None

    def _copies_repeat(self, isolation: Isolation, request: Request, fresh: Outcomes) -> bool:
        """Whether fresh copies give the run `fresh` every time, and used copies never do."""
        for _ in range(_REPEATS_OF_COPIES):
            again = self._run_of_copies(self._fresh, isolation, request)
            if again is None or not self._trial.agree([fresh], [again]):
                return False
            if not self._differing_used_run(isolation, request, fresh):
                return False
        return True

    def _differing_used_run(
        self, isolation: Isolation, request: Request, fresh: Outcomes
    ) -> Outcomes | None:
        """The run that used copies give, if it differs from `fresh`. Otherwise None."""
        self._simulator.controllers.restore(self._trial.tester, isolation.restore)
        if _has_made_a_generator(self._trial):
            return None
        subject, tester = self._simulator.system.subject, self._simulator.testers[request.tester]
        used = self._run_of_copies(
            (ControllerCopier(subject), ControllerCopier(tester)), isolation, request
        )
        return None if used is None or self._trial.agree([fresh], [used]) else used

    def _run_of_copies(
        self,
        controllers: tuple[ControllerCopier, ControllerCopier],
        isolation: Isolation,
        request: Request,
    ) -> Outcomes | None:
        """The run of new copies on a new environment. None if it broke, as a bad copy may."""
        simulator, (subject, tester) = self._simulator, (each.copy() for each in controllers)
        simulator.discard_environments()  # some simulators allow only one instance at a time
        # The copies share their classes with the originals, so class attributes need restoring.
        simulator.controllers.restore(self._trial.tester, isolation.restore)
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
    """Make one of the trial runs again after the job, and return whether it is the same."""
    with global_generators_restored():
        return _repeats(TrialRuns(simulator, tester), isolation, request, run)


def _repeats(trial: TrialRuns, isolation: Isolation, request: Request, run: Outcomes) -> bool:
    """Whether the request still gives `run`.

    Returns False if noise or rounding changes it, and raises if hidden state does.
    """

    def again() -> Outcomes:
        trial.simulator.discard_environments()
        return trial.run(isolation, [request])[0]

    def again_fully_restored() -> Outcomes:
        trial.simulator.controllers.restore(trial.tester, Restore.LOGS)
        return again()

    if trial.agree([run], [again()]):
        return True
    later = again_fully_restored()
    is_steady = all(
        trial.agree([later], [again_fully_restored()]) for _ in range(_REPEATS_OF_ONE_RUN)
    )
    if is_steady and trial.agree([run], [later]):
        _refuse("something in a closure, a global or a class, which the first runs did not show")
    if is_steady:
        _refuse_unless_close(trial, run, later)
    return False


def _has_made_a_generator(trial: TrialRuns) -> bool:
    """Whether a controller created a random generator during a run, and holds no iterator.

    Such a generator is now seeded for each run. The first run used its own initial state, so it
    cannot be compared with later ones.
    """
    hidden_states = trial.simulator.controllers.hidden_states(trial.tester)
    has_made = any(len(each.generators) > each.initial_generators for each in hidden_states)
    return has_made and not _iterators(trial)


def _iterators(trial: TrialRuns) -> list[str]:
    """The names of the iterators that the subject and the tester hold."""
    return [
        *trial.simulator.controllers.hidden_state(None).iterators,
        *trial.simulator.controllers.hidden_state(trial.tester).iterators,
    ]


def _refuse_unless_close(trial: TrialRuns, fresh: Outcomes, used: Outcomes) -> None:
    """Refuse the job, unless the two runs differ only slightly and have the same outcome."""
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
        "a run comes out differently once others have been made, so the subject, tester or "
        f"simulator remembers earlier runs, through {what}. Clear that state, or create it anew, "
        "in a reset() method."
    )
