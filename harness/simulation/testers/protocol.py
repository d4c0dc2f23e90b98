"""The interface of a tester, which chooses the disturbance for a batch of runs."""

from typing import Any, NamedTuple, Protocol, TypeGuard, runtime_checkable

import numpy as np

ONLY_RUN = np.array([0])  # the `runs` of a batch of one


class _NotATestClass(type(Protocol)):  # type: ignore[misc]
    """Stops pytest from collecting `Tester` as a test class, because of its name.

    It is a metaclass because an attribute on the protocol would be required of every tester.
    """

    __test__ = False


@runtime_checkable
class Tester(Protocol, metaclass=_NotATestClass):
    """Chooses the actions of a batch of runs (the paper's π_s).

    Optional: a `name`; and `for_system(system)`, called once, which checks that the tester fits
    the system and returns the tester to use. Keep whatever changes during a run in `_private`
    attributes. Public ones count as settings, and a job will not resume if they have changed.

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
    """A tester that wraps another, and filters its actions so that they obey a constraint."""

    tester: Tester

    def shield(self, other: Tester) -> Tester:
        """Wrap `other` in the same filter."""


def has_shield(tester: object) -> TypeGuard[HasShield]:
    return callable(getattr(tester, "shield", None)) and hasattr(tester, "tester")


def name_of(tester: Tester) -> str:
    return str(getattr(tester, "name", type(tester).__name__))
