"""Method `learned` for the event of failing or leaving: it proposes sets that runs stay in.

Short real runs teach a model of one step. Long runs on that model show which starts last, and a
score is fitted so that runs stay in its level sets. Nothing here is a proof: the certifier decides,
on fresh runs of the real system.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import Job, Outcomes
from harness.execution.run_counter import NotCertified, RunCounter
from harness.methods.invariance.dynamics_model import DynamicsModel
from harness.methods.invariance.paths import Paths, Transitions, read_runs
from harness.methods.invariance.score_trainer import EDGE, ScoreTrainer
from harness.methods.invariance.settings import InvariantSettings
from harness.methods.invariance.thresholds import ScoredPaths, choose_thresholds
from harness.methods.learning.families import whole_space
from harness.methods.learning.level_sets import LevelSets
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.method import Event, runs_at_once
from harness.methods.nearby_starts import near, states_in_failure_set
from harness.safe_sets.family import Family
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.risk_network import RiskNetwork
from harness.safe_sets.safe_set import EmptySet, SafeSet
from harness.stats.intervals import Rate
from harness.utils.notes import Note, caveat
from harness.utils.percentages import percent

LOST_LATER = "lost-later"  # the topic of the note that the model expects the set to fail later
NO_MODEL = "no-model"  # and of the note that the model could not be used

_MAX_PROPOSALS = 3
_SCOUTING, _CHECKING = 0.3, 0.2  # of the runs for learning; the rest are near the edge
_EFFORTS = 0.3, 0.3, 1.0  # of the fits: before each round near the edge, and the last
_MODEL_UPDATES, _SCORE_UPDATES, _SIMULATED_RUNS = 2500, 3000, 80_000  # at an effort of 1
_LONG_RUN, _PILOT_RUNS, _STEPS_PER_RUN = 600, 1000, 100
_FEW = 10  # runs with one outcome, too few to learn from
_MODEL_ERROR = 0.2  # of the count of the rarer outcome, that a trusted model may be out by
_MOST_BACKGROUND = 0.03  # of settled runs on the model, that may be lost by chance
_HOPELESS_RATE = 0.1


class InvariantLearner:
    Settings = InvariantSettings
    event: Event = "failure-or-leaving"
    stakes_on_first_attempt = True

    def __init__(
        self, domain: Domain, settings: InvariantSettings, counter: RunCounter, horizon: int
    ) -> None:
        self._domain, self._epsilon, self._horizon = domain, settings.epsilon, horizon
        self._counter, self._rng = counter, counter.rng
        left = settings.max_runs and settings.max_runs - counter.total
        self._budget = settings.budget(domain, left)
        self.default_budget = counter.total + 4 * self._budget.total  # room for further attempts
        self.follow_up_runs = self._budget.measuring
        self.history: list[tuple[int, float]] = []
        # Small problems and small budgets need less fitting, and would not repay more.
        self._effort = float(np.clip(domain.dimensions / 4, 0.25, 1.5))
        self._effort *= float(np.clip(self._budget.learning / (500 * domain.dimensions), 0.4, 1))
        self._long_run = max(_LONG_RUN, 3 * horizon)
        self._paths: list[Paths] = []
        self._transitions: list[Transitions] = []
        self._failed: list[tuple[np.ndarray, np.ndarray]] = []  # starts and outcomes, for risks
        self._model = DynamicsModel(domain, self._rng)
        self._model_agrees = True
        self._simulated: Paths | None = None  # long runs on the model, from fair starts
        self._trainer: ScoreTrainer | None = None
        self._set: SafeSet = EmptySet(domain)
        self._proposals, self._ceiling, self._lost_later = 0, np.inf, 0.0

    def propose(self, needed: int) -> Job[Family]:
        self._proposals += 1
        if self._proposals > _MAX_PROPOSALS:
            raise NotCertified(_no_set(f"runs failed or left {_MAX_PROPOSALS} sets in a row"))
        is_retry, domain = self._proposals > 1, self._domain
        budget = self._budget.of_attempt(needed, self._counter.remaining, is_retry=is_retry)
        if not is_retry:
            yield from self._scout(max(int(_SCOUTING * budget.learning), 1))
        network = yield from self._search(int((1 - _SCOUTING - _CHECKING) * budget.learning))
        if network is None:
            family = whole_space(domain, budget.certifying)
        else:
            checks = int(_CHECKING * budget.learning)
            family = yield from self._level_sets(network, checks, needed, budget.certifying)
        self._set = family.members[0]
        self._lost_later = self._lost_in_the_long_run(self._set)
        return family

    def wants(self, candidate: SafeSet) -> dict[str, Any]:
        return {}

    def learn(self, outcomes: Outcomes) -> None:
        """These runs kept too few states to learn from. The next attempt is on smaller sets."""

    def inherit(self, outcomes: Outcomes) -> None:
        if len(outcomes.exits) == outcomes.steps[~outcomes.failed].sum():  # all states were kept
            self._remember(outcomes)

    def candidate(self) -> SafeSet:
        return self._set

    def advice(self, excluded: float) -> list[Note]:
        """A drift can be too slow for ε over one horizon, and yet take every run out in the end."""
        if not self._model_agrees:
            text = (
                "A model fitted to the runs did not reproduce them, so the set was learned from "
                "the real runs alone, which show nothing beyond the horizon."
            )
            return [
                caveat(NO_MODEL, text).with_warning(
                    "the search could not predict what runs do after the horizon, so they may "
                    "still fail later. Validate the set on a longer horizon."
                )
            ]
        if self._lost_later <= 2 * self._epsilon + _FEW / _PILOT_RUNS / 2:
            return []
        text = (
            f"A model fitted to the runs predicts that {percent(round(self._lost_later, 2))} of "
            f"the starts in the set fail or leave it within {2 * self._long_run:,} steps. The "
            "model may be wrong. To find out, validate the set on system.replace(horizon=...)."
        )
        return [
            caveat(
                LOST_LATER, text, fraction=self._lost_later, steps=2 * self._long_run
            ).with_warning(
                "a model fitted to the runs predicts that they drift out of the set after the "
                "horizon. Validate the set on a longer horizon."
            )
        ]

    def _scout(self, runs: int) -> Job[None]:
        """Runs from anywhere. If few of the first half are lost, the rest are beside failure."""
        domain, rng = self._domain, self._rng
        self._population = domain.population(rng, int(3e5 * self._effort), self._epsilon)
        everything = LearnedSet(domain, None, 0.0)
        first = yield from self._run(everything.sample(rng, runs - runs // 2), "scouting", True)
        beside = first.starts[:0]
        if first.lost.sum() < 3 * _FEW:
            groups = states_in_failure_set(domain, rng), first.starts[first.lost]
            beside = np.concatenate([near(domain, group, runs // 4, rng) for group in groups])
        yield from self._run(beside, "scouting")
        yield from self._run(everything.sample(rng, runs // 2 - len(beside)), "scouting", True)

    def _search(self, runs: int) -> Job[RiskNetwork | None]:
        """Fit, and run near the edge, in turn. None: no run is lost, so nothing is excluded."""
        network, rounds = None, len(_EFFORTS) - 1
        for number, effort in enumerate(_EFFORTS):
            network = self._fit(effort * self._effort, network)
            if network is None:
                self.history.append((self._counter.total, 0.0))
                return None
            self._set = LearnedSet(self._domain, network, EDGE)
            scores = network.score(self._domain, self._population[:20_000])
            self.history.append((self._counter.total, float(np.mean(scores >= EDGE))))
            if number < rounds and (count := runs // rounds):
                drawn = self._domain.sample(self._rng, 4 * count)
                yield from self._run(self._near_the_edge(network, drawn, count), "learning")
        return network

    def _fit(self, effort: float, network: RiskNetwork | None) -> RiskNetwork | None:
        real, seen = Paths.join(self._paths), Transitions.join(self._transitions)
        if not len(seen):
            raise NotCertified(_no_set("no run made a step from a state that a set could hold"))
        self._model.fit(seen, int(_MODEL_UPDATES * effort))
        agreed, self._model_agrees = self._model_agrees, self._agrees_with(real)
        sources, self._simulated = [(real, 1.0)], None
        if self._model_agrees:
            sources = self._with_model(real, effort, network, self._steps_to_settle())
            if (~sources[0][0].lost).sum() < _FEW:  # nothing lasts, but runs may stay for a horizon
                sources = self._with_model(real, effort, network, self._horizon)
        if not any(paths.lost.any() for paths, _ in sources):
            return None
        if all(paths.lost.all() for paths, _ in sources):
            why = (
                f"all {len(real):,} runs failed or left the region where runs start, and a set "
                "cannot reach beyond that region"
            )
            raise NotCertified(_no_set(why))
        if self._trainer is None or agreed != self._model_agrees:
            self._trainer = ScoreTrainer(self._domain, sources[0][0], self._rng)
        return self._trainer.fit(sources, int(_SCORE_UPDATES * effort))

    def _agrees_with(self, real: Paths) -> bool:
        """Whether the model loses about as many runs within the horizon as the system did."""
        rows = self._rng.permutation(len(real))[: 2 * _PILOT_RUNS]
        simulated, _ = self._model.simulate(real.starts[rows], 0, self._horizon)
        lost, truly = simulated.lost, real.lost[rows]
        rarer, differing = min(truly.sum(), (~truly).sum()), (lost != truly).sum()
        return bool(abs(lost.sum() - truly.sum()) <= _MODEL_ERROR * rarer + 3 * differing**0.5)

    def _with_model(
        self, real: Paths, effort: float, network: RiskNetwork | None, steps: int
    ) -> list[tuple[Paths, float]]:
        """Runs of `steps` on the model, and the real runs, each with its fraction of a batch."""
        count = int(_SIMULATED_RUNS * effort * min(_STEPS_PER_RUN / steps, 1))
        spread = self._population[self._rng.integers(len(self._population), size=count // 2)]
        if network is None:
            edge = self._beside_the_rarer_outcome(real, count // 2)
        else:
            edge = self._near_the_edge(network, self._population[: 4 * count], count)
        simulated, _ = self._model.simulate(np.concatenate([spread, edge]), self._horizon, steps)
        self._simulated = simulated[: len(spread)]
        # Real runs correct the model's errors. Only the model knows which of them are lost later.
        continued, _ = self._model.simulate(
            real.later[:, -1].astype(float), 0, steps - self._horizon
        )
        return [(simulated, 0.9), (replace(real, lost=real.lost | continued.lost), 0.1)]

    def _steps_to_settle(self) -> int:
        """How long runs on the model must be, to show nearly all that are ever lost.

        If noise goes on losing settled runs, they are cut short before that drowns the rest.
        """
        starts = self._population[: int(_PILOT_RUNS * min(2 * self._effort, 1))]
        _, lost_at = self._model.simulate(starts, 0, self._long_run)
        steps = np.clip(2 * np.quantile(lost_at, 0.998), max(2 * self._horizon, 50), self._long_run)
        half = self._long_run // 2
        if late := (lost_at > half).sum():
            steps_per_loss = half * (lost_at == 0).sum() / late
            steps = min(steps, _MOST_BACKGROUND * steps_per_loss)
        return max(int(steps), self._horizon)

    def _beside_the_rarer_outcome(self, real: Paths, count: int) -> np.ndarray:
        rarer = real.lost if real.lost.mean() < 0.5 else ~real.lost
        return near(self._domain, real.starts[rarer], count, self._rng)

    def _near_the_edge(self, network: RiskNetwork, starts: np.ndarray, count: int) -> np.ndarray:
        """`count` of these starts, or of states beside them, mostly with scores near the edge."""

        def nearest(states: np.ndarray, most: int) -> np.ndarray:
            distances = np.abs(network.score(self._domain, states) - EDGE)
            return states[np.argsort(distances * self._rng.random(len(states)))[:most]]

        starts = nearest(starts, count)
        if not self._domain.starts_are_flat:
            return starts
        # An edge around a rare outcome has few of the starts near it, so look beside those.
        real = Paths.join(self._paths)
        beside = near(self._domain, starts[: 1 + count // 50], count // 2, self._rng)
        rare = self._beside_the_rarer_outcome(real, count // 2)
        return nearest(np.concatenate([starts, beside, rare]), count)

    def _level_sets(
        self, network: RiskNetwork, checks: int, needed: int, runs: int
    ) -> Job[LevelSets]:
        """Try the score on `checks` real runs that it has not seen, and choose the sets to test."""
        domain, epsilon = self._domain, self._epsilon
        scores = network.score(domain, self._population[:100_000])
        if not (scores < 0).any():
            self._set = EmptySet(domain)
            raise NotCertified(_no_set("runs from every region fail or move out of it"))
        starts = LearnedSet(domain, network, 2.0).sample(self._rng, checks)
        real = ScoredPaths.of(domain, network, (yield from self._run(starts, "checking")))
        simulated = ScoredPaths.of(domain, network, self._simulated) if self._simulated else real
        thresholds = choose_thresholds(simulated, real, epsilon, 1.3 * needed / runs, self._ceiling)
        tried, left, _ = real.counts(thresholds[:1])[:, 0]
        self._set = LearnedSet(domain, network, float(thresholds[0]))
        if Rate.from_counts(left, tried).low > max(_HOPELESS_RATE, 2 * epsilon):
            raise NotCertified(_no_set(f"{left:,} of {tried:,} runs failed or left the best set"))
        self._ceiling = float(np.median(thresholds))
        starts, failed = map(np.concatenate, zip(*self._failed, strict=True))
        estimate = RiskEstimate.from_runs(network.score(domain, starts), failed, scores, epsilon)
        network = replace(network, curve=estimate.curve)
        members = [LearnedSet(domain, network, float(each)) for each in thresholds]
        shares = np.array(list(map(estimate.share, thresholds)))
        return LevelSets(members, shares, {domain.starts_in("the set"): runs}, estimate)

    def _lost_in_the_long_run(self, safe_set: SafeSet) -> float:
        """The fraction of the set's starts, on the model."""
        starts = self._population[:50_000]
        starts = starts[safe_set.contains_starts(starts)][:_PILOT_RUNS]
        if not len(starts) or not self._model_agrees:
            return 0.0
        return float(self._model.simulate(starts, 0, 2 * self._long_run)[0].lost.mean())

    def _run(self, starts: np.ndarray, stage: str, from_all_starts: bool = False) -> Job[Paths]:
        """Every state is outside an empty set, so watching one keeps them all."""
        domain, size = self._domain, runs_at_once(self._horizon, self._domain.dimensions)
        wanted: dict[str, Any] = {
            "watch": EmptySet(domain),
            "keep_exits": True,
            "keep_traces": True,
        }
        parts = [Paths.all_lost(starts[:0])]
        for first in range(0, len(starts), size):
            part = starts[first : first + size]
            outcomes = yield from self._counter.run(
                part, stage, from_all_starts=from_all_starts, **wanted
            )
            parts.append(self._remember(outcomes))
        return Paths.join(parts)

    def _remember(self, outcomes: Outcomes) -> Paths:
        paths, transitions = read_runs(self._domain, outcomes, self._rng)
        self._paths.append(paths)
        self._transitions.append(transitions)
        self._failed.append((outcomes.starts, outcomes.failed))
        return paths


def _no_set(why: str) -> str:
    return (
        f"no set was found that runs stay in: {why}. There may be none, as when every run drifts "
        "into failure. A set lies within the range of the starts, so that range must hold the "
        "states that runs settle in. To ask about the horizon alone, use event='failure'"
    )
