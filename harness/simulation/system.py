"""The system under test, as jobs see it.

Jobs depend only on this abstract class, and not on how a system was built. `harness.systems` builds
one from the user's arguments.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np

from harness.domain.domain import Domain
from harness.simulation.actions import ActionChecker
from harness.simulation.batch import Batch
from harness.simulation.failure.judge import Judge
from harness.simulation.record import SystemRecord
from harness.simulation.slots import Slots
from harness.simulation.state_access import StateAccess
from harness.simulation.stresses.kinds import Stress
from harness.utils.errors import InputError
from harness.utils.notes import Note

_MANY_COPIES = 64  # a vector environment with at least this many copies counts as cheap to run


class System(ABC):
    """The parts of a system. A user makes one as a `harness.GymSystem`.

    A system that `has_steps` can make an environment for one run at a time, which checks and
    replays use. If its simulator can step many runs at once, it also has a `native_batch`, and jobs
    make their runs there.
    """

    name: str
    domain: Domain  # the box of states, the failure set and the distribution of starts
    horizon: int
    observation_space: gymnasium.Space  # what the tester observes
    action_space: gymnasium.Space
    actions: ActionChecker
    access: StateAccess
    judge: Judge
    terminated: str | None  # "failure" or "success", if the user said what terminating means
    subject: Any  # the controller under test, or None if the harness has no access to it
    parameters: dict[str, Any]  # plain data, to record with results
    copies: int  # how many environments to step at the same time
    # Makes a batch. If there are `slots`, it takes the environment to use.
    native_batch: Callable[..., Batch] | None
    slots: Slots | None = None  # only for a vector environment
    # Whether one generator serves a whole batch, so that a run gets other noise when it is made
    # alone.
    batch_shares_noise: bool = False
    stress: Stress = Stress()
    warm_up: tuple[int, int] | None = None  # the smallest and the largest number of warm-up steps
    normaliser: str | None = None  # the name of the wrapper that normalises observations, if any
    notes: Sequence[Note] = ()  # what was assumed in building it
    has_steps: bool = True  # whether the states and actions within a run can be seen
    # Whether to accept a reset that ignores its seed, and begins wherever it likes.
    takes_any_reset: bool = False

    @abstractmethod
    def make_env(self, **extra: Any) -> gymnasium.Env:
        """A new environment whose actions are the tester's. The subject acts inside it."""

    @abstractmethod
    def with_subject(self, subject: Any) -> "System":
        """The same system with another subject in its environments. The checks use this."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """A digest of the arguments, to tell whether a checkpoint is this system's."""

    @property
    @abstractmethod
    def code(self) -> dict[str, Any]:
        """The user's functions and objects that take part in a run, by name, except the subject."""

    @property
    @abstractmethod
    def record(self) -> SystemRecord:
        """The description that is stored with a result."""

    def require_box(self, purpose: str) -> None:
        """Raise an error if the system has no starts to choose from. `purpose` needs them."""
        if not self.domain.dimensions:
            raise InputError(
                f"{purpose} needs starts to choose from, but {self.name} has none, so only its "
                "seed varies. Give from_function low and high, or starts. Without them, only "
                "compare and a plain estimate (method='monte-carlo') work"
            )

    def require_steps(self, purpose: str) -> None:
        """Raise an error if the steps of a run cannot be seen. `purpose` is what needs them."""
        if not self.has_steps:
            raise self._lack_of_steps(purpose)

    def _lack_of_steps(self, purpose: str) -> InputError:
        return InputError(
            f"{purpose} needs the states and actions within a run, but {self.name} was made by "
            "from_function, and returns only how each run ended. For that, describe the "
            "environment with GymSystem, from_vector or from_dynamics"
        )

    @property
    def has_margin(self) -> bool:
        """Whether a run reports how near it came to failure."""
        return bool(self.judge.guide or self.judge.requirements)

    @property
    def has_disturbance(self) -> bool:
        """Whether the tester has more than one action to choose from."""
        return not np.array_equal(self.actions.low, self.actions.high)

    @property
    def has_cheap_runs(self) -> bool:
        """Whether many runs are computed at once on arrays, and not by a loop over environments."""
        slots = self.slots
        has_many_copies = slots is None or (slots.count >= _MANY_COPIES and not slots.has_own_seeds)
        return self.native_batch is not None and has_many_copies

    @property
    def judges_whole_runs(self) -> bool:
        return self.judge.judges_whole_runs
