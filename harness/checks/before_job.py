"""The short check before every job: are its runs independent runs of the user's system?

It makes ten trial runs for each tester, and then:

1. Makes them again in the opposite order. If they differ, it searches for the least isolation that
   makes them repeatable (`independence/carry_over.py`).
2. Confirms them with fresh copies of the controllers on new environments
   (`independence/fresh_copies.py`).
3. Decides whether runs may share a batch (`independence/batching.py`).

Along the way it refuses a few misuses of `failed`, `set_state` and wrappers that only runs can
reveal. The job then uses the isolation that was chosen here.
"""

from dataclasses import replace

from harness.checks.arguments.failure_rule import refuse_failed_that_changes_during_a_run
from harness.checks.arguments.state_effect import refuse_state_without_effect
from harness.checks.arguments.wrapper_state import refuse_wrapper_with_hidden_state
from harness.checks.check_result import NEVER_REPEAT, CheckResult
from harness.checks.independence.batching import (
    one_at_a_time,
    state_changed_in_runs,
    why_not_in_batches,
)
from harness.checks.independence.carry_over import find_isolation, repeats_reliably
from harness.checks.independence.fresh_copies import FreshCopies
from harness.checks.independence.iterators import note_on_iterators
from harness.checks.independence.trial_runs import REPEATS, RUNS, TrialRuns, named, unbatched
from harness.checks.independence.unseeded_randomness import (
    UnseededRandomness,
    instances_differ,
    reset_fixes_global_generators,
)
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Request
from harness.execution.simulator import Simulator
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.testers.adapters import one_run_part, own_reset
from harness.utils.notes import Note, advice, assumption, caveat
from harness.utils.seeding import global_generators_restored

_NEW_ENVIRONMENTS = caveat(
    "new environments",
    "A used environment differs from a new one, so each run was the first episode of a new "
    "environment. If yours is meant to change from one episode to the next, as with scenes that "
    "take turns or a curriculum, only the first was tested: draw the scene from self.np_random in "
    "reset(), or choose it from the seed in your own loop, with GymSystem.from_function.",
).with_warning(
    "the environment changes from one episode to the next, and only its first episode was tested."
)
_ONE_INSTANCE = assumption(
    "one instance",
    "The environment's constructor draws random numbers. They changed none of the check's runs, so "
    "one instance served many runs. If they can matter, as a rare mass or layout would, draw them "
    "in reset().",
).with_warning("the environment's constructor draws random numbers, and one draw served many runs.")
_NEW_INSTANCES = assumption(
    "new instances",
    "New environments differ from each other, or their constructor draws random numbers, so each "
    "run had its own. To make runs repeat, draw from self.np_random in reset().",
)


def check_runs(simulator: Simulator, tester: str, job: str) -> CheckResult:
    """Make the check for one tester. The name of the `job` seeds the trial runs."""
    with global_generators_restored():
        try:
            return _Check(simulator, tester, job).run()
        finally:
            simulator.discard_environments()


class _Check:
    def __init__(self, simulator: Simulator, tester: str, job: str) -> None:
        self._simulator, self._system, self._tester = simulator, simulator.system, tester
        self._trial = TrialRuns(simulator, tester, job)
        self._hidden_states = simulator.controllers.hidden_states(tester)
        self._notes: list[Note] = []

    def run(self) -> CheckResult:
        trial, system = self._trial, self._system
        # Both of these record the present state, so they must come before the first run.
        system_state, fresh_copies = HiddenState(system.code, captured=True), FreshCopies(trial)
        least = Isolation(Restore.ATTRIBUTES, side_by_side=system.native_batch is not None)
        least, repeats = self._first_runs(least)
        self._note_repeated_set_up()
        refuse_failed_that_changes_during_a_run(trial)
        trial.made += refuse_wrapper_with_hidden_state(system, trial.starts)
        self._simulator.discard_environments()  # some simulators allow only one instance at a time
        self._unseeded = UnseededRandomness.of(system)

        # From here on, None means that no isolation makes the runs repeatable.
        isolation = least if repeats else find_isolation(trial, system_state, least)
        if isolation is None:
            fresh_copies.refuse_hidden_state_that_looks_like_noise(least)
        else:
            isolation = self._confirmed(isolation, fresh_copies, was_searched_for=not repeats)
        if isolation is not None:
            return self._result(least, isolation, trial.all_runs(isolation))

        # Without repeatable runs it cannot be seen whether closures and globals matter, so they
        # are restored as a precaution.
        self._notes.append(NEVER_REPEAT)
        isolation = replace(least, restore=Restore.CAPTURED)
        if self._unseeded.draws_in_constructor or (repeats and instances_differ(trial, isolation)):
            isolation = replace(unbatched(isolation), new_environments=True)
        return self._result(least, isolation, None)

    def _first_runs(self, least: Isolation) -> tuple[Isolation, bool]:
        """Make the trial runs in both orders. Returns the isolation, and whether they repeated.

        The isolation is `least`, but it skips comparing large data if no run has written to any.
        """
        trial, midway = self._trial, self._record_set_up
        if self._system.warm_up:  # large data that is not restored could change the start itself
            return least, trial.if_repeatable(least, midway=midway) is not None
        quicker = replace(least, compares_large_data=False)
        repeats = trial.if_repeatable(quicker, midway=midway) is not None
        if not any(each.has_changed_large_data() for each in self._hidden_states):
            return quicker, repeats
        if not repeats:
            return least, trial.if_repeatable(least, half=True) is not None
        # Reuse these runs. If the change affected them, the fresh copies will disagree with them.
        trial.known[least] = trial.known[quicker]
        return least, True

    def _confirmed(
        self, isolation: Isolation, fresh_copies: FreshCopies, *, was_searched_for: bool
    ) -> Isolation | None:
        """This isolation, or a stronger one if fresh copies show that it is not enough."""
        runs = self._trial.all_runs(isolation)
        if not fresh_copies.first_run_repeats(isolation, runs):
            return None
        confirmed = fresh_copies.confirmed(isolation, *self._runs_to_confirm(isolation, runs))
        if confirmed and was_searched_for and not repeats_reliably(self._trial, confirmed):
            return None
        return confirmed

    def _runs_to_confirm(
        self, isolation: Isolation, runs: list[Outcomes]
    ) -> tuple[list[Request], list[Outcomes]]:
        """The trial runs that fresh copies are to repeat, as requests and their outcomes.

        Usually these are half of them, or one fewer if a run will be repeated after the job. If the
        environment has randomness that no seed controls, they are all of them, several times over.
        """
        if self._unseeded.draws_in_constructor or self._unseeded.outlasts_reset:
            return self._trial.groups(isolation) * (REPEATS // RUNS), runs * (REPEATS // RUNS)
        first = min(len(runs) // 2 + self._leaves_state_unrestored(isolation), len(runs) - 1)
        return self._trial.groups(isolation)[first:], runs[first:]

    def _result(
        self, least: Isolation, isolation: Isolation, runs: list[Outcomes] | None
    ) -> CheckResult:
        """Make the remaining checks under the chosen isolation. `runs` are None if they vary."""
        trial, system, to_repeat = self._trial, self._system, None
        if isolation.new_environments:
            self._notes.append(_NEW_ENVIRONMENTS if runs else _NEW_INSTANCES)
        elif self._unseeded.draws_in_constructor:
            self._notes.append(_ONE_INSTANCE)
        self._note_iterators()
        changed_state = state_changed_in_runs(trial, isolation.restore)
        has_hidden_state = isolation != least or bool(
            self._simulator.controllers.unbatchable_state(self._tester, isolation.restore)
        )
        if runs and not system.native_batch and not system.domain.starts_are_seeds:
            refuse_state_without_effect(trial, isolation, Outcomes.join(runs))
        leaves_state_unrestored = self._leaves_state_unrestored(isolation)
        final = replace(
            isolation, reseeds_after_reset=reset_fixes_global_generators(trial, isolation)
        )
        why_not_batched = why_not_in_batches(trial, final, runs, changed_state)
        self._notes += one_at_a_time(why_not_batched)
        final = replace(final, side_by_side=why_not_batched is None)
        if runs and leaves_state_unrestored:
            to_repeat = isolation, trial.groups(isolation)[-1], runs[-1]
            trial.made += len(runs[-1])
        reference = Outcomes.join(runs) if runs else None
        has_failed = reference is None and trial.has_failed
        return CheckResult(
            final, trial.made, self._notes, reference, has_hidden_state, to_repeat, has_failed
        )

    def _leaves_state_unrestored(self, isolation: Isolation) -> bool:
        """Whether an iterator, counter or log carries over, though no trial run was affected."""
        return any(
            each.iterators or each.changed(Restore.LOGS) != each.changed(isolation.restore)
            for each in self._hidden_states
        )

    def _note_iterators(self) -> None:
        """Name the iterators of each controller that has no `reset()` method to make them anew."""
        controllers = self._system.subject, one_run_part(self._simulator.testers.get(self._tester))
        pairs = zip(controllers, self._hidden_states, strict=True)
        without_reset = (state for controller, state in pairs if not own_reset(controller))
        if names := [name for state in without_reset for name in state.iterators]:
            self._notes.append(note_on_iterators(names))

    def _made_on_first_use(self) -> set[tuple[str, str]]:
        """The name and digest of each attribute that a run has created.

        A tester that was written for batches is left out, since it sets itself up for each batch.
        """
        serves_one_run = one_run_part(self._simulator.testers.get(self._tester)) is not None
        states = self._hidden_states[: 1 + serves_one_run]
        return {each for state in states for each in state.made_on_first_use().items()}

    def _record_set_up(self) -> None:
        self._made_midway = self._made_on_first_use()

    def _note_repeated_set_up(self) -> None:
        """Point out lazy set-up, such as loading a model, that restoring makes every run repeat.

        An attribute is probably set-up if two different runs gave it the same value. It is restored
        all the same, because it could also record an event, such as an alarm that stays on.
        """
        if names := sorted(name for name, _ in self._made_midway & self._made_on_first_use()):
            text = (
                f"{named(names)} was not set when the job began, so it was made again in every "
                "run. If it is only set-up, and no run changes it, make it before the job to save "
                "time."
            )
            self._notes.append(advice("set-up-repeated", text, names=names))
