"""Tests the condition of the paper's Theorem 4: do the testers take the same critical actions?

An action is critical if it can lead out of the set in one step. Testers that take the same ones
find the same set, but others may agree too, and a sample is no proof. So this only helps to explain
a verdict, and never decides one. The first tester is called the nominal one.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, Literal

import numpy as np

from harness.domain.domain import Domain
from harness.execution.planning import planner_in
from harness.execution.request import Job
from harness.execution.run_counter import RunCounter
from harness.execution.simulator import Simulator
from harness.jobs.consensus.action_cells import ActionCells
from harness.safe_sets.boundary import states_near_boundary
from harness.safe_sets.safe_set import SafeSet
from harness.stats import p_values
from harness.storage.codec import added_later, stored
from harness.utils.errors import InputError, RunError, summarise
from harness.utils.options import Count, Natural, Options
from harness.utils.seeding import global_generators_restored, run_seeds

Cell = tuple[int, ...]

_PROBES_PER_ACTION = 2  # with different seeds: an action is critical if it can lead outside
_EXAMPLES_PER_CELL = 2
_FALSE_WITNESS = 0.01  # the chance that testers with the same actions yield any witness
_MAX_WITNESSES = 20


class ConditionSettings(Options):
    condition_states: Natural = 40  # 0 skips the check
    condition_samples: Count = 500  # actions drawn from each tester at each state
    condition_bins: Count = 5


@stored("witness")
@dataclass(frozen=True)
class Witness:
    """`action` leads out of the set from `state`. One tester took it; the other, none like it."""

    state: list[float]
    action: list[float]
    taken_by: str
    never_by: str
    times: int  # that `taken_by` acted in this cell
    led_to: list[float] | None = added_later(None)
    failed: bool | None = added_later(None)  # there; otherwise it only left the set

    def ending(self, domain: Domain) -> str:
        where = "to failure" if self.failed else "out of the set"
        return f"{where}, at {domain.in_words(self.led_to)}" if self.led_to else where


@stored("condition")
@dataclass(frozen=True)
class Condition:
    """One tester against the nominal one, at the boundary of the nominal tester's set."""

    tester: str
    nominal: str
    status: Literal["holds", "fails", "not tested"]
    explanation: str
    states: int = 0
    critical_states: int = 0
    witnesses: list[Witness] = field(default_factory=list)


@dataclass
class _Probe:
    """One state: what each tester did there, and which actions proved critical."""

    state: np.ndarray
    counts: dict[str, Counter[Cell]] = field(default_factory=dict)
    trials: list[tuple[str | None, np.ndarray]] = field(default_factory=list)  # (by whom, action)
    critical: list[tuple[str | None, np.ndarray]] = field(default_factory=list)
    seeds: dict[tuple[float, ...], int] = field(default_factory=dict)  # on which each led out


def check_condition(
    simulator: Simulator, safe_set: SafeSet, settings: ConditionSettings, counter: RunCounter
) -> Job[list[Condition]]:
    """Compare every other tester with `counter.tester`, the nominal one, whose set this is."""
    nominal = counter.tester
    others = [name for name in simulator.testers if name != nominal]

    def not_tested(why: str) -> list[Condition]:
        return [Condition(name, nominal, "not tested", why) for name in others]

    if not settings.condition_states:
        return not_tested("The check was switched off.")
    if not simulator.system.has_steps:
        return not_tested("It is about single steps, and a function shows only how each run ended.")
    if any(map(planner_in, simulator.testers.values())):
        return not_tested("A planner's actions are too costly to sample.")
    if safe_set.domain.starts_are_seeds:
        return not_tested("It needs states of its own choosing, and these starts are resets.")
    if simulator.system.judges_whole_runs:
        return not_tested("It is about single steps, and failure here depends on the whole run.")
    if simulator.system.stress.has_hidden_state:
        return not_tested("It is about single steps, and a delay or dropout spans several.")
    cells = ActionCells(simulator.system.action_space, settings.condition_bins)
    if not cells.is_bounded:
        return not_tested("The action space is unbounded, so it cannot be cut into cells.")
    states = states_near_boundary(safe_set, counter.rng, settings.condition_states)
    if not len(states):
        return not_tested(f"The set of '{nominal}' is not certified, or no boundary was found.")
    try:
        probes = _sample_testers(simulator, states, cells, settings.condition_samples, counter.rng)
    except Exception as error:  # this only explains the verdict, so it must not cost the verdict
        return not_tested(f"Sampling the testers' actions broke: {summarise(error)}.")
    for probe in probes:
        actions = np.repeat([action for _, action in probe.trials], _PROBES_PER_ACTION, axis=0)
        starts, script = np.tile(probe.state, (len(actions), 1)), actions[:, None]
        seeds = run_seeds(counter.rng, len(starts))
        outcomes = yield from counter.run(
            starts, "probing actions", seeds, script=script, watch=safe_set
        )
        led_out = (outcomes.failed & ~outcomes.crashed) | outcomes.left
        keys = map(tuple, actions.reshape(len(actions), -1)[led_out].tolist())
        probe.seeds = dict(zip(keys, seeds[led_out].tolist(), strict=True))
        critical = led_out.reshape(-1, _PROBES_PER_ACTION).any(axis=1)
        probe.critical = list(compress(probe.trials, critical))
    conditions = []
    for name in others:
        found = _compare(name, nominal, probes, cells, settings.condition_samples)
        witnesses = []
        for witness in found.witnesses:
            witnesses.append((yield from _followed(witness, probes, simulator, counter)))
        conditions.append(replace(found, witnesses=witnesses))
    return conditions


def _followed(
    witness: Witness, probes: list[_Probe], simulator: Simulator, counter: RunCounter
) -> Job[Witness]:
    """The witness with where its step led."""
    probe = next(each for each in probes if each.state.tolist() == witness.state)
    script = np.reshape(witness.action, (1, 1, *simulator.system.actions.shape))
    seeds = np.array([probe.seeds[tuple(witness.action)]])
    asked: dict[str, Any] = {
        "script": script,
        "keep_traces": True,
        "keep_passing": True,
        "is_optional": True,
    }
    try:
        step = yield from counter.run(probe.state[None], "following a witness", seeds, **asked)
    except (InputError, RunError):
        return witness
    if not len(step.traces):
        return witness
    return replace(witness, led_to=step.traces.states[0].tolist(), failed=bool(step.failed[0]))


def _sample_testers(
    simulator: Simulator,
    states: np.ndarray,
    cells: ActionCells,
    samples: int,
    rng: np.random.Generator,
) -> list[_Probe]:
    """Each tester's first action, in `samples` new runs from each state."""
    probes = []
    with global_generators_restored():
        for state, seed in zip(states, run_seeds(rng, len(states)).tolist(), strict=True):
            probe = _Probe(state, trials=[(None, action) for action in cells.centres(rng)])
            for name in simulator.testers:
                actions = simulator.first_actions(name, state, seed, samples, rng)
                counts = probe.counts[name] = Counter[Cell]()
                for action, cell in zip(actions, cells.cells(actions), strict=True):
                    counts[cell] += 1
                    if counts[cell] <= _EXAMPLES_PER_CELL:
                        probe.trials.append((name, action.copy()))
            probes.append(probe)
    return probes


def _compare(
    tester: str, nominal: str, probes: list[_Probe], cells: ActionCells, samples: int
) -> Condition:
    critical_states = sum(bool(probe.critical) for probe in probes)
    if not critical_states:
        why = f"None of {len(probes)} states near the boundary has a critical action."
        return Condition(tester, nominal, "not tested", why, len(probes))

    visited = sum(len(probe.counts[tester] | probe.counts[nominal]) for probe in probes)
    enough = p_values.draws_to_tell_apart(visited, _FALSE_WITNESS)
    if samples < enough:
        why = f"{samples} samples cannot show a difference; {enough} are needed."
        return Condition(tester, nominal, "not tested", why, len(probes), critical_states)
    found = (_best_witness(probe, tester, nominal, cells) for probe in probes)
    witnesses = [witness for witness in found if witness and witness.times >= enough]
    witnesses.sort(key=lambda witness: -witness.times)
    how_often = f"at least {enough} times in {samples}"
    finding = (
        f"At {len(witnesses)} of them, one tester took such an action {how_often} "
        "and the other never"
        if witnesses
        else f"Each such action that one tester took {how_often}, the other took too"
    )
    explanation = (
        f"{critical_states} of {len(probes)} states near the boundary have a critical action. "
        f"{finding} (resolution: {cells.resolution})."
    )
    counts = len(probes), critical_states
    status: Literal["holds", "fails"] = "fails" if witnesses else "holds"
    return Condition(tester, nominal, status, explanation, *counts, witnesses[:_MAX_WITNESSES])


def _best_witness(probe: _Probe, tester: str, nominal: str, cells: ActionCells) -> Witness | None:
    witnesses = []
    for taker, action in probe.critical:
        if taker in (tester, nominal):
            other, cell = nominal if taker == tester else tester, cells.cells(action[None])[0]
            if not probe.counts[other][cell]:
                where = probe.state.tolist(), action.ravel().tolist()
                witnesses.append(Witness(*where, taker, other, probe.counts[taker][cell]))
    return max(witnesses, key=lambda witness: witness.times, default=None)
