"""Opens whatever a stored folder holds, and finds things in it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from harness.domain.domain import Domain
from harness.execution.run_counter import Counterexamples
from harness.jobs.certification.result import Result
from harness.jobs.compare.change import Change
from harness.jobs.compare.pairs import NEW
from harness.jobs.consensus.consensus import ALL_TESTERS
from harness.jobs.consensus.result import Consensus
from harness.jobs.estimate.estimate import Estimate
from harness.jobs.falsify.falsification import Falsification
from harness.jobs.replay.replay import Counterexample, CounterexampleGroup, Replay, rebuild
from harness.jobs.replay.replay import replay as play
from harness.jobs.study.study import Study
from harness.storage.folder import Folder, load_stored
from harness.systems.gym_system import GymSystem
from harness.utils.arguments import checks_arguments
from harness.utils.errors import InputError

_PROBES, _ROUNDING = 20_000, 1e-9
_ADVICE = "load it with the system that it was made with, or with none"


@checks_arguments
def load(folder: Folder, system: GymSystem | None = None) -> Any:
    """Open a stored result. This never runs code.

    Args:
        folder: As given to `save`, or as `out`.
        system: Needed only for a failure predicate that was too intricate to store, and to draw
            starts that are given by code.

    Returns:
        The `Result`, `Estimate`, `Falsification`, `Consensus`, `Study` or `Change` that is there.

    Raises:
        InputError: There is none, it is damaged, it is from a newer release, or `system`
            would add states to its set.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> _ = harness.quantify(system, "cbf", epsilon=0.01, out="set")
        >>> harness.load("set").certified
        True
    """
    stored = load_stored(folder)
    if not isinstance(stored, Result | Estimate | Falsification | Consensus | Study | Change):
        raise InputError(f"the result in {folder} is damaged (it holds no known kind of result)")
    if system is None or isinstance(stored, Estimate | Falsification | Change):
        return stored
    for result in results_in(stored).values():
        _refuse_a_wider_domain(result.system.domain, system.domain)
    return stored.on(system.domain)


def _refuse_a_wider_domain(tested: Domain, given: Domain) -> None:
    """Refuse a system with more starts than were tested, since the set would then hold those."""
    if not np.array_equal([tested.low, tested.high], [given.low, given.high]):
        raise InputError("the safe set belongs to another state box than the system's")
    own, other = tested.distribution.support, given.distribution.support
    low, high = own.low - _ROUNDING * tested.scale, own.high + _ROUNDING * tested.scale
    within = ((low <= other.low[:, None]) & (other.high[:, None] <= high)).all(axis=2)
    if type(own) is not type(other) or not within.any(axis=1).all():
        raise InputError(
            f"this result's starts were {tested.distribution.words}, and the system's reach "
            f"further; {_ADVICE}"
        )
    if tested.failure is None:
        has_less_of_c = not tested.failure_is_stored and given.predicate is None
    else:
        probes = given.sample_box(np.random.default_rng(0), _PROBES)
        has_less_of_c = bool(given.admits(probes[tested.failure.contains(probes)]).any())
    if has_less_of_c:
        raise InputError(f"the system's failure set leaves out some of this result's; {_ADVICE}")


def comparisons_in(stored: Any) -> list[Consensus]:
    if isinstance(stored, Study):
        return stored.comparisons
    return [stored] if isinstance(stored, Consensus) else []


def results_in(stored: Any) -> dict[str, Result]:
    """Every quantified set, by a name that tells it from the others."""
    if isinstance(stored, Result):
        return {stored.tester: stored}
    if not (comparisons := comparisons_in(stored)):
        raise InputError("an estimate, a falsification or a comparison of versions has no safe set")
    return {
        f"{name} ({comparison.label})" if len(comparisons) > 1 else name: result
        for comparison in comparisons
        for name, result in comparison.results.items()
    }


def first_seed(stored: Any) -> dict[str, Result]:
    results = results_in(stored)
    seed = next(iter(results.values())).settings["seed"]
    return {name: result for name, result in results.items() if result.settings["seed"] == seed}


def counterexample_groups(stored: Any) -> list[CounterexampleGroup]:
    groups, number = [], 0
    for group in _groups(stored):
        groups.append(replace(group, first_number=number))
        number += len(group.stored)
    return groups


def find_counterexample(stored: Any, number: int) -> tuple[CounterexampleGroup, Counterexample]:
    groups = counterexample_groups(stored)
    for group in groups:
        if 0 <= number - group.first_number < len(group.stored):
            return group, group[number - group.first_number]
    total = sum(len(group.stored) for group in groups)
    raise InputError(f"there is no counterexample {number}: {total} are stored, numbered from 0")


@checks_arguments
def replay(
    stored: Any, number: int = 0, system: GymSystem | None = None, *, tester: Any = None
) -> Replay:
    """Run a stored failure again, from its recorded start, seed and actions.

    Args:
        stored: A result of any kind that holds failing runs.
        number: Which of them, from 0.
        system: The system. Only the two-robot scenario can be rebuilt without it.
        tester: Only for a system made by `from_function`, whose actions are not recorded: the
            tester that the run was made against.

    Returns:
        The `states` of the run, whether it `failed`, and whether it was `exact`.

    Raises:
        InputError: There is no such run, or the system is needed or does not fit.
        RunError: The run broke.

    Example:
        >>> import harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> harness.replay(harness.falsify(system, "cbf")).exact
        True
    """
    group, counterexample = find_counterexample(stored, number)
    return play(system or rebuild(group.system), counterexample, tester=tester)


def _groups(stored: Any) -> Iterator[CounterexampleGroup]:
    if isinstance(stored, Result | Falsification):
        source = f"tester '{stored.tester}'"
        yield CounterexampleGroup(
            source, stored.system, None, stored.counterexamples, stored.tester
        )
    if isinstance(stored, Change):
        for pair, source, _ in stored.stored_pairs():
            failing = Counterexamples(pair.new, 1)
            yield CounterexampleGroup(
                source, stored.systems[NEW], stored.labels[NEW], failing, stored.tester
            )
    comparisons = comparisons_in(stored)
    for each in comparisons:
        where = f" ({each.short_label})" if len(comparisons) > 1 else ""
        lists = [
            (f"tester '{name}', finding its own set", r.counterexamples, name)
            for name, r in each.results.items()
        ]
        for check in [*each.cross_checks, *each.common.checks]:
            owner = ALL_TESTERS if check.owner == ALL_TESTERS else f"'{check.owner}'"
            lists.append(
                (
                    f"tester '{check.tester}' on the set of {owner}",
                    check.counterexamples,
                    check.tester,
                )
            )
        for check in each.challenges or []:
            lists.append(
                (
                    f"'{check.tester}' challenging the agreed set",
                    check.counterexamples,
                    check.tester,
                )
            )
        for source, runs, tester in lists:
            yield CounterexampleGroup(source + where, each.system, each.subject, runs, tester)
