"""C is a set of states. A `failed` that counts steps is asked out of turn, and answers wrongly."""

from contextlib import suppress

import numpy as np

from harness.domain.domain import Domain
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.utils.errors import InputError

ADVICE = (
    "failed must depend on the state alone, since it is also asked about states outside any run; "
    "for a failure that depends on time, give a requirement or failed_run"
)
_PROBES, _MAX_REPEATS = 300, 100


def probes_of(domain: Domain) -> np.ndarray:
    """States of the box, and beyond it where runs may go there."""
    rng = np.random.default_rng(0)
    states = domain.sample_box(rng, _PROBES)
    if domain.outside == "free":
        reach = rng.choice([0, 0, 1, 10, 100], (_PROBES, 1)) * domain.scale
        further = domain.wrap(states + reach * rng.standard_normal(states.shape))
        with suppress(Exception), np.errstate(all="ignore"):  # it may not be defined so far out
            domain.in_failure(further)
            return further
    return states


def refuse_failed_without_an_answer(domain: Domain) -> None:
    """None may stand for False, but only beside a True, or it is a `return` that was left out."""
    if domain.predicate is None or domain.failure is not None or not domain.failure_is_stored:
        return
    with np.errstate(all="ignore"):
        answers = list(map(domain.predicate, probes_of(domain)))
    if any(each is None for each in answers) and not any(answers):
        raise InputError(
            "failed returns None, and True for no state tried; it must return True or False"
        )


def refuse_failed_with_hidden_state(domain: Domain, before: HiddenState, horizon: int) -> None:
    """`before` is what it held when it was handed over. A cache or a tally changes no answer."""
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
        raise InputError(f"failed has memory ({names[0]}), but {ADVICE}")
