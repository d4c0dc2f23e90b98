"""The base class of safe sets, and the sets that no method builds: empty, given and common."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from harness.domain.domain import Domain
from harness.domain.regions import Boxes, each_state
from harness.domain.rejection import TooSmallToSample, by_rejection
from harness.domain.starts.base import Accept
from harness.domain.whole_steps import propose_whole
from harness.storage.codec import NOT_STORED, stored
from harness.utils.arguments import checks_arguments
from harness.utils.errors import InputError

Sampler = Callable[[np.random.Generator, int], np.ndarray]

CENTROIDS = "uniform over the centroids"
CRITICAL_CENTROIDS = "uniform over the critical centroids"


@dataclass(frozen=True, eq=False, repr=False)
class SafeSet:
    """A fixed set of states. It is safe only as far as its result's certificate says.

    Results make these. One can be given to `validate`, `estimate` and `falsify`.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.quantify(system, "cbf", epsilon=0.01).safe_set
        <LearnedSet over px, py, v0x, v0y, v1x, v1y>
    """

    domain: Domain

    def __init_subclass__(cls) -> None:
        if "sample" in vars(cls):
            cls.sample = checks_arguments(cls.sample)  # type: ignore[method-assign]

    def contains(self, states: Any) -> Any:
        """Whether states are in the set.

        A state is never in it if it has already failed, lies where no run starts, or has a NaN.

        Args:
            states: (n, d), or one state (d,).

        Returns:
            (n,) bool, or one bool.

        Raises:
            InputError: The shape is wrong, or the failure set is code that was not loaded.

        Example:
            >>> import harness
            >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
            >>> harness.quantify(system, "cbf", epsilon=0.01).safe_set.contains([5, 5, 0, 0, 0, 0])
            True
        """
        if self.domain.is_one_state(states):
            return bool(self.contains([states])[0])
        return self._contains(self.domain.as_held(states))

    def contains_starts(self, starts: np.ndarray) -> np.ndarray:
        """As `contains`, but faster for states that are known to be outside the failure set."""
        return self._contains(starts, outside_c=True)

    def _contains(self, states: np.ndarray, outside_c: bool = False) -> np.ndarray:
        inside = self.domain.admits(states, outside_c=outside_c)
        inside[inside] = self._holds(states[inside])
        return inside

    @checks_arguments
    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """I.i.d. starts, given that they are in the set: (count, d)."""
        return self._sample_where(self.contains, rng, count)

    @property
    def is_written_out(self) -> bool:
        """Whether people can apply it without the harness, as they can rules, boxes or code."""
        return False

    def is_claimed(self, starts: np.ndarray, *, outside_c: bool = False) -> np.ndarray:
        """Whether a claim about this set covers each start. The test must draw from all of these.

        `contains` is cautious: it leaves out a rim around a failure predicate, and any start beyond
        the box that was inferred from a sample. A reader who applies printed rules or boxes leaves
        out neither, so the claim of such a set covers those starts too.
        """
        if not self.is_written_out:
            return self._contains(starts, outside_c)
        claimed = self.domain.in_box(starts) | (not self.domain.distribution.has_users_box)
        if not outside_c:
            claimed[claimed] = ~self.domain.in_failure(starts[claimed])
        claimed[claimed] = self._holds_as_written(starts[claimed])
        return claimed

    def sample_claimed(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """I.i.d. starts, given that each `is_claimed`."""
        if not self.is_written_out:
            return self.sample(rng, count)
        return self._sample_where(self.is_claimed, rng, count)

    def _sample_where(self, accept: Accept, rng: np.random.Generator, count: int) -> np.ndarray:
        return self.domain.sample_where(accept, rng, count)

    def start_distributions(self) -> dict[str, Sampler]:
        """Where the runs of this set's certificate start. It must hold for each separately."""
        return {self.domain.starts_in("the set"): self.sample_claimed}

    def is_left_at(self, states: np.ndarray) -> np.ndarray:
        """Whether a run that passes through each state, without failing, has left the set."""
        if not self.is_written_out:
            return ~self.contains(states)
        states = self.domain.as_held(states)
        inside = self.domain.supports(states)
        inside[inside] = self.is_claimed(states[inside])
        return ~inside

    def on(self, domain: Domain) -> Self:
        """The same set, kept out of the failure set of another domain with the same box."""
        return replace(self, domain=domain)

    def _holds(self, states: np.ndarray) -> np.ndarray:
        """Membership of states that the domain admits."""
        raise NotImplementedError

    def _holds_as_written(self, starts: np.ndarray) -> np.ndarray:
        """As `_holds`, but for any start that can be drawn, even one that the domain leaves out."""
        return self._holds(starts)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} over {', '.join(self.domain.names)}>"


def choose(points: np.ndarray, rng: np.random.Generator, count: int) -> np.ndarray:
    """Uniform draws from finitely many points, with replacement."""
    if not len(points):
        raise TooSmallToSample("the set is empty")
    return points[rng.integers(len(points), size=count)]


@stored("empty-set")
@dataclass(frozen=True, eq=False, repr=False)
class EmptySet(SafeSet):
    def _contains(self, states: np.ndarray, outside_c: bool = False) -> np.ndarray:
        return self._holds(states)  # without the failure set, which may not be stored

    def _holds(self, states: np.ndarray) -> np.ndarray:
        return np.zeros(len(states), dtype=bool)

    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        raise TooSmallToSample("the set is empty")


@stored("claimed-set")
@dataclass(frozen=True, eq=False, repr=False)
class ClaimedSet(SafeSet):
    """A set that the user gives: boxes, or a predicate of one state."""

    boxes: Boxes | None
    predicate: Callable[[np.ndarray], bool] | None = field(default=None, metadata=NOT_STORED)

    @classmethod
    def from_claim(cls, domain: Domain, claim: Any) -> Self:
        if callable(claim):
            return cls(domain, None, claim)
        if not isinstance(claim, Boxes):
            raise InputError(
                f"expected a safe set, rules, Boxes or a predicate, not {type(claim).__name__}"
            )
        if claim.low.shape[1] == domain.state_size:
            claim = claim.padded(domain.low[domain.state_size :], domain.high[domain.state_size :])
        if claim.low.shape[1] != domain.dimensions:
            raise InputError(f"each box needs {domain.dimensions} values in low and in high")
        low = np.where(np.isinf(claim.low), domain.low, claim.low)
        high = np.where(np.isinf(claim.high), domain.high, claim.high)
        if not domain.in_box(np.vstack([low, high])).all():
            raise InputError(
                f"a box reaches outside the state box {domain.low.tolist()} to "
                f"{domain.high.tolist()}, where nothing can be tested"
            )
        return cls(domain, Boxes(low, high))

    def _holds(self, states: np.ndarray) -> np.ndarray:
        if self.boxes is not None:
            return self.boxes.contains(states)
        if self.predicate is None:
            raise InputError("this set was claimed as a Python predicate, which is never stored")
        return each_state(self.predicate, states, bool)

    @property
    def is_written_out(self) -> bool:
        return True

    def definition(self) -> str:
        """What a statement must add, since a user's box may reach into the failure set."""
        if not self.domain.has_failure_set:
            return ""
        return "The set is the one that was given, without any states in the failure set."

    def _holds_as_written(self, starts: np.ndarray) -> np.ndarray:
        domain, boxes = self.domain, self.boxes
        if boxes is None:
            return self._holds(starts)
        # Infinite sides were cut at the state box. If that was inferred, rare starts lie beyond it.
        low = np.where(boxes.low <= domain.low, -np.inf, boxes.low)
        return Boxes(low, np.where(boxes.high >= domain.high, np.inf, boxes.high)).contains(starts)

    def _sample_where(self, accept: Accept, rng: np.random.Generator, count: int) -> np.ndarray:
        if (boxes := self.boxes) is None or self.domain.starts is not None:
            return super()._sample_where(accept, rng, count)

        def propose(size: int) -> np.ndarray:
            states = propose_whole(boxes, self.domain.whole_dims or (), rng, size)
            return states[accept(states)]

        return by_rejection(propose, count, "the set")


@stored("intersection")
@dataclass(frozen=True, eq=False, repr=False)
class Intersection(SafeSet):
    """The states that every one of `members` holds."""

    members: list[SafeSet]

    @property
    def rules(self) -> list[str]:
        """Those of all the members, if each is a set of rules."""
        each: list[Any] = self.members
        return list(dict.fromkeys(rule for member in each for rule in member.rules))

    @property
    def is_written_out(self) -> bool:
        return all(member.is_written_out for member in self.members)

    def start_distributions(self) -> dict[str, Sampler]:
        # A cover is certified only at its centroids, and so is an intersection of covers.
        if not all(hasattr(member, "centroids") for member in self.members):
            return super().start_distributions()
        return {CENTROIDS: partial(choose, self._shared_centroids)}

    @cached_property
    def _shared_centroids(self) -> np.ndarray:
        points = np.concatenate([member.centroids() for member in self.members])  # type: ignore[attr-defined]
        points = points[np.lexsort(points.T[::-1])]
        points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]
        return points[self.contains(points)]

    def _holds(self, states: np.ndarray) -> np.ndarray:
        return np.logical_and.reduce([member._holds(states) for member in self.members])

    def on(self, domain: Domain) -> Self:
        return replace(self, domain=domain, members=[member.on(domain) for member in self.members])
