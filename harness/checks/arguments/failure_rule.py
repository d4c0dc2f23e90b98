"""Refuses a `failed` function that keeps hidden state, or that never returns an answer.

`failed` defines the failure set, so it must be a function of the state alone. The harness also
calls it outside any run, for example to draw starts. One that counts steps would give wrong
answers.
"""

from contextlib import suppress

import numpy as np

from harness.checks.independence.trial_runs import TrialRuns
from harness.domain.domain import Domain
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.errors import InputError

_ADVICE = (
    "It must depend on the state alone, since it is also called on states outside any run. For a "
    "failure that depends on time, give a requirement or failed_run."
)
_PROBES, _MAX_REPEATS = 300, 100


def probes_of(domain: Domain) -> np.ndarray:
    """States to try `failed` on: within the box, and also beyond it if runs may go there."""
    rng = np.random.default_rng(0)
    states = domain.sample_box(rng, _PROBES)
    if domain.outside == "free":
        reach = rng.choice([0, 0, 1, 10, 100], (_PROBES, 1)) * domain.scale
        further = domain.wrap(states + reach * rng.standard_normal(states.shape))
        with suppress(Exception), np.errstate(all="ignore"):  # `failed` may be undefined there
            domain.in_failure(further)
            return further
    return states


def refuse_failed_without_an_answer(domain: Domain) -> None:
    """Refuse a `failed` that returns None and never True, since it probably lacks a `return`."""
    if domain.predicate is None or domain.failure is not None or not domain.failure_is_stored:
        return
    with np.errstate(all="ignore"):
        answers = list(map(domain.predicate, probes_of(domain)))
    if any(each is None for each in answers) and not any(answers):
        raise InputError(
            "failed returns None, and did not return True for any state that was tried. It must "
            "return True or False, so check that it has a return statement."
        )


def refuse_failed_with_hidden_state(domain: Domain, before: HiddenState, horizon: int) -> None:
    """Refuse a `failed` whose answers depend on its earlier calls. A cache or a log is fine.

    `before` is the state that it held when the user passed it in.
    """
    if domain.predicate is None or not (names := before.changed(Restore.LOGS)):
        return
    probes, fresh, again = probes_of(domain), list[bool](), list[bool]()
    with np.errstate(all="ignore"):
        for answers in (fresh, again):
            for state in probes:
                before.restore(Restore.LOGS)
                answers.append(domain.in_failure(state[None])[0])
        repeats = min(horizon + 1, _MAX_REPEATS)
        in_turn = domain.in_failure(probes.repeat(repeats, axis=0))
    before.restore(Restore.LOGS)
    if fresh == again and not np.array_equal(in_turn, np.repeat(fresh, repeats)):
        raise InputError(
            f"failed has hidden state ({names[0]}) that changes its answers. {_ADVICE}"
        )


def refuse_failed_that_changes_during_a_run(trial: TrialRuns) -> None:
    """Refuse a `failed` that reads state kept elsewhere, such as the environment's step count.

    Call this just after a run has ended. It compares the answers then with those after a reset.
    """
    domain = trial.simulator.system.domain
    if domain.predicate is None or trial.simulator.system.native_batch:
        return
    probes, changed = probes_of(domain), False
    with suppress(Exception), np.errstate(all="ignore"):  # the job itself will report a fault
        at_end, again = domain.in_failure(probes), domain.in_failure(probes)
        trial.simulator.begin(trial.tester, trial.starts[0], int(trial.seeds[0]))
        changed = (at_end == again).all() and (at_end != domain.in_failure(probes)).any()
    if changed:
        raise InputError(
            "failed has hidden state: its answers for the same states change as a run goes on. "
            f"{_ADVICE}"
        )
