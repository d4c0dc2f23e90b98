"""Plays a stored failing run again, and compares it with the record."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from harness.execution.function_simulator import FunctionSimulator
from harness.execution.isolation import Format1Isolation, Isolation
from harness.execution.options import Faults
from harness.execution.request import Request, Traces
from harness.execution.run_counter import Counterexamples
from harness.execution.simulator import Simulator
from harness.simulation.failure.status import GOING, is_failure
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.record import SystemRecord
from harness.systems.gym_system import GymSystem
from harness.utils.display import Block, Displayed, Heading, Table, vector
from harness.utils.errors import InputError, RunError, summarise
from harness.utils.plugins import environment_modules
from harness.utils.seeding import global_generators_restored

_ISOLATIONS = [
    Isolation(Restore.CAPTURED),
    Isolation(Restore.CAPTURED, reseeds_environment=True),
    Isolation(Restore.CAPTURED, reseeds_after_reset=True),
]
_FORMAT_1 = Format1Isolation(Restore.CAPTURED)
_CHANGED = "The system has changed, or does not follow its seed."
_NO_TESTER = (
    "The function was given no tester. A stored result does not hold one, so if this run had one, "
    "give it again as `tester`."
)
_OTHER_LUCK = (
    "One seed serves a whole batch of this system, so a run that is made alone meets other noise. "
    "The recording is the failure; those that falsify finds are made alone, and replay exactly."
)


@dataclass(frozen=True, eq=False)
class Counterexample:
    """A failing run. Its actions are recorded, so playing it again needs no tester."""

    source: str  # where it came from, in words
    seed: int
    states: np.ndarray  # (steps + 1, d)
    actions: np.ndarray  # (steps, m)

    @classmethod
    def of(cls, source: str, traces: Traces, index: int) -> Self:
        return cls(source, int(traces.seeds[index]), *traces.run(index))

    @property
    def has_steps(self) -> bool:
        """False for a run of a function, of which only the start and the seed are known."""
        return len(self.actions) > 0


@dataclass(frozen=True, eq=False)
class CounterexampleGroup:
    """One of the lists of failing runs in a stored folder. They are numbered straight through."""

    source: str
    system: SystemRecord
    subject: str | None
    stored: Counterexamples
    tester: str  # its name
    first_number: int = 0

    def __getitem__(self, index: int) -> Counterexample:
        return Counterexample.of(self.source, self.stored.traces, index)


@dataclass(frozen=True, eq=False, repr=False)
class Replay(Displayed):
    original: Counterexample
    names: list[str]
    states: np.ndarray
    failed: bool
    note: str = ""
    shared_its_luck: bool = False  # whether its noise may have depended on the rest of its batch
    is_whole: bool = True  # or the recorded actions ran out before its end

    @property
    def ending(self) -> str:
        if not (last := len(self.states) - 1):
            return "failed" if self.failed else "passed"
        if self.failed:
            return f"failed at step {last}"
        unfinished = f"had not failed by step {last}, where the tester's recorded actions end"
        return "passed" if self.is_whole else unfinished

    @property
    def deviation(self) -> float:
        """The largest difference from the recorded states, over the steps that both runs made."""
        steps = min(len(self.states), len(self.original.states))
        return float(np.abs(self.states[1:steps] - self.original.states[1:steps]).max(initial=0))

    @property
    def exact(self) -> bool:
        return self.failed and len(self.states) == len(self.original.states) and not self.deviation

    def statement(self) -> str:
        """Whether the run came out as it was recorded."""
        if not self.original.has_steps:
            return "It failed again." if self.failed else f"It did NOT fail again. {_CHANGED}"
        if self.exact:
            return f"It replayed exactly, and {self.ending}."
        return (
            f"It did NOT replay exactly: it {self.ending}, and "
            f"its states differ from the recording by up to {self.deviation:.3g}. "
            + (_OTHER_LUCK if self.shared_its_luck else _CHANGED)
        )

    def summary(self) -> dict[str, Any]:
        return {
            "source": self.original.source,
            "seed": self.original.seed,
            "exact": self.exact,
            "failed": self.failed,
            "is_whole": self.is_whole,
            "note": self.note,
            "shared_its_luck": self.shared_its_luck,
            "deviation": self.deviation,
            "states": self.states.tolist(),
            "actions": self.original.actions.tolist(),
        }

    def blocks(self) -> list[Block]:
        if not self.original.has_steps:
            return self._blocks_without_steps()
        last, actions = len(self.states) - 1, self.original.actions
        steps = np.unique(np.linspace(0, last, 11).round().astype(int))
        rows = [
            [
                str(step),
                *(f"{value:.3g}" for value in self.states[step]),
                vector(actions[step]) if step < min(last, len(actions)) else "",
            ]
            for step in steps
        ]
        return self._around(Table(["step", *self.names, "tester's action"], rows))

    def _blocks_without_steps(self) -> list[Block]:
        rows = [[name, f"{v:.6g}"] for name, v in zip(self.names, self.states[0], strict=True)]
        rows.append(["seed", str(self.original.seed)])
        return self._around(Table(["the function was given", "value"], rows))

    def _around(self, table: Table) -> list[Block]:
        title = Heading(f"Counterexample: {self.original.source}")
        return [title, self.statement(), *filter(None, [self.note]), table]


def replay(
    system: GymSystem,
    counterexample: Counterexample,
    on_frame: Callable[[Any], None] | None = None,
    *,
    tester: Any = None,
) -> Replay:
    """Feed the recorded actions to `system`. `on_frame` is given a rendering of every state.

    A function has no recorded actions, so it is called again with the `tester`.
    """
    start, actions = counterexample.states[0], counterexample.actions
    if (len(start), actions.shape[1]) != (system.domain.dimensions, system.actions.size):
        raise InputError("this counterexample's states or actions do not fit the system")
    if not system.has_steps:
        return _call_again(system, counterexample, tester)
    if not counterexample.has_steps:
        raise InputError("this run was made by a function, so replay it with that system")
    if tester is not None:
        raise InputError("this run's actions are recorded, so its replay takes no tester")
    # Which isolation the job used is not stored. Format 1 had only uniform starts.
    plays, isolations = [], _ISOLATIONS if system.domain.starts else [*_ISOLATIONS, _FORMAT_1]
    for isolation in isolations:
        plays.append((_play(system, counterexample, isolation, None), isolation))
        if plays[-1][0].exact:
            break
    played, isolation = plays[-1] if plays[-1][0].exact else plays[0]
    return _play(system, counterexample, isolation, on_frame) if on_frame else played


def _call_again(system: Any, counterexample: Counterexample, tester: Any) -> Replay:
    request = Request("", counterexample.states[:1], np.array([counterexample.seed]))
    note = _NO_TESTER if system.takes_tester and tester is None else ""
    with closing(FunctionSimulator(system, {"": tester}, Faults(retries=0))) as simulator:
        try:
            failed = bool(simulator.answer(request).failed[0])
        except RunError as error:
            cause = summarise(error.__cause__ or error)
            raise RunError(f"the replay broke: {cause}. {note}".rstrip(". ")) from error
    return Replay(counterexample, system.domain.names, counterexample.states[:1], failed, note)


def _play(
    system: GymSystem,
    counterexample: Counterexample,
    isolation: Isolation,
    on_frame: Callable[[Any], None] | None,
) -> Replay:
    status, actions = GOING, list(counterexample.actions)
    if not system.has_disturbance:  # so a run that outlasts its recording can go on
        actions += actions[-1:] * (system.horizon - len(actions))
    simulator = Simulator(system, {}, Faults(), {"render_mode": "rgb_array"} if on_frame else {})
    simulator.isolation[""] = isolation
    with global_generators_restored(), closing(simulator):
        try:
            episode, _ = simulator.begin("", counterexample.states[0], counterexample.seed)
            for action in [*actions, None]:
                if on_frame:
                    on_frame(episode.env.render())
                if status or action is None:
                    break
                _, status = episode.step(action.reshape(system.actions.shape))
        except InputError:
            raise
        except Exception as error:
            raise RunError(f"the replay broke: {summarise(error)}") from error
    path, failed = np.array(episode.run.states), bool(is_failure(np.array(status)))
    is_whole = bool(status) or len(path) > system.horizon
    if system.judge.requirements and is_whole:
        failed |= system.judge.requirements.are_violated_by(path)
    return Replay(
        counterexample,
        system.domain.names,
        path,
        failed,
        shared_its_luck=system.batch_shares_noise,
        is_whole=is_whole,
    )


def can_rebuild(record: SystemRecord) -> bool:
    """A stored folder must not choose what is imported, so only installed scenarios qualify."""
    module, colon, _ = (record.rebuild_from or "").partition(":")
    return bool(colon) and module in environment_modules()


def rebuild(record: SystemRecord) -> GymSystem:
    if not can_rebuild(record):
        raise InputError(
            f"{record.name} is made by code, which a stored folder never runs; name its study file "
            "with --study or its --env, or from Python pass the system"
        )
    return GymSystem(str(record.rebuild_from), env_kwargs=record.parameters, horizon=record.horizon)
