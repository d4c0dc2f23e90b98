"""How alike two sets are, judged by what they exclude.

Two sets that each fill 99.9% of the box share 99.8% of it whatever they are.
"""

from dataclasses import dataclass

import numpy as np

from harness.storage.codec import stored


@stored("overlap")
@dataclass(frozen=True)
class Overlap:
    first: str
    second: str  # the same name twice: two seeds of that tester, which is the noise floor
    share: float | None  # None where neither set excludes anything


def excluded_overlap(first: np.ndarray, second: np.ndarray) -> float | None:
    """Intersection over union, given which starts of one sample each set excludes."""
    union = int((first | second).sum())
    return int((first & second).sum()) / union if union else None
