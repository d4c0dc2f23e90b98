"""How method `learned` divides its runs between learning, certifying and measuring."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from harness.stats.beta_division import FIRST_ATTEMPT_FRACTION
from harness.stats.zero_failures import runs_needed

CHECK_RUNS = 40  # room for the check before the job
EDGE_SLACK = 1.15  # an edge gets a random number of runs, which must rarely fall short
# Constants named TIMES_NEEDED are multiples of the fewest runs that can certify.
NOISY_TIMES_NEEDED = 60  # more would gain little

_LEAST_MEASURING, _LEAST_LEARNING_PER_DIMENSION = 20, 20
_CERTIFYING_FRACTION = 0.3
_TIMES_NEEDED = 1.04, 8.0  # the least and the most; more runs allow more failures
_EDGE_TIMES_NEEDED = 1.2, 7.0
_NOISY_CERTIFYING_FRACTION = 0.62
_FLAT_TIMES_NEEDED = 7  # a set whose rate is ε/3 then almost surely passes
_RETRY_TIMES_NEEDED = 3.0  # so that a retry survives a few stray failures


@dataclass(frozen=True)
class Budget:
    learning: int
    certifying: int  # from the whole set
    edge: int  # from its edge
    measuring: int  # for each of the three rates that are reported beside the certificate

    @property
    def total(self) -> int:
        return self.learning + self.certifying + self.edge + 3 * self.measuring

    def where_noisy(self, in_hand: int, needed: int) -> Self:
        """The budget for noisy outcomes, where most runs go to certifying.

        A set passes only if its rate is below ε by more than the sampling error. Where risk rises
        slowly, a smaller error lets a much larger set pass, while more learning gains little.
        `in_hand` is the number of runs that have been learned from already.
        """
        both = self.learning + self.certifying
        wanted = min(_NOISY_CERTIFYING_FRACTION * (in_hand + both), NOISY_TIMES_NEEDED * needed)
        certifying = int(np.clip(wanted, self.certifying, both))
        return replace(self, learning=both - certifying, certifying=certifying)

    def where_rare(self, spare: int, needed: int) -> Self:
        """Rare failures may be anywhere, so runs that learning did not use go to certifying."""
        return replace(
            self, certifying=max(self.certifying, min(spare, _FLAT_TIMES_NEEDED * needed))
        )

    def where_rising_slowly(self, spare: int, needed: int) -> Self:
        """Runs that learning did not use go to certifying, since each lets a larger set pass."""
        most = NOISY_TIMES_NEEDED * needed
        return replace(self, certifying=max(self.certifying, min(spare, most)))

    @staticmethod
    def is_tight(left: float, needed: int) -> bool:
        """Whether the runs that are `left` are all wanted for certifying, if failures are rare."""
        return left < 2 * _FLAT_TIMES_NEEDED * needed

    def of_attempt(self, needed: int, left: float, *, is_retry: bool) -> Self:
        """The budget of one attempt. A retry has less of β, and so needs more runs to certify."""
        certifying = max(self.certifying, int((_RETRY_TIMES_NEEDED if is_retry else 1.02) * needed))
        edge = self.edge and max(self.edge, int((3.2 if is_retry else 1.2) * EDGE_SLACK * needed))
        room = int(left) - 3 * self.measuring
        if certifying + edge > room:
            shrink = room / (certifying + edge)
            certifying, edge = (n and max(int(shrink * n), needed) for n in (certifying, edge))
        learning = min(self.learning // (3 if is_retry else 1), room - certifying - edge)
        return replace(self, learning=max(learning, 0), certifying=certifying, edge=edge)

    @classmethod
    def least(cls, epsilon: float, beta: float, dimensions: int, has_edge: bool) -> Self:
        needed = runs_needed(epsilon, FIRST_ATTEMPT_FRACTION * beta)
        return cls(
            _LEAST_LEARNING_PER_DIMENSION * (dimensions + 2),
            math.ceil(_TIMES_NEEDED[0] * needed),
            math.ceil(_EDGE_TIMES_NEEDED[0] * EDGE_SLACK * needed) * has_edge,
            _LEAST_MEASURING,
        )

    @classmethod
    def sensible(cls, epsilon: float, beta: float, dimensions: int, has_edge: bool) -> Self:
        """The default budget. Learning gets more runs with more dimensions, or a smaller ε."""
        needed, least = (
            runs_needed(epsilon, FIRST_ATTEMPT_FRACTION * beta),
            cls.least(epsilon, beta, dimensions, has_edge),
        )
        learning = min(dimensions * int(np.clip(2 * needed, 150, 2500)), 30_000)
        certifying = int(np.clip(learning / 2, min(3 * needed, 8000), _TIMES_NEEDED[1] * needed))
        edge = int(
            np.clip(30_000, 3.2 * EDGE_SLACK * needed, _EDGE_TIMES_NEEDED[1] * EDGE_SLACK * needed)
        )
        measuring = int(np.clip(needed // 20, 100, 10_000))
        return cls(learning, max(certifying, least.certifying), edge * has_edge, measuring)

    @classmethod
    def dividing(
        cls, runs: int, epsilon: float, beta: float, dimensions: int, has_edge: bool
    ) -> Self:
        least, usual = (
            each(epsilon, beta, dimensions, has_edge) for each in (cls.least, cls.sensible)
        )
        spare = max(runs - least.total, 0)
        measuring = min(least.measuring + spare // 200, usual.measuring)
        spare -= 3 * (measuring - least.measuring)
        most_edge = least.edge * _EDGE_TIMES_NEEDED[1] / _EDGE_TIMES_NEEDED[0]
        edge = int(min(least.edge + spare / 2, most_edge))
        spare -= edge - least.edge
        most = least.certifying * min(
            _TIMES_NEEDED[1] / _TIMES_NEEDED[0], 1.5 if has_edge else np.inf
        )
        wanted = min(_CERTIFYING_FRACTION * runs, most, least.certifying + spare / 2)
        certifying = max(int(wanted), least.certifying)
        return cls(
            least.learning + spare - (certifying - least.certifying), certifying, edge, measuring
        )
