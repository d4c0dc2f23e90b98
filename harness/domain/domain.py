"""`Domain` holds the box of states, the failure set, and the distribution of starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from harness.domain.failure_mask import FailureMask
from harness.domain.failure_set import Failed, FailureSet
from harness.domain.regions import Ball, Boxes
from harness.domain.rejection import by_rejection
from harness.domain.starts.base import Accept, Starts
from harness.domain.starts.given import read_starts
from harness.domain.starts.parameters import Parameters
from harness.domain.starts.uniform import UniformStarts
from harness.domain.state_box import Outside, Pin, StateBox, checked_bounds, checked_box, pins_of
from harness.domain.whole_steps import made_whole
from harness.storage.codec import NOT_STORED, added_later, stored
from harness.utils.arguments import as_list, checks_arguments
from harness.utils.errors import InputError


@stored("domain")
@dataclass(frozen=True, eq=False)
class Domain(StateBox):
    """A box of states, with its failure set and its starts. Build one with `from_bounds`.

    A `GymSystem` has its own as `system.domain`, and a `Session` is given one.

    Example:
        >>> import harness
        >>> harness.Domain.from_bounds([0, 0], [30, 10], names=["gap", "speed"]).dimensions
        2
    """

    failure: Ball | Boxes | FailureMask | None  # the failure set, or a mask that covers it
    failure_is_stored: bool = True
    predicate: Callable[[np.ndarray], bool] | None = field(default=None, metadata=NOT_STORED)
    starts: Starts | None = added_later(None)  # None: uniform in the box
    parameters: int = added_later(0)  # the last dimensions, which are fixed within a run
    whole_dims: list[int] | None = added_later(None)  # those of them that take only whole values

    @classmethod
    def from_bounds(
        cls,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        *,
        failed: Failed = None,
        periodic: Sequence[int] = (),
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        outside: Outside | None = None,
        starts: Any = None,
        vary: Mapping[str, Sequence[float]] | None = None,
    ) -> Self:
        """Make a domain. The arguments mean what they do in `GymSystem`.

        Args:
            low: The lower corner of the box. With `starts`, it can be left to them.
            high: The upper corner. Equal to `low`, it pins a dimension.
            failed: The failure set: a `Ball`, `Boxes`, or a function of a state.
            periodic: The dimensions that wrap round.
            names: A name for each dimension.
            units: A unit for each dimension.
            outside: "unsafe", "clip" or "free".
            starts: Their distribution, if not uniform. It cannot be "reset" here.
            vary: Parameters, as further dimensions.

        Returns:
            The domain.

        Raises:
            InputError: The arguments do not fit each other.

        Example:
            >>> import harness
            >>> from scipy.stats import norm, uniform
            >>> starts = [uniform(0, 30), norm(5, 1)]
            >>> harness.Domain.from_bounds(starts=starts, vary={"grip": (0.5, 1)}).names
            ['s0', 's1', 'grip']
        """
        names, units = as_list("names", names), as_list("units", units)
        periodic = as_list("periodic", periodic, lambda dim: dim) or []
        parameters, whole, size = Parameters.of(vary), None, len(names) if names else None
        if starts is None or low is not None or high is not None:
            low, high = checked_bounds(low, high)
            size, whole = len(low), Boxes(low, high).padded(parameters.low, parameters.high)
        elif periodic:
            raise InputError("a periodic dimension needs low and high, which give its period")
        outside = outside or ("unsafe" if whole else "free")
        if starts is not None:
            starts, whole = read_starts(starts, whole, size, parameters)
        assert whole is not None
        size = whole.low.shape[1] - len(parameters.names)
        state = checked_box(
            whole.low[0, :size], whole.high[0, :size], periodic, names, units, outside
        )
        labels = [*state.names, *parameters.names], [*state.units, *[""] * len(parameters.names)]
        box = checked_box(whole.low[0], whole.high[0], periodic, *labels, outside)
        if parameters.names and callable(failed):
            failed = partial(_of_the_state, failed, size)
        elif isinstance(failed, Boxes) and failed.low.shape[1] == size:
            failed = failed.padded(parameters.low - np.inf, parameters.high + np.inf)
        fields: list[Any] = [*vars(box).values(), *FailureSet.of(failed, box), starts]
        return cls(*fields, parameters=len(parameters.names))  # type: ignore[misc]

    @property
    def state_size(self) -> int:
        return self.dimensions - self.parameters

    @property
    def failure_set(self) -> FailureSet:
        return FailureSet(self.failure, self.failure_is_stored, self.predicate)

    @property
    def has_failure_set(self) -> bool:
        return bool(self.predicate or self.failure or not self.failure_is_stored)

    def ways_to_fail(self) -> list[str]:
        ways = ["entering the failure set"] if self.predicate or self.failure else []
        return ways + ["leaving the state box"] * self.can_be_left

    def judge(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the states (n, d) as they are reported, and whether each is a failure.

        Reporting wraps periodic values, and may clip a state to the box. A state fails if it is in
        the failure set before or after that, since either may be the simulator's real state.
        """
        wrapped = self.wrap(states)
        if self.outside == "free":
            return wrapped, self.in_failure(wrapped)
        exact = self.onto_faces(wrapped)
        reported = np.minimum(np.maximum(exact, self.low), self.high)
        if self.outside == "clip":
            return reported, self.in_failure(wrapped) | self.in_failure(reported)
        failed = (reported != exact).any(axis=1)
        reported[failed], inside = wrapped[failed], ~failed
        if inside.any():
            failed[inside] = self.in_failure(wrapped[inside]) | self.in_failure(reported[inside])
        return reported, failed

    def in_failure(self, states: np.ndarray) -> np.ndarray:
        """Whether each state is in the failure set."""
        return self.failure_set.contains(states)

    def admits(self, states: np.ndarray, *, outside_c: bool = False) -> np.ndarray:
        """Whether a safe set may hold each state.

        It may if runs can start there, and it is outside the failure set and its mask. `outside_c`
        says that the states are already known to be outside the failure set, which saves asking.
        """
        admitted = self.supports(states)
        if isinstance(self.failure, FailureMask):
            admitted &= ~self.failure.contains(states)
        if not outside_c:
            admitted[admitted] = ~self.in_failure(states[admitted])
        return admitted

    def without_mask(self) -> Self:
        """This domain, with the states right beside a failure predicate allowed in safe sets."""
        if self.predicate is None:
            return self
        return replace(self, failure=None, failure_is_stored=False)

    def checked_against(self, states: np.ndarray) -> Self:
        """This domain, no longer trusting its mask if some of `states` fail outside the mask."""
        leaks = len(states) and self.failure_set.leaks(states[self.in_box(states)])
        return replace(self, failure_is_stored=False) if leaks else self

    @property
    def distribution(self) -> Starts:
        """The distribution of the starts, which is uniform in the box unless one was given."""
        return self.starts or UniformStarts(support=Boxes(self.low, self.high))

    @property
    def starts_are_seeds(self) -> bool:
        """Whether starts come from the environment's reset, so that none can be chosen."""
        return self.distribution.are_seeds

    @property
    def starts_are_flat(self) -> bool:
        """Whether the starts are uniform, so that a search may move one without biasing it."""
        return self.distribution.are_flat

    def starts_in(self, what: str) -> str:
        """The start distribution within `what`, in words."""
        return self.distribution.within(what)

    def pins(self) -> list[Pin]:
        """The dimensions with one fixed value. The starts may fix one that the box does not."""
        if self.starts is None:
            return super().pins()
        return pins_of(self.starts.support.low, self.starts.support.high)

    def supports(self, states: np.ndarray) -> np.ndarray:
        return self.starts.support.contains(states) if self.starts else self.in_box(states)

    @checks_arguments
    def sample(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """I.i.d. starts that have not already failed, (count, d)."""
        what = "the state box outside the failure set"
        return self.sample_where(self.can_start, rng, count, what)

    def can_start(self, draws: np.ndarray) -> np.ndarray:
        """Which draws from the start distribution are kept as starts."""
        if not self.distribution.are_cut_to_the_box:
            return ~self.in_failure(draws)
        kept = self.in_box(draws)
        kept[kept] = ~self.in_failure(draws[kept])
        return kept

    def sample_where(
        self, accept: Accept, rng: np.random.Generator, count: int, what: str = "the set"
    ) -> np.ndarray:
        def propose(size: int) -> np.ndarray:
            drawn = self.distribution.propose(rng, size, lambda each: accept(self.made_whole(each)))
            return self.made_whole(drawn)

        return by_rejection(propose, count, what, self.distribution.most_draws_for_a_start)

    def made_whole(self, starts: np.ndarray) -> np.ndarray:
        """The starts with whole numbers in the dimensions that need them, such as a delay."""
        return made_whole(starts, self.whole_dims or (), self.low, self.high)

    def population(self, rng: np.random.Generator, count: int, epsilon: float) -> np.ndarray:
        """Starts for measuring the size of a set: `count`, or fewer if each is costly to draw."""
        return self.sample(rng, self.distribution.affordable(count, epsilon))

    def seeds_for(self, starts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A seed for a run from each of these starts, which were just drawn."""
        return self.distribution.seeds_for(starts, rng)


def _of_the_state(function: Callable[[np.ndarray], Any], size: int, state: np.ndarray) -> Any:
    return function(state[:size])
