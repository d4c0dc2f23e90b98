"""Active learning: chooses the next starts, spread over bands of score from safe to failing."""

import numpy as np

from harness.domain.domain import Domain
from harness.safe_sets.risk_network import RiskNetwork
from harness.utils.seeding import log_uniform

_EDGES = np.array([-16, -12, -9, -7, -5, -3.5, -2, -0.5, 1, 3])
_MOVES = 16
_STEP_SIZES = 0.003, 0.3  # of each dimension's range


def starts_by_score(
    domain: Domain,
    network: RiskNetwork,
    population: np.ndarray,
    scores: np.ndarray,
    known: np.ndarray,
    shares: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Starts that fill the bands of score in these `shares`, and are about uniform within each.

    A band may be too rare for the `population` to fill, so its few members and the `known` starts
    in it are spread by a Metropolis walk, which costs no runs.
    """
    if not domain.starts_are_flat:
        return _picked(population, scores, shares, count, rng)
    sizes = np.bincount(np.searchsorted(_EDGES, scores), minlength=len(shares))
    pool = np.concatenate([population, known])
    bands = np.searchsorted(_EDGES, np.concatenate([scores, network.score(domain, known)]))
    picks = rng.choice(len(pool), size=count, p=_chances(bands, shares))
    starts, bands, density = pool[picks], bands[picks], shares / (sizes + 0.5)
    for _ in range(_MOVES):
        steps = log_uniform(rng, _STEP_SIZES, count) * rng.standard_normal(starts.shape)
        moved = domain.wrap(starts + steps * domain.width)
        moved_bands = np.searchsorted(_EDGES, network.score(domain, moved))
        accepted = rng.random(count) * density[bands] < density[moved_bands]
        accepted &= domain.supports(moved)
        starts[accepted], bands[accepted] = moved[accepted], moved_bands[accepted]
    # The failure set may be a slow predicate, so it is asked only where the walks end.
    return np.where(domain.admits(starts)[:, None], starts, pool[picks])


def _picked(
    population: np.ndarray,
    scores: np.ndarray,
    shares: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """A walk would stray from starts that are not uniform, so these are only chosen."""
    chances, size = _chances(np.searchsorted(_EDGES, scores), shares), min(count, len(population))
    return population[rng.choice(len(population), size, replace=False, p=chances)]


def _chances(bands: np.ndarray, shares: np.ndarray) -> np.ndarray:
    weights = (shares / np.maximum(np.bincount(bands, minlength=len(shares)), 1))[bands]
    return weights / weights.sum()
