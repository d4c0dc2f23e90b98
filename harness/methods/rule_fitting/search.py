"""Finds the one rule that gains most. Each point has a gain, which counts if the rule keeps it."""

from collections.abc import Iterable, Iterator
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from harness.methods.rule_fitting.forms import (
    LIMIT_SLACK,
    Cut,
    Form,
    Shape,
    Term,
    power_of_ten,
    roundest,
)

_PROBES = 400  # points on which the spread of a form is measured
_STEPS = 100  # a limit moves in steps of at most this part of that spread
_LEAST_BAND = 0.03  # of that spread; a narrower one is mostly noise
_BINS = 16
_MOST_DIMS, _PAIRS = 32, 4  # that are screened in pairs, and that are then searched
_SLOPES = 0.12, 0.3, 0.6, 1.0, 1.7, 3.3, 8.0  # where both terms have the same spread
_NUDGES = 0.75, 0.9, 1.1, 1.33
_PAIR_SHAPES: list[tuple[Shape, Shape]] = [
    ("plain", "plain"),
    ("abs", "plain"),
    ("plain", "abs"),
    ("square", "square"),
]


class Found(NamedTuple):
    gain: float  # over having no rule
    cut: Cut


class Points:
    """What every search among the same points shares."""

    price = 0.01  # the part of its gain that a rule pays for each unit of complexity

    def __init__(self, points: np.ndarray) -> None:
        self.columns = np.ascontiguousarray(points.T, dtype=float)
        self.probes = self.columns[:, :: max(len(points) // _PROBES, 1)].copy()
        self.dims = [dim for dim, column in enumerate(self.probes) if np.ptp(column) > 0]
        # Finer towards each end, where most rules cut.
        levels = (1 - np.cos(np.linspace(0, np.pi, _BINS + 1)[1:-1])) / 2
        edges = np.quantile(self.columns, levels, axis=1).T
        self.bins = np.array(list(map(np.searchsorted, edges, self.columns)), dtype=np.uint8)
        self._middles = [roundest((e[0] + e[-1]) / 2, (e[-1] - e[0]) / 40) for e in edges]

    def term(self, dim: int, shape: Shape) -> Term:
        return Term(dim, shape, 0.0 if shape == "plain" else self._middles[dim])

    def span(self, form: Form) -> tuple[float, float]:
        """The middle of nearly all of its values, and their spread."""
        values = np.sort(form.values(self.probes))
        low, high = values[len(values) // 50], values[-1 - len(values) // 50]
        low, high = (low, high) if low < high else values[[0, -1]]
        return (low + high) / 2, max(high - low, 1e-9 * abs(high)) or 1.0


class Search:
    """Among the points that are `inside` the other rules."""

    def __init__(self, points: Points, inside: np.ndarray, gains: np.ndarray) -> None:
        self._points, self._gains = points, gains[inside]
        self._columns = points.columns.compress(inside, axis=1)
        self._bins = points.bins.compress(inside, axis=1)

    def best(self, terms: int, known: Form | None) -> Found:
        """A rule of at most `terms` terms. A `known` form is tried too."""
        best = self._best_of(Form((Term(dim),)) for dim in self._points.dims)
        rivals = [best, self._polished(self._best_of([known]))] if known else [best]
        if terms > 1 and len(self._points.dims) > 1:
            own = [term.dim for term in known.terms[:2]] if known else []
            pairs = dict.fromkeys([*self._likely_pairs(), *combinations(own, 2)])
            forms = (form for pair in pairs for form in self._of_pair(*pair))
            rivals.append(self._polished(self._best_of(forms)))
        best = max(rivals, key=self._worth)
        while 1 < len(best.cut.form.terms) < min(terms, len(self._points.dims)):
            longer = self._polished(self._best_of(self._extended(best.cut.form)))
            if self._worth(longer) <= self._worth(best):
                break
            best = longer
        return best

    def _worth(self, found: Found) -> float:
        return found.gain * (1 - self._points.price) ** found.cut.form.complexity

    def _best_of(self, forms: Iterable[Form]) -> Found:
        return max((found for form in forms for found in self._scan(form)), key=self._worth)

    def _scan(self, form: Form) -> Iterator[Found]:
        """The best round limit on each side, and then the best band to keep or to leave out."""
        middle, spread = self._points.span(form)
        step = power_of_ten(spread / _STEPS)
        first, count = np.floor((middle - 1.5 * spread) / step), int(3 * spread / step)
        places = form.values(self._columns) * (1 / step) + (1 - LIMIT_SLACK - first)
        places = places.clip(0, count, out=places).astype(np.intp)
        sums = np.bincount(places, self._gains, count + 1).cumsum()
        below, total = sums[:-1], sums[-1]  # the gain up to each limit
        for sign, gains in ((1, below - total), (-1, -below)):
            ties = np.flatnonzero(gains == gains.max())
            limit = (first + ties[len(ties) // 2] + LIMIT_SLACK) * step
            yield Found(gains[ties[0]], Cut(form, sign, limit, step))
        if form.centre is not None or not form.is_linear:
            return
        one_sided = max(below.max() - total, -below.min(), 0)
        for signed, lost in ((below, total), (-below, 0)):
            bands = signed - np.minimum.accumulate(signed)
            low = signed[: (high := bands.argmax()) + 1].argmin()
            is_wide = (high - low) * step > _LEAST_BAND * spread
            if is_wide and bands[high] - lost > (1 + self._points.price) * one_sided:
                centre = roundest((first + (low + high) / 2) * step, (high - low) * step / 40)
                yield from self._scan(form._replace(centre=centre))

    def _likely_pairs(self) -> list[tuple[int, int]]:
        """Those whose table of gains has most in its losing cells."""

        def loss(cells: np.ndarray) -> float:
            return float(np.bincount(cells, self._gains).clip(max=0).sum())

        def unevenness(dim: int) -> float:
            sums = np.bincount(self._bins[dim], self._gains - self._gains.mean())
            return -float(np.abs(sums).sum())

        bins, dims = self._bins, sorted(self._points.dims, key=unevenness)[:_MOST_DIMS]
        losses = {(i, j): loss(bins[i] * _BINS + bins[j]) for i, j in combinations(sorted(dims), 2)}
        return sorted(losses, key=losses.__getitem__)[:_PAIRS]

    def _of_pair(self, this: int, that: int) -> Iterator[Form]:
        for shapes in _PAIR_SHAPES:
            first, second = map(self._points.term, (this, that), shapes)
            yield from self._joined(Form((first,)), second, _SLOPES)

    def _extended(self, form: Form) -> Iterator[Form]:
        for dim in sorted({*self._points.dims} - {term.dim for term in form.terms}):
            yield from self._joined(Form(form.terms), Term(dim), _SLOPES[:4])

    def _joined(self, form: Form, term: Term, slopes: Iterable[float]) -> Iterator[Form]:
        ratio = self._points.span(form)[1] / self._points.span(Form((term,)))[1]
        for slope, sign in product(slopes, (1, -1)):
            factor = roundest(sign * slope * ratio, 0.1 * slope * ratio)
            yield Form((*form.terms, term._replace(factor=factor)))

    def _polished(self, best: Found) -> Found:
        """With each factor nudged, to at most two digits."""
        for index in 2 * list(range(1, len(best.cut.form.terms))):
            terms = best.cut.form.terms
            factors = [nudge * terms[index].factor for nudge in _NUDGES]
            nudged = (terms[index]._replace(factor=roundest(f, 0.046 * abs(f))) for f in factors)
            forms = (Form((*terms[:index], term, *terms[index + 1 :])) for term in nudged)
            best = max(best, self._best_of(forms), key=self._worth)
        return best
