"""The failure rate along one variable or two, over all the starts: by the model, and as run."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from harness.jobs.certification.result import Result
from harness.jobs.certification.shares import ShareSample
from harness.safe_sets.influence import modelled_risks
from harness.safe_sets.start_sample import StartSample
from harness.stats.intervals import Rate, exact_interval
from harness.utils.errors import InputError

_LEAST_IN_A_BIN, _RARER_IN_A_BIN, _MOST_BINS_OF_RUNS = 3, 8, 9
_TAIL = 0.001  # of the starts, left off each end of a range that is not a box's


class Profile(NamedTuple):
    """Along one variable, in the bins that hold starts."""

    values: np.ndarray
    risks: np.ndarray | None  # the model's mean
    excluded: np.ndarray  # the fraction that the candidate excludes
    noise: float  # the standard error of a bin's risk, or of `excluded`, were the curve flat


class Rates:
    """Each is a mean over the starts that have a value, so other variables vary as they do."""

    def __init__(self, result: Result) -> None:
        self.result = result = result.fallback or result
        self.domain, sample = result.system.domain, result.start_sample
        if not sample:
            raise InputError(
                "this result is from an older release and has no sample of its starts; load it "
                "with system=..., or run its job again"
            )
        self._starts, self._excluded, self._weights = sample.starts, sample.marked, sample.weights
        if self.domain.starts_are_flat:  # more of them make a smoother picture
            with suppress(InputError):  # the failure set or the safe set is unstored code
                many = ShareSample(self.domain, 0.01)
                self._excluded = ~many.held_by(result.candidate)
                self._starts, self._weights = many.starts, np.ones(len(many.starts))
        shares = self._weights / self._weights.sum()
        mean = shares @ self._shown
        self._error = float(np.linalg.norm(shares * (self._shown - mean)))
        # Fewer where a few starts carry all the risk, and always with a central one.
        self._bins = 2 * int(np.clip(mean / (self._error or np.inf) / 5, 4, 15)) + 1
        self._profiles: dict[int, Profile] = {}
        nothing = StartSample.of(self._starts[:0], self._excluded[:0], 0)
        self.fair_runs = result.samples.fair_runs if result.samples else nothing
        self.chosen_runs = result.samples.chosen_runs if result.samples else nothing

    @classmethod
    def of_each(cls, results: Mapping[str, Result]) -> dict[str, Self]:
        """With the same bins, since wider ones would lower a tester's peak."""
        rates = {name: cls(result) for name, result in results.items()}
        bins = max(each._bins for each in rates.values())
        for each in rates.values():
            each._bins = bins
        return rates

    @cached_property
    def risks(self) -> np.ndarray | None:
        return modelled_risks(self.result.candidate, self._starts)

    @property
    def overall(self) -> Rate | None:
        """Of the runs that were drawn from all the starts."""
        passed, failed = self.fair_runs.totals
        return Rate.from_counts(failed, passed + failed) if passed + failed else None

    @property
    def has_rates_as_run(self) -> bool:
        """Whether the randomly drawn runs have enough of each outcome to show a trend."""
        return min(self.fair_runs.totals) >= 3 * _RARER_IN_A_BIN

    def limits(self, dim: int) -> np.ndarray:
        whole = np.array([self.domain.low[dim], self.domain.high[dim]])
        if self.domain.starts is None:
            return whole
        ends = quantiles(self._starts[:, dim], self._weights, [_TAIL, 1 - _TAIL])
        return ends if np.ptp(ends) else whole

    def limits_of_the_risk(self, dim: int) -> np.ndarray:
        """The range of `dim` where the risk is, padded, so that a small unsafe part is visible."""
        whole = self.limits(dim)
        low, high = quantiles(self._starts[:, dim], self._weights * self._shown, [0.05, 0.95])
        room = max(0.5 * (high - low), 0.05 * np.ptp(whole))
        near = np.clip([low - room, high + room], *whole)
        return near if np.ptp(near) else whole

    def along(self, dim: int) -> Profile:
        if dim not in self._profiles:
            self._profiles[dim] = self._profile(dim)
        return self._profiles[dim]

    def over(self, dims: list[int], limits: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The edges of cells, and the mean risk in each; or with no model, the part excluded."""
        points = self._starts[:, dims]
        within = ((limits[:, 0] <= points) & (points <= limits[:, 1])).all(axis=1).sum()
        count = int(np.clip(np.sqrt(within / 25), 6, 25))
        edges = [np.linspace(low, high, count + 1) for low, high in limits]
        return edges, self._means(dims, edges, self._shown)

    def as_run(self, dim: int) -> np.ndarray:
        """For each bin of the random runs: its mean, failure rate and interval. (4, bins)."""
        runs = self.fair_runs
        values, weights = runs.starts[:, dim], runs.weights
        if not self.has_rates_as_run:
            return np.empty((4, 0))
        count = min(min(runs.totals) // _RARER_IN_A_BIN, _MOST_BINS_OF_RUNS)
        edges = self._edges(dim, count)
        totals, sums, failures = (
            np.histogram(values, edges, weights=weights * each)[0]
            for each in (1, values, runs.marked)
        )
        filled = totals > 0
        rates = (failures[filled] / totals[filled]).clip(0, 1)
        # The runs were subsampled, so count them at the rate of the more subsampled outcome.
        trials = totals[filled] / weights.max(initial=1)
        low, high = exact_interval(rates * trials, (1 - rates) * trials)
        return np.array([sums[filled] / totals[filled], rates, low, high])

    @property
    def _shown(self) -> np.ndarray:
        return self._excluded.astype(float) if self.risks is None else self.risks

    def _profile(self, dim: int) -> Profile:
        edges = [self._edges(dim, self._bins)]
        values = self._means([dim], edges, self._starts[:, dim])
        filled = ~np.isnan(values)
        risks = None if self.risks is None else self._means([dim], edges, self.risks)[filled]
        excluded = self._means([dim], edges, self._excluded)[filled]
        return Profile(values[filled], risks, excluded, self._error * np.sqrt(filled.sum()))

    def _edges(self, dim: int, bins: int) -> np.ndarray:
        low, high = self.limits(dim)
        return np.linspace(low, high, bins + 1)

    def _means(self, dims: list[int], edges: list[np.ndarray], values: np.ndarray) -> np.ndarray:
        """NaN in a bin that has too few starts."""
        counts, totals, sums = (
            np.histogramdd(self._starts[:, dims], edges, weights=weights)[0]
            for weights in (None, self._weights, self._weights * values)
        )
        return sums / np.where(counts < _LEAST_IN_A_BIN, np.nan, totals)


def quantiles(values: np.ndarray, weights: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Each is one of the `values`, so a variable with whole values keeps them."""
    order = np.argsort(values)
    places = np.searchsorted(weights[order].cumsum(), np.multiply(shares, weights.sum()))
    return values[order][places]
