"""Tries a system for a few runs, and says what is wrong with it."""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from harness.base.display import Block, Displayed, Heading, Table
from harness.base.errors import InputError, summarise
from harness.base.seeding import global_generators_restored, seed_global_generators
from harness.runs.loops import Script, run_one
from harness.systems.episode import ENDED, FAILED, Episode
from harness.systems.gym_system import GymSystem
from harness.systems.testers import Tester, as_tester

Status = Literal["ok", "warning", "error"]

_RUNS = 12


@dataclass(frozen=True)
class Finding:
    check: str
    status: Status
    detail: str


@dataclass(frozen=True, repr=False)
class Checkup(Displayed):
    system: str
    findings: list[Finding]

    @property
    def ok(self) -> bool:
        return all(finding.status != "error" for finding in self.findings)

    def summary(self) -> dict[str, Any]:
        return {"ok": self.ok, **asdict(self)}

    def blocks(self) -> list[Block]:
        rows = [[each.check, each.status, each.detail] for each in self.findings]
        title = f"{self.system} {'is ready' if self.ok else 'needs mending'}"
        return [Heading(title), Table(["check", "status", "detail"], rows)]


def check(system: GymSystem, tester: Any = None) -> Checkup:
    """Look for what would spoil a study: an unset state, an ignored seed, bad shapes."""
    findings = []
    with global_generators_restored(), closing(system.make_env()) as env:
        trial = _Trial(system, as_tester(tester, system), Episode(system, env))
        steps: dict[str, Callable[[], tuple[Status, str]]] = {
            "state can be set": trial.state_is_set,
            "observations": trial.observations_fit,
            "runs": trial.runs_finish,
            "system follows its seed": trial.system_repeats,
            "tester follows its seed": trial.tester_repeats,
            "how runs end": trial.endings,
            "failure set": trial.failure_set,
        }
        for name, step in steps.items():
            try:
                findings.append(Finding(name, *step()))
            except Exception as error:  # later checks build on this one
                detail = str(error) if isinstance(error, InputError) else summarise(error)
                findings.append(Finding(name, "error", detail))
                break
    return Checkup(system.name, findings)


class _Trial:
    def __init__(self, system: GymSystem, tester: Tester, episode: Episode) -> None:
        self._system, self._tester, self._episode = system, tester, episode
        self._checker = system.actions
        self._starts = system.domain.sample(np.random.default_rng(0), _RUNS)

    def state_is_set(self) -> tuple[Status, str]:
        self._observations = [self._episode.reset(start, 0) for start in self._starts]
        return "ok", f"{_RUNS} starts read back as they were set"

    def observations_fit(self) -> tuple[Status, str]:
        space, first = self._system.observation_space, self._observations[0]
        if space.shape is not None and np.shape(first) != space.shape:
            return (
                "error",
                f"set_state returned shape {np.shape(first)}, not {space.shape}",
            )
        if all(str(observation) == str(first) for observation in self._observations):
            return (
                "error",
                "all starts gave one observation; set_state must return the new one",
            )
        return "ok", "they have the declared shape, and follow the state"

    def runs_finish(self) -> tuple[Status, str]:
        began = time.perf_counter()
        self._runs = [self._run(self._tester, run, run) for run in range(_RUNS)]
        return "ok", f"{1000 * (time.perf_counter() - began) / _RUNS:.3g} ms each, one at a time"

    def system_repeats(self) -> tuple[Status, str]:
        for run, (states, actions, _) in reversed(list(enumerate(self._runs))):
            script = Script(actions.reshape(1, -1, *self._checker.shape))
            if not np.array_equal(self._run(script, run, run, len(actions))[0], states):
                return "error", (
                    "the same start, seed and actions gave another run: the seed is not respected, "
                    "or something is carried over from run to run"
                )
        return "ok", "the same start, seed and actions give the same run"

    def tester_repeats(self) -> tuple[Status, str]:
        for run, (_, actions, _) in enumerate(self._runs):
            if not np.array_equal(self._run(self._tester, run, run)[1], actions):
                return "warning", "it acts differently on the same seed, so results will not repeat"
        return "ok", "the same seed gives the same actions"

    def endings(self) -> tuple[Status, str]:
        statuses = [status for _, _, status in self._runs]
        if ENDED in statuses and self._system.terminated is None:
            return "warning", (
                f"{statuses.count(ENDED)} of {_RUNS} runs terminated without failing; say what "
                "that means with terminated='failure' or 'success'"
            )
        failures = statuses.count(FAILED)
        return "warning" if failures == _RUNS else "ok", f"{failures} of {_RUNS} runs failed"

    def failure_set(self) -> tuple[Status, str]:
        if self._system.domain.failure_is_stored:
            return "ok", "it can be stored with a result"
        return "warning", "too intricate to store, so querying a stored result will need the system"

    def _run(self, tester: Tester, run: int, seed: int, steps: int | None = None) -> Any:
        seed_global_generators(seed)
        horizon = steps or self._system.horizon
        return run_one(self._episode, tester, self._checker, self._starts[run], seed, horizon)
