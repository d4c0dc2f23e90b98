"""The note that reports how many warm-ups failed.

With `warm_up`, a start is the state that the subject reaches by running alone for a while. A
warm-up that fails gives no start, so those failures would otherwise appear in no failure rate.
"""

from collections import Counter

from harness.domain.starts.warm_ups import BROKE, ENDED, FAILED, NOT_JUDGED
from harness.stats.intervals import Rate
from harness.utils.display import listed
from harness.utils.notes import Note, caveat
from harness.utils.percentages import percent


def warm_up_notes(endings: Counter[str]) -> list[Note]:
    if not (made := endings.total()):
        return []
    rate = Rate.from_counts(endings[FAILED] + endings[BROKE], made)
    others = [f"{endings[how]:,} {how}" for how in (BROKE, ENDED) if endings[how]]
    if endings[NOT_JUDGED]:
        lost = [f"{endings[FAILED]:,} failed in other ways"] * bool(endings[FAILED]) + others
        text = (
            "No requirement or failed_run is judged in a warm-up, so how often the subject fails "
            f"there is not known. Of {made:,} warm-ups, {listed(lost or ['each gave a start'])}."
        )
    else:
        text = (
            f"Of {made:,} warm-ups, {listed([f'{endings[FAILED]:,} failed', *others])}. That is a "
            f"failure rate of {percent(rate.rate)}, in addition to the other rates given here."
        )
    text += (
        " Each start is one random moment of normal operation, so a claim about starts does not "
        "hold for every step of a long run."
    )
    facts = {"failed": endings[FAILED], "broke": endings[BROKE], "ended_early": endings[ENDED]}
    return [caveat("warm-ups", text, warm_ups=made, not_judged=endings[NOT_JUDGED], **facts)]
