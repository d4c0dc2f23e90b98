"""Searches for more starts that got worse, and proposes regions around them.

The search chooses its starts, so none of its pairs count as evidence. A poor search can miss a
regression, but cannot cause a false one to be reported.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from harness.execution.request import Job
from harness.jobs.compare.moves import Moves
from harness.jobs.compare.pairs import PairCounter, Pairs
from harness.jobs.compare.regions import evidence, fit_regions
from harness.safe_sets.rules import Rules

_ROUNDS, _TRIAL_ROUNDS = 8, 3  # after the trial rounds, it goes on only if something is promising
# Z-scores: the first is required of new pairs, and the second of the pairs that were fitted.
_PROMISING, _WORTH_TESTING = 2.0, 3.0
_ENOUGH = 800  # it stops once this many pairs have got worse
# The pool is a large sample of starts that have not been run. These two set its size.
_POOL, _POOL_EPSILON = 100_000, 1e-3
_LEAST_IN_POOL = 20  # a region with fewer starts of the pool would take too long to sample from
_MOST_FITTED = 20_000  # the most pairs that one fit uses
_FITS, _MOST_ADDED = 4, 2000  # for `_fitted_tightly`: its fits, and the starts added for a region
_UNLIKE = 0.25  # a start is unlike a region if predicted below this fraction of its mean change
_MOST_EMPTY = 0.3  # a region is fitted again if more than this fraction of it is unlike it
_GENERATIONS = 4  # how many times a round mutates the starts that got worse


class RegionSearch:
    def __init__(self, counter: PairCounter, rng: np.random.Generator) -> None:
        self._counter, self._domain, self._rng = counter, counter.domain, rng
        self._moves = Moves(self._domain, rng)

    def regions(self, survey: Pairs, budget: int) -> Job[list[Rules]]:
        """Propose regions, using the pairs of the `survey` and at most `budget` more."""
        pairs, size, is_promising = survey, budget // _ROUNDS, False
        if not survey.worse:
            return []
        for done in range(_ROUNDS if size else 0):
            if pairs.worse >= _ENOUGH if is_promising else done >= _TRIAL_ROUNDS:
                break
            guesses = self._fitted(pairs, terms=1, least=1)
            more = yield from self._round(pairs, guesses, size)
            parts = [more, *(more[guess.contains(more.starts)] for guess in guesses)]
            is_promising |= max(evidence(part.changes) for part in parts) >= _PROMISING
            pairs = Pairs.join([pairs, more])
        found = (
            self._fitted_tightly(pairs) if is_promising else self._fitted(pairs, 1, _WORTH_TESTING)
        )
        return [each for each in found if each.contains(self._pool[0]).sum() >= _LEAST_IN_POOL]

    def fraction_of_starts_in(self, region: Rules) -> float:
        return float(region.contains(self._pool[0]).mean())

    @cached_property
    def _pool(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A large sample of starts, their seeds, and a mask of those that have not been run."""
        starts = self._domain.population(self._rng, _POOL, _POOL_EPSILON)
        return starts, self._counter.seeds_for(starts, self._rng), np.ones(len(starts), dtype=bool)

    def _fitted(
        self, pairs: Pairs, terms: int, least: float, *unchanged: np.ndarray
    ) -> list[Rules]:
        """Fit regions to the pairs, and to any further starts that are taken to be `unchanged`."""
        starts = np.vstack([pairs.starts, *unchanged])
        changes = np.pad(pairs.changes, (0, len(starts) - len(pairs)))
        rows = self._rng.permutation(len(starts))[:_MOST_FITTED]
        return fit_regions(starts[rows], changes[rows], self._domain.names, terms, least)

    def _fitted_tightly(self, pairs: Pairs) -> list[Rules]:
        """Fit regions that do not extend far into places where no runs were made.

        The fit has no reason to exclude such places. So starts of the pool that a regression model
        predicts not to get worse are added to the data, as if they had been run and were unchanged.
        """
        pool, expected, unchanged = self._pool[0], self._expected_change(pairs), list[np.ndarray]()
        for _ in range(_FITS):
            regions, before = self._fitted(pairs, 2, _WORTH_TESTING, *unchanged), len(unchanged)
            for region in regions:
                if len(held := pool[region.contains(pool)][:_MOST_ADDED]):
                    usual = pairs.changes[region.contains(pairs.starts)].mean()
                    if (is_unlike := expected(held) < _UNLIKE * usual).mean() > _MOST_EMPTY:
                        unchanged.append(held[is_unlike])
            if len(unchanged) == before:
                break
        return regions

    def _round(self, pairs: Pairs, guesses: list[Rules], size: int) -> Job[Pairs]:
        """Run `size` more pairs.

        A third are inside the guessed regions, to show what those include wrongly. The rest look
        for what they miss: by mutating starts that got worse or, if starts cannot be chosen freely,
        by picking likely ones from the pool.
        """
        (starts, seeds, unused), counter = self._pool, self._counter
        can_move, rows = self._domain.distribution.can_be_moved, [np.empty(0, dtype=int)]
        for guess in guesses:
            within = np.flatnonzero(unused & guess.contains(starts))
            rows.append(within[: size // 3 // len(guesses)])
            unused[rows[-1]] = False
        room, parts = size - sum(map(len, rows)), [pairs[:0]]
        if not can_move:
            rows.append(self._likeliest(pairs, room))
            unused[rows[-1]] = False
        if len(taken := np.concatenate(rows)):
            parts.append((yield from counter.run(starts[taken], seeds[taken], "searching")))
        for _ in range(_GENERATIONS * can_move):
            centres = self._centres(Pairs.join([pairs, *parts]), guesses, room // _GENERATIONS)
            if len(moved := self._moves.around(centres, starts)):
                own_seeds = counter.seeds_for(moved, self._rng)
                parts.append((yield from counter.run(moved, own_seeds, "searching")))
                self._moves.learn(parts[-1].changes > 0)
        return Pairs.join(parts)

    def _centres(self, pairs: Pairs, guesses: list[Rules], count: int) -> np.ndarray:
        """Pick worse starts to mutate, equally from each guess and from outside them all."""
        worse = pairs.starts[pairs.changes > 0]
        held = [*(guess.contains(worse) for guess in guesses), np.ones(len(worse), dtype=bool)]
        group = np.argmax(held, axis=0)
        weights = 1 / np.bincount(group)[group]
        return self._rng.choice(worse, count, p=weights / weights.sum())

    def _likeliest(self, pairs: Pairs, count: int) -> np.ndarray:
        """The unused rows of the pool that are predicted to be most likely to get worse."""
        starts, _, unused = self._pool
        rows = np.flatnonzero(unused)
        likely = self._expected_change(pairs)(starts)[rows]
        return rows[np.argsort(-likely, kind="stable")[:count]]

    def _expected_change(self, pairs: Pairs) -> Callable[[np.ndarray], np.ndarray]:
        """A regression model that predicts a pair's change from its start."""
        from sklearn.ensemble import ExtraTreesRegressor  # slow to import

        seed, pairs = int(self._rng.integers(2**31)), pairs[-_MOST_FITTED:]
        trees = ExtraTreesRegressor(30, min_samples_leaf=5, random_state=seed)
        return trees.fit(pairs.starts, pairs.changes).predict
