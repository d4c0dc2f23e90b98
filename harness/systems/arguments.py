"""Holds the arguments of `GymSystem`, and rejects mistakes that are visible without running it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from harness.domain.failure_set import Failed
from harness.domain.state_box import Outside
from harness.simulation.environments.disturbed import Disturb, Disturbs
from harness.simulation.environments.making import OLD_GYM, Source, is_of_old_gym
from harness.simulation.environments.unsupported import route_for
from harness.simulation.failure.cause import Step
from harness.simulation.failure.goal import BY_TERMINATING, MustSucceed, check_goal
from harness.simulation.failure.reported import FailedInfo
from harness.simulation.state_access import GetState, SetParameters, SetState
from harness.simulation.stresses.kinds import Stress, warm_up_steps
from harness.systems.description import Description
from harness.utils.errors import InputError

MAX_HORIZON = 1_000_000
MAX_VECTOR_COPIES = 2**18
_FUNCTIONS = (
    *("set_state", "get_state", "disturb", "margin", "theory", "set_parameters"),
    *("failed_run", "failed_step"),
)
FAILURES = {"failed", "failed_info", "failed_step", "requirement", "failed_run", "must_succeed"}
# Each of these arguments makes sense only together with the one that it maps to.
_NEEDS = {
    "disturbance": "subject",
    "disturb": "disturbance",
    "beneath_wrappers": "set_state",
    "set_parameters": "vary",
    "disturbs": "disturbance",
    "stress": "subject",
    "warm_up": "subject",
}


@dataclass(frozen=True, eq=False)
class Arguments:
    """The arguments of `GymSystem`. None means that one was not given.

    A job's folder stores a digest of them in this order, so add new ones only at the end.
    """

    env: Source
    env_kwargs: Mapping[str, Any] | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    horizon: int | None = None
    set_state: SetState | None = None
    get_state: GetState | None = None
    failed: Failed = None
    failed_info: FailedInfo | None = None
    terminated: Literal["failure", "success"] | None = None
    outside: Outside | None = None
    periodic: Sequence[int] | None = None
    names: Sequence[str] | None = None
    units: Sequence[str] | None = None
    subject: Any = None
    disturbance: spaces.Space | None = None
    disturb: Disturb | None = None
    margin: Callable[[np.ndarray], float] | None = None
    theory: Callable[[np.ndarray], float] | None = None
    copies: int = 1
    beneath_wrappers: bool | None = None
    starts: Any = None
    vary: Mapping[str, Sequence[float]] | None = None
    set_parameters: SetParameters | None = None
    requirement: str | Mapping[str, str] | None = None
    failed_run: Callable[[np.ndarray, np.ndarray], bool] | None = None
    disturbs: Disturbs | None = None
    stress: Mapping[str, Any] | None = None
    warm_up: int | Sequence[int] | None = None
    failed_step: Callable[[Step], bool] | None = None
    must_succeed: MustSucceed | None = None

    @property
    def given(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}

    @property
    def starts_by_reset(self) -> bool:
        return isinstance(self.starts, str) and self.starts == "reset"

    def check(self) -> None:
        given = self.given
        if is_of_old_gym(self.env):
            raise InputError(OLD_GYM)
        if not isinstance(self.env, str) and not callable(self.env):
            raise InputError(
                "env must be a Gymnasium id or a function that makes an environment. "
                + route_for(self.env)
            )
        if self.horizon is not None:
            check_horizon(self.horizon)
        if self.copies is not None:
            _check_count("copies", self.copies)
        for key in _FUNCTIONS:
            if key in given and not callable(given[key]):
                raise InputError(f"{key} must be a function, not {given[key]!r}")
        if self.terminated not in (None, "failure", "success"):
            raise InputError(f"terminated must be 'failure' or 'success', not {self.terminated!r}")
        if self.disturbs not in (None, "action", "observation"):
            raise InputError(f"disturbs must be 'action' or 'observation', not {self.disturbs!r}")
        check_goal(self.must_succeed, self.terminated)
        Stress.of(self.stress)
        if self.warm_up is not None:
            warm_up_steps(self.warm_up)
        for key, needed in _NEEDS.items():
            if key in given and needed not in given:
                raise InputError(
                    f"{key} needs a {needed} as well. Give {needed}, or leave out {key}"
                )

    def completed_by(self, description: Description) -> Self:
        """Fill in missing arguments from the environment's description, and check the whole."""
        stated = description.arguments | self.given
        whole = replace(self, **stated)
        check_goal(whole.must_succeed, whole.terminated)
        if whole.must_succeed == BY_TERMINATING:
            whole = replace(whole, terminated="success")
        whole._check_warm_up()
        needed = ["horizon", *["low", "high"] * (whole.starts is None)]
        if not whole.starts_by_reset:
            needed += ["get_state", *["set_state"] * (description.reset_option is None)]
        missing = [key for key in needed if key not in stated]
        if not says_what_failure_is(stated):
            missing.append(
                "what failure is (failed, failed_info, failed_step, requirement, must_succeed or "
                "terminated='failure')"
            )
        if missing:
            hint = "; starts='reset' needs no box or state" * ("set_state" in missing)
            raise InputError(
                f"this environment does not describe itself, so give {', '.join(missing)}{hint}"
            )
        if stated["horizon"] > (own := description.arguments.get("horizon", np.inf)):
            raise InputError(
                f"the environment ends its runs at step {own}, before the horizon of "
                f"{whole.horizon}. Shorten the horizon, or give it the longer one in env_kwargs"
            )
        return whole

    def _check_warm_up(self) -> None:
        if self.warm_up is None:
            return
        if not self.starts_by_reset:
            raise InputError(
                "warm_up begins at the environment's own reset, so give starts='reset' with it"
            )
        if self.low is None and self.outside not in (None, "free"):
            raise InputError(f"with warm_up, outside={self.outside!r} needs low and high")


def says_what_failure_is(given: Mapping[str, Any]) -> bool:
    return bool(given.keys() & FAILURES) or given.get("terminated") == "failure"


def check_horizon(horizon: Any) -> None:
    _check_count("horizon", horizon)
    if horizon > MAX_HORIZON:
        raise InputError(f"horizon must be at most {MAX_HORIZON:,}, since whole runs are recorded")


def check_vector_copies(copies: Any) -> None:
    _check_count("copies", copies)
    if copies > MAX_VECTOR_COPIES:
        raise InputError(
            f"copies must be at most {MAX_VECTOR_COPIES:,}, not {copies:,}, since all of them are "
            "made at once. It is the number of environments side by side, not the number of runs"
        )


def _check_count(key: str, count: Any) -> None:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{key} must be a whole number of at least 1, not {count!r}")
