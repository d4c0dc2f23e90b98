"""The short check before every job: are these fresh, independent runs of the user's system?"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from harness.checks.arguments.failure_rule import ADVICE, probes_of
from harness.checks.arguments.wrapper_state import refuse_wrapper_with_hidden_state
from harness.checks.independence.carry_over import find_cure, is_no_accident, named
from harness.checks.independence.fresh_copies import SecondPath
from harness.checks.independence.iterators import assumed_of
from harness.checks.independence.shared_draws import draws_once_for_a_batch
from harness.checks.independence.trial_runs import REPEATS, RUNS, TrialRuns, alone
from harness.checks.independence.unseeded_randomness import Unseeded, instances_differ
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes, Request, Traces
from harness.execution.simulator import Simulator
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import Observation, numbers
from harness.simulation.testers.adapters import one_run_part, own_reset
from harness.utils.errors import InputError
from harness.utils.notes import Note, advice, assumption, caveat
from harness.utils.seeding import global_generators_restored

NEVER_REPEAT = assumption(
    "runs do not repeat",
    "Runs do not repeat on the same seed: the simulator, subject or tester ignores it. Their "
    "independence is assumed, and replays are not exact.",
).with_warning("the same start and seed gave different runs, so the runs may not be independent.")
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


@dataclass(frozen=True)
class CheckResult:
    """What the check found for one tester."""

    isolation: Isolation
    runs: int
    notes: list[Note]
    reference: Outcomes | None  # whole runs that come out the same each time; None if none do
    remembers: bool  # whether anything had to be put back
    to_repeat: tuple[Isolation, Request, Outcomes] | None  # after the job, and counted already
    has_failed: bool = False  # whether a run failed, if there is no `reference` to show it


def check_runs(simulator: Simulator, tester: str, job: str) -> CheckResult:
    """Make the same runs in another order and on a new environment, and act on what differs."""
    with global_generators_restored():
        try:
            return _Check(simulator, tester, job).run()
        finally:
            simulator.discard_environments()


class _Check:
    def __init__(self, simulator: Simulator, tester: str, job: str) -> None:
        self._simulator, self._system, self._tester = simulator, simulator.system, tester
        self._trial = TrialRuns(simulator, tester, job)
        self._memories = simulator.controllers.hidden_states(tester)
        self._notes: list[Note] = []

    def run(self) -> CheckResult:
        trial, system = self._trial, self._system
        code, second_path = HiddenState(system.code, captured=True), SecondPath(trial)
        usual = Isolation(Restore.ATTRIBUTES, side_by_side=system.native_batch is not None)
        usual, repeats = self._first_runs(usual)
        self._note_repeated_set_up()
        self._refuse_failed_that_follows_the_run()
        trial.made += refuse_wrapper_with_hidden_state(system, trial.starts)
        self._simulator.discard_environments()  # some simulators allow only one
        self._unseeded = Unseeded.of(system)
        cure = usual if repeats else find_cure(trial, code, usual)
        if cure is None:
            second_path.refuse_memory_behind_noise(usual)
        elif not second_path.first_run_comes_again(cure, runs := trial.whole(cure)):
            cure = None
        elif (cure := second_path.confirmed(cure, *self._some(cure, runs))) and not repeats:
            cure = cure if is_no_accident(trial, cure) else None
        if cure is None:
            # Nothing can show whether a closure matters here, so it is taken to.
            self._notes.append(NEVER_REPEAT)
            cure = replace(usual, restore=Restore.CAPTURED)
            if self._unseeded.draws_in_constructor or (repeats and instances_differ(trial, cure)):
                cure = replace(alone(cure), new_environments=True)
            return self._concluded(usual, cure, None)
        return self._concluded(usual, cure, trial.whole(cure))

    def _first_runs(self, usual: Isolation) -> tuple[Isolation, bool]:
        """Whether runs repeat, and `usual` with whether they have written to a table."""
        if self._system.warm_up:  # a table that is not put back would change the start itself
            return usual, self._trial.repeating(usual, midway=self._see_what_is_made) is not None
        unwatched = replace(usual, compares_large_data=False)
        repeats = self._trial.repeating(unwatched, midway=self._see_what_is_made) is not None
        if not any(memory.has_changed_large_data() for memory in self._memories):
            return unwatched, repeats
        if not repeats:
            return usual, self._trial.repeating(usual, half=True) is not None
        self._trial.known[usual] = self._trial.known[unwatched]  # the second path will tell
        return usual, True

    def _concluded(
        self, usual: Isolation, cure: Isolation, runs: list[Outcomes] | None
    ) -> CheckResult:
        trial, system, to_repeat = self._trial, self._system, None
        if cure.new_environments:
            self._notes.append(_NEW_ENVIRONMENTS if runs else _NEW_INSTANCES)
        elif self._unseeded.draws_in_constructor:
            self._notes.append(_ONE_INSTANCE)
        agents = system.subject, one_run_part(self._simulator.testers.get(self._tester))
        lasting = (
            each for agent, each in zip(agents, self._memories, strict=True) if not own_reset(agent)
        )
        if names := [name for each in lasting for name in each.iterators]:
            self._notes.append(assumed_of(names))
        remembered = self._remembered(cure.restore)
        remembers = cure != usual or bool(
            self._simulator.controllers.unbatchable_state(self._tester, cure.restore)
        )
        if runs and not system.native_batch and not system.domain.starts_are_seeds:
            self._refuse_state_without_effect(cure, Outcomes.join(runs))
        leaves_something = self._leaves_something(cure)
        final = replace(cure, reseeds_after_reset=self._reset_fixes_global_generators(cure))
        final = replace(final, side_by_side=self._may_share_a_batch(final, runs, remembered))
        if runs and leaves_something:
            to_repeat = cure, trial.groups(cure)[-1], runs[-1]
            trial.made += len(runs[-1])
        reference = Outcomes.join(runs) if runs else None
        has_failed = reference is None and trial.has_failed
        return CheckResult(
            final, trial.made, self._notes, reference, remembers, to_repeat, has_failed
        )

    def _some(
        self, isolation: Isolation, runs: list[Outcomes]
    ) -> tuple[list[Request], list[Outcomes]]:
        """Half of the groups, for the second path, less one if one is kept for after the job.

        If the environment has randomness that no seed reaches, all of them, several times.
        """
        if self._unseeded.draws_in_constructor or self._unseeded.outlasts_reset:
            return self._trial.groups(isolation) * (REPEATS // RUNS), runs * (REPEATS // RUNS)
        first = min(len(runs) // 2 + self._leaves_something(isolation), len(runs) - 1)
        return self._trial.groups(isolation)[first:], runs[first:]

    def _leaves_something(self, isolation: Isolation) -> bool:
        """Whether anything is known to go on from run to run, though it did not seem to matter."""
        return any(
            each.iterators or each.changed(Restore.LOGS) != each.changed(isolation.restore)
            for each in self._memories
        )

    def _made_on_first_use(self) -> set[tuple[str, str]]:
        """A batched tester makes its attributes anew in any case, as it begins a batch."""
        serves_one_run = one_run_part(self._simulator.testers.get(self._tester)) is not None
        memories = self._memories[: 1 + serves_one_run]
        return {each for memory in memories for each in memory.made_on_first_use().items()}

    def _see_what_is_made(self) -> None:
        self._made_midway = self._made_on_first_use()

    def _note_repeated_set_up(self) -> None:
        """It is the same after two different runs. It may be a latch, so it is still put back."""
        if names := sorted(name for name, _ in self._made_midway & self._made_on_first_use()):
            text = (
                f"{named(names)} was not set when the job began, so it was made again in every "
                "run. If it is set-up and not memory, make it before the job."
            )
            self._notes.append(advice("set-up-repeated", text, names=names))

    def _refuse_failed_that_follows_the_run(self) -> None:
        """It may read a count of steps that something else keeps. A run has just ended."""
        domain, trial = self._system.domain, self._trial
        if domain.predicate is None or self._system.native_batch:
            return
        probes, changed = probes_of(domain), False
        with suppress(Exception), np.errstate(all="ignore"):  # a fault is for the job to count
            at_end, again = domain.in_failure(probes), domain.in_failure(probes)
            self._simulator.begin(self._tester, trial.starts[0], int(trial.seeds[0]))
            changed = (at_end == again).all() and (at_end != domain.in_failure(probes)).any()
        if changed:
            raise InputError(
                f"failed has memory: its answers change as a run goes on. But {ADVICE}"
            )

    def _remembered(self, level: Restore) -> list[str]:
        """All that changed but logs. A counter may matter within a run, though not between runs."""
        changed = partial(self._simulator.controllers.unbatchable_state, self._tester)
        logs = set(changed(Restore.LISTS)) - set(changed(level))
        return [name for name in changed(max(level, Restore.COUNTERS)) if name not in logs]

    def _refuse_state_without_effect(self, isolation: Isolation, runs: Outcomes) -> None:
        """A state that never moves may be a scenario's parameters, or one that nothing reads."""
        traces = runs.traces
        still = np.repeat(traces.starts, traces.steps, axis=0)
        if len(traces) < 2 or runs.failed.any() or not np.allclose(traces.states, still):
            return
        seen = [
            list(map(numbers, self._observations(isolation, start))) for start in traces.starts[:2]
        ]
        first, second = (np.concatenate([np.empty(0), *each[1:]]) for each in seen)
        if (
            not np.array_equal(seen[0][0], seen[1][0])
            and len(first)
            and np.array_equal(first, second)
        ):
            raise InputError(
                "the state reads back as it was set, but it never moves and has no effect on what "
                "the environment observes; set_state and get_state must use env.unwrapped"
            )

    def _reset_fixes_global_generators(self, isolation: Isolation) -> bool:
        """An `np.random.seed(0)` in `reset` would give the tester the same draws in every run."""
        system = self._system
        if (system.native_batch or system.access.reset_option) and not system.slots:
            return False
        self._simulator.isolation[self._tester] = isolation
        draws = []
        with suppress(Exception):  # a fault is for the job's own runs to count
            for start, seed in zip(
                self._trial.starts, self._trial.seeds[:2].tolist(), strict=False
            ):
                self._simulator.begin(self._tester, start, seed)
                draws.append(np.random.random())
        return len(draws) == 2 and draws[0] == draws[1]

    def _may_share_a_batch(
        self, isolation: Isolation, runs: list[Outcomes] | None, remembered: list[str]
    ) -> bool:
        simulator, together = self._simulator, replace(isolation, side_by_side=True)
        simulator.isolation[self._tester] = together
        if simulator.batch_size(self._tester) == 1:
            return True  # which changes nothing
        is_native = self._system.native_batch is not None
        plainest = Isolation(isolation.restore, side_by_side=is_native)
        if remembered:
            why = f"{named(remembered)} changes during a run"
        elif isolation != replace(plainest, compares_large_data=isolation.compares_large_data):
            why = "the environment carries something from run to run"
        elif draws_once_for_a_batch(simulator, self._tester, self._shown(isolation, runs)):
            why = f"tester '{self._tester}' draws one random number for a whole batch"
        elif runs and is_native and self._batch_draws_once(together):
            why = "the environment's batch draws one random number for all of its runs"
        elif runs and not is_native and not self._copies_are_apart(together, runs):
            why = "copies of the environment share a random generator or other state"
        else:
            return True
        text = f"Runs were made one at a time, which is slower, because {why}."
        self._notes.append(advice("one run at a time", text, why=why))
        return False

    def _batch_draws_once(self, isolation: Isolation) -> bool:
        """From one start with the same actions, each batch's runs are alike and batches differ."""
        trial = self._trial
        if self._system.domain.starts_are_seeds:  # which was tried as the system was made
            return False
        (one,) = trial.run(isolation, [trial.request(trial.starts[:1], trial.seeds[0])])
        if not len(one.traces):
            return False
        pairs = []
        for seeds in (trial.seeds[:2], trial.seeds[2:4]):
            twice = replace(Traces.join([one.traces] * 2), seeds=seeds)
            pairs.append(trial.scripted(isolation, twice))
        alike = all(
            pair.failed[0] == pair.failed[1]
            and np.array_equal(pair.traces.run(0)[0], pair.traces.run(1)[0])
            for pair in pairs
        )
        return alike and not trial.agree(pairs[:1], pairs[1:])

    def _copies_are_apart(self, isolation: Isolation, runs: list[Outcomes]) -> bool:
        some = Outcomes.join(runs[: RUNS // 2])
        return bool(some.crashed.any()) or self._trial.agree(
            [some], [self._trial.scripted(isolation, some.traces)]
        )

    def _shown(self, isolation: Isolation, runs: list[Outcomes] | None) -> list[Observation]:
        """What a tester sees along one run."""
        if self._system.native_batch and not self._system.slots:  # it observes its states
            traces = Outcomes.join(runs).traces if runs else None
            return list(
                traces.run(int(traces.steps.argmax()))[0][:-1] if traces else self._trial.starts[:1]
            )
        return self._observations(isolation, self._trial.starts[0])

    def _observations(self, isolation: Isolation, start: np.ndarray) -> list[Observation]:
        """Along a run in which the tester does nothing."""
        self._simulator.isolation[self._tester] = isolation
        self._trial.made += 1
        seed = int(self._trial.seeds[0]) if self._system.domain.starts_are_seeds else 0
        episode, first = self._simulator.begin(self._tester, start, seed)
        seen, status = [first], 0
        with suppress(Exception):  # a fault is for the job's own runs to count
            while not status and len(seen) <= self._system.horizon:
                observation, status = episode.step(self._system.actions.idle())
                seen.append(observation)
        return seen
