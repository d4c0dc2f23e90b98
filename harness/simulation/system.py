"""A system under test, as jobs see it."""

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

_WIDE = 64  # copies of a vector environment


class System(ABC):
    """The parts of a system. A user makes one as a `harness.GymSystem`.

    Every system that `has_steps` has an environment for one run at a time, which checks and replays
    use. One with a `native_batch` makes its other runs there.
    """

    name: str
    domain: Domain  # the box, C and the starts
    horizon: int
    observation_space: gymnasium.Space  # the tester's
    action_space: gymnasium.Space
    actions: ActionChecker
    access: StateAccess
    judge: Judge
    terminated: str | None  # what the user said that it means, if they did
    subject: Any  # the controller under test, if it was handed over, here or to the environment
    parameters: dict[str, Any]  # plain data, to record with results
    copies: int  # environments to step side by side
    native_batch: Callable[..., Batch] | None  # with `slots`, it is given an environment to use
    slots: Slots | None = None  # of a vector environment
    batch_shares_luck: bool = False  # so a run that is made alone has other luck than in its batch
    stress: Stress = Stress()
    warm_up: tuple[int, int] | None = None  # the least and the most steps
    normaliser: str | None = None  # the name of the wrapper that normalises observations, if any
    notes: Sequence[Note] = ()  # what was assumed in building it
    has_steps: bool = True  # whether the states and actions within a run can be seen
    takes_any_reset: bool = False  # a run may begin elsewhere than its seed's reset did before

    @abstractmethod
    def make_env(self, **extra: Any) -> gymnasium.Env:
        """A new environment, whose agent is the tester."""

    @abstractmethod
    def with_subject(self, subject: Any) -> "System":
        """The same system, whose environments hold another subject. For the checks."""

    @property
    @abstractmethod
    def identity(self) -> str:
        """A digest of the arguments, to tell whether a checkpoint is this system's."""

    @property
    @abstractmethod
    def code(self) -> dict[str, Any]:
        """All of the user's that takes part in a run, besides the subject, by name."""

    @property
    @abstractmethod
    def record(self) -> SystemRecord:
        """What a result remembers of it."""

    def require_box(self, purpose: str) -> None:
        """Refuse what needs starts to choose among, if only the seed varies."""
        if not self.domain.dimensions:
            raise InputError(
                f"{purpose} needs starts to choose from, but {self.name} has none, so only its "
                "seed varies. Give from_function low and high, or starts. Without them, only "
                "compare and a plain estimate (method='monte-carlo') work"
            )

    def require_steps(self, purpose: str) -> None:
        """Refuse what needs to see inside a run, if the system is a function."""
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
        """Whether runs tell how near they came to failure."""
        return bool(self.judge.guide or self.judge.requirements)

    @property
    def has_disturbance(self) -> bool:
        return not np.array_equal(self.actions.low, self.actions.high)

    @property
    def has_cheap_runs(self) -> bool:
        """Whether many are made at once on arrays, and not by a list of environments."""
        slots = self.slots
        is_wide = slots is None or (slots.count >= _WIDE and not slots.has_own_seeds)
        return self.native_batch is not None and is_wide

    @property
    def judges_whole_runs(self) -> bool:
        return self.judge.judges_whole_runs
