"""The numbers that define the scenario."""

import difflib
import math
import warnings
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from gymnasium.spaces import Box

from safegym.kernels import Constants

_CHOICES = {"solver": ("closed-form", "osqp"), "reward": ("shaped", "sparse")}
_MAY_BE_ZERO = {"velocity_gain", "subject_share", "sensing_noise", "actuation_noise", "delay"}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The scenario's parameters, in SI units. `TwoRobotEnv` documents each of them.

    Raises:
        ValueError: A parameter is out of range.

    Example:
        >>> import safegym
        >>> safegym.Scenario(gamma=10).horizon
        100
    """

    gamma: float = 1.0
    dt: float = 0.1
    horizon: int = 100
    max_offset: float = 10.0
    max_goal: float = 10.0
    max_speed: float = 1.0
    max_acceleration: float = 1.0
    collision_distance: float = 1.0
    position_gain: float = 1.0
    velocity_gain: float = 2.0
    subject_share: float = 0.5
    sensing_noise: float = 0.0
    actuation_noise: float = 0.0
    delay: int = 0
    solver: str = "closed-form"
    reward: str = "shaped"
    collision_bonus: float = 10.0

    def __post_init__(self) -> None:
        for field in fields(self):
            name, value = field.name, getattr(self, field.name)
            if name in _CHOICES:
                if value not in _CHOICES[name]:
                    raise ValueError(f"{name} must be one of {_CHOICES[name]}, not {value!r}")
                continue
            kind, noun = (Integral, "whole number") if field.type is int else (Real, "number")
            if not isinstance(value, kind) or not math.isfinite(value):
                raise ValueError(f"{name} must be a finite {noun}, not {value!r}")
            if float(value) < 0 or (value == 0 and name not in _MAY_BE_ZERO):
                bound = "zero or more" if name in _MAY_BE_ZERO else "positive"
                raise ValueError(f"{name} must be {bound}, not {value!r}")
        if self.subject_share > 1:
            raise ValueError(f"subject_share must be at most 1, not {self.subject_share!r}")
        if self.collision_distance >= self.max_offset:
            raise ValueError("collision_distance must be less than max_offset")

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any]) -> Self:
        """As the constructor, but a mistyped name gets a suggestion."""
        names = [field.name for field in fields(cls)]
        for key in keywords.keys() - names:
            close = difflib.get_close_matches(key, [*names, "subject", "starts"], n=1)
            raise ValueError(
                f"unknown argument {key!r}" + (f"; did you mean {close[0]!r}?" if close else "")
            )
        return cls(**keywords)

    @property
    def caveat(self) -> str:
        """Empty, unless the robots can pass right through each other between two steps."""
        reach = 2 * math.sqrt(2) * self.max_speed * self.dt
        if reach < 2 * self.collision_distance:
            return ""
        return (
            f"At dt = {self.dt:g} one step can cross the failure set, and failure is judged only "
            "at the steps, so collisions can be missed; use a smaller dt."
        )

    def warn_if_coarse(self) -> None:
        if self.caveat:
            warnings.warn(self.caveat, stacklevel=2)

    @cached_property
    def constants(self) -> tuple[float, ...]:
        """What the kernels need, as a plain tuple: numba is slow to unbox a named one."""
        return tuple(float(getattr(self, name)) for name in Constants._fields)

    @property
    def state_high(self) -> np.ndarray:
        """The upper corner of the box of states, which is symmetric about zero."""
        return np.array([self.max_offset] * 2 + [self.max_speed] * 4, dtype=float)

    def observation_space(self) -> Box:
        return Box(-self.state_high, self.state_high, dtype=np.float64)

    def action_space(self) -> Box:
        return Box(-self.max_acceleration, self.max_acceleration, (2,), np.float32)
