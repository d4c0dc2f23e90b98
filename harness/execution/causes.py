"""Counts of failures by their cause."""

from collections import Counter
from collections.abc import Iterable, Mapping


def summed(parts: Iterable[Mapping[str, int] | None]) -> dict[str, int]:
    """The commonest first, in an order that does not depend on how the runs were cut up."""
    total = sum((Counter(part) for part in parts), Counter[str]())
    return dict(sorted(total.items(), key=lambda each: (-each[1], each[0])))


def cause_figures(causes: Mapping[str, int] | None, total: str) -> dict[str, str]:
    """Each cause's count, out of a `total` such as "200 runs"."""
    return {
        f"failed by {cause_in_words(cause)}": f"{count:,} of {total}"
        for cause, count in (causes or {}).items()
    }


def cause_in_words(cause: str) -> str:
    """Stored results and JSON keep the paper's name for the failure set."""
    return "entering the failure set" if cause == "entering C" else cause
