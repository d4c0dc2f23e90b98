"""Checks that two versions face the same test: the same starts, and the same meaning of failure.

Otherwise a difference in their failure rates would say nothing about the versions. Lesser
differences, such as in the disturbance, are allowed with a note.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.domain.starts.base import Accept
from harness.jobs.compare.pairs import NEW, OLD
from harness.simulation.system import System
from harness.simulation.testers.adapters import PolicyTester
from harness.storage.codec import encode
from harness.utils.errors import InputError
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import Note, assumption, caveat
from harness.utils.seeding import global_generators_restored

# How many starts and states are compared, how many boundary points are found, and in how many
# bisection steps.
_STARTS, _STATES, _EDGES, _HALVINGS = 200, 3000, 40, 20
_REACHES = 0.0, 0.02, 0.2, 1.0, 10.0  # how far beyond the box states are drawn, in box widths
# The most rays along the axes, and the distances along each, in box widths.
_RAYS, _ALONG_A_RAY = 100, np.append(0, 2.0 ** np.arange(-1, 21))
_OTHER_DISTURBANCE = "the tester does not act on the two versions in the same way."


def refuse_other_tests(old: System, new: System) -> None:
    """Raise if the two systems differ in their starts or in what counts as failure."""
    with global_generators_restored():
        differs = next(_differences(old, new), None)
    if differs:
        raise InputError(
            f"the two systems differ in {differs}, so their failure rates cannot be compared. To "
            "keep everything else the same, make the new one with old.replace(...)."
        )


def _differences(old: System, new: System) -> Iterator[str]:
    """Phrases that complete "the two systems differ in", with the cheapest tests first."""
    this, that = old.domain, new.domain
    if old.has_steps != new.has_steps:
        yield "their kind (only one is a function; check(system, against=function) compares those)"
    if this.names != that.names:
        yield f"their dimensions ({', '.join(this.names)} against {', '.join(that.names)})"
    if old.horizon != new.horizon:
        yield f"what failure is (a horizon of {old.horizon} against {new.horizon} steps)"
    if not _have_the_same_starts(this, that):
        warm_up = "; each subject's warm_up ends in different states" * bool(
            this.distribution.warm_ups()
        )
        yield f"their starts (the box, the distribution or the ranges that vary{warm_up})"
    if (said := [system.record.failure for system in (old, new)])[0] != said[1]:
        yield f"what failure is ({said[0]}, against {said[1]})"
    if (this.outside, this.periodic) != (that.outside, that.periodic):
        yield "what failure is (outside or periodic)"
    causes = [[s.judge.step_causes, s.judge.run_causes, s.judge.goal] for s in (old, new)]
    if fingerprint(causes[0], thorough=True) != fingerprint(causes[1], thorough=True):
        yield (
            "what failure is (give both the same failed_info, failed_step, failed_run and "
            "must_succeed)"
        )
    if not _have_the_same_failure_set(this, that):
        yield "what failure is (their failure sets)"
    if _judge_for_themselves(old, new) and not _have_the_same_margin(old, new):
        yield "what failure is (the states where their environments' margins reach 0)"
    if not _draw_the_same_starts(this, that):
        yield "their starts (the same seed gives them different ones)"


def _have_the_same_starts(this: Domain, that: Domain) -> bool:
    stated = [encode([d.low, d.high, d.distribution.support], {}) for d in (this, that)]
    return stated[0] == stated[1] and this.starts_are_seeds == that.starts_are_seeds


def _draw_the_same_starts(this: Domain, that: Domain) -> bool:
    these, those = (each.sample(np.random.default_rng(0), _STARTS) for each in (this, that))
    return np.array_equal(these, those)


def _have_the_same_failure_set(this: Domain, that: Domain) -> bool:
    if this.predicate is that.predicate is None:
        return bool(encode(this.failure, {}) == encode(that.failure, {}))
    return _agree(this.in_failure, that.in_failure, this)


def _judge_for_themselves(old: System, new: System) -> bool:
    """Whether two different environments each report their own failures."""
    return _differ_in(old, new, "env", "env_kwargs") and bool(old.judge.step_causes)


def _differ_in(old: System, new: System, *arguments: str) -> bool:
    these, those = ([each.code.get(name) for name in arguments] for each in (old, new))
    return fingerprint(these) != fingerprint(those)


def _have_the_same_margin(old: System, new: System) -> bool:
    """Compare the states at which each environment's own margin to failure reaches zero."""
    this, that = old.judge.margins, new.judge.margins
    if this is None or that is None:
        return this is that
    return _agree(lambda states: this(states) <= 0, lambda states: that(states) <= 0, old.domain)


def _agree(this: Accept, that: Accept, box: Domain) -> bool:
    """Whether two predicates give the same answers on many states.

    Their digests cannot be compared instead, because a predicate may hold the whole simulator. The
    states include some on either side of the first one's boundary, where a small difference would
    show.
    """
    rng = np.random.default_rng(0)
    reach = rng.choice(_REACHES, (_STATES, 1)) * box.scale
    states = rng.uniform(box.low - reach, box.high + reach)
    is_in = _answers(this, states)
    inside, outside = (states[is_in == answer][:_EDGES] for answer in (1, 0))
    if len(inside) and len(outside):
        inside, outside = (np.resize(each, (_EDGES, box.dimensions)) for each in (inside, outside))
        states = np.vstack([states, _at_the_edge(this, inside, outside)])
    states = np.vstack([states, _along_each_axis(this, box, rng)])
    return np.array_equal(_answers(this, states), _answers(that, states))


def _along_each_axis(holds: Accept, box: Domain, rng: np.random.Generator) -> np.ndarray:
    """States along rays from one start, in which only one dimension changes.

    Random states can miss a limit that is far outside the box, because they cross another limit
    first.
    """
    rays = rng.permutation(2 * box.dimensions)[:_RAYS]
    directions = (np.arange(box.dimensions) == rays[:, None] // 2) * (-1) ** rays[:, None]
    states = box.sample(rng, 1) + _ALONG_A_RAY[:, None, None] * directions * box.scale
    flat = states.reshape(-1, box.dimensions)
    is_in = _answers(holds, flat).reshape(states.shape[:2]) == 1
    if not (enters := is_in[1:] & ~is_in[:-1]).any():
        return flat
    return np.vstack([flat, _at_the_edge(holds, states[1:][enters], states[:-1][enters])])


def _at_the_edge(holds: Accept, inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
    """Bisect between each inside and outside state, to get one just on either side of the edge."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        is_inside = _answers(holds, middle)[:, None] == 1
        inside, outside = np.where(is_inside, [middle, outside], [inside, middle])
    return np.vstack([inside, outside])


def _answers(holds: Accept, states: np.ndarray) -> np.ndarray:
    """The predicate's answer for each state, as 1 or 0. It is -1 for a state on which it raises."""
    try:
        with np.errstate(all="ignore"):
            return holds(states).astype(int)
    except Exception:
        if len(states) == 1:
            return np.array([-1])
        return np.concatenate([_answers(holds, half) for half in np.array_split(states, 2)])


def fairness_notes(systems: Mapping[str, System], tester: Any) -> list[Note]:
    """Notes on differences that may favour one version, but are no reason to refuse the job."""
    old, new = systems[OLD], systems[NEW]
    notes = _notes_on_trained_tester(systems, tester)
    if old.action_space != new.action_space:
        text = (
            f"The tester acts in {old.action_space} on the old version and in {new.action_space} "
            "on the new, so a difference may come from that."
        )
        notes.append(caveat("other-disturbance", text).with_warning(_OTHER_DISTURBANCE))
    elif _differ_in(old, new, "disturb"):
        text = (
            "The tester's actions reach each version through another `disturb` or push, so a "
            "difference may come from that."
        )
        notes.append(caveat("other-disturbance", text).with_warning(_OTHER_DISTURBANCE))
    if old.record.stress != new.record.stress:
        said = [each.record.stress or "There is none." for each in (old, new)]
        text = (
            "The versions are under different stress, so a difference may come from that. "
            f"Old: {said[0]} New: {said[1]}"
        )
        notes.append(
            caveat("other-stress", text).with_warning(
                "the versions were tested under different stress."
            )
        )
    if _judge_for_themselves(old, new):
        text = (
            "The two environments differ, and each reports its own failures. They are assumed to "
            "mean the same by them."
        )
        notes.append(assumption("same-failure", text))
    if not old.has_steps:
        text = "Each function decides for itself what failure is. They are assumed to agree on it."
        notes.append(assumption("same-failure", text))
    return notes


def _notes_on_trained_tester(systems: Mapping[str, System], tester: Any) -> list[Note]:
    """A tester that was trained on one version knows its weaknesses, and not the other's."""
    while not (hasattr(tester, "trained_on") or isinstance(tester, PolicyTester)):
        if (tester := getattr(tester, "tester", getattr(tester, "policy", None))) is None:
            return []
    digest = getattr(tester, "trained_on", None)
    match [version for version, system in systems.items() if system.identity == digest]:
        case [version]:
            text = (
                f"The tester was trained on the {version} version, and is unfair to it: it knows "
                f"that one's weaknesses, so the new version may look "
                f"{'better' if version == OLD else 'worse'} than it is. Compare under a tester "
                "trained on the other too, or use 'planner', which adapts to each."
            )
            return [
                caveat("unfair-tester", text, trained_on=version).with_warning(
                    "the tester was trained on one of the versions, so the comparison is unfair to "
                    "that one."
                )
            ]
        case []:
            text = (
                "The tester is a trained policy. If it was trained on one of these versions, it "
                "is unfair to that one, and the other looks better than it is."
            )
            return [caveat("unfair-tester", text, trained_on=None)]
    return []
