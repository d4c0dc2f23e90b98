"""What building a system from a batched function and from a vector environment have in common."""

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
from harness.utils.notes import Note, advice
from harness.utils.seeding import global_generators_restored

_OF_THE_DOMAIN = "low", "high", "failed", "periodic", "names", "outside", "starts"
_TRIAL_STARTS = 64


@dataclass(frozen=True)
class Stepping:
    """What was found of a batched simulator. The system itself is built on one run of it."""

    name: str
    makes_batches: bool
    shares_luck: bool
    notes: Sequence[Note]
    slots: Slots | None = None
    driving: Driving = field(default_factory=Driving)

    def complete(self, system: System) -> None:
        system.name, system.slots = self.name, self.slots
        system.notes = [*self.notes, *system.notes]
        if self.makes_batches:
            system.native_batch = SteppedBatches(system, self.driving)
            system.batch_shares_luck = self.shares_luck


def one_at_a_time(why: str | None) -> list[Note]:
    text = f"Runs were made one at a time, which is slower, because {why}."
    return [advice("one run at a time", text, why=why)] if why else []


def refuse_others(
    constructor: str, given: Mapping[str, Any], taken: Collection[str], instead: Mapping[str, str]
) -> dict[str, Any]:
    """The arguments that are not None, all of which `constructor` takes."""
    check_horizon(given["horizon"])
    given = {key: value for key, value in given.items() if value is not None}
    for key in sorted(given.keys() - set(taken)):
        is_known = key in {each.name for each in fields(Arguments)}
        why = instead.get(key) or ("it is for one environment" if is_known else suggest(key, taken))
        raise InputError(f"{constructor} takes no {key}; {why}")
    return given


def trial_starts(given: Mapping[str, Any]) -> np.ndarray:
    if "starts" not in given and not {"low", "high"} <= given.keys():
        raise InputError("give low and high, or starts")
    domain = Domain.from_bounds(**{key: given[key] for key in _OF_THE_DOMAIN if key in given})
    return domain.sample(np.random.default_rng(0), _TRIAL_STARTS)


@contextmanager
def trying(*code: Any) -> Iterator[list[Any]]:
    """Leaves the user's `code` as it was found. Gives the random generators that it holds."""
    memory = HiddenState({"code": code}, captured=True)
    try:
        with global_generators_restored(), np.errstate(all="ignore"):
            yield memory.generators
    finally:
        memory.restore_original(Restore.CAPTURED)
