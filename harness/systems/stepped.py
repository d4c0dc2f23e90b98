"""Code that `from_dynamics` and `from_vector` share.

Both build an ordinary `GymSystem` on a batch of size one. They make trial runs to find out whether
larger batches give independent runs, and if so the system is given a `native_batch`.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.simulation.batches.stepped_batch import Driving, SteppedBatches
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.slots import Slots
from harness.simulation.system import System
from harness.systems.arguments import Arguments, check_horizon
from harness.utils.errors import InputError, suggest
from harness.utils.notes import Note
from harness.utils.seeding import global_generators_restored

_OF_THE_DOMAIN = "low", "high", "failed", "periodic", "names", "outside", "starts"
_TRIAL_STARTS = 64


@dataclass(frozen=True)
class Stepping:
    """What the trial runs showed about a batched simulator."""

    name: str
    makes_batches: bool
    shares_noise: bool
    notes: Sequence[Note]
    slots: Slots | None = None
    driving: Driving = field(default_factory=Driving)

    def complete(self, system: System) -> None:
        """Add the batch and the notes to a system that was built for single runs."""
        system.name, system.slots = self.name, self.slots
        system.notes = [*self.notes, *system.notes]
        if self.makes_batches:
            system.native_batch = SteppedBatches(system, self.driving)
            system.batch_shares_noise = self.shares_noise


def refuse_others(
    constructor: str, given: Mapping[str, Any], taken: Collection[str], instead: Mapping[str, str]
) -> dict[str, Any]:
    """Drop the arguments that are None, and reject any other that is not in `taken`.

    `instead` has advice for some of the arguments that are rejected.
    """
    check_horizon(given["horizon"])
    given = {key: value for key, value in given.items() if value is not None}
    for key in sorted(given.keys() - set(taken)):
        is_known = key in {each.name for each in fields(Arguments)}
        why = instead.get(key) or ("it is for one environment" if is_known else suggest(key, taken))
        raise InputError(f"{constructor} takes no {key}; {why}")
    return given


def trial_starts(given: Mapping[str, Any]) -> np.ndarray:
    """A few fixed starts for trial runs."""
    if "starts" not in given and not {"low", "high"} <= given.keys():
        raise InputError(
            "the system does not say where runs begin, so give low and high, or starts"
        )
    domain = Domain.from_bounds(**{key: given[key] for key in _OF_THE_DOMAIN if key in given})
    return domain.sample(np.random.default_rng(0), _TRIAL_STARTS)


@contextmanager
def trying(*code: Any) -> Iterator[list[Any]]:
    """A context for trial runs, which restores the state of the user's `code` afterwards.

    It yields the random generators that the code holds.
    """
    hidden_state = HiddenState({"code": code}, captured=True)
    try:
        with global_generators_restored(), np.errstate(all="ignore"):
            yield hidden_state.generators
    finally:
        hidden_state.restore_original(Restore.CAPTURED)
