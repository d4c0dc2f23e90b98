"""Counts of failures by their cause."""

from collections import Counter
from collections.abc import Iterable, Mapping


def summed(parts: Iterable[Mapping[str, int] | None]) -> dict[str, int]:
    """The commonest first, in an order that does not depend on how the runs were cut up."""
    total = sum((Counter(part) for part in parts), Counter[str]())
    return dict(sorted(total.items(), key=lambda each: (-each[1], each[0])))


def cause_figures(causes: Mapping[str, int] | None) -> dict[str, str]:
    return {f"failures by {cause}": f"{count:,}" for cause, count in (causes or {}).items()}
