"""The demo's findings, told as three questions and their answers. Every figure is measured."""

import numpy as np

from harness import Consensus
from harness.execution.request import Traces
from harness.utils.display import listed
from harness.utils.percentages import bound, confidence, percent
from safegym import Scenario

_SCENE = (
    "Two robots share a floor. The one under test drives to a goal, and uses a control barrier "
    "function to keep clear of the other. A tester drives the other: 'cbf' goes to a goal of its "
    "own, 'predictive' gives chase, and 'rl' was trained to cause collisions. A start is where the "
    "robots are and how fast they move. A run lasts 10 seconds, and fails if they collide."
)
_SAMPLED_STARTS = 200_000


def story_of(careful: Consensus, late: Consensus) -> dict[str, list[str]]:
    """Paragraphs under their headings."""
    return {
        "": [_SCENE],
        "1. Where is a careful robot safe?": _where_it_is_safe(careful),
        "2. Does that depend on the tester?": _of_the_careful_robot(careful),
        "3. What about a robot that gives way late?": _of_the_late_robot(late),
    }


def _where_it_is_safe(careful: Consensus) -> list[str]:
    common, settings = careful.common, careful.settings
    if not common.certified:
        return [common.claim()]
    answer = (
        f"From {percent(1 - common.excluded_share)} of the starts. With "
        f"{confidence(settings['beta'])} confidence, at most {bound(settings['epsilon'])} of the "
        "runs from that set collide, whichever of the three testers drives."
    )
    starts = careful.system.domain.sample(np.random.default_rng(0), _SAMPLED_STARTS)
    if not len(excluded := starts[~careful.safe_set.contains(starts)]):
        return [answer]
    offsets, velocities = excluded[:, :2], excluded[:, 4:] - excluded[:, 2:4]
    gap = np.median(np.linalg.norm(offsets, axis=1)) - Scenario().collision_distance
    are_closing = (offsets * velocities).sum(axis=1) < 0
    return [
        f"{answer} In the starts that are left out, the robots are typically {gap:.2f} m from "
        f"touching, and in {are_closing.mean():.0%} of them they are moving toward each other."
    ]


def _of_the_careful_robot(careful: Consensus) -> list[str]:
    paragraphs = [" ".join(careful.answer()[:2]), _collisions_from_all_starts(careful)]
    traces = Traces.join([each.counterexamples.traces for each in careful.results.values()])
    if careful.verdict == "consensus" and len(traces):
        paragraphs[-1] += (
            " They agree because this robot's collisions are decided by the start. Half of them "
            f"come within {_median_seconds(traces)} s, before a tester can make a difference."
        )
    return paragraphs


def _of_the_late_robot(late: Consensus) -> list[str]:
    kept = [
        f"{percent(1 - result.excluded_share) if result.certified else 'none'} against '{name}'"
        for name, result in late.results.items()
    ]
    sets = (
        f"At a bound of {bound(late.settings['epsilon'])}, the starts that could be certified were "
        f"{listed(kept)}."
    )
    paragraphs = [f"{late.verdict_sentence()} {sets}", _collisions_from_all_starts(late)]
    worst = max(late.cross_checks, key=lambda check: check.worst.rate, default=None)
    if late.verdict == "no-consensus" and worst and len(worst.counterexamples.traces):
        paragraphs[-1] += (
            " This robot lets the gap get so small that one control step of 0.1 s can close it. A "
            "tester that goes its own way seldom comes that near, but one that gives chase does. "
            f"Half of the collisions with '{worst.tester}' come after "
            f"{_median_seconds(worst.counterexamples.traces)} s of pursuit. Testing with "
            f"'{worst.owner}' alone would have missed them."
        )
    return paragraphs


def _collisions_from_all_starts(comparison: Consensus) -> str:
    rates = {rank.tester: rank.rate for rank in comparison.ranking}
    each = [f"{percent(rates[name].rate)} against '{name}'" for name in comparison.results]
    runs = comparison.ranking[0].rate.runs
    return f"From all the starts, in {runs:,} runs each, it collided in {listed(each)}."


def _median_seconds(traces: Traces) -> str:
    return f"{np.median(traces.steps) * Scenario().dt:.2g}"
