"""Where the starts of a test fell, when that is less than a reader would take from the claim."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.domain.failure_mask import FailureMask
from harness.domain.logged_support import LoggedSupport
from harness.domain.regions import Boxes
from harness.safe_sets.safe_set import ClaimedSet, SafeSet
from harness.stats.p_values import of_so_few
from harness.utils.display import counted, listed
from harness.utils.notes import Note, caveat
from harness.utils.percentages import percent

_PROBES, _LEAST_STARTS, _MOST_LISTED = 2000, 40, 6
_CHANCE = 14  # n uniform starts miss a fraction 14/n at one end of a range once in a million tests
_PARAMETER_END, _STATE_END = 0.01, 0.05  # the least fraction of a range that is worth a mention
_ALWAYS_MENTIONED = 0.2  # of a range, though it may be chance that so few starts missed it
_BINS, _THIN = 10, 0.25  # a tenth of a range is thin with under a quarter of its even part
_THIN_BY_CHANCE = 1e-5
_LEAST_NEAR = 0.6  # the fraction of a given set that should be near to some tested start
_NOTABLE_RIM = 0.05


@dataclass(frozen=True)
class TestedStarts:
    """What a statement must add, so that it claims no more than was tested."""

    ranges: dict[str, tuple[str, str]]  # of the variables that fall short of their quoted range
    words: str  # whole sentences, or nothing
    notes: list[Note]

    @classmethod
    def of(
        cls, domain: Domain, safe_set: SafeSet | None, starts: np.ndarray, *, is_given: bool = False
    ) -> Self:
        """`starts` are a fair sample of those that were run. A set `is_given` by the user."""
        if not len(starts) or not domain.dimensions:
            return cls({}, "", [])
        unreached, gaps = list[int](), list[str]()
        if is_given and safe_set is not None and safe_set.is_written_out:
            gaps += _empty_boxes(safe_set, starts)
            if domain.starts is not None and len(claimed := _spread_over(safe_set)):
                box = Boxes(claimed.min(axis=0), claimed.max(axis=0))
                unreached = np.flatnonzero(_falls_short(domain, starts, box, _STATE_END)).tolist()
                gaps += _gaps(starts, claimed)
        dims = dict.fromkeys([*_short_parameters(domain, safe_set, starts), *unreached])
        ranges = {domain.names[dim]: _rounded(starts[:, dim]) for dim in dims}
        sentences = [*_of_ranges(ranges), *_thin_levels(domain, starts), *gaps]
        notes: list[Note] = []
        if safe_set is not None and safe_set.is_written_out:
            sentences += _of_the_box(domain, safe_set)
            notes += _of_the_rim(safe_set, starts)
        if unreached or gaps:
            text = (
                "The starts reach only a part of the set that was given. The rest of it was not "
                "tested, and nothing is known of runs from there."
            )
            notes.append(caveat("partly-tested", text, variables=list(ranges)))
        return cls(ranges, " ".join(sentences), notes)


def untested_by_older_releases(safe_set: SafeSet) -> Iterator[Note]:
    """They tested only what `contains` holds, which can be less than the set as it is written."""
    domain = safe_set.domain
    holds_less = isinstance(domain.failure, FailureMask) or not domain.starts_are_flat
    if safe_set.is_written_out and holds_less:
        text = (
            "An older release made this result. It left out the starts that are right beside the "
            "failure set or far from the usual ones, and did not record how much of the set its "
            "starts reached. The bound holds for contains(), and may not hold for the rules or "
            "boxes as they are written. Test the set again, in a new folder."
        )
        yield caveat("rim-not-tested", text)


def _ends_missed(points: np.ndarray, box: Boxes) -> np.ndarray:
    """For each dimension, the larger fraction of the box that lies beyond the points at one end."""
    (low,), (high,) = box.low, box.high
    missed = np.maximum(points.min(axis=0) - low, high - points.max(axis=0))
    return np.divide(missed, high - low, out=np.zeros(len(low)), where=high > low)


def _falls_short(domain: Domain, starts: np.ndarray, box: Boxes, least: float) -> np.ndarray:
    """For each dimension, whether the starts miss an end of the box, other than by chance."""
    missed, support = _ends_missed(starts, box), domain.distribution.support
    by_chance = np.clip(_CHANCE / len(starts), least, _ALWAYS_MENTIONED)
    cannot_reach = _ends_missed(np.vstack([support.low, support.high]), box) > least
    return (missed > by_chance) | (cannot_reach & (missed > least))


def _short_parameters(domain: Domain, safe_set: SafeSet | None, starts: np.ndarray) -> list[int]:
    """The stresses and `vary` parameters that were not tested over all of their declared range."""
    if not domain.parameters:
        return []
    low, high, first = domain.low.copy(), domain.high.copy(), domain.state_size
    if declared := domain.distribution.declared:
        low[first:], high[first:] = declared.low, declared.high
    box, whole = Boxes(low, high), domain.whole_dims or []
    is_short = _falls_short(domain, starts, box, _PARAMETER_END)
    is_short[whole] |= _ends_missed(starts, box)[whole] > 0
    if isinstance(safe_set, ClaimedSet) and (boxes := safe_set.boxes) is not None:
        is_short |= _ends_missed(np.vstack([boxes.low, boxes.high]), box) > _PARAMETER_END
    return [dim for dim in range(first, domain.dimensions) if is_short[dim]]


def _thin_levels(domain: Domain, starts: np.ndarray) -> Iterator[str]:
    """Parameters are drawn uniformly, but a set or a failing warm-up can leave few at a level."""
    for dim in range(domain.state_size, domain.dimensions):
        values, step = starts[:, dim], int(dim in (domain.whole_dims or ()))
        if not np.ptp(values):
            continue
        edges = np.linspace(values.min(), values.max() + step, _BINS + 1)
        edges = np.unique(np.round(edges)) if step else edges
        counts, expected = np.histogram(values, edges)[0], np.diff(edges) / np.ptp(edges)
        is_thin = counts < _THIN * expected * len(values)
        for thin, group in groupby(range(len(counts)), is_thin.__getitem__):
            bins = list(group)
            count = int(counts[bins].sum())
            if thin and of_so_few(count, len(values), expected[bins].sum()) < _THIN_BY_CHANCE:
                span = _span(*_rounded(np.array([edges[bins[0]], edges[bins[-1] + 1] - step])))
                few = f"Only {percent(count / len(values))}" if count else "None"
                yield (
                    f"{few} of the tested starts have {domain.names[dim]} {span}, so little is "
                    "known there."
                )


def _spread_over(safe_set: SafeSet) -> np.ndarray:
    """States all over a set as it is written, wherever the starts may be."""
    domain, rng = safe_set.domain, np.random.default_rng(0)
    boxes = safe_set.boxes if isinstance(safe_set, ClaimedSet) else None
    boxes = boxes or Boxes(domain.low, domain.high)
    picks = rng.integers(len(boxes.low), size=_PROBES)
    states = rng.uniform(boxes.low[picks], boxes.high[picks])
    whole = domain.whole_dims or []
    states[:, whole] = states[:, whole].round()
    return states[safe_set.is_claimed(states)]


def _empty_boxes(safe_set: SafeSet, starts: np.ndarray) -> list[str]:
    if not isinstance(safe_set, ClaimedSet) or (boxes := safe_set.boxes) is None:
        return []
    empty = [
        f"from {low.tolist()} to {high.tolist()}"
        for low, high in zip(boxes.low, boxes.high, strict=True)
        if not Boxes(low, high).contains(starts).any()
    ]
    if not empty:
        return []
    which = f"the box {empty[0]}"
    if len(empty) > 1:
        which = f"{len(empty):,} of the boxes, such as that {empty[0]}"
    return [f"No tested start is in {which}."]


def _gaps(starts: np.ndarray, claimed: np.ndarray) -> list[str]:
    """Ranges do not show that starts lie in separate clusters, or along a diagonal."""
    varies = np.ptp(starts, axis=0) > 0
    if len(starts) < _LEAST_STARTS or not varies.any():
        return []
    support = LoggedSupport.from_starts(starts[:_PROBES, varies])
    claimed = claimed[:, varies]
    within = claimed[Boxes(support.low, support.high).contains(claimed)]
    if len(within) < _LEAST_STARTS:  # the ranges are far narrower than the set
        within = np.random.default_rng(0).uniform(support.low, support.high, claimed.shape)
    near = replace(support, radius=1.25 * support.radius).contains(within).mean()
    if near >= _LEAST_NEAR:
        return []
    return ["Even within their ranges, the tested starts leave much of the set unvisited."]


def _of_ranges(ranges: dict[str, tuple[str, str]]) -> Iterator[str]:
    each = [f"{name} only {_span(*ends)}" for name, ends in ranges.items()]
    if (more := len(each) - _MOST_LISTED) > 0:
        each[_MOST_LISTED:] = [f"narrower ranges in {counted(more, 'more variable')}"]
    if each:
        yield f"The tested starts have {listed(each)}, and nothing is claimed beyond that."


def _of_the_box(domain: Domain, safe_set: SafeSet) -> Iterator[str]:
    """Starts that pass the user's own box are in no set, though rules may not exclude them."""
    starts, state = domain.distribution, slice(domain.state_size)
    if starts.are_flat or not starts.has_users_box:
        return
    low, high = starts.support.low[0], starts.support.high[0]
    if isinstance(safe_set, ClaimedSet) and (boxes := safe_set.boxes) is not None:
        low, high = np.maximum(low, boxes.low.min(axis=0)), np.minimum(high, boxes.high.max(axis=0))
    is_cut = ((low <= domain.low) | (high >= domain.high)) & (domain.width > 0)
    is_cut[domain.periodic] = False
    if is_cut[state].any():
        yield "Starts outside the state box are not in the set."


def _of_the_rim(safe_set: SafeSet, starts: np.ndarray) -> Iterator[Note]:
    """The bound is an average over the set as written, of which `contains` holds a little less."""
    if (rim := float((~safe_set.contains_starts(starts)).mean())) > _NOTABLE_RIM:
        text = (
            f"The bound is for the set as it is written. contains() leaves out {percent(rim)} of "
            "its starts, which are right beside the failure set or far from the usual ones, and "
            "the rest may fail more often than the average. A failure set that is a Ball or Boxes "
            "is stored exactly, and has no such rim."
        )
        yield caveat("rim", text, fraction=rim)


def _rounded(values: np.ndarray) -> tuple[str, str]:
    """The least and the greatest, rounded inward by at most a hundredth of their distance."""
    low, high = float(values.min()), float(values.max())
    if low < high and not (low.is_integer() and high.is_integer()):
        step = 10.0 ** (math.floor(math.log10(high - low)) - 2)
        low, high = math.ceil(low / step - 1e-6) * step, math.floor(high / step + 1e-6) * step
    return f"{low + 0.0:.12g}", f"{high + 0.0:.12g}"


def _span(low: str, high: str) -> str:
    return f"at {low}" if low == high else f"from {low} to {high}"
