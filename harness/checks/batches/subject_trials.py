"""Finds out, by calling it, whether a subject takes one observation or a batch of them.

A subject is given whole batches only if it acts in a batch exactly as it does on each observation
alone, keeps no hidden state, and draws no random numbers.
"""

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
_OUTLIER_FACTORS = 1, 0, 3, -3, 30, -30, 1000, -1000


class SubjectForms(NamedTuple):
    """The ways in which a subject can be called."""

    alone: Any  # the subject as a controller of one run, which is what `GymSystem` takes
    can_share_a_batch: bool  # whether it can serve a batch, even if only by a call for each row
    takes_batches: bool
    draws: bool  # whether it was seen to draw random numbers


def forms_of(
    subject: Any, observations: Observation, count: int, actions: ActionChecker
) -> SubjectForms:
    """Try the subject on `observations`, which are a batch from `count` runs.

    A copy of it is tried, because not all hidden state can be restored afterwards.
    """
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
                f"on a batch of them ({summarise(other)}). Check that it takes this environment's "
                "observations and returns its actions."
            ) from error
    takes_batches = trial.serves_a_batch(_CalledOnBatches(subject), tester)
    alone = given if tester.function is subject else OfOneObservation(given)
    return SubjectForms(alone, not trial.has_hidden_state, takes_batches, trial.draws)


class _CalledOnBatches(NamedTuple):
    """A tester that passes a whole batch to a function in one call."""

    function: Callable[[Observation], Any]

    def reset(self, observations: Observation, rng: np.random.Generator) -> None:
        pass

    def act(self, observations: Observation, runs: np.ndarray) -> np.ndarray:
        return as_array(self.function(observations))


class _Trial:
    def __init__(self, subject: Any, observations: Observation, actions: ActionChecker) -> None:
        self._hidden_state, self._actions = HiddenState({"subject": subject}), actions
        self._observations = observations
        self.draws, self.has_hidden_state = False, bool(own_reset(subject))

    def one_by_one(self, tester: Tester) -> np.ndarray:
        each = (rows(self._observations, np.array([run])) for run in range(_RUNS))
        return np.concatenate([self._act(tester, one, 1) for one in each])

    def serves_a_batch(self, together: Tester, alone: Tester) -> bool:
        """Whether it has no hidden state, draws nothing, and acts in a batch as it does alone.

        The last run is also made an outlier. That changes the other runs' actions if the subject
        takes a norm or a maximum over the whole batch.
        """
        with suppress(Exception):
            singly = self.one_by_one(alone)
            if self.draws or self.has_hidden_state:
                return False
            fewer = rows(self._observations, np.arange(_RUNS - 1))
            made = [self._act(together, fewer, _RUNS - 1)]
            for factor in _OUTLIER_FACTORS:
                batch = each_array(partial(_last_scaled, factor), self._observations)
                made.append(self._act(together, batch, _RUNS)[:-1])
            return all(agree(actions, singly[:-1]) for actions in made)
        return False

    def _act(self, tester: Tester, observations: Observation, count: int) -> np.ndarray:
        """The first action in each run. Also notes whether the subject drew or kept anything."""
        generators = [rng := np.random.default_rng(0), *self._hidden_state.generators]
        generators += global_generators()
        before = list(map(state_digest, generators))
        try:
            tester.reset(copied(observations), rng)
            chosen = tester.act(copied(observations), np.arange(count))
            actions = self._actions.batch(chosen, count).copy()
            self.draws |= before != list(map(state_digest, generators))
            self.has_hidden_state |= bool(self._hidden_state.changed(Restore.COUNTERS))
            return actions
        finally:
            self._hidden_state.restore_original(Restore.LOGS)


def _last_scaled(factor: float, part: np.ndarray) -> np.ndarray:
    part = part.copy()
    if part.dtype.kind == "f":
        part[-1] *= factor
    return part
