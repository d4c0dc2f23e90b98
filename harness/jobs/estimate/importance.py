"""Estimates a rare failure probability: find the failures, then sample around them.

1. A fifth of the runs are ordinary ones. They give an exact upper limit, and begin the search.
2. Subset simulation follows the margin from them to the failures.
3. The rest go to the method that is predicted to have the least variance: importance sampling
   around those failures, more subset simulation, or ordinary Monte Carlo.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from harness.execution.request import MAX_REQUEST, Job
from harness.jobs.estimate.proposal import Examples, Mixture, around, beside, fit_proposal
from harness.jobs.estimate.search_runs import FAILED, NormalRuns
from harness.jobs.estimate.subset_simulation import (
    CHAIN_LENGTH,
    Level,
    planned_pass,
    subset_simulation,
)
from harness.jobs.estimate.weighted_runs import ProposalSampler, pooled
from harness.stats.intervals import Rate, upper_limit, weighted_interval
from harness.utils.notes import Note, advice, caveat
from harness.utils.threads import one_blas_thread

MIN_RUNS = 100

_ORDINARY_FRACTION, _MOST_ORDINARY = 0.2, 200_000
_LEAST_CHAINS, _ENOUGH_CHAINS, _MOST_CHAINS = 5, 100, 2000
_SEARCH_FRACTION = 0.6  # of the runs at most, which reaches about one failure in 10**14
_TUNING_FRACTIONS, _MOST_TUNING_RUNS = (0.12, 0.2), 20_000  # of the runs that are left each time
_EXPLORING_FRACTION = 0.4  # of a tuning round looks for failures that the search has lost
# The first proposal rests on few failures and usually improves, so it is tried on weaker evidence.
_BENEFIT_OF_DOUBT = (10, 2, 1)
_EXACTNESS_IS_WORTH = 2  # times the variance: Monte Carlo is kept unless it is worse than that
_NEAR_MISS_FRACTION = 0.2  # of the runs that are left
_NEAR_MISS_GAIN = 3  # times as many near misses as ordinary runs give, to be worth those runs
_UNSEEN_FRACTION = 0.2  # of the rate: the most that the interval allows for one unseen failure
_FEW_FAILURES, _TOO_FEW_FAILURES = 10, 3  # effective sample sizes


class Figures(NamedTuple):
    rate: float
    low: float
    high: float
    failures: int
    pilot_runs: int
    effective_sample_size: float
    exact_high: float | None = None


def importance_sampling(
    runs: NormalRuns, budget: int, beta: float
) -> Job[tuple[Figures, list[Note]]]:
    count = min(int(_ORDINARY_FRACTION * budget), _MOST_ORDINARY)
    points = runs.ordinary_points(count)
    margins = yield from runs.margins(points, "ordinary runs")
    ordinary = Level(points, margins, np.full(count, 1 / count), np.arange(count))
    estimation = _Estimation(runs, ordinary, budget, beta)
    figures = yield from estimation.by_the_best_method()
    # Their number was fixed beforehand, so these limits are exact whatever was done afterwards.
    failures = len(ordinary.failures().points)
    exact_high = upper_limit(failures, count, beta)
    has_missed_some = Rate.from_counts(failures, count, beta).low > figures.high
    is_weak = figures.effective_sample_size < _TOO_FEW_FAILURES or has_missed_some
    if is_weak and not estimation.used_monte_carlo:
        figures = figures._replace(high=max(figures.high, exact_high))
    figures = figures._replace(exact_high=exact_high)
    return figures, list(_notes(figures, estimation, budget, beta))


class _Search(NamedTuple):
    """What the first pass of subset simulation found."""

    failures: Examples
    runs: int
    depth: int  # its number of levels
    was_guided: bool  # following the margin found failures faster than ordinary runs do

    def relative_variance_after(self, more_runs: int) -> float:
        if not self.was_guided:
            return np.inf
        return self.runs / (self.runs + more_runs) / self.failures.effective_size()


class _Estimation:
    def __init__(self, runs: NormalRuns, ordinary: Level, budget: int, beta: float) -> None:
        self._runs, self._ordinary, self._budget, self._beta = runs, ordinary, budget, beta
        self._ordinary_runs = len(ordinary.points)
        self._tuning_rounds: list[tuple[ProposalSampler, Level]] = []
        self.used_monte_carlo = self.search_ran_out = False

    @property
    def _left(self) -> int:
        return self._budget - self._runs.counter.runs

    def by_the_best_method(self) -> Job[Figures]:
        chains, allowed = _chains_for(self._budget), int(_SEARCH_FRACTION * self._budget)
        levels = yield from subset_simulation(self._runs, self._ordinary, chains, allowed)
        if len(levels) == 1:  # failures are common, or the margin is flat
            return (yield from self._monte_carlo())
        search = self._search_of(levels)
        self.search_ran_out = search.runs + chains * CHAIN_LENGTH // 2 > allowed
        with one_blas_thread():  # failures often begin beside the failure set, and it costs no run
            guesses = beside(self._runs.excluded_points(), self._runs.rng)
        parts, sizes = [search.failures], [chains * CHAIN_LENGTH]
        if not search.was_guided and guesses:
            guess = Mixture.blend(guesses, np.ones(len(guesses)))
            yield from self._tuning_round(guess, _TUNING_FRACTIONS[0])
            parts = [_as_examples(pooled(self._ordinary, self._tuning_rounds).failures())]
        if not len(parts[0].points) or not (search.was_guided or guesses):
            return (yield from self._monte_carlo())
        for fraction, doubt in zip((*_TUNING_FRACTIONS, None), _BENEFIT_OF_DOUBT, strict=True):
            examples = Examples.pooled(parts, sizes)
            with one_blas_thread():
                proposal = fit_proposal(examples, self._runs.rng, guesses)
            # The relative variances that the final estimate would have by each method.
            by_importance = proposal.relative_variance / self._left
            by_search = search.relative_variance_after(self._left)
            by_monte_carlo = (1 / examples.weights.sum() - 1) / (self._ordinary_runs + self._left)
            by_monte_carlo /= _EXACTNESS_IS_WORTH
            if by_importance >= min(by_monte_carlo, doubt * by_search):
                break
            if fraction is None:
                return (yield from self._sample(proposal.mixture, search))
            exploring = _exploring(proposal.mixture, examples, levels[1:-1], self._runs.rng)
            tuning = yield from self._tuning_round(exploring, fraction)
            parts.append(_as_examples(tuning.failures()))
            sizes.append(len(tuning.points))
        if by_monte_carlo <= by_search:
            return (yield from self._monte_carlo())
        yield from self._sample_near_misses(levels[1:3])
        return (yield from self._search_again(search))

    def _search_of(self, levels: list[Level]) -> _Search:
        counter, failures = self._runs.counter, _as_examples(levels[-1].failures())
        runs, rate = counter.runs - self._ordinary_runs, failures.weights.sum()
        found = counter.failures - len(self._ordinary.failures().points)
        was_guided = bool(rate and found >= _TOO_FEW_FAILURES + 2 * rate * runs)
        return _Search(failures, runs, len(levels) - 1, was_guided)

    def _monte_carlo(self) -> Job[Figures]:
        self.used_monte_carlo = True
        count, failures = self._ordinary_runs + self._left, len(self._ordinary.failures().points)
        while self._left:
            points = self._runs.ordinary_points(min(self._left, MAX_REQUEST))
            failures += int(((yield from self._runs.margins(points, "estimating")) == FAILED).sum())
        exact = Rate.from_counts(failures, count, self._beta)
        return Figures(exact.rate, exact.low, exact.high, failures, self._budget - count, count)

    def _tuning_round(self, mixture: Mixture, fraction: float) -> Job[Level]:
        count = min(max(int(fraction * self._left), 1), _MOST_TUNING_RUNS)
        sampler = ProposalSampler(self._runs, mixture, count)
        level = yield from sampler.run(count, "tuning the proposal")
        self._tuning_rounds.append((sampler, level))
        return level

    def _sample(self, mixture: Mixture, search: _Search) -> Job[Figures]:
        """Only runs made after the proposal was fixed count, so the estimate is unbiased."""
        count, parts, sizes = self._left, [], []
        sampler = ProposalSampler(self._runs, mixture, count)
        while self._left:
            sizes.append(min(self._left, MAX_REQUEST))
            level = yield from sampler.run(sizes[-1], "importance sampling")
            parts.append(_as_examples(level.failures()))
        figures = self._figures(Examples.pooled(parts, sizes), count, self._budget - count)
        searched = self._figures(search.failures, self._ordinary_runs, 0)
        # If the search saw clearly more, the proposal has missed something.
        return figures._replace(high=searched.high) if searched.low > figures.high else figures

    def _sample_near_misses(self, levels: list[Level]) -> Job[None]:
        """Scattered failures often lie among near misses that a mixture does fit.

        Runs drawn from it let the next search begin there, which saves it some levels.
        """
        near_misses = [_as_examples(level) for level in levels]
        with one_blas_thread():
            fits = [fit_proposal(each, self._runs.rng) for each in near_misses]
        gains = [
            1 / (fit.relative_variance + 1) / each.weights.sum()
            for fit, each in zip(fits, near_misses, strict=True)
        ]
        if max(gains, default=0) > _NEAR_MISS_GAIN:
            mixture = Mixture.blend([fit.mixture for fit in fits], gains)
            yield from self._tuning_round(mixture, _NEAR_MISS_FRACTION)

    def _search_again(self, search: _Search) -> Job[Figures]:
        """Further passes of subset simulation, averaged with the first.

        The variance of a pass is about the square of its number of levels, over its runs.
        """
        parts, precisions = [search.failures], [search.runs / search.depth**2]
        first = pooled(self._ordinary, self._tuning_rounds)
        while self._left >= search.runs / 2:  # a smaller pass might not reach the failures
            rate, budget = Examples.pooled(parts, precisions).weights.sum(), self._left
            chains, depth = planned_pass(first, rate, budget)
            if chains < _LEAST_CHAINS:
                break
            levels = yield from subset_simulation(self._runs, first, chains, budget)
            parts.append(_as_examples(levels[-1].failures()))
            precisions.append(budget / depth**2)
            if self._left == budget:
                break
        found = Examples.pooled(parts, precisions)
        return self._figures(found, self._ordinary_runs, self._ordinary_runs)

    def _figures(self, found: Examples, count: int, pilot_runs: int) -> Figures:
        weights, rate = found.family_weights(), float(found.weights.sum())
        if not rate:
            return Figures(0.0, 0.0, 0.0, 0, pilot_runs, 0.0)
        unseen = max(weights.max(), min(1 / self._ordinary_runs, _UNSEEN_FRACTION * rate))
        low, high = weighted_interval(weights, count, unseen, self._beta)
        failures = len(found.points)
        return Figures(min(rate, 1), low, high, failures, pilot_runs, found.effective_size())


def _chains_for(budget: int) -> int:
    """Of the first search, whose levels take a twentieth of a large budget and more of a small."""
    chains = max(budget // 200, min(budget // 80, _ENOUGH_CHAINS))
    return int(np.clip(chains, _LEAST_CHAINS, _MOST_CHAINS))


def _as_examples(level: Level) -> Examples:
    return Examples(level.points, level.weights, level.roots)


def _exploring(
    fitted: Mixture, failures: Examples, levels: list[Level], rng: np.random.Generator
) -> Mixture:
    """Chains die out at random, and may take a way to fail with them. Earlier `levels` show it."""
    size = fitted.means.shape[1]
    distance = np.square(failures.points).sum(axis=1).mean()
    wide = Mixture.centred(np.full(size, np.sqrt(max(distance / size, 1))))
    with one_blas_thread():
        earlier = [around(level.points, rng) for level in levels] or [wide]
    others = Mixture.blend([wide, *earlier], [len(earlier) / 2, *[1] * len(earlier)])
    return Mixture.blend([fitted, others], [1 - _EXPLORING_FRACTION, _EXPLORING_FRACTION])


def _notes(figures: Figures, estimation: _Estimation, budget: int, beta: float) -> Iterator[Note]:
    used_monte_carlo = estimation.used_monte_carlo
    if not figures.failures and estimation.search_ran_out:
        yield caveat(
            "tuning-failed",
            "The search was still getting nearer to failure when its runs ended, so go by the "
            "upper limit and not by the rate of 0. Failures may be too rare for this many runs, or "
            f"there may be none. Try runs={4 * budget}.",
        )
        return
    if not figures.failures:
        yield caveat(
            "tuning-failed",
            "No run that counts toward the estimate failed, so go by the upper limit and not by "
            "the rate of 0. A margin that falls as a run nears failure lets the search find rarer "
            "failures.",
        )
    elif not used_monte_carlo and figures.effective_sample_size < _FEW_FAILURES:
        yield caveat(
            "tuning-failed",
            f"The rate rests on only about {figures.effective_sample_size:.0f} independent "
            "failures. Go by the interval, or use more runs.",
        )
    plain = Rate.from_counts(round(figures.rate * budget), budget, beta)
    if used_monte_carlo or figures.high - figures.low > 0.8 * (plain.high - plain.low):
        yield advice(
            "monte-carlo-as-good",
            "Monte Carlo would have done as well, and its interval is exact: use "
            "method='monte-carlo'. Choosing the starts does not help if failures are common, if "
            "they come from noise or the tester, or if the margin gives no hint of them.",
        )
