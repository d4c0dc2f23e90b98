"""Importance sampling of the start, with a proposal tuned by the cross-entropy method."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import gammaincinv
from threadpoolctl import threadpool_limits

from harness.base.notes import Note, caveat
from harness.methods.nearby_starts import states_in_failure_set
from harness.runs.intervals import Rate
from harness.runs.request import MAX_REQUEST, Job
from harness.runs.run_counter import RunCounter
from harness.space.domain import Domain
from harness.space.rejection import by_rejection

MIN_RUNS = 100
DEFENSIVE_SHARE = 0.25  # of the starts stay uniform, so that no weight is above 4

_PILOT_ROUNDS, _PILOT_SHARE, _MAX_PILOT_ROUND = 5, 0.25, 5000
_ELITE_SHARE, _ELITE_PER_DIMENSION = 0.1, 5
_ENOUGH_EFFECTIVE = 10
_MAX_STATES_OF_C = 50
_MAX_COMPONENTS = 6
_WIDENING = 1.5  # of the fitted covariances: a proposal that is too narrow is the costly mistake
_FREE_SAMPLES_PER_RUN, _MAX_FREE_SAMPLES = 30, 2**20  # to measure volumes; they cost no runs


class Figures(NamedTuple):
    rate: float
    low: float
    high: float
    failures: int
    pilot_runs: int
    effective_sample_size: float


@dataclass(frozen=True)
class Proposal:
    """A Gaussian mixture over the unit box, cut down to S∖C and blended with the uniform."""

    domain: Domain
    mixture: Any = None
    scale: float = 0.0  # turns the mixture's density into its ratio to the uniform on S∖C

    @classmethod
    def from_elite(
        cls,
        domain: Domain,
        elite: np.ndarray,
        weights: np.ndarray,
        in_c: np.ndarray,
        free: int,
        rng: np.random.Generator,
    ) -> Self:
        unit = (elite - domain.low) / domain.width
        components = int(np.clip(len(elite) // (16 * domain.dimensions), 1, _MAX_COMPONENTS))
        picks = rng.choice(len(elite), size=1000, p=weights / weights.sum())
        # The fewer the examples, the less their spread can be trusted.
        floor = (0.1 / np.sqrt(len(elite))) ** 2
        mixture = _fitted(unit[picks], components, floor, _WIDENING, rng)
        # A few heavy weights can shrink that fit onto themselves, so half is one broad Gaussian,
        # which also spans C.
        of_c = np.tile((in_c - domain.low) / domain.width, (1000 // max(len(in_c), 1), 1))
        broad = _fitted(np.vstack([unit, unit[picks], of_c]), 1, floor, 2 * _WIDENING, rng)
        for name in ("weights_", "means_", "covariances_", "precisions_cholesky_"):
            setattr(mixture, name, np.concatenate([getattr(mixture, name), getattr(broad, name)]))
        mixture.weights_ /= 2
        mixture.n_components += 1
        mass = len(cls(domain, mixture)._admissible_draws(rng, free)) / free
        volume = 1 - domain.in_failure(domain.sample_box(rng, free)).mean()
        return cls(domain, mixture, volume / mass) if mass > 0.01 else cls(domain)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        starts = self.domain.sample(rng, count)
        if self.mixture is not None:
            tuned = rng.random(count) >= DEFENSIVE_SHARE
            draw = lambda size: self._admissible_draws(rng, size)  # noqa: E731
            starts[tuned] = by_rejection(draw, int(tuned.sum()), "the proposal")
        return starts

    def weights(self, starts: np.ndarray) -> np.ndarray:
        """The uniform density over this one's."""
        if self.mixture is None:
            return np.ones(len(starts))
        density = np.exp(self.mixture.score_samples((starts - self.domain.low) / self.domain.width))
        return 1 / (DEFENSIVE_SHARE + (1 - DEFENSIVE_SHARE) * self.scale * density)

    def _admissible_draws(self, rng: np.random.Generator, size: int) -> np.ndarray:
        mixture, domain = self.mixture, self.domain
        components = rng.choice(mixture.n_components, size=size, p=mixture.weights_)
        unit = rng.standard_normal((size, domain.dimensions))
        for index, root in enumerate(np.linalg.cholesky(mixture.covariances_)):
            unit[components == index] = mixture.means_[index] + unit[components == index] @ root.T
        states = domain.low + domain.width * unit
        states = states[domain.in_box(states)]
        return states[~domain.in_failure(states)]


def importance_sampling(
    domain: Domain, runs: int, beta: float, counter: RunCounter
) -> Job[tuple[Figures, list[Note]]]:
    """The pilot only tunes the proposal. The estimate is from later runs alone, so is unbiased."""
    proposal = yield from _tuned_proposal(domain, runs, counter)
    pilot, pilot_failures = counter.runs, counter.failures
    total = squares = 0.0
    while counter.runs < runs:
        starts = proposal.sample(counter.rng, min(runs - counter.runs, MAX_REQUEST))
        outcomes = yield from counter.run(starts, "importance sampling", goal=runs - pilot)
        weights = proposal.weights(starts)[outcomes.failed]
        total, squares = total + weights.sum(), squares + (weights**2).sum()

    count, failures = runs - pilot, counter.failures - pilot_failures
    if not failures or proposal.mixture is None:
        exact = Rate.from_counts(failures, count, beta)
        high = exact.high / (1 if proposal.mixture is None else DEFENSIVE_SHARE)
        figures = Figures(exact.rate, exact.low, min(high, 1.0), failures, pilot, failures)
        return figures, list(_doubts(figures, proposal, pilot_failures))
    # The gamma interval of Fay and Feuer (1997), which allows for one more failure of the
    # largest weight possible: one in a region that the proposal has missed.
    largest = 1 / DEFENSIVE_SHARE
    variance = max(squares - total**2 / count, 1e-12 * squares)
    low = _gamma_quantile(beta / 2, total, variance) / count
    high = _gamma_quantile(1 - beta / 2, total + largest, variance + largest**2) / count
    figures = Figures(
        float(total / count), low, min(high, 1.0), failures, pilot, float(total**2 / squares)
    )
    return figures, list(_doubts(figures, proposal, pilot_failures))


def _doubts(figures: Figures, proposal: Proposal, pilot_failures: int) -> Iterator[Note]:
    """Says so if tuning failed."""
    if not figures.failures:
        seen = f"though {pilot_failures:,} did in tuning" if pilot_failures else "nor any in tuning"
        what = f"no run of the estimate failed, {seen}. The rate of 0 is no estimate"
    elif proposal.mixture is None:
        what = "it found nothing to aim at, so the starts stayed uniform"
    elif figures.effective_sample_size < _ENOUGH_EFFECTIVE:
        what = f"the rate rests on about {figures.effective_sample_size:.0f} of the failures"
    else:
        return
    yield caveat(
        "tuning-failed",
        f"Tuning the proposal failed: {what}. Go by the interval; more runs or a margin may help.",
        pilot_failures=pilot_failures,
    )


def _tuned_proposal(domain: Domain, runs: int, counter: RunCounter) -> Job[Proposal]:
    size = min(int(runs * _PILOT_SHARE / _PILOT_ROUNDS), _MAX_PILOT_ROUND)
    free = min(_FREE_SAMPLES_PER_RUN * runs, _MAX_FREE_SAMPLES)
    proposal = Proposal(domain)
    # Failures often begin beside C, and finding C costs no runs.
    if len(in_c := states_in_failure_set(domain, counter.rng)[:_MAX_STATES_OF_C]):
        proposal = Proposal.from_elite(domain, in_c, np.ones(len(in_c)), in_c, free, counter.rng)
    starts, weights, margins = np.empty((0, domain.dimensions)), np.empty(0), np.empty(0)
    for _ in range(_PILOT_ROUNDS):
        batch = proposal.sample(counter.rng, size)
        outcomes = yield from counter.run(batch, "tuning the proposal", keep_margins=True)
        starts, weights = np.vstack([starts, batch]), np.append(weights, proposal.weights(batch))
        margins = np.append(margins, np.where(outcomes.failed, -np.inf, outcomes.margins))
        elite = _elite(margins, max(2, int(_ELITE_SHARE * size)), domain.dimensions)
        if elite.any():
            proposal = Proposal.from_elite(
                domain, starts[elite], weights[elite], in_c, free, counter.rng
            )
    return proposal


def _elite(margins: np.ndarray, wanted: int, dimensions: int) -> np.ndarray:
    """The failures, whose margin is -inf. Near misses give way to them as they grow in number."""
    failed = margins == -np.inf
    lacking = 1 - failed.sum() / min(wanted, _ELITE_PER_DIMENSION * dimensions)
    near_misses = np.sort(margins[np.isfinite(margins)])[: max(int(lacking * wanted), 0)]
    return margins <= near_misses[-1] if len(near_misses) else failed


def _fitted(
    points: np.ndarray, components: int, floor: float, widening: float, rng: np.random.Generator
) -> Any:
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(components, reg_covar=floor, random_state=int(rng.integers(2**31)))
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        mixture.fit(points)
    mixture.covariances_ *= widening
    mixture.precisions_cholesky_ /= np.sqrt(widening)
    return mixture


def _gamma_quantile(level: float, mean: float, variance: float) -> float:
    return float(gammaincinv(mean**2 / variance, level) * variance / mean)
