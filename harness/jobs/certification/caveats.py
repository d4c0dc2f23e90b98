"""What results do not promise, in words."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from harness.jobs.certification.certificate import Certificate
from harness.jobs.certification.follow_up import TOO_COARSE
from harness.safe_sets.safe_set import CENTROIDS
from harness.stats.intervals import Rate
from harness.utils.notes import Note, as_note, caveat


class Reported(Protocol):
    """What is read of a result."""

    @property
    def tester(self) -> str: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def too_coarse(self) -> bool: ...
    @property
    def notes(self) -> Sequence[str]: ...
    def limits(self, *, brief: bool) -> list[Note]: ...


def caveats_of(results: Sequence[Reported], *, brief: bool = False) -> list[str]:
    """What results at one ε do not promise, with nothing said twice."""
    caveats = [note for each in results for note in each.limits(brief=brief)]
    if coarse := ", ".join(f"'{each.tester}'" for each in results if each.too_coarse):
        text = (
            f"Against {coarse}, ε = {results[0].settings['epsilon']:g} is too coarse to say "
            f"much: even with nothing excluded, runs fail at no more than about {TOO_COARSE}ε."
        )
        caveats.append(caveat("too-coarse", text))
    return list(dict.fromkeys([*caveats, *(as_note(n) for each in results for n in each.notes)]))


def rates_above_the_bound(
    certificate: Certificate, failure: Rate | None, edge: Rate | None, leaving: Rate | None
) -> Iterator[Note]:
    """Why a measured rate that is shown may be above ε."""

    def is_above(rate: Rate | None) -> bool:
        return rate is not None and rate.rate > certificate.epsilon

    reasons = {}
    if is_above(failure):
        reasons["failure"] = (
            "The failure rate from anywhere in the set is above ε, because the bound is only "
            "for starts at centroids: states between them fail more often."
            if CENTROIDS in certificate.starts
            else "The measured failure rate in the set is above ε. It is from a small separate "
            "sample, so read its interval: unless all of that is above ε, the two agree."
        )
    if is_above(edge) and edge != failure:
        reasons["edge"] = (
            "The failure rate at the edge is above ε, because the bound is an average "
            "over the whole set."
        )
        if certificate.event == "failure":
            reasons["edge"] += " For a learned set, edge_share makes it hold at the edge too."
        if len(certificate.starts) > 1:
            reasons["edge"] = (
                "The measured failure rate at the edge is above ε. It is from a small separate "
                "sample, so read its interval."
            )
    if is_above(leaving):
        reasons["leaving"] = "The rate of leaving the set is above ε, because " + (
            "the bound is on failing, and a run may leave the set without failing."
            if certificate.event == "failure"
            else "it is from starts anywhere in the set, and the bound is for centroids."
        )
    return (caveat(f"{of}-rate", text, explains_a_rate=True) for of, text in reasons.items())
