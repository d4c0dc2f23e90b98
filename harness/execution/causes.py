"""Adds up the numbers of failures by cause, and formats them for a result's table."""

from collections import Counter
from collections.abc import Iterable, Mapping


def summed(parts: Iterable[Mapping[str, int] | None]) -> dict[str, int]:
    """The total for each cause, commonest first. Ties are sorted by name, to be repeatable."""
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
