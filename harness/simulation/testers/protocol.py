"""What a tester is."""

from typing import Any, NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np

ONLY_RUN = np.array([0])  # the `runs` of a batch of one


class _NotATestClass(type(Protocol)):  # type: ignore[misc]
    """Keeps pytest from collecting `Tester`. On the protocol, every tester would need it too."""

    __test__ = False


@runtime_checkable
class Tester(Protocol, metaclass=_NotATestClass):
    """Chooses the actions of a batch of runs (the paper's π_s).

    Optional: a `name`; and `for_system(system)`, called once, which checks that the tester fits
    the system and returns the tester to use. Keep working memory in `_private` attributes, since
    public ones count as settings when a checkpoint is resumed.

    Example:
        >>> import harness
        >>> class Charges:
        ...     def reset(self, observations, rng): pass
        ...     def act(self, observations, runs): return -observations[:, :2]
        >>> isinstance(Charges(), harness.Tester)
        True
    """

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        """Begin n runs from `observations` (n, ...). Draw all randomness from `rng`."""

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """Actions (m, ...) for the m runs still going. `runs` (m,) are their rows at `reset`."""


class Named(NamedTuple):
    """A tester, with the name that a study file gave it."""

    name: str
    tester: Any


class HasShield(Tester, Protocol):
    """Wraps a `tester`, and holds it to a constraint."""

    tester: Tester

    def shield(self, other: Tester) -> Tester:
        """Another tester, held to the same."""


def has_shield(tester: object) -> TypeGuard[HasShield]:
    return callable(getattr(tester, "shield", None)) and hasattr(tester, "tester")


def name_of(tester: Tester) -> str:
    return str(getattr(tester, "name", type(tester).__name__))
