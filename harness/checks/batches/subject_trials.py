"""Finds, by trying it, whether a subject takes one observation or many, and can serve a batch."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.checks.independence.iterators import refuse_lasting_iterators
from harness.checks.independence.shared_draws import state_digest
from harness.simulation.actions import ActionChecker
from harness.simulation.batches.batched_subject import OfOneObservation, agree
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import Observation, copied, each_array, rows
from harness.simulation.stepper import as_array
from harness.simulation.testers.adapters import FunctionTester, adapt, own_reset
from harness.simulation.testers.protocol import Tester
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import global_generators

_RUNS = 7
_FAR_OFF = 1, 0, 3, -3, 30, -30, 1000, -1000


class SubjectForms(NamedTuple):
    alone: Any  # as `GymSystem` takes it
    can_share_a_batch: bool  # if only row by row
    takes_batches: bool
    draws: bool  # whether it was seen to draw random numbers


def forms_of(
    subject: Any, observations: Observation, count: int, actions: ActionChecker
) -> SubjectForms:
    """`observations` are of `count` runs. A copy is tried, as not all memory can be put back."""
    refuse_lasting_iterators(subject, "trying the subject on batches")
    given, subject = subject, ControllerCopier(subject).copy()
    trial, tester = (
        _Trial(subject, rows(observations, np.arange(_RUNS) % count), actions),
        adapt(subject),
    )
    if not isinstance(tester, FunctionTester):
        can_share = trial.serves_a_batch(tester, tester)
        return SubjectForms(given, can_share, can_share, trial.draws)
    try:
        trial.one_by_one(tester)
    except Exception as error:
        try:
            trial.one_by_one(tester := FunctionTester(OfOneObservation(subject)))
        except Exception as other:
            raise InputError(
                f"the subject can be called neither on one observation ({summarise(error)}) nor "
                f"on a batch of them ({summarise(other)})"
            ) from error
    takes_batches = trial.serves_a_batch(_Unchecked(subject), tester)
    alone = given if tester.function is subject else OfOneObservation(given)
    return SubjectForms(alone, not trial.remembers, takes_batches, trial.draws)


class _Unchecked(NamedTuple):
    function: Callable[[Observation], Any]

    def reset(self, observations: Observation, rng: np.random.Generator) -> None:
        pass

    def act(self, observations: Observation, runs: np.ndarray) -> np.ndarray:
        return as_array(self.function(observations))


class _Trial:
    def __init__(self, subject: Any, observations: Observation, actions: ActionChecker) -> None:
        self._memory, self._actions = HiddenState({"subject": subject}), actions
        self._observations = observations
        self.draws, self.remembers = False, bool(own_reset(subject))

    def one_by_one(self, tester: Tester) -> np.ndarray:
        each = (rows(self._observations, np.array([run])) for run in range(_RUNS))
        return np.concatenate([self._act(tester, one, 1) for one in each])

    def serves_a_batch(self, together: Tester, alone: Tester) -> bool:
        """If it keeps and draws nothing, and does in a batch what it does alone.

        That must hold beside a far-off run too, which a norm or a maximum of the batch would feel.
        """
        with suppress(Exception):
            singly = self.one_by_one(alone)
            if self.draws or self.remembers:
                return False
            fewer = rows(self._observations, np.arange(_RUNS - 1))
            made = [self._act(together, fewer, _RUNS - 1)]
            for factor in _FAR_OFF:
                batch = each_array(partial(_last_scaled, factor), self._observations)
                made.append(self._act(together, batch, _RUNS)[:-1])
            return all(agree(actions, singly[:-1]) for actions in made)
        return False

    def _act(self, tester: Tester, observations: Observation, count: int) -> np.ndarray:
        """Its first actions in these runs."""
        generators = [rng := np.random.default_rng(0), *self._memory.generators]
        generators += global_generators()
        before = list(map(state_digest, generators))
        try:
            tester.reset(copied(observations), rng)
            chosen = tester.act(copied(observations), np.arange(count))
            actions = self._actions.batch(chosen, count).copy()
            self.draws |= before != list(map(state_digest, generators))
            self.remembers |= bool(self._memory.changed(Restore.COUNTERS))
            return actions
        finally:
            self._memory.restore_original(Restore.LOGS)


def _last_scaled(factor: float, part: np.ndarray) -> np.ndarray:
    part = part.copy()
    if part.dtype.kind == "f":
        part[-1] *= factor
    return part
