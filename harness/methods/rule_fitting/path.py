"""Nested sets of rules: the same left sides, with one round limit moved at a time."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from harness.methods.rule_fitting.forms import LIMIT_SLACK, Cut

_LEAST_MOVE, _GROWTH = 5e-4, 0.04  # of the weight that was fitted, and of what has moved since
_LEAST_PART = 0.02  # of that weight, in the smallest set


class Limits(NamedTuple):
    rate: float  # of a whole set
    risk: float  # of a slab that is taken in


class Ladder:
    """The round limits, or rungs, that one rule may take, tightest first. The last drops it."""

    def __init__(self, cut: Cut, columns: np.ndarray) -> None:
        self._cut, self._values = cut, cut.form.values(columns)
        signed = cut.sign * self._values
        self._limits = (
            np.unique(np.ceil(signed / cut.step - LIMIT_SLACK)) + LIMIT_SLACK
        ) * cut.step
        self.rungs = self.rungs_of(columns)
        self.fitted = int(self.rungs[cut.keeps(columns)].max())

    def rungs_of(self, columns: np.ndarray) -> np.ndarray:
        """The tightest limit that keeps each point."""
        return np.searchsorted(self._limits[:-1], self._cut.sign * self._cut.form.values(columns))

    def cuts_at(self, rungs: np.ndarray) -> list[Cut | None]:
        """Rounded, and each at least as loose as the one before, so that they surely nest."""
        cut, sign = self._cut, self._cut.sign
        limits = [cut._replace(limit=sign * self._limits[rung]) for rung in rungs]
        signed = [sign * each.rounded(self._values).limit for each in limits]
        return [
            cut._replace(limit=sign * limit) if rung < len(self._limits) - 1 else None
            for rung, limit in zip(rungs, np.maximum.accumulate(signed), strict=True)
        ]


def path_through(
    ladders: Sequence[Ladder], risks: np.ndarray, weights: np.ndarray, most: Limits
) -> np.ndarray:
    """Rungs (sets, rules), from a tiny set, through the fitted one, up to about the `most` rate."""
    rungs = np.array([ladder.rungs for ladder in ladders])
    fitted = np.array([ladder.fitted for ladder in ladders])
    inner, outer = (list(_walk(rungs, fitted, risks, weights, way, most)) for way in (-1, 1))
    return np.array([*inner[::-1], fitted, *outer])


def _walk(
    rungs: np.ndarray,
    at: np.ndarray,
    risks: np.ndarray,
    weights: np.ndarray,
    way: int,
    most: Limits,
) -> Iterator[np.ndarray]:
    """Inward (-1) it gives up the riskiest slab each time, and outward (1) takes in the safest.

    A slab that is likely to fail stays out, however thin it is.
    """
    broken = (rungs > at[:, None]).sum(axis=0)
    fitted = held = weights[broken == 0].sum()
    failing = (weights * risks)[broken == 0].sum()
    while failing < most.rate * held or way < 0:
        wanted = max(_LEAST_MOVE * fitted, _GROWTH * abs(held - fitted))
        near, moves = np.flatnonzero(broken == (way > 0)), []
        own_weights, own_failing = weights[near], weights[near] * risks[near]
        for rule, own in enumerate(rungs.take(near, axis=1)):
            # By the number of rungs that the limit must move, to pass each point.
            distances = np.maximum(way * (own - at[rule]) + (way < 0), 0)
            slabs = np.bincount(distances, own_weights, 2)[1:].cumsum()
            far = min(int(np.searchsorted(slabs, min(wanted, slabs[-1]))), len(slabs) - 1)
            if slabs[far] and held + way * slabs[far] >= _LEAST_PART * fitted:
                risk = np.bincount(distances, own_failing, 2)[1 : far + 2].sum()
                if way < 0 or risk < most.risk * slabs[far]:
                    moves.append((way * risk / slabs[far], rule, far + 1, slabs[far], risk))
        if not moves:
            return
        _, rule, distance, slab, risk = min(moves)
        broken -= rungs[rule] > at[rule]
        at = at + way * distance * (np.arange(len(at)) == rule)
        broken += rungs[rule] > at[rule]
        held, failing = held + way * slab, failing + way * risk
        yield at
