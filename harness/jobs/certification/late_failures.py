"""The warning that runs were still failing when the horizon cut them off."""

import math
from collections.abc import Sequence

from harness.domain.domain import Domain
from harness.jobs.certification.certificate import Certificate
from harness.safe_sets.safe_set import CENTROIDS
from harness.utils.notes import Note, caveat

LATE_FAILURES = "late-failures"  # the topic of the note

_LAST_PART = 0.2  # of the horizon
_LEAST_RUNS, _NOTABLE_FRACTION = 3, 0.02


def last_steps(horizon: int) -> int:
    """How many steps at the end of a run count as late."""
    return math.ceil(_LAST_PART * horizon)


def late_failure_notes(
    certificate: Certificate | None, domain: Domain, by_step: Sequence[int], runs: int
) -> list[Note]:
    """`by_step` counts the failures among `runs` at steps 1, 2 and so on.

    Late failures matter if they are a notable fraction of all failures, or if one more horizon at
    their pace would add ε. A single step has no early part to compare its end with.
    """
    if certificate is None or (horizon := certificate.horizon) < 2:
        return []
    stays_in_the_set = certificate.event != "failure" and domain.outside != "clip"
    if stays_in_the_set and CENTROIDS not in certificate.starts:
        return []  # runs from anywhere in the set stay in it, so the late failures began outside
    steps = last_steps(horizon)
    late, failures = sum(by_step[horizon - steps :]), sum(by_step)
    notable = min(_NOTABLE_FRACTION * failures, certificate.epsilon * runs * steps / horizon)
    if late < max(notable, _LEAST_RUNS):
        return []
    when = f"last {steps:,} of the {horizon:,} steps" if steps > 1 else "last step"
    text = (
        f"The horizon may be too short: {late:,} of {failures:,} failures came in the {when}. "
        "Starts in the set may fail soon after it. To find out, validate the set on "
        "system.replace(horizon=...) with a longer one."
    )
    return [
        caveat(LATE_FAILURES, text, late=late, failures=failures, last_steps=steps).with_warning(
            "runs were still failing in the last steps before the horizon, so starts in the set "
            "may fail after it. Use a longer horizon, or ask method 'learned' for a set that runs "
            "stay in, with event='failure-or-leaving'."
        )
    ]
