"""Ask and tell: quantification on a simulator or test track where the user owns the loop."""

import warnings
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harness.checks.never_failed import never_failed
from harness.domain.domain import Domain
from harness.domain.requirements.requirement import Requirements
from harness.execution.earlier_work import EarlierWork
from harness.execution.request import MAX_REQUEST, Outcomes, Request
from harness.execution.resuming import Diverged, Recording
from harness.execution.rollout_buffer import RolloutBuffer
from harness.jobs.certification.result import Result
from harness.jobs.quantify.quantify import (
    default_method,
    describe,
    ignored_settings,
    quantification,
    read_settings,
)
from harness.simulation.failure.judge import Judge
from harness.simulation.failure.status import ENDED, FAILED, GOING, TOLD
from harness.simulation.record import SystemRecord
from harness.storage.folder import Folder
from harness.storage.job_folder import JobFolder
from harness.utils.arguments import checks_arguments, shown
from harness.utils.display import listed
from harness.utils.errors import InputError
from harness.utils.fingerprint import fingerprint
from harness.utils.ignored import warn_of_ignored
from harness.utils.options import Count, Options


@dataclass(frozen=True, eq=False)
class Trial:
    """One run to make. Its `id` is the same whenever the session is reopened."""

    id: int
    start: np.ndarray
    seed: int


class _Setup(Options):
    horizon: Count
    tester: str
    trajectories: bool


class Session:
    """`quantify` for runs that you make yourself, such as on hardware or in another program.

    It hands out starts with `ask`, and you report their outcomes with `tell`, in any order. Runs
    come in rounds, and nothing is concluded from a round until all of it has been reported, so it
    does not matter that failing runs finish sooner. No run can be skipped: repeat one that broke,
    or report it as failed.

    Args:
        domain: The state box and the failure set, from `Domain.from_bounds`.
        horizon: The number of steps in a run, for the wording of the certificate.
        tester: The name of the tester, also for that wording.
        trajectories: Whether every `tell` will give the states of the run. Without them, the
            session cannot see a run leave the set, and method "cover" cannot explore.
        out: A folder that keeps every reported outcome, so that the session can be reopened, or
            continued with a larger `max_runs`.
        method: How the set is found, as for `quantify`.
        requirement: A formula as for `GymSystem`, which is judged on the reported states.
        epsilon: The failure probability to certify (ε). 0.001 allows one run in a thousand to fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        seed: The same seed and outcomes give the same result.
        max_runs: The most runs to ask for.
        **settings: Any other setting of the method, as for `quantify`.

    Raises:
        InputError: The settings do not fit the domain, or `out` holds another job.

    Example:
        >>> import harness
        >>> domain = harness.Domain.from_bounds([0, 0], [30, 10], names=["gap", "speed"])
        >>> with harness.Session(domain, horizon=1, epsilon=0.05) as session:
        ...     while not session.done:
        ...         for trial in session.ask():
        ...             gap, speed = trial.start
        ...             session.tell(trial, failed=speed**2 / 8 >= gap)
        >>> session.result.safe_set.contains([[25, 5], [2, 9]]).tolist()
        [True, False]
    """

    def __init__(
        self,
        domain: Domain,
        *,
        horizon: int,
        tester: str = "external",
        trajectories: bool = False,
        out: Folder | None = None,
        method: str | None = None,
        requirement: Any = None,
        epsilon: float = 1e-3,
        beta: float = 0.1,
        seed: int = 0,
        max_runs: int | None = None,
        **settings: Any,
    ) -> None:
        settings |= {"epsilon": epsilon, "beta": beta, "seed": seed, "max_runs": max_runs}
        if not isinstance(domain, Domain):
            raise InputError("a session needs a domain from harness.Domain.from_bounds")
        setup = _Setup.parse({"horizon": horizon, "tester": tester, "trajectories": trajectories})
        method = method or default_method(settings)
        if not trajectories and settings.setdefault("event", "failure") != "failure":
            raise InputError("leaving the set can only be seen with trajectories=True")
        if not trajectories and settings.get("initial_set") is not None:
            raise InputError("growing an initial set needs trajectories=True")
        (checked,) = read_settings(method, settings)
        checked.check_fit(domain)
        self._ignored = warn_of_ignored(ignored_settings(method, settings, checked))
        if domain.starts_are_seeds:
            raise InputError("a session hands out states, so its starts cannot be resets")
        if requirement is not None and not trajectories:
            raise InputError("a requirement is about a run's states, and needs trajectories=True")
        asked = None if requirement is None else Requirements(requirement, domain.names, horizon)
        self._domain, self._setup = domain, setup
        self._judge = Judge(domain, requirements=asked)
        ways = [*domain.ways_to_fail() * trajectories, *(asked.words if asked else [])]
        failure = listed(["what was told as failed", *ways], "or")
        system = SystemRecord("an external system", domain, horizon, {}, failure=failure)
        checked.earlier_failures(system)  # a session cannot play them back
        self._make_job = partial(
            quantification, system, tester, method, checked, sees_states=trajectories
        )
        self._first_id = self._first_current_id = 0
        self._is_open = True
        self._request: Request | None = None
        self._told: dict[int, Outcomes] = {}
        self._result: Result | None = None
        self._job_folder: JobFolder | None = None
        if out is not None:
            identity = {"job": "session", "domain": fingerprint(domain), **dict(setup)}
            identity |= {"requirement": requirement} if asked else {}
            identity |= describe(method, checked)
            self._job_folder = JobFolder(out, identity, can_go_on=checked.can_go_on)
            self._result = self._job_folder.finished
        try:
            if not self.done:
                self._begin()
        except BaseException:
            self.close()
            raise

    @property
    def done(self) -> bool:
        return self._result is not None

    @property
    def result(self) -> Result:
        if self._result is None:
            raise InputError(f"the session is not done: {len(self.waiting())} runs are not told")
        return self._result

    @checks_arguments
    def ask(self, count: int | None = None) -> list[Trial]:
        """Up to `count` runs not yet handed out. Empty while the round's last runs are awaited.

        After reopening, runs that were handed out but never told are offered again.

        Args:
            count: The most to hand out. By default, the rest of the round.

        Returns:
            Trials, each with an `id`, a `start` and a `seed`.

        Raises:
            InputError: `count` is less than 1.

        Example:
            >>> import harness
            >>> domain = harness.Domain.from_bounds([0], [1])
            >>> session = harness.Session(domain, horizon=1, epsilon=0.1)
            >>> [trial.id for trial in session.ask(3)]
            [0, 1, 2]
        """
        if count is not None and count < 1:
            raise InputError(f"count must be at least 1, not {count}")
        trials: list[Trial] = []
        while self._request and self._offered < len(self._request) and len(trials) != count:
            if self._offered not in self._told:
                trials.append(self._trial(self._request, self._offered))
            self._offered += 1
        return trials

    def waiting(self) -> list[Trial]:
        """Every run of this round that has not been told, handed out or not."""
        request = self._request
        if request is None:
            return []
        return [self._trial(request, run) for run in range(len(request)) if run not in self._told]

    def tell(self, trial: Trial | int, failed: bool, states: ArrayLike | None = None) -> None:
        """Report a run.

        Args:
            trial: The trial, or its id.
            failed: Whether it failed.
            states: (steps, d), those after each step, without the start.

        Raises:
            InputError: It was told already or never asked for, or its states are needed or bad.

        Example:
            >>> import harness
            >>> domain = harness.Domain.from_bounds([0], [1])
            >>> session = harness.Session(domain, horizon=1, epsilon=0.1)
            >>> session.tell(session.ask(1)[0], failed=False)
            >>> session.waiting()[0].id
            1
        """
        if not self._is_open:
            raise InputError("the session is closed")
        number = trial.id if isinstance(trial, Trial) else trial
        if not isinstance(number, int | np.integer):
            raise InputError(f"trial must be a Trial from ask(), or its id, not {shown(trial)}")
        run, request = number - self._first_id, self._request
        if 0 <= number < self._first_current_id:
            warnings.warn(
                f"run {number} was handed out by an earlier search, and is no longer needed",
                stacklevel=2,
            )
            return
        if request is None or run < 0 or run in self._told:
            raise InputError(f"run {number} has already been told")
        if run >= len(request):
            raise InputError(f"run {number} has not been asked for")
        if isinstance(trial, Trial) and not np.array_equal(trial.start, request.starts[run]):
            raise InputError(f"run {number} has another start in this session")
        outcome = self._outcome(request.part(run, run + 1), failed, states)
        if self._recording:
            self._recording.write(run, outcome)
        self._told[run] = outcome
        if len(self._told) == len(request):
            self._advance(self._round_outcomes())

    def close(self) -> None:
        self._is_open = False
        if self._job_folder:
            self._job_folder.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _trial(self, request: Request, run: int) -> Trial:
        return Trial(self._first_id + run, request.starts[run].copy(), int(request.seeds[run]))

    def _round_outcomes(self) -> Outcomes:
        return Outcomes.join([self._told[run] for run in range(len(self._told))])

    def _begin(self) -> None:
        """Replay the job against the outcomes that were told before the session was reopened.

        If it now asks for other runs, as after an upgrade, those outcomes become its training data.
        """
        checkpoint = self._job_folder.checkpoint if self._job_folder else None
        while True:
            earlier_work = EarlierWork(notes=self._domain.distribution.notes)
            earlier_work = (
                earlier_work.inheriting(self._job_folder) if self._job_folder else earlier_work
            )
            self._has_seen_failure = any(each.failed.any() for each in earlier_work.outcomes)
            # New ids begin above any that were handed out before the job started again.
            self._first_id = earlier_work.inherited_runs + MAX_REQUEST * sum(earlier_work.restart)
            self._first_current_id, self._told = self._first_id, {}
            self._job, self._recording = (
                self._make_job(earlier_work),
                checkpoint and Recording(checkpoint),
            )
            try:
                return self._advance(None)
            except Diverged:
                assert checkpoint is not None
                checkpoint.restart("")

    def _advance(self, outcomes: Any) -> None:
        """Go on to the first round that the checkpoint cannot answer."""
        while True:
            self._first_id += len(self._told)
            self._has_seen_failure |= outcomes is not None and outcomes.failed.any()
            try:
                self._request = self._job.send(outcomes)
            except StopIteration as finished:
                result = finished.value
                for note in self._ignored:
                    result = result.noted(note)
                if not self._has_seen_failure:
                    result = result.noted(never_failed())
                self._request, self._result = None, result
                if self._job_folder:
                    self._job_folder.finish(result)
                return
            self._offered = 0
            self._told = self._recording.open(self._request) if self._recording else {}
            if len(self._told) < len(self._request):
                return
            outcomes = self._round_outcomes()

    def _outcome(self, request: Request, failed: Any, states: ArrayLike | None) -> Outcomes:
        if not isinstance(failed, bool | np.bool_):
            raise InputError(f"failed must be True or False, not {failed!r}")
        domain = self._domain
        path = np.empty((0, domain.dimensions))
        if states is not None:
            if domain.parameters and np.shape(states)[1:] == (domain.state_size,):
                parameters = request.starts[:, domain.state_size :].repeat(len(states), axis=0)  # type: ignore[arg-type]
                states = np.hstack([states, parameters])
            path = domain.wrap(domain.check_states(states))
        if not np.isfinite(path).all():
            raise InputError(
                "the states hold NaN; repeat the run, or tell it failed with no states"
            )
        if self._setup.trajectories and not failed and not len(path):
            raise InputError("with trajectories=True, a run that did not fail needs its states")
        reported, failing = domain.judge(path)
        path = path if self._judge.judges_whole_runs else reported
        status = TOLD if failed else ENDED if 0 < len(path) < self._setup.horizon else GOING
        if failing.any():
            path, status = path[: failing.argmax() + 1], FAILED
        buffer = RolloutBuffer(
            len(path) and max(len(path), self._setup.horizon), domain.dimensions, 0, 1
        )
        buffer.rewind(1)
        no_actions = np.empty((len(path), 0))
        buffer.write_run(0, path, no_actions, status)
        return buffer.outcomes(request, self._judge)
