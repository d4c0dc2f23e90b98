"""Reads an environment's optional `safety_description()` method.

With that method an environment supplies its own box, horizon and failure rule, so that users need
only give its id.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Self

import gymnasium

from harness.domain.regions import Ball, Margins
from harness.simulation.batches.described_batch import OwnBatch

_ARGUMENTS = {
    *("low", "high", "horizon", "get_state", "outside", "periodic", "names", "units"),
    *("failed", "failed_info", "terminated", "requirement", "failed_run"),
    *("starts", "vary", "set_parameters"),
}


@dataclass(frozen=True, eq=False)
class Description:
    """The contents of a `safety_description()`. It is empty if there is no such method."""

    arguments: dict[str, Any]  # the entries that are defaults for arguments of `GymSystem`
    reset_option: str | None = None
    margins: Margins | None = None
    theory: Margins | None = None
    theory_nodes: Sequence[int] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    caveat: str = ""
    batch: Callable[[], OwnBatch] | None = None

    @classmethod
    def of(cls, env: gymnasium.Env) -> Self:
        said = dict(getattr(env.unwrapped, "safety_description", dict)())
        if "failure_ball" in said:
            said["failed"] = Ball(**said["failure_ball"])
        own = {each.name: said[each.name] for each in fields(cls)[1:] if each.name in said}
        return cls({key: value for key, value in said.items() if key in _ARGUMENTS}, **own)
