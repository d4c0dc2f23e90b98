"""Finds what carries over from one run to the next, once trial runs have depended on their order.

It tries stronger and stronger isolation until the runs are repeatable: restoring more of the
controllers' hidden state, reseeding the environment, and making a new environment for each run. If
the cause is found but cannot safely be isolated, the job is refused with its name.
"""

from dataclasses import replace

from harness.checks.independence.trial_runs import TrialRuns, named, unbatched
from harness.execution.isolation import Isolation
from harness.execution.request import Outcomes
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.errors import InputError


def find_isolation(
    trial: TrialRuns, system_state: HiddenState, insufficient: Isolation
) -> Isolation | None:
    """The least isolation that makes runs repeatable, or None if nothing does.

    `insufficient` is the isolation under which they differed. `system_state` is what the system's
    own functions and classes held before any run.
    """
    simulator = trial.simulator
    hidden_states = simulator.controllers.hidden_states(trial.tester)
    changed = {level: [each.changed(level) for each in hidden_states] for level in Restore}

    def repeatable(isolation: Isolation) -> list[Outcomes] | None:
        # Restore everything first. State that has stopped changing, such as an integral that has
        # reached its limit, would otherwise make the runs look repeatable.
        simulator.controllers.restore(trial.tester, Restore.LOGS)
        return trial.if_repeatable(isolation, half=True)

    for level in Restore:
        if level > insufficient.restore and changed[level] == changed[insufficient.restore]:
            continue  # this level would restore nothing more than the last one
        isolation = replace(insufficient, restore=level)
        if level > insufficient.restore and repeatable(isolation):
            return isolation
        if runs := repeatable(replace(unbatched(isolation), new_environments=True)):
            _refuse_state_in_system_code(trial, system_state, isolation, runs[:3])
            return _isolate_environment(trial, unbatched(isolation), insufficient.side_by_side)
        insufficient = isolation

    _refuse_state_in_system_code(trial, system_state, insufficient, None)
    if iterators := [name for hidden_state in hidden_states for name in hidden_state.iterators]:
        raise InputError(
            f"runs do not repeat on the same seed, and the iterator {named(iterators)} continues "
            "from one run to the next. Create it in a reset() method, so that each run gets a new "
            "one."
        )
    return None


def repeats_reliably(trial: TrialRuns, isolation: Isolation) -> bool:
    """Whether the isolation from `find_isolation` really works, and noise did not agree by chance.

    If the cause seemed to be in the environment, then new environments must give repeatable runs
    even without being reseeded.
    """
    if isolation.reseeds_environment:
        isolation = replace(isolation, reseeds_environment=False, new_environments=True)
    return trial.has_stopped_differing(isolation)


def _isolate_environment(
    trial: TrialRuns, isolation: Isolation, was_batched: bool
) -> Isolation | None:
    """Choose an isolation when new environments give repeatable runs and a used one does not.

    Cheaper measures are tried first. If each run does need a new environment, its generators are
    also seeded from the run's seed: one that the constructor gives a fixed seed would otherwise
    give every run the same noise.
    """
    simulator, start, seed = trial.simulator, trial.starts[0], int(trial.seeds[0])
    reseeded = replace(isolation, reseeds_environment=True)
    if was_batched and trial.if_repeatable(isolation, half=True):
        return isolation
    if trial.if_repeatable(reseeded, half=True):
        return reseeded

    simulator.discard_environments()
    hidden_state = HiddenState({"env": simulator.begin(trial.tester, start, seed)[0].users_env})
    # If repeating one run gives different results although no visible state has changed, the state
    # is out of reach, for example in compiled code.
    same_run = trial.groups(reseeded)[:1]
    _, second, third = trial.run(reseeded, same_run * 3)
    simulator.begin(trial.tester, start, seed)
    if not hidden_state.changed(Restore.LOGS) and not trial.agree([second], [third]):
        if not trial.has_stopped_differing(replace(isolation, new_environments=True)):
            return None  # the new environments had agreed by chance
        raise InputError(
            "runs depend on what ran before, through something in the environment that Python "
            "cannot see, such as a compiled random generator with a fixed seed. Clear it in "
            "reset(), or seed it from reset(seed=...)."
        )
    return replace(reseeded, new_environments=True)


def _refuse_state_in_system_code(
    trial: TrialRuns,
    system_state: HiddenState,
    isolation: Isolation,
    unrestored: list[Outcomes] | None,
) -> None:
    """Refuse state in the system's globals, classes or closures, if it affects runs.

    Such state outlives an environment. It is not simply restored for each run, because it may be a
    counter that seeds the simulator, or the state of a connection.

    It is taken to affect runs if they are repeatable when it is restored, and then differ from the
    `unrestored` runs, if there are any.
    """
    for level in (Restore.CAPTURED, Restore.COUNTERS, Restore.LOGS):
        names = system_state.changed(level)
        if not names or (
            level > Restore.CAPTURED and names == system_state.changed(Restore(level - 1))
        ):
            continue  # this level would restore nothing more than the last one
        renewed, runs = replace(unbatched(isolation), new_environments=True), []
        groups = trial.groups(renewed)[:3]
        trial.simulator.discard_environments()
        present = HiddenState(trial.simulator.system.code, captured=True)
        for group in groups * 2:
            system_state.restore(level)
            runs += trial.run(renewed, [group])
            trial.simulator.discard_environments()
        present.restore(level)
        if trial.agree(runs[:3], runs[3:]) and not (
            unrestored and trial.agree(unrestored, runs[:3])
        ):
            raise InputError(
                f"runs depend on what ran before, through {named(names)}, which outlives the "
                "environment. Keep it on the environment, and clear it in reset(). A batched step "
                "function must keep no state at all: draw its noise, or a key for it, from rng."
            )
