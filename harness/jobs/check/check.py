"""The public `check`: tries a system for a few runs, and reports what is wrong with it.

It makes the same check that comes before every job, and a few more, but shows the findings as a
table instead of acting on them.
"""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from harness.checks.before_job import check_runs
from harness.checks.check_result import NEVER_REPEAT
from harness.checks.functions.folder_check import Answers
from harness.checks.functions.repeating import IGNORES_SEED, check_function, with_other_seeds
from harness.checks.functions.testers import NEVER_READ, never_reads_its_tester
from harness.checks.independence.trial_runs import RUNS, TrialRuns, unbatched
from harness.execution.function_simulator import FunctionSimulator
from harness.execution.isolation import Isolation
from harness.execution.options import Execution
from harness.execution.request import Request
from harness.execution.simulator import Simulator
from harness.jobs.check.own_loop import OwnLoop, Status
from harness.jobs.launch import set_up_one
from harness.simulation.failure.terminated import AFTER_SUCCESS
from harness.simulation.observations import numbers
from harness.simulation.system import System
from harness.utils.display import Block, Displayed, Heading, Table, counted
from harness.utils.errors import InputError, summarise
from harness.utils.seeding import global_generators_restored

Steps = dict[str, Callable[[], tuple[Status, str]]]

_STATUSES = "error", "warning", "ok"


@dataclass(frozen=True)
class Finding:
    """One row of the table: what was checked, how it went, and what was seen."""

    check: str
    status: Status
    detail: str


@dataclass(frozen=True, repr=False)
class Checkup(Displayed):
    """What `check` returns: a finding for each check. `ok` is false if any is an error."""

    system: str
    findings: list[Finding]

    @property
    def ok(self) -> bool:
        return all(finding.status != "error" for finding in self.findings)

    def statement(self) -> str:
        """Whether the system is ready to be tested, with every error and warning."""
        found = [
            f'{status.capitalize()} in "{each.check}": {each.detail.rstrip(".")}.'
            for status in ("error", "warning")
            for each in self.findings
            if each.status == status
        ]
        return " ".join([self._answer(), *found])

    def _answer(self) -> str:
        statuses = [each.status for each in self.findings]
        made = counted(len(statuses), "check")
        if errors := statuses.count("error"):
            return f"The system is not ready to be tested: {errors} of {made} found an error."
        if warnings := statuses.count("warning"):
            return f"The system can be tested, but {warnings} of {made} gave a warning."
        return f"The system is ready to be tested: it passed all {made}."

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def blocks(self) -> list[Block]:
        worst_first = sorted(self.findings, key=lambda each: _STATUSES.index(each.status))
        rows = [[each.check, each.status, each.detail] for each in worst_first]
        title = f"{'Ready' if self.ok else 'Not ready'} (system '{self.system}')"
        return [Heading(title), self._answer(), Table(["check", "status", "detail"], rows)]


def check(
    system: System, tester: Any = None, *, against: System | None = None, runs: int | None = None
) -> Checkup:
    """Try a system for a few runs, and report what would make results about it wrong.

    It looks for a start that is not really set, a seed that is ignored, an observation of the wrong
    shape, and state that carries over from one run to the next.

    Args:
        system: The system under test.
        tester: What disturbs the system, as for `quantify`. None means no disturbance.
        against: Your own episode loop, from `GymSystem.from_function`. Both systems get the same
            starts and seeds, and it is an error if their failure rates are shown to differ. The
            function gets the tester if it takes a third argument.
        runs: How many runs each of the two makes; by default 200. Those on which they disagree
            are then made once more, with new seeds.

    Returns:
        A table of findings, whose `ok` is false if any is an error.

    Raises:
        InputError: The tester does not fit the system, or `against` has other dimensions.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.check(system, "cbf").ok
        True
    """
    findings = []
    simulator, name = set_up_one(system, tester, Execution(retries=0))
    if against is None and runs is not None:
        raise InputError(
            "runs is the size of the comparison with your own loop, so it has no effect alone; "
            "give against too, or leave runs out."
        )
    with global_generators_restored(), closing(simulator), ExitStack() as held:
        trial = (_EnvironmentChecks if system.has_steps else _FunctionChecks)(simulator, name)
        steps = trial.steps()
        if against is not None:
            own = held.enter_context(closing(OwnLoop(simulator, name, against, tester, runs)))
            steps["failure rate beside your loop"] = lambda: own.rates(trial.isolation)
            steps["runs beside your loop"] = own.disagreements
        for name, step in steps.items():
            try:
                findings.append(Finding(name, *step()))
            except Exception as error:  # stop here, since the later checks depend on this one
                detail = str(error) if isinstance(error, InputError) else summarise(error)
                findings.append(Finding(name, "error", detail))
                break
    return Checkup(system.name, findings)


class _FunctionChecks:
    """The checks for a system made by `from_function`. Each returns a status and a detail."""

    isolation = Isolation()

    def __init__(self, simulator: Simulator, tester: str) -> None:
        self._simulator, self._tester = simulator, tester

    def steps(self) -> Steps:
        """The checks by name, in the order that they must be made."""
        return {
            "runs": self.runs_finish,
            "runs repeat": self.repeats,
            "effect of the seed": self.effect_of_the_seed,
            "how runs end": self.endings,
        }

    def runs_finish(self) -> tuple[Status, str]:
        trial, began = TrialRuns(self._simulator, self._tester), time.perf_counter()
        self._runs = self._simulator.answer(trial.request(trial.starts, trial.seeds))
        return "ok", f"{1000 * (time.perf_counter() - began) / RUNS:.3g} ms for each run"

    def repeats(self) -> tuple[Status, str]:
        self._checked = check_function(self._simulator, self._tester, "")
        if self._checked.reference is None:
            return "warning", IGNORES_SEED
        return "ok", f"{RUNS} runs gave the same answers when they were repeated"

    def effect_of_the_seed(self) -> tuple[Status, str]:
        if self._checked.reference is None:
            return "ok", "this cannot be told until runs repeat"
        runs = with_other_seeds(Answers.stored_in(self._checked.reference))
        again = self._simulator.answer(Request(self._tester, runs.starts, runs.seeds))
        if changed := runs.differ_from(again).sum():
            return "ok", f"another seed changed the answer in {changed} of {RUNS} runs"
        # True or False rarely changes in so few runs, but a margin should if there is any noise.
        return "warning" if np.isfinite(runs.margins).any() else "ok", (
            f"another seed changed none of {RUNS} answers, so the seed was not seen to be used. If "
            "an episode is random, make sure that it draws from the seed that it is given"
        )

    def endings(self) -> tuple[Status, str]:
        notes = [*self._simulator.system.notes, *self._checked.notes]
        assert isinstance(self._simulator, FunctionSimulator)
        notes += [NEVER_READ] if never_reads_its_tester(self._simulator) else []
        doubts = [note for note in notes if note.kind == "caveat"]
        failures = self._runs.failed.sum()
        detail = ". ".join([f"{failures} of {RUNS} runs failed", *doubts])
        return "warning" if doubts or failures == RUNS else "ok", detail


class _EnvironmentChecks:
    """The checks for a system with an environment. Each returns a status and a detail."""

    def __init__(self, simulator: Simulator, tester: str) -> None:
        self._simulator, self._system, self._tester = simulator, simulator.system, tester
        self._trial = TrialRuns(simulator, tester)

    def steps(self) -> Steps:
        """The checks by name, in the order that they must be made."""
        return {
            "state can be set": self.state_is_set,
            "observations": self.observations_fit,
            "runs": self.runs_finish,
            "runs are fresh": self.runs_are_fresh,
            "system follows its seed": self.system_repeats,
            "tester follows its seed": self.tester_repeats,
            "how runs end": self.endings,
            "failure set": self.failure_set,
        }

    @property
    def isolation(self) -> Isolation:
        """The isolation that a job would use. It is known once `runs_are_fresh` has run."""
        return self._checked.isolation

    def state_is_set(self) -> tuple[Status, str]:
        begin = self._simulator.begin
        runs = zip(self._trial.starts, self._trial.seeds.tolist(), strict=True)
        are_seeds = self._system.domain.starts_are_seeds
        self._observations = [
            begin(self._tester, start, seed * are_seeds)[1] for start, seed in runs
        ]
        return "ok", f"{RUNS} starts read back as they were set"

    def observations_fit(self) -> tuple[Status, str]:
        space, first = self._system.observation_space, self._observations[0]
        if space.shape is not None and np.shape(first) != space.shape:
            return "error", f"set_state returned shape {np.shape(first)}, not {space.shape}"
        can_differ = np.ptp(self._trial.starts[:, : self._system.domain.state_size], axis=0).any()
        if can_differ and all(
            np.array_equal(numbers(each), numbers(first)) for each in self._observations
        ):
            return "error", (
                "different starts all gave the same observation; set_state must return the "
                "observation of the state that it has set"
            )
        return "ok", "they have the declared shape, and follow the state"

    def runs_finish(self) -> tuple[Status, str]:
        began = time.perf_counter()
        self._run(unbatched(Isolation()))
        each = 1000 * (time.perf_counter() - began) / RUNS
        return "ok", f"{each:.3g} ms for each run, one at a time"

    def runs_are_fresh(self) -> tuple[Status, str]:
        self._checked = checked = check_runs(self._simulator, self._tester, "")
        self._run(unbatched(checked.isolation))
        if notes := [note for note in checked.notes if note.topic != NEVER_REPEAT.topic]:
            return "warning", " ".join(notes)
        return "ok", "nothing was seen to carry over from one run to the next"

    def system_repeats(self) -> tuple[Status, str]:
        isolation, traces = unbatched(self._checked.isolation), self._runs.traces
        again = [self._trial.scripted(isolation, traces) for _ in range(2)]
        self._system_repeats = self._trial.agree(again[:1], again[1:])
        if not self._system_repeats:
            return "error", (
                "the same start, seed and actions gave a different run; jobs will still work, but "
                "they must assume that runs are independent, and cannot replay them"
            )
        return "ok", "the same start, seed and actions give the same run"

    def tester_repeats(self) -> tuple[Status, str]:
        if not self._system_repeats:
            return "ok", "this cannot be told until the system follows its seed"
        if self._checked.reference is None:
            return "warning", "it acts differently on the same seed, so results will not repeat"
        return "ok", "the same seed gives the same actions"

    def endings(self) -> tuple[Status, str]:
        ended, failures = self._runs.ended_early.sum(), self._runs.failed.sum()
        if succeeded := (self._runs.causes or {}).get(AFTER_SUCCESS):
            return "warning", (
                f"{succeeded} of {RUNS} runs succeeded, but terminated='failure' counts them as "
                "failures; leave it out if the environment also terminates at its goal"
            )
        if ended and self._system.terminated is None and self._system.judge.goal is None:
            return "warning", (
                f"{ended} of {RUNS} runs terminated without failing; say what that means with "
                "terminated='failure' or 'success'"
            )
        return "warning" if failures == RUNS else "ok", f"{failures} of {RUNS} runs failed"

    def failure_set(self) -> tuple[Status, str]:
        if self._system.domain.failure_is_stored:
            return "ok", "it can be stored with a result"
        return "warning", (
            "it is too complicated to store with a result, so querying a stored result will need "
            "the system"
        )

    def _run(self, isolation: Isolation) -> None:
        trial = self._trial
        (self._runs,) = trial.run(isolation, [trial.request(trial.starts, trial.seeds)])
