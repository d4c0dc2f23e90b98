"""Finds the set that is safe against the strongest attackers that can be found.

Each round adds an attacker to a pool, and learns the set again, until the set stops shrinking. It
is then certified against the whole pool. Last, attackers from outside the pool try it.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from harness.execution.causes import summed
from harness.execution.earlier_work import EarlierWork
from harness.execution.options import Execution
from harness.execution.planning import planner_in, runs_per_start
from harness.execution.request import Job, Traces
from harness.execution.run_counter import Counterexamples, NotCertified
from harness.jobs.certification.attack import Attack
from harness.jobs.certification.result import Result
from harness.jobs.estimate.estimate import count_failures
from harness.jobs.launch import launch, set_up
from harness.jobs.quantify.quantify import concluded, describe
from harness.jobs.worst_case.budget import AttackBudget
from harness.jobs.worst_case.pool import Member, PoolCounter
from harness.methods.learned import Learned, LearnedSettings
from harness.methods.method import MORE_RUNS
from harness.methods.run_count import announce_certificate
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.safe_set import SafeSet, Sampler, choose
from harness.simulation.system import System
from harness.simulation.testers.planner import Planner
from harness.stats.intervals import Rate
from harness.utils.notes import Note, assumption
from harness.utils.options import Count, Options
from harness.utils.seeding import stream

# Of the runs for learning: before the first round, and in all later rounds. The rest come last.
_FIRST_FRACTION, _LATER_FRACTION = 0.45, 0.3
_LEAST_MOVE = 0.005  # the rounds end when the set's size changes by a smaller fraction
_POPULATION = 50_000
_INSIDE, _OUTSIDE = 0.2, 0.15  # of a set's size: how far from its edge training starts reach
_HOST = "attackers"  # the name of the simulator's tester that each attacker replaces in turn


class WorstCaseSettings(Options):
    rounds: Count = 3  # the most attackers to add
    tries: Count | None = None  # of a planner


class Trainer(Protocol):
    def __call__(self, name: str, starts: Sampler, seed: int, max_runs: float) -> tuple[Any, int]:
        """A new attacker, and the runs that it took. The same arguments give the same one."""


def find_worst_case(
    system: System,
    testers: Mapping[str, Any],
    shield: Callable[[Any], Any] | None,
    train: Trainer | None,
    settings: tuple[LearnedSettings, WorstCaseSettings, Execution],
    identity: Mapping[str, Any],
    notes: list[Note],
) -> Result:
    """`testers` are the user's own, which begin the pool. `notes` go into the result."""
    learning, attacking, execution = settings
    host = shield(Planner(tries=attacking.tries)) if shield else Planner(tries=attacking.tries)
    named = {f"'{name}'": tester for name, tester in testers.items()}
    simulator = set_up(system, {_HOST: host, **named}, execution)
    first, *others = simulator.testers.values()
    planner = planner_in(first)
    assert planner is not None and planner.tries is not None
    learning.model_copy(update={"max_runs": None}).check_fit(system.domain)
    budget = AttackBudget.of(
        learning,
        system.domain,
        planner.tries,
        attacking.rounds,
        sum(map(runs_per_start, others)),
        testers=len(others),
        trains=train is not None,
        is_cheap=system.has_cheap_runs,
    )

    if budget.tries < planner.tries:
        text = (
            f"To fit max_runs, each planner had {budget.tries} tries from a start, and not "
            f"{planner.tries}, so the attack is weaker."
        )
        notes = [*notes, assumption("fewer-tries", text, tries=budget.tries, asked=planner.tries)]

    def job(earlier_work: EarlierWork) -> Job[Result]:
        earlier_work = replace(earlier_work, notes=[*notes, *earlier_work.notes])
        attacker = partial(Member, tester=_HOST, shielded=shield is not None)
        rounds = _AttackRounds(system, learning, budget, planner, attacker, train, earlier_work)
        return rounds.job([Member(name, name) for name in named], attacking.rounds)

    asked = {"job": "worst-case", **describe("learned", learning), **dict(attacking), **identity}
    announce_certificate(learning, execution)
    return launch(simulator, job, asked, execution, tries_random_actions=False)


class _AttackRounds:
    def __init__(
        self,
        system: System,
        settings: LearnedSettings,
        budget: AttackBudget,
        planner: Planner,
        attacker: Callable[..., Member],
        train: Trainer | None,
        earlier_work: EarlierWork,
    ) -> None:
        self._system, self._settings, self._budget, self._earlier_work = (
            system,
            settings,
            budget,
            earlier_work,
        )
        self._planner, self._attacker, self._train = planner, attacker, train
        self._rng = stream(settings.seed, "worst case", *earlier_work.restart)
        self._training_runs = 0
        self._history: list[tuple[int, float]] = []

    def job(self, given: list[Member], most_rounds: int) -> Job[Result]:
        settings, budget = self._settings, self._budget
        members = [*given, self._planning("a planner", budget.tries)]
        self._pool = pool = PoolCounter(
            members, self._system.domain, self._rng, counterexample_mb=settings.counterexample_mb
        )
        pool.budget = budget.starts * (1 if settings.max_runs else 4)  # room for further attempts
        learning = settings.budget(self._system.domain, budget.starts).learning
        rounds, settled = 0, False
        try:
            safe_set, size = yield from self._shrunk(int(_FIRST_FRACTION * learning))
            while size and not settled and rounds < most_rounds:
                rounds += 1
                broken = yield from pool.admit(self._new_attacker(rounds, safe_set))
                tried = safe_set.contains_starts(pool.training_data[0].starts).sum()
                if not (settled := safe_set.contains(broken).sum() <= settings.epsilon * tried):
                    before = size
                    safe_set, size = yield from self._shrunk(
                        int(_LATER_FRACTION * learning / most_rounds)
                    )
                    settled = abs(before - size) < _LEAST_MOVE * before
        except NotCertified:
            pass  # the attempt that follows gives the reason
        method = self._learner()
        method.history = self._history
        described = describe("worst-case", settings)
        result = yield from concluded(
            self._system.record, method, settings, described, pool, self._earlier_work
        )
        return (yield from self._with_last_attack(result, rounds, bool(settled)))

    def _learner(self) -> Learned:
        """A new learner, since a new attacker changes the outcomes of the earlier starts."""
        in_starts = self._settings.model_copy(update={"max_runs": self._budget.starts})
        learner = Learned(self._system.domain, in_starts, self._pool)
        for outcomes in self._pool.training_data:
            learner.inherit(outcomes)
        return learner

    def _shrunk(self, starts: int) -> Job[tuple[LearnedSet, float]]:
        """The set that is safe against the present pool, and the fraction of starts in it."""
        learner = self._learner()
        yield from learner.search(starts)
        self._history += learner.history
        safe_set = learner.candidate()
        assert isinstance(safe_set, LearnedSet)
        return safe_set, 1 - learner.history[-1][1]

    def _planning(self, name: str, tries: int) -> Member:
        return self._attacker(name, stand_in=replace(self._planner, tries=tries))

    def _new_attacker(self, number: int | None, safe_set: SafeSet) -> Member:
        if self._train is None:
            return self._planning(f"planner {(number or 0) + 1}", self._budget.tries)
        seed = int(self._rng.integers(2**31))
        starts = _around_the_edge(safe_set, self._rng)
        policy, runs = self._train(str(number or "new"), starts, seed, self._budget.training)
        self._training_runs += runs
        return self._attacker(
            f"RL policy {number}" if number else "a new RL policy", stand_in=policy
        )

    def _with_last_attack(self, result: Result, rounds: int, settled: bool) -> Job[Result]:
        pool, starts, newcomers = self._pool, self._budget.last_starts, []
        if result.certified:
            newcomers.append(self._planning("a longer planner", 2 * self._budget.tries))
            newcomers += [self._new_attacker(None, result.safe_set)] if self._train else []
        counters = {
            each.name: each.counter(
                self._system.domain, self._rng, self._settings.counterexample_mb / 4
            )
            for each in newcomers
        }
        for name, counter in counters.items():
            yield from count_failures(
                result.safe_set.sample, starts, counter, f"last attack, {name}"
            )
        runs = {
            "testing": pool.member_runs + sum(each.runs for each in counters.values()),
            "planning": sum(each.planning_runs for each in [pool, *counters.values()]),
            "training": self._training_runs,
            "checking": self._earlier_work.runs - self._earlier_work.inherited_runs,
            "inherited": self._earlier_work.inherited_runs,
        }
        rates = {
            name: Rate.from_counts(each.failures, each.runs) for name, each in counters.items()
        }
        kept = [*(each.counterexamples() for each in counters.values()), result.counterexamples]
        return _against(result, pool.names).with_each(
            runs=sum(runs.values()),
            planning_runs=0,
            causes=summed([each.causes for each in [pool, *counters.values()]]),
            attack=Attack(pool.names, rounds, settled, runs, rates),
            counterexamples=Counterexamples(
                Traces.join([each.traces for each in kept]), sum(each.failures for each in kept)
            ),
            notes=[
                note for note in result.notes if note.topic != MORE_RUNS
            ],  # it would count starts
        )


def _against(result: Result, pool: list[str]) -> Result:
    certificate = result.certificate and replace(result.certificate, pool=pool)
    fallback = result.fallback and _against(result.fallback, pool)
    return replace(result, certificate=certificate, fallback=fallback)


def _around_the_edge(safe_set: SafeSet, rng: np.random.Generator) -> Sampler:
    """Starts for training an attacker: those just inside and just outside the set's edge."""
    domain = safe_set.domain
    if not isinstance(safe_set, LearnedSet) or safe_set.network is None:
        return domain.sample
    population = domain.population(rng, _POPULATION, 0.002)
    count = len(population)
    scores = safe_set.scores(population)
    size = max(int((scores < safe_set.threshold).sum()), count // 50)
    reach = min(size, 4 * (count - size) + count // 100)  # a small unsafe part has a thin edge
    ranked = population[np.argsort(scores)]
    return partial(choose, ranked[size - int(_INSIDE * reach) : size + int(_OUTSIDE * reach)])
