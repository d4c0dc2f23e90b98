"""Searching for one failing run, in as few runs as possible."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.planning import runs_per_start
from harness.execution.request import Job, Outcomes, Traces
from harness.execution.run_counter import Counterexamples, RunCounter
from harness.execution.simulator import Simulator
from harness.jobs.falsify.falsification import Falsification
from harness.jobs.falsify.search_space import SearchSpace
from harness.jobs.falsify.surrogate_search import SurrogateSearch
from harness.jobs.launch import launch, set_up_one
from harness.jobs.validate.validate import membership_digest
from harness.methods.learning.budget import CHECK_RUNS
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.safe_set import SafeSet
from harness.simulation.testers.attackers import ActionRange, why_unattackable
from harness.simulation.testers.planner import Planner
from harness.simulation.testers.protocol import has_shield
from harness.storage.folder import Folder
from harness.systems.gym_system import GymSystem
from harness.utils.errors import InputError
from harness.utils.notes import caveat
from harness.utils.options import Count, Natural, Options, split_options
from harness.utils.seeding import run_seeds, stream

_OVERSHOOT, _MOST_AT_ONCE = 1 / 64, 256  # runs are asked for together, so a few may be needless
_PLANNER_TRIES, _MOST_EFFORT = 48, 6
_NOT_AGAIN = caveat("replay", "The run did not fail again: the system does not follow its seed.")


class FalsifySettings(Options):
    max_runs: Count
    seed: Natural
    search_actions: bool


class _Miss(NamedTuple):
    nearness: float
    start: np.ndarray  # these are each a batch of one
    seed: np.ndarray
    script: np.ndarray | None


def falsify(
    system: GymSystem,
    tester: Any = None,
    *,
    max_runs: int = 5000,
    seed: int = 0,
    within: Any = None,
    search_actions: bool | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Falsification:
    """Search for one run that fails, in as few runs as possible.

    The search is guided by the system's `margin`, if it has one. Finding nothing is no evidence
    of safety: use `quantify` or `validate` for that.

    Args:
        system: The system under test.
        tester: What disturbs the system while starts are searched, as for `quantify`. With None,
            the search also chooses the disturbances, if the system has any.
        max_runs: The most runs to simulate.
        seed: The same seed gives the same result.
        within: Search only the starts in this safe set, `Boxes` or predicate.
        search_actions: Whether the search chooses the disturbances as well as the start. With
            True, they replace those of `tester`, but still pass through its shield if it has one.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: `overwrite`, `scheduler`, `retries`, `on_fault`, `time_limit` and `check`,
            as for `quantify`.

    Returns:
        Whether a failure was `found`, the `runs` that it took, its `start`, and the `run` itself.

    Raises:
        InputError: `within` is empty, or there are no disturbances to search.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import harness
        >>> found = harness.falsify(harness.GymSystem("safegym:TwoRobotCBF-v0"), "predictive")
        >>> found.found, harness.replay(found).exact
        (True, True)
    """
    if search_actions is None:
        search_actions = tester is None and isinstance(system, GymSystem)
        search_actions = search_actions and not why_unattackable(system)
    given = {"max_runs": max_runs, "seed": seed, "search_actions": search_actions, **options}
    given |= {"out": out, "workers": workers, "progress": progress}
    settings, execution = split_options(given, FalsifySettings, Execution)
    if settings.max_runs < 2 * CHECK_RUNS:
        execution = execution.model_copy(update={"check": False})  # it would leave no runs
    simulator, name = set_up_one(system, tester, execution)
    system.require_box("falsify")
    simulator.largest_batch = 1  # on the environment itself, as a replay is
    region = (
        None if within is None else as_safe_set(getattr(within, "safe_set", within), system.domain)
    )
    (region or system.domain).sample(np.random.default_rng(0), 1)  # refuses an empty set
    actions = ActionRange.of(system, "a search of actions") if search_actions else None
    cost = 1 if search_actions else runs_per_start(simulator.testers[name])
    if cost > 1 and settings.max_runs <= cost + CHECK_RUNS:
        raise InputError(f"with this planner, max_runs must be over {cost + CHECK_RUNS:,}")
    described = {**dict(settings), "within": region and membership_digest(region)}
    job = partial(_Falsifier, simulator, name, region, actions, cost, described)
    asked = {"job": "falsify", **described}
    return launch(
        simulator,
        lambda earlier_work: job(earlier_work).job(),
        asked,
        execution,
        tries_random_actions=False,
    )


class _Falsifier:
    """Minimises the margin over starts and actions, until a run fails.

    Each search keeps one seed, so that even a noisy system is a deterministic function to minimise.
    Between its steps, some runs are made from random starts or with other seeds.
    """

    def __init__(
        self,
        simulator: Simulator,
        tester: str,
        region: SafeSet | None,
        actions: ActionRange | None,
        cost: int,
        settings: dict[str, Any],
        earlier_work: EarlierWork,
    ) -> None:
        self._system, self._cost, self._settings, self._earlier_work = (
            simulator.system,
            cost,
            settings,
            earlier_work,
        )
        self._rng = stream(settings["seed"], "falsify", *earlier_work.restart)
        self._space = SearchSpace(self._system.domain, region, actions, self._rng)
        self._counter = RunCounter(
            tester, self._system.domain, self._rng, earlier_runs=earlier_work.runs
        )
        self._shielded = actions is not None and has_shield(simulator.testers[tester])
        self._name = "searched actions" if actions else tester
        self._failure: Outcomes | None = None
        self._nearest: _Miss | None = None
        self._uses_early_margin = False
        self._plan: np.ndarray | None = None

    def job(self) -> Job[Falsification]:
        yield from self._search()
        traces, start, notes = Traces.empty(), None, list(self._earlier_work.notes)
        if failure := self._failure:
            traces = failure.traces.select(failure.failed[~failure.crashed]).first(1)
            start = traces.starts[0] if len(traces) else failure.starts[failure.failed][0]
            if len(traces) and self._left and not (yield from self._replays(traces)):
                notes.append(_NOT_AGAIN)
        return Falsification(
            system=self._system.record,
            tester=self._name,
            found=start is not None,
            runs=self._settings["max_runs"] - self._left,
            start=start,
            nearest=None if failure or not self._nearest else self._nearest.start[0],
            counterexamples=Counterexamples(traces, int(start is not None)),
            settings=self._settings,
            notes=[*self._counter.notes(self._system.record), *notes],
        )

    @property
    def _left(self) -> int:
        return int(self._settings["max_runs"]) - self._counter.total - self._counter.planning_runs

    def _affordable(self, count: int) -> int:
        """One run is kept back, to replay what is found."""
        kept_back = self._settings["max_runs"] > 1
        return 0 if self._failure else max(min(count, (self._left - kept_back) // self._cost), 0)

    def _search(self) -> Job[None]:
        space, rng = self._space, self._rng
        search = SurrogateSearch(space.draw, space.allows, space.movable, rng)
        seed, restarts, turn = run_seeds(rng, 1), 0, 0
        blind_every = 8 if self._system.has_margin else 2
        while count := self._affordable(
            min(1 + int(_OVERSHOOT * self._counter.runs), _MOST_AT_ONCE)
        ):
            turn += 1
            if turn % 16 == 5 and self._nearest and not space.starts_are_seeds:
                yield from self._made(self._nearest.start, None, script=self._nearest.script)
            elif turn % blind_every == 0 or not len(space.movable):
                yield from self._run(space.draw_extremes(count), None)
            else:
                points = search.ask(count)
                search.tell(
                    points,
                    (
                        yield from self._run(
                            points, None if space.starts_are_seeds else seed.repeat(len(points))
                        )
                    ),
                )
            if search.restarts > restarts:
                seed, restarts = run_seeds(rng, 1), search.restarts
                # If every run ends up close to failure, the least margin is flat and gives no
                # hint. So some searches minimise the margin in the first steps instead.
                self._uses_early_margin = restarts % 3 == 1
                self._plan = None
                if space.actions:
                    yield from self._plan_from_the_best(restarts)

    def _run(self, points: np.ndarray, seeds: np.ndarray | None) -> Job[np.ndarray]:
        starts, script = self._space.starts(points), self._space.script(points)
        if self._plan is not None and len(self._plan):
            script = self._plan.repeat(len(points), axis=0)
        seeds = self._system.domain.seeds_for(starts, self._rng) if seeds is None else seeds
        outcomes = yield from self._made(starts, seeds, script=script, keep_nearness=True)
        nearness = np.nan_to_num(outcomes.margins, nan=np.inf)
        if not self._nearest or nearness.min() < self._nearest.nearness:
            best = [nearness.argmin()]
            self._nearest = _Miss(
                nearness.min(), starts[best], seeds[best], None if script is None else script[best]
            )
        guide = self._system.judge.guide
        if not self._uses_early_margin or guide is None or outcomes.failed.any():
            return nearness
        early = 1 + self._system.horizon // 20
        return np.array(
            [guide(outcomes.traces.run(n)[0][1 : early + 1]).min() for n in range(len(starts))]
        )

    def _plan_from_the_best(self, restarts: int) -> Job[None]:
        """Run a planner from the nearest miss, since its actions are finer than the search's.

        Some of the later searches keep those actions, and vary only the start.
        """
        tries, best = _PLANNER_TRIES * min(restarts, _MOST_EFFORT), self._nearest
        if best is None or self._affordable(tries + 1) <= tries:
            return
        planner = Planner(actions=self._space.actions, tries=tries)
        played = yield from self._made(best.start, best.seed, stand_in=planner)
        if restarts % 3 == 2:
            self._plan = played.traces.script(self._system.horizon, self._system.actions.shape)

    def _made(self, starts: np.ndarray, seeds: np.ndarray | None, **asked: Any) -> Job[Outcomes]:
        asked |= {"keep_traces": True, "keep_passing": True, "shielded": self._shielded}
        outcomes = yield from self._counter.run(starts, "falsifying", seeds, **asked)
        if outcomes.failed.any():
            self._failure = outcomes
        return outcomes

    def _replays(self, traces: Traces) -> Job[bool]:
        script = traces.script(self._system.horizon, self._system.actions.shape)
        again = yield from self._counter.run(
            traces.starts, "replaying", traces.seeds, script=script
        )
        return bool(again.failed[0])
