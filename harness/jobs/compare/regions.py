"""Fits rules around the starts that got worse. These are guesses until fresh pairs confirm them."""

from collections.abc import Sequence

import numpy as np

from harness.methods.rule_fitting.forms import Cut, Form, as_rules
from harness.methods.rule_fitting.search import Points, Search
from harness.safe_sets.rules import Rules

MAX_REGIONS, _MAX_RULES = 4, 5
# For each sweep over the rules. The high ones split a region that spans two separate places.
_PRICES, _HIGHEST_PRICE = (0.5, 0.5, 1.3, 1.3, 0.5, 0.5), 0.7
_PER_RULE = 0.98  # of a region's score, so that the shorter of two alike is chosen
_FINEST = 10  # times finer than the starts' own spread
_LEAST_EVIDENCE = 3.0  # standard errors, for a rule to be worth reading
_LEAST_GAIN = 0.1  # of the region's, likewise


def fit_regions(
    starts: np.ndarray, changes: np.ndarray, names: Sequence[str], terms: int, least: float
) -> list[Rules]:
    """One after another, for as long as each has the `least` evidence on what is not yet held."""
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
    """How many standard errors their sum is above zero."""
    return float(gains.sum() / np.sqrt(gains @ gains)) if gains.any() else 0.0


class _Points(Points):
    """Limits and slopes are tried on the scale of the starts that got worse, which may be fine."""

    price = 0.03  # higher, since those are few and often alike

    def __init__(self, starts: np.ndarray, changes: np.ndarray) -> None:
        super().__init__(starts)
        self._worse = Points(starts[changes > 0])

    def span(self, form: Form) -> tuple[float, float]:
        middle, spread = self._worse.span(form)
        return middle, max(spread, super().span(form)[1] / _FINEST)


def _fit(points: Points, changes: np.ndarray, terms: int) -> list[Cut]:
    """Seeks the greatest sum of changes over the root of their number, a rule at a time.

    Without noise, its square is the share of the region that got worse, times the number that it
    holds. A start raises it if its change is more than half of the region's mean.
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
    """Less those that add little, or may only fit noise. The one that adds most comes first."""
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
    """Each change, less `price` times the mean of those `inside`."""
    held = changes[inside]
    return changes - min(price * max(held.mean(), (held > 0).mean() / 2), _HIGHEST_PRICE)
