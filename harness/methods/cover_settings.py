"""The settings of method `cover`, and the decay schedule of Algorithm 1."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from harness.domain.domain import Domain
from harness.methods.method import Event, MethodSettings
from harness.safe_sets.given_set import as_safe_set
from harness.safe_sets.grid import Grid
from harness.utils.errors import InputError
from harness.utils.options import OneOrMany, Positive, Probability

_MAX_LEVELS = 100
_COARSEST = 0.25  # of ε and β, unless the user says otherwise


@dataclass(frozen=True)
class Level:
    grid: Grid
    epsilon: float
    beta: float


class CoverSettings(MethodSettings):
    delta: Annotated[list[Positive], OneOrMany]  # δ: the final half-width of a cell
    initial_delta: Annotated[list[Positive], OneOrMany] | None = None  # None: no decay of δ
    initial_epsilon: Probability | None = None  # None: such that it ends its decay with δ
    initial_beta: Probability | None = None
    delta_decay: Probability = 0.5  # λ_δ
    epsilon_decay: Probability = 0.1  # λ_ε
    beta_decay: Probability = 0.5  # λ_β
    critical_distance: Annotated[float, Field(ge=0)] = 0.0  # 0: the adjacent cells
    event: Event = "failure-or-leaving"
    initial_set: Any = None  # a safe set, Boxes or a predicate; None: all the starts

    def check_fit(self, domain: Domain) -> None:
        if domain.starts is not None:
            raise InputError(
                "a cover's runs start at the centres of its cells, and so cannot follow starts; "
                "use method 'learned'"
            )
        if domain.whole_dims:
            raise InputError(
                "a cover takes no stress with a range of delays, since its cells are not centred "
                "on whole steps; fix the delay, or use method 'learned'"
            )
        if domain.outside == "free" and (self.event != "failure" or self.initial_set is not None):
            raise InputError(
                "a cover has no cells outside the box, so it cannot follow runs that are free to "
                "leave it; use method 'learned', or event='failure' and no initial_set"
            )
        self.levels(domain)
        if self.initial_set is not None:
            as_safe_set(self.initial_set, domain)

    def without_effect(self) -> dict[str, str]:
        is_refined = (self.initial_delta or self.delta) != self.delta
        shrinks = {
            "delta": is_refined,
            "epsilon": self.initial_epsilon > self.epsilon if self.initial_epsilon else is_refined,
            "beta": self.initial_beta > self.beta if self.initial_beta else is_refined,
        }
        return {
            decay: f"no initial_{name} above {name} is given for it to shrink"
            for name, does_shrink in shrinks.items()
            if not does_shrink
            and getattr(self, decay := f"{name}_decay") != type(self).model_fields[decay].default
        }

    def levels(self, domain: Domain) -> list[Level]:
        """From coarse to fine. δ, ε and β each shrink by their λ, and stop at their target."""
        for name in ("delta", "initial_delta"):
            if (given := getattr(self, name)) is not None and len(given) != domain.dimensions:
                raise InputError(
                    f"{name} has {len(given)} values, but the state has {domain.dimensions} "
                    f"dimensions ({', '.join(domain.names)})"
                )
        deltas = _decay("delta", self.initial_delta or self.delta, self.delta, self.delta_decay)

        def schedule(name: str, initial: float | None, target: float, decay: float) -> list[Any]:
            if initial is not None:
                return _decay(name, initial, target, decay)
            to_go = reversed(range(len(deltas)))
            return [max(target, min(_COARSEST, target / decay**levels)) for levels in to_go]

        epsilons = schedule("epsilon", self.initial_epsilon, self.epsilon, self.epsilon_decay)
        betas = schedule("beta", self.initial_beta, self.beta, self.beta_decay)
        grids = [Grid.from_delta(domain, delta) for delta in deltas]
        schedules: list[list[Any]] = [grids, epsilons, betas]
        return [
            Level(*(values[min(level, len(values) - 1)] for values in schedules))
            for level in range(max(map(len, schedules)))
        ]


def _decay(name: str, initial: Any, target: Any, factor: float) -> list[Any]:
    values, target = [np.array(initial)], np.array(target)
    if (values[0] < target).any():
        raise InputError(f"initial_{name} must be at least {name}")
    while (values[-1] > target * (1 + 1e-9)).any():
        if len(values) == _MAX_LEVELS:
            raise InputError(f"{name}_decay is so slow that it needs over {_MAX_LEVELS} levels")
        values.append(np.maximum(values[-1] * factor, target))
    return [*values[:-1], target]
