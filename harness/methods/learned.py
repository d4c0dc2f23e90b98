"""Method `learned`: learn the risk of each start, and propose the starts of lowest risk.

It first makes runs until it has seen both passes and failures. Then, in rounds, it fits a network
and runs the starts that the network is unsure of. It proposes nested sets, each the starts below
some risk. Nothing here is a proof: a poor choice only makes the certified set smaller.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.request import MAX_REQUEST, Job, Outcomes
from harness.execution.run_counter import NotCertified, RunCounter
from harness.methods.learning.active_starts import starts_by_score
from harness.methods.learning.budget import CHECK_RUNS, Budget
from harness.methods.learning.examples import Examples
from harness.methods.learning.families import choose_family, choose_family_with_edges, whole_space
from harness.methods.learning.pocket_search import search_pockets
from harness.methods.learning.risk_estimate import RiskEstimate
from harness.methods.learning.selection import Learners
from harness.methods.method import Event, MethodSettings, more_runs
from harness.methods.nearby_starts import near, states_in_failure_set
from harness.safe_sets.family import Family
from harness.safe_sets.learned_set import LearnedSet
from harness.safe_sets.risk_network import RiskNetwork
from harness.safe_sets.safe_set import SafeSet
from harness.stats.zero_failures import runs_needed
from harness.utils.errors import InputError
from harness.utils.notes import Note
from harness.utils.options import Probability
from harness.utils.percentages import percent

_MAX_PROPOSALS = 5
# Of the runs for learning: the usual and the most for exploring, and those for calibration.
_FIRST_FRACTION, _EXPLORING_FRACTION, _CALIBRATION_FRACTION = 0.2, 0.5, 0.08
_ENOUGH_OF_EACH = 10, 30  # runs with the rarer outcome, at which exploring may end
_GROWTH = 1.55
_AIM = 1 / 3  # progress is judged on the set whose failure rate is this fraction of ε
_NEGLIGIBLE_WASTE, _NOTABLE_WASTE = 0.01, 0.05
_MAX_LEADS, _MAX_KNOWN = 10, 2000


class LearnedSettings(MethodSettings):
    edge_share: Probability | None = None  # the bound must also hold from this riskiest part

    def budget(self, domain: Domain, runs: int | None) -> Budget:
        job = self.epsilon, self.beta, domain.dimensions, self.edge_share is not None
        return Budget.sensible(*job) if runs is None else Budget.dividing(runs, *job)

    @property
    def can_go_on(self) -> bool:
        return True

    def stream_purpose(self) -> list[Any]:
        """The budget sizes each attempt, so another budget must never reuse an attempt's runs."""
        return [self.max_runs or 0]

    def check_fit(self, domain: Domain) -> None:
        if self.edge_share is not None and not 0.001 <= self.edge_share <= 0.5:
            raise InputError(f"edge_share must be from 0.001 to 0.5, not {self.edge_share:g}")
        least = self.budget(domain, 0).total + CHECK_RUNS
        if self.max_runs is not None and self.max_runs < least:
            raise InputError(
                f"max_runs = {self.max_runs:,} is too few to certify at epsilon = {self.epsilon:g} "
                f"and beta = {self.beta:g}; the least that would do is {least:,}"
            )


class Learned:
    Settings = LearnedSettings
    event: Event = "failure"
    stakes_on_first_attempt = True

    def __init__(self, domain: Domain, settings: LearnedSettings, counter: RunCounter) -> None:
        self._domain, self._settings = domain, settings
        self._counter, self._rng = counter, counter.rng
        self._budget = settings.budget(
            domain, settings.max_runs and settings.max_runs - counter.total
        )
        self.default_budget = counter.total + 8 * self._budget.total  # room for further attempts
        self.follow_up_runs = self._budget.measuring
        self.history: list[tuple[int, float]] = []
        self._examples = Examples(domain)
        self._learners: Learners | None = None
        self._estimate: RiskEstimate | None = None
        self._everything = LearnedSet(domain, None, 0.0)
        self._set: SafeSet = self._everything
        self._leads = np.empty((0, domain.dimensions))  # starts to run more near, next round
        self._proposals, self._ceiling, self._has_settled = 0, 1.0, False

    def propose(self, needed: int) -> Job[Family]:
        self._proposals += 1
        if self._proposals > _MAX_PROPOSALS:
            raise NotCertified(
                f"{_MAX_PROPOSALS} sets in a row had failures inside; they may be spread over the "
                "whole state space at a rate near the bound or above it"
            )
        budget = self._budget.of_attempt(
            needed, self._counter.remaining, is_retry=self._proposals > 1
        )
        noisy, began = budget.where_noisy(len(self._examples), needed), self._counter.runs
        learned = yield from self.search(budget.learning, noisy.learning)
        spare = noisy.learning + noisy.certifying - (self._counter.runs - began)
        if self._examples.failures < _ENOUGH_OF_EACH[0]:
            budget = budget.where_rare(spare, needed)
        elif learned and learned[1].rises_slowly(self._settings.epsilon):
            budget = budget.where_rising_slowly(spare, needed)
        family = self._family(learned, needed, budget)
        if learned is None:
            return family
        if not family.shares[-1]:
            raise NotCertified("the set is empty: no start is unlikely to fail")
        # One failed attempt may be chance, so only a second one rules out all the proposed sets.
        self._ceiling = float(family.shares[0] if self._proposals > 1 else np.median(family.shares))
        self._set = family.members[0]
        return family

    def search(
        self, runs: int, runs_if_noisy: int | None = None
    ) -> Job[tuple[RiskNetwork, RiskEstimate] | None]:
        """Learn from up to `runs` more runs. None: nothing has failed, so nothing is excluded."""
        examples, began = self._examples, self._counter.runs
        epsilon, beta = self._settings.epsilon, self._settings.beta
        limits = began + runs, began + (runs if runs_if_noisy is None else runs_if_noisy)
        self._in_failure_set = states_in_failure_set(self._domain, self._rng)
        if self._learners is None:
            yield from self._explore(runs, _EXPLORING_FRACTION * (limits[1] - began))
        if examples.failures == len(examples) > 0:
            self._set = LearnedSet(self._domain, None, -np.inf)
            raise NotCertified(f"the set is empty: all {len(examples):,} runs failed")
        if not examples.failures and not (self._settings.edge_share and examples.has_margins):
            self.history.append((self._counter.total, 0.0))
            return None
        if 0 < examples.failures < _ENOUGH_OF_EACH[0] and runs_if_noisy is not None:
            # The few failures are isolated, so a tight budget is better spent on certifying.
            is_tight = Budget.is_tight(self._counter.remaining, runs_needed(epsilon, beta))
            limits = (began, began) if is_tight else limits
        learned = yield from self._learn_until(limits)
        left, run = max(limits[0] - self._counter.runs, 0), partial(self._run, stage="learning")
        pockets = yield from search_pockets(
            self._domain, examples, learned, run, left, epsilon, self._rng
        )
        if pockets:
            self._estimate, self._has_settled = pockets[1], False
            self._take_note(*pockets)
        return pockets or learned

    def wants(self, candidate: SafeSet) -> dict[str, Any]:
        return {}

    def learn(self, outcomes: Outcomes) -> None:
        self._examples.add(outcomes)
        self._leads = outcomes.starts[outcomes.failed]

    def inherit(self, outcomes: Outcomes) -> None:
        self._examples.add(outcomes)

    def candidate(self) -> SafeSet:
        return self._set

    def advice(self, excluded: float) -> list[Note]:
        """Whether more runs would help."""
        estimate, runs = self._estimate, self._counter.total
        if estimate is None or self._has_settled:
            return []
        wasted = min(
            estimate.waste(_AIM * self._settings.epsilon), excluded - estimate.unsafe_fraction
        )
        lost = wasted / max(1 - estimate.unsafe_fraction, 1e-9)
        if lost < _NOTABLE_WASTE:
            return []
        why = (
            f"More runs would probably help: about {percent(round(lost, 2))} of the starts that "
            "pass are excluded."
        )
        return [more_runs(why, runs)]

    def _family(
        self, learned: tuple[RiskNetwork, RiskEstimate] | None, needed: int, budget: Budget
    ) -> Family:
        if learned is None:
            return whole_space(self._domain, budget.certifying)
        shared = self._domain, *learned, self._settings.epsilon, needed
        if edge_share := self._settings.edge_share:
            runs = budget.certifying, budget.edge
            return choose_family_with_edges(*shared, runs, self._ceiling, edge_share)
        return choose_family(*shared, budget.certifying, self._ceiling)

    def _explore(self, runs: int, most: float) -> Job[None]:
        """Run until both outcomes have been seen often enough to learn from.

        Starts are random at first. If one outcome is rare, they are also drawn near the failure
        set, near close misses, and near the starts that gave the rare outcome.
        """
        examples, domain, began = self._examples, self._domain, self._counter.runs
        size = min(int(_FIRST_FRACTION * runs), 450 * domain.dimensions)
        part = max(size // 4, min(10, runs))
        while part and self._counter.runs - began + part <= max(most, part):
            rarer = min(examples.failures, len(examples) - examples.failures)
            is_rare = len(examples) >= part and rarer < np.clip(
                len(examples) // 50, *_ENOUGH_OF_EACH
            )
            if len(examples) >= size and not is_rare:
                return
            groups = [self._in_failure_set, self._leads] if is_rare else []
            yield from self._run(self._around(groups, part // 3, part), "scouting", not groups)
            starts = examples.starts
            if examples.failures:
                failing_is_rarer = examples.failures < len(examples) / 2
                self._leads = starts.states[starts.failed == failing_is_rarer]
            elif examples.has_margins:
                self._leads = starts.states[np.argsort(starts.margins)[: 1 + part // 20]]

    def _learn_until(self, limits: tuple[int, int]) -> Job[tuple[RiskNetwork, RiskEstimate]]:
        """Learn in rounds of growing size, up to `limits[0]` runs, or `limits[1]` if noisy."""
        counter, examples, epsilon = self._counter, self._examples, self._settings.epsilon
        self._learners = learners = self._learners or Learners(self._domain, examples, self._rng)
        wanted = int(np.clip(100 / epsilon, 20_000, 400_000))
        population = self._domain.population(self._rng, wanted, epsilon)
        wastes: list[float] = []
        self._has_settled = False
        while not self._has_settled:
            left = limits[learners.is_noisy] - counter.runs
            left -= 0 if learners.is_noisy else _calibration_runs(len(examples) + left, left)
            size = min(int((_GROWTH - 1) * len(examples)) + 10, MAX_REQUEST)
            if left < max(size // 4, 1):
                break
            size = min(left if left < 1.5 * size else size, MAX_REQUEST)
            estimate = yield from self._round(learners, learners.fit(), population[:100_000], size)
            learners.compare(examples.starts.states[-size:], examples.starts.failed[-size:])
            wastes.append(estimate.waste(_AIM * epsilon))
            at_stake = min(estimate.unsafe_fraction, 1 - estimate.unsafe_fraction)
            has_stalled = len(wastes) > 5 and min(wastes[-3:]) > 0.95 * min(wastes[:-3])
            self._has_settled = has_stalled or (
                len(wastes) > 1 and max(wastes[-2:]) < _NEGLIGIBLE_WASTE * at_stake
            )
        network = learners.leader.fit(learners.leader.final_effort)
        # The detailed network overfits its training runs, so it is calibrated on a fresh round.
        size = (
            0 if learners.is_noisy else _calibration_runs(len(examples), limits[0] - counter.runs)
        )
        estimate = yield from self._round(learners, network, population, size)
        if size:
            estimate = estimate.no_better_than(*learners.leader.judged(network), epsilon)
        self._estimate = estimate
        return replace(network, curve=estimate.curve), estimate

    def _round(
        self, learners: Learners, network: RiskNetwork, population: np.ndarray, size: int
    ) -> Job[RiskEstimate]:
        domain, rng, known = self._domain, self._rng, self._examples.starts
        scores = network.score(domain, population)
        if not size:
            judged = learners.leader.judged(network)
        else:
            anchors = rng.permutation(known.states)[:_MAX_KNOWN]
            followed = near(domain, self._leads, size // 10, rng)
            pool = population, scores
            if not domain.starts_are_flat:  # new ones, since these cannot be moved
                fresh = domain.sample(
                    rng, min((5 if domain.starts_are_seeds else 50) * size, 200_000)
                )
                pool = fresh, network.score(domain, fresh)
            shares, count = learners.leader.band_weights, size - len(followed)
            if learners.is_noisy and self._seems_flat(learners.leader.judged(network), scores):
                spread = domain.sample(rng, count)
            else:
                spread = starts_by_score(domain, network, *pool, anchors, shares, count, rng)
            outcomes = yield from self._run(np.concatenate([spread, followed]), "learning")
            # Starts chosen near unexpected failures would bias the calibration, so are left out.
            judged = network.score(domain, spread), outcomes.failed[: len(spread)]
            failing = outcomes.starts[outcomes.failed]
            self._leads = failing[np.argsort(network.score(domain, failing))[:_MAX_LEADS]]
        estimate = RiskEstimate.from_runs(*judged, scores, self._settings.epsilon)
        self._take_note(network, estimate)
        return estimate

    def _seems_flat(self, judged: tuple[np.ndarray, np.ndarray], scores: np.ndarray) -> bool:
        """If so, the scores are mostly noise, and runs that followed them would miss a pocket."""
        epsilon = self._settings.epsilon
        return RiskEstimate.from_runs(*judged, scores, epsilon).is_flat(epsilon)

    def _take_note(self, network: RiskNetwork, estimate: RiskEstimate) -> None:
        """Keep the best set so far, and its size for the history."""
        share = estimate.fraction_at_rate(_AIM * self._settings.epsilon)
        self._set = LearnedSet(self._domain, network, estimate.threshold(share))
        self.history.append((self._counter.total, 1 - share))

    def _run(self, starts: np.ndarray, stage: str, fair: bool = False) -> Job[Outcomes]:
        outcomes = yield from self._counter.run(
            starts, stage, from_all_starts=fair, keep_waypoints=True
        )
        self._examples.add(outcomes)
        return outcomes

    def _around(self, groups: list[np.ndarray], each: int, total: int) -> np.ndarray:
        """Up to `each` starts around each group, and the rest of `total` from anywhere."""
        starts = [near(self._domain, group, each, self._rng) for group in groups]
        rest = self._everything.sample(self._rng, total - sum(map(len, starts)))
        return np.concatenate([*starts, rest])


def _calibration_runs(learned_from: int, left: int) -> int:
    return max(min(int(np.clip(_CALIBRATION_FRACTION * learned_from, 60, 4000)), left), 0)
