"""Fits short rules around the starts that got worse. They are guesses until they are confirmed.

The data are starts, each with a change: 1 if its pair got worse, -1 if it got better, and otherwise
0. A region is a conjunction of rules. It is fitted to maximise the sum of the changes inside it,
divided by the square root of their number, which favours regions that are both large and pure.
"""

from collections.abc import Sequence

import numpy as np

from harness.methods.rule_fitting.forms import Cut, Form, as_rules
from harness.methods.rule_fitting.search import Points, Search
from harness.safe_sets.rules import Rules

MAX_REGIONS, _MAX_RULES = 4, 5
# In each sweep over the rules, every start in the region costs this multiple of the region's mean
# change. The sweeps with high prices split a region that spans two separate places.
_PRICES, _HIGHEST_PRICE = (0.5, 0.5, 1.3, 1.3, 0.5, 0.5), 0.7
_PER_RULE = 0.98  # each rule multiplies a region's score by this, so shorter descriptions win ties
_MAX_ZOOM = 10  # limits are placed at most this many times more finely than for all of the starts
_LEAST_EVIDENCE = 3.0  # a rule is kept only if its gain is at least this many standard errors
_LEAST_GAIN = 0.1  # and only if its gain is at least this fraction of the whole region's


def fit_regions(
    starts: np.ndarray, changes: np.ndarray, names: Sequence[str], terms: int, least: float
) -> list[Rules]:
    """Fit regions one after another, each to the worse starts that earlier ones do not cover.

    It stops at the first whose `evidence` is below `least`. A rule has at most `terms` terms.
    """
    changes, regions = changes.astype(float), list[Rules]()
    while len(regions) < MAX_REGIONS and (changes > 0).any():
        points = _Points(starts, changes)
        cuts = _fit(points, changes, terms) if points.dims else []
        region = as_rules([cut.rounded(cut.form.values(points.columns)) for cut in cuts], names)
        inside = region.contains(starts)
        if evidence(changes[inside]) < least:
            break
        regions.append(region)
        changes[inside] = np.minimum(changes[inside], 0)
    return regions


def evidence(gains: np.ndarray) -> float:
    """A z-score: by how many standard errors the sum of `gains` is above zero."""
    return float(gains.sum() / np.sqrt(gains @ gains)) if gains.any() else 0.0


class _Points(Points):
    """Tries limits and slopes on the scale of the starts that got worse, which may be small."""

    price = 0.03  # a higher penalty on complexity, since those starts are few and often alike

    def __init__(self, starts: np.ndarray, changes: np.ndarray) -> None:
        super().__init__(starts)
        self._worse = Points(starts[changes > 0])

    def span(self, form: Form) -> tuple[float, float]:
        middle, spread = self._worse.span(form)
        return middle, max(spread, super().span(form)[1] / _MAX_ZOOM)


def _fit(points: Points, changes: np.ndarray, terms: int) -> list[Cut]:
    """Find the rules of one region, by refitting one rule at a time while the others stay fixed.

    Without noise, the square of the score is the fraction of the region that got worse, times the
    number of worse starts in it. Adding a start raises the score if its change is more than half of
    the region's mean, which is why the usual price is 0.5.
    """
    cuts: list[Cut | None] = [None] * _MAX_RULES
    kept = np.ones((_MAX_RULES, len(changes)), dtype=bool)
    best, most = list[Cut](), -np.inf
    for price in _PRICES:
        has_room = True
        for slot, old in enumerate(cuts):
            if old is None and not has_room:
                continue
            gains = _gains(changes, np.logical_and.reduce(kept), price)
            kept[slot], cuts[slot] = True, None
            others = np.logical_and.reduce(kept)
            gain, cut = Search(points, others, gains).best(terms, old.form if old else None)
            keeps = cut.keeps(points.columns)
            if gain > 0 and (changes[others & keeps] > 0).any():
                kept[slot], cuts[slot] = keeps, cut
            else:
                has_room = False
        needed = _needed([cut for cut in cuts if cut], points, changes)
        held = changes[np.all([cut.keeps(points.columns) for cut in needed], axis=0)].ravel()
        if (score := held.sum() / np.sqrt(len(held)) * _PER_RULE ** len(needed)) > most:
            best, most = needed, score
    return best


def _needed(cuts: list[Cut], points: Points, changes: np.ndarray) -> list[Cut]:
    """Drop the rules that add little or may only fit noise, and sort the rest by what they add."""
    while cuts:
        lost = ~np.array([cut.keeps(points.columns) for cut in cuts])
        inside, worth = ~np.logical_or.reduce(lost), []
        gains = _gains(changes, inside)
        for only in lost & (lost.sum(axis=0) == 1):
            is_real = evidence(-gains[only]) >= _LEAST_EVIDENCE
            worth.append(is_real * -gains[only].sum())
        cuts = [cuts[index] for index in np.argsort(worth, kind="stable")[::-1]]
        if min(worth) > _LEAST_GAIN * max(gains[inside].sum(), 0):
            break
        cuts.pop()
    return cuts


def _gains(changes: np.ndarray, inside: np.ndarray, price: float = 0.5) -> np.ndarray:
    """What each start adds to a region: its change, less `price` times the mean change `inside`."""
    held = changes[inside]
    return changes - min(price * max(held.mean(), (held > 0).mean() / 2), _HIGHEST_PRICE)
