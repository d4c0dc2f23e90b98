"""Runs have come out differently in another order. Finds what remembers, and cures or names it."""

from dataclasses import replace

from harness.checks.independence.trial_runs import TrialRuns, alone
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.display import listed
from harness.utils.errors import InputError

_MAX_NAMES = 3


def find_cure(trial: TrialRuns, code: HiddenState, failing: Isolation) -> Isolation | None:
    """The least isolation under which runs repeat. None: they never do, whatever is put back.

    `code` is what the system's own functions and classes held before any run.
    """
    simulator = trial.simulator
    memories = simulator.controllers.hidden_states(trial.tester)
    touched = {level: [each.changed(level) for each in memories] for level in Restore}

    def repeating(isolation: Isolation) -> list[Outcomes] | None:
        for memory in memories:  # or memory that has saturated would look like none
            memory.restore(Restore.LOGS)
        return trial.repeating(isolation, half=True)

    for level in Restore:
        if level > failing.restore and touched[level] == touched[failing.restore]:
            continue
        isolation = replace(failing, restore=level)
        if level > failing.restore and repeating(isolation):
            return isolation
        if runs := repeating(replace(alone(isolation), new_environments=True)):
            _refuse_memory_in_code(trial, code, isolation, runs[:3])
            return _cure_environment(trial, alone(isolation), failing.side_by_side)
        failing = isolation

    _refuse_memory_in_code(trial, code, failing, None)
    if iterators := [name for memory in memories for name in memory.iterators]:
        raise InputError(
            f"runs do not repeat, and the iterator {named(iterators)} goes on from one run to the "
            "next; make it anew in a reset() method"
        )
    return None


def is_no_accident(trial: TrialRuns, cure: Isolation) -> bool:
    """Whether what `find_cure` took for hidden state is that, and not noise that agreed by chance.

    If it blamed the environment, new ones must repeat without any help.
    """
    if cure.reseeds_environment:
        cure = replace(cure, reseeds_environment=False, new_environments=True)
    return trial.has_stopped_differing(cure)


def named(names: list[str]) -> str:
    return listed(list(dict.fromkeys(names))[:_MAX_NAMES])


def _cure_environment(
    trial: TrialRuns, isolation: Isolation, was_batched: bool
) -> Isolation | None:
    """New environments repeat and a used one does not. If a generator is the cause, new ones
    would make all runs alike, so their generators are seeded from the run's seed too.
    """
    simulator, start, seed = trial.simulator, trial.starts[0], int(trial.seeds[0])
    reseeded = replace(isolation, reseeds_environment=True)
    if was_batched and trial.repeating(isolation, half=True):
        return isolation
    if trial.repeating(reseeded, half=True):
        return reseeded

    simulator.discard_environments()
    memory = HiddenState({"env": simulator.begin(trial.tester, start, seed)[0].users_env})
    same_run = trial.groups(reseeded)[:1]
    _, second, third = trial.run(reseeded, same_run * 3)
    simulator.begin(trial.tester, start, seed)
    if not memory.changed(Restore.LOGS) and not trial.agree([second], [third]):
        if not trial.has_stopped_differing(replace(isolation, new_environments=True)):
            return None  # the new environments had agreed by chance
        raise InputError(
            "runs depend on what ran before, through something in the environment that Python "
            "cannot see, which may be a random generator with a fixed seed; clear it, or seed it "
            "from reset(seed=...)"
        )
    return replace(reseeded, new_environments=True)


def _refuse_memory_in_code(
    trial: TrialRuns, code: HiddenState, isolation: Isolation, without: list[Outcomes] | None
) -> None:
    """This is not cured: it may be a counter that seeds the simulator, or a connection's state.

    It matters if runs repeat when it is put back, and are not those made `without` doing so.
    """
    for level in (Restore.CAPTURED, Restore.COUNTERS, Restore.LOGS):
        names = code.changed(level)
        if not names or (level > Restore.CAPTURED and names == code.changed(Restore(level - 1))):
            continue
        renewed, runs = replace(alone(isolation), new_environments=True), []
        groups = trial.groups(renewed)[:3]
        trial.simulator.discard_environments()
        present = HiddenState(trial.simulator.system.code, captured=True)
        for group in groups * 2:
            code.restore(level)
            runs += trial.run(renewed, [group])
            trial.simulator.discard_environments()
        present.restore(level)
        if trial.agree(runs[:3], runs[3:]) and not (without and trial.agree(without, runs[:3])):
            raise InputError(
                f"runs depend on what ran before, through {named(names)}, which outlives the "
                "environment; keep it on the environment and clear it in reset(). A batched step "
                "must keep nothing: draw its noise, or a key for it, from rng"
            )
