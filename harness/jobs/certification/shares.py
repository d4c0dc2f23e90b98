"""Measures the fraction of the starts that a set holds, by sampling. It takes no runs."""

from functools import cached_property

import numpy as np

from harness.domain.domain import Domain
from harness.safe_sets.safe_set import SafeSet


class ShareSample:
    """Enough starts to measure a fraction as small as `epsilon`.

    They are the same for every set, so that differences between sets are not sampling noise.
    """

    def __init__(self, domain: Domain, epsilon: float) -> None:
        self._domain, self._epsilon = domain, epsilon
        self._held: dict[SafeSet, np.ndarray] = {}

    @cached_property
    def starts(self) -> np.ndarray:
        least = 20_000 if self._domain.predicate else 100_000
        count = int(np.clip(400 / self._epsilon, least, 500_000))
        return self._domain.population(np.random.default_rng(0x5A3E), count, self._epsilon)

    def held_by(self, safe_set: SafeSet) -> np.ndarray:
        if safe_set not in self._held:
            self._held[safe_set] = safe_set.contains_starts(self.starts)
        return self._held[safe_set]

    def holds_the_same(self, safe_set: SafeSet, other: SafeSet) -> None:
        """Record that `safe_set` holds the same starts as `other`, so it is not measured again."""
        self._held[safe_set] = self.held_by(other)

    def excluded_by(self, safe_set: SafeSet) -> float:
        return int((~self.held_by(safe_set)).sum()) / len(self.starts)
