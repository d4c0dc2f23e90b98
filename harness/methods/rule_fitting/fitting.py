"""Fits several rules together, by refitting each in turn while the others are held.

A rule gains by leaving out bad points and pays a price for each good one that it leaves out. The
price is lowered until the rules keep few enough bad points.
"""

import numpy as np

from harness.methods.rule_fitting.forms import Cut
from harness.methods.rule_fitting.search import Points, Search

_FALL, _LAST_FALL = 0.5, 0.8  # of the price of a good point: in a sweep, and near the end
_LEAST_PRICE = 1.5  # times the odds of a bad point inside; at 1 it would pay to keep nothing
_LEAST_GAIN = 0.002  # of the worth of the good points inside, for a rule to be worth reading
_MOST_SWEEPS = 24


def fit_cuts(
    points: np.ndarray,
    bad: np.ndarray,
    weights: np.ndarray,
    rate: float,
    max_rules: int,
    terms: int,
) -> list[Cut]:
    """Rules that keep many good `points` (n, d), with at most the fraction `rate` of bad ones.

    `bad` is a probability for each point. Where no rules reach `rate` they come as near as they
    can. The one that leaves out most is first.
    """
    good, bad = weights * (1 - bad), weights * bad
    if not (good.any() and bad.any() and (table := Points(points)).dims):
        return []
    cuts: list[Cut | None] = [None] * max_rules
    kept = np.ones((max_rules, len(points)), dtype=bool)
    wanted, odds = rate / (1 - rate), bad.sum() / good.sum()
    price = max(1.0, 2 * odds)  # of a good point, in bad ones
    for _ in range(_MOST_SWEEPS):
        if odds <= wanted:
            break
        _sweep(table, cuts, kept, price * good, bad, terms)
        inside = kept.all(axis=0)
        before, odds = odds, bad[inside].sum() / good[inside].sum()
        if odds > 0.98 * before and price <= _LEAST_PRICE * before:
            break
        price = max(
            price * np.clip(wanted / max(odds, 1e-300), _FALL, _LAST_FALL), _LEAST_PRICE * odds
        )
    return [cut for slot in np.argsort(kept @ weights, kind="stable") if (cut := cuts[slot])]


def _sweep(
    points: Points,
    cuts: list[Cut | None],
    kept: np.ndarray,
    good: np.ndarray,
    bad: np.ndarray,
    terms: int,
) -> None:
    """Replace each of `cuts`, and its row of `kept`, with the best one given the others."""
    has_room = True
    for slot, old in enumerate(cuts):
        if old is None and not has_room:
            continue
        kept[slot] = True
        inside = np.logical_and.reduce(kept)
        gain, cut = Search(points, inside, good - bad).best(terms, old.form if old else None)
        keeps = cut.keeps(points.columns)
        if gain > _LEAST_GAIN * good[inside].sum() and good[inside & keeps].any():
            cuts[slot], kept[slot] = cut, keeps
        else:
            cuts[slot], has_room = None, False
