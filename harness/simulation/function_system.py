"""A system that is the user's own episode loop, given as a function of a start and a seed.

The harness calls the function and reads its answer, so it need not guess how the user would run an
episode. In return it cannot see the steps of a run.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NoReturn, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from harness.domain.domain import Domain
from harness.domain.starts.none import NoStarts
from harness.simulation.actions import ActionChecker
from harness.simulation.answers import Answer, read_failed, read_margin
from harness.simulation.failure.judge import Judge
from harness.simulation.record import SystemRecord
from harness.simulation.system import System
from harness.utils.arguments import shown
from harness.utils.black_box import BlackBox
from harness.utils.errors import InputError, suggest
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import Note, caveat

ARGUMENTS = "failed", "margin", "low", "high", "names", "units", "starts", "periodic"
_WORDS_FOR_PASSING = {"success", "successful", "succeeded", "succeeds", "safe", "passed", "passes"}
_WORDS_FOR_PASSING |= {"survived", "survives", "solved", "ok"}


class FunctionSystem(System):
    """What `GymSystem.from_function` returns.

    Only the start, the seed and the outcome of a run are known. Its `horizon` is 0, which stands
    for "unknown", as it does for logs.
    """

    horizon, copies, has_steps = 0, 1, False
    subject = terminated = native_batch = None

    def __init__(
        self,
        *,
        failed: Callable[..., Any] | None = None,
        margin: Callable[..., Any] | None = None,
        **start_arguments: Any,
    ) -> None:
        _refuse_other_arguments(start_arguments)
        if (failed is None) == (margin is None):
            raise InputError(
                "from_function needs exactly one function: failed=, which returns whether the run "
                "failed, or margin=, which returns a number that is at most 0 on failure"
            )
        self.returns = "margin" if failed is None else "failed"
        self.function = BlackBox(margin if failed is None else failed)
        self.takes_tester, self.needs_tester = _read_signature(self.function.held, self.returns)
        self._start_arguments = {key: v for key, v in start_arguments.items() if v is not None}
        self.name = _name_of(self.function.held)
        self.domain = _domain_of(**self._start_arguments)
        self.judge, self.parameters = Judge(self.domain), {}
        self.notes = list(self._notes_on_the_name())
        # The tester acts inside the function, so the harness has nothing to observe or to choose.
        self.observation_space = self.action_space = spaces.Box(0, 0, (0,), np.float64)
        self.actions = ActionChecker(self.action_space, float)

    def call(self, start: np.ndarray, seed: int, tester: Any) -> Answer:
        """Run one episode. With no tester, an optional third argument keeps its default."""
        if tester is None and not self.needs_tester:
            returned = self.function.held(start.copy(), seed)
        else:
            returned = self.function.held(start.copy(), seed, tester)
        return read_margin(returned) if self.has_margin else read_failed(returned)

    @property
    def has_margin(self) -> bool:
        return self.returns == "margin"

    @property
    def failure_cause(self) -> str:
        """A phrase that completes both "Failure is ..." and "failures by ..."."""
        return "the function returning " + ("a margin of at most 0" if self.has_margin else "True")

    def replace(self, **changes: Any) -> Self:
        """A copy of this system with some arguments of `from_function` changed."""
        kept = {} if changes.keys() & {"failed", "margin"} else {self.returns: self.function.held}
        return type(self)(**kept | self._start_arguments | changes)

    @property
    def identity(self) -> str:
        return fingerprint([self.returns, self.function, self._start_arguments])

    @property
    def code(self) -> dict[str, Any]:
        return {self.returns: self.function}

    @property
    def record(self) -> SystemRecord:
        failure = self.failure_cause
        return SystemRecord(self.name, self.domain, 0, {}, failure=failure, has_steps=False)

    def make_env(self, **extra: Any) -> NoReturn:
        raise self._lack_of_steps("making an environment")

    def with_subject(self, subject: Any) -> NoReturn:
        raise self._lack_of_steps("replacing the subject")

    def adversary_env(self, num_envs: int | None = None, **options: Any) -> NoReturn:
        raise self._lack_of_steps("an adversary's environment")

    def can_render(self) -> bool:
        return False

    def _notes_on_the_name(self) -> Iterator[Note]:
        words = set(self.name.lower().split("_"))
        if (
            not self.has_margin
            and words & _WORDS_FOR_PASSING
            and not words & {"not", "no", "never"}
        ):
            yield caveat(
                "function-may-mean-success",
                f"The function {self.name} was given as `failed`, so True was counted as a "
                "failure. Its name suggests that True means success. If so, negate it.",
            ).with_warning(
                "the function's name suggests that True means success, but True was counted as "
                "a failure."
            )

    def __repr__(self) -> str:
        starts = ", ".join(self.domain.names) or "only the seed varies"
        return f"<GymSystem {self.name}: {starts}; a function>"


def _refuse_other_arguments(given: dict[str, Any]) -> None:
    for key in sorted(given.keys() - set(ARGUMENTS)):
        raise InputError(
            f"from_function takes no {key}. The controller, the horizon and what counts as failure "
            f"all belong inside the function; {suggest(key, ARGUMENTS)}"
        )


def _name_of(function: Any) -> str:
    name = getattr(getattr(function, "func", function), "__name__", type(function).__name__)
    return name if isinstance(name, str) and name.isidentifier() else "function"


def _read_signature(function: Any, argument: str) -> tuple[bool, bool]:
    """Whether the function accepts a tester as its third argument, and whether it requires one."""
    if not callable(function):
        raise InputError(f"{argument} must be a function of (start, seed), not {shown(function)}")
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled code may have no signature
        return True, False

    def takes(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    if not takes(2) and not takes(3):
        raise InputError(
            f"{argument} must take (start, seed) or (start, seed, tester), but it takes {signature}"
        )
    return takes(3), not takes(2)


def _domain_of(
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    starts: Any = None,
    periodic: Any = None,
    **labels: Any,
) -> Domain:
    if isinstance(starts, str):
        raise InputError(
            f"from_function takes no starts={starts!r}. If the function draws its own start from "
            "its seed, leave out starts, low and high"
        )
    if low is None and high is None and starts is None:
        if labels or periodic is not None:
            raise InputError(
                "names, units and periodic describe a start, but this system has none. Leave them "
                "out, or give low and high too"
            )
        return Domain(np.empty(0), np.empty(0), [], [], [], "free", None, starts=NoStarts())
    periodic = () if periodic is None else periodic
    return Domain.from_bounds(low, high, starts=starts, periodic=periodic, outside="free", **labels)
