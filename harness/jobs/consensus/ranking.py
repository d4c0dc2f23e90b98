"""Testers in order of aggressiveness."""

from collections.abc import Mapping
from dataclasses import dataclass

from harness.stats.intervals import Rate
from harness.storage.codec import stored


@stored("rank")
@dataclass(frozen=True)
class Rank:
    tester: str
    rate: Rate  # of failure, from all the starts
    place: int
    tied: bool

    def __str__(self) -> str:
        return f"{self.place}{' (tied)' if self.tied else ''}"


def rank(rates: Mapping[str, Rate]) -> list[Rank]:
    """The strongest first. Testers tie unless their confidence intervals are apart."""
    order = sorted(rates, key=lambda tester: -rates[tester].rate)
    places = [1]
    for index in range(1, len(order)):
        above = min(rates[tester].low for tester in order[:index])
        below = max(rates[tester].high for tester in order[index:])
        places.append(index + 1 if above > below else places[-1])
    return [
        Rank(tester, rates[tester], place, places.count(place) > 1)
        for tester, place in zip(order, places, strict=True)
    ]
