"""What results do not promise, in words."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

from harness.jobs.certification.certificate import Certificate
from harness.safe_sets.safe_set import CENTROIDS
from harness.stats.intervals import Rate
from harness.utils.display import listed
from harness.utils.notes import Note, as_note, caveat
from harness.utils.percentages import bound, percent

TOO_COARSE = 3  # if all the starts fail at under this many times ε, the user is told to lower ε


class Reported(Protocol):
    """The attributes of a result that the caveats depend on."""

    @property
    def tester(self) -> str: ...
    @property
    def settings(self) -> dict[str, Any]: ...
    @property
    def too_coarse(self) -> bool: ...
    @property
    def notes(self) -> Sequence[str]: ...
    def limits(self, *, brief: bool) -> list[Note]: ...


def caveats_of(
    results: Sequence[Reported], *, brief: bool = False, rates: Mapping[str, Rate] | None = None
) -> list[str]:
    """What results at one ε do not promise, with nothing said twice.

    `rates` has each tester's failure rate from all the starts, if that was measured.
    """
    caveats = [note for each in results for note in each.limits(brief=brief)]
    if coarse := [each.tester for each in results if each.too_coarse]:
        epsilon = results[0].settings["epsilon"]
        whose = f" against {listed(list(map(repr, coarse)))}" * (len(results) > 1)
        most = f"an estimated {percent(min(TOO_COARSE * epsilon, 1))} or less"
        often = f"{most}, which is no more than {TOO_COARSE} times"
        if rates and all(name in rates for name in coarse):
            often = f"about {listed([percent(rates[name].rate) for name in coarse])}, compared with"
        text = (
            f"Even with no start excluded, the failure rate{whose} is {often} the bound of "
            f"{bound(epsilon)}. So the set says little about where the danger is, and a smaller "
            "epsilon would say more."
        )
        caveats.append(caveat("too-coarse", text))
    return list(dict.fromkeys([*caveats, *(as_note(n) for each in results for n in each.notes)]))


def rates_above_the_bound(
    certificate: Certificate, failure: Rate | None, edge: Rate | None, leaving: Rate | None
) -> Iterator[Note]:
    """Why a measured rate in the printout may be above the bound."""

    def is_above(rate: Rate | None) -> bool:
        return rate is not None and rate.rate > certificate.epsilon

    def is_shown_above(rate: Rate | None) -> bool:
        return rate is not None and rate.low > certificate.epsilon

    limit = f"the bound of {bound(certificate.epsilon)}"
    if is_above(failure):
        if CENTROIDS in certificate.starts:
            why = "The bound is only for the centroids, and states between them fail more often."
        elif is_shown_above(failure):
            why = "That is more than chance explains, so validate the set before you rely on it."
        else:
            why = "Chance can explain that, in so few runs."
        text = f"From starts anywhere in the set, {failure} failed, which is above {limit}. {why}"
        yield caveat("failure-rate", text, explains_a_rate=not is_shown_above(failure))
    if is_above(edge) and edge != failure:
        text = (
            f"Runs from the riskiest starts, at the edge of the set, failed more often than {limit}"
        )
        if len(certificate.starts) > 1:
            is_chance = not is_shown_above(edge)
            text += f". {'Chance can' if is_chance else 'Chance alone does not'} explain that."
        else:
            text += ", which is only an average."
            text += " To certify the edge too, give edge_share." * (certificate.event == "failure")
        yield caveat("edge-rate", text, explains_a_rate=True)
    if is_above(leaving):
        text = f"Runs left the set more often than {limit}, " + (
            "which is only on failing. A run may leave the set and not fail."
            if certificate.event == "failure"
            else "which is for starts at the centroids and not anywhere in the set."
        )
        yield caveat("leaving-rate", text, explains_a_rate=True)
