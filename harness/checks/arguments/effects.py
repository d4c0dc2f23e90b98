"""What was declared must be seen to act.

A parameter that does nothing would be certified over its whole range on one value, and a
disturbance that does nothing would be withstood by any subject.
"""

from collections.abc import Iterator
from contextlib import closing, suppress
from copy import deepcopy
from itertools import tee
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from harness.checks.arguments.seen_runs import begin_afresh, seen_in_a_run, trial_starts_until_sure
from harness.checks.independence.iterators import lasting_iterators, refuse_lasting_iterators
from harness.simulation.environments.disturbed import Disturbs, users_env
from harness.simulation.environments.episode import Episode
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange, why_unattackable
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators_restored

_TRIALS = 16


def refuse_what_has_no_effect(system: System, *, disturbs: Disturbs | None) -> None:
    """A stand-in drives first, so that the user's subject is run only if that shows no effect."""
    if system.warm_up:
        refuse_lasting_iterators(system.subject, "warm_up")
    disturbs = None if why_unattackable(system) else disturbs
    if system.domain.parameters == system.access.stresses and not disturbs:
        return
    with global_generators_restored():
        with suppress(InputError):  # which may be the stand-in's doing
            stand_in = None if disturbs == "observation" else _with_a_stand_in(system)
            if stand_in and not _Trials(stand_in).complaint(disturbs, if_unsure="unsure"):
                return
        if lasting_iterators(system.subject):
            system = system.with_subject(ControllerCopier(system.subject).copy())
        if complaint := _Trials(system).complaint(disturbs, if_unsure=None):
            raise InputError(complaint)


class _RandomActions:
    def __init__(self, space: spaces.Space) -> None:
        self._space = deepcopy(space)

    def reset(self) -> None:
        self._space.seed(np.random.randint(2**31))

    def __call__(self, observation: Any) -> Any:
        return self._space.sample()


def _with_a_stand_in(system: System) -> System | None:
    with closing(system.make_env()) as env:
        if (inner := users_env(env)) is env or system.warm_up:  # which only the subject can repeat
            return None
        return system.with_subject(_RandomActions(inner.action_space))


class _Run(NamedTuple):
    start: np.ndarray
    extra_calls: int = 0  # of set_parameters
    is_idle: bool = False  # whether the tester does nothing


class _Trials:
    def __init__(self, system: System) -> None:
        self._system, self._memory = system, HiddenState({"subject": system.subject})
        self._starts = system.domain.sample(np.random.default_rng(0), _TRIALS)

    def complaint(self, disturbs: Disturbs | None, *, if_unsure: str | None) -> str | None:
        """`if_unsure` is the answer where runs break or do not repeat, which a job will say."""
        try:
            for seed, start in enumerate(self._starts):
                if (differ := self._differ(seed, _Run(start), _Run(start))) is not None:
                    return if_unsure if differ else next(self._complaints(seed, disturbs), None)
            return if_unsure
        finally:
            self._memory.restore_original(Restore.LOGS)

    def _complaints(self, seed: int, disturbs: Disturbs | None) -> Iterator[str]:
        domain, starts = self._system.domain, self._starts
        if domain.parameters and self._differ(seed, _Run(starts[seed]), _Run(starts[seed], 1)):
            yield "set_parameters is called more than once, so it must set values, not scale them"
        for dim in range(domain.state_size, domain.dimensions - self._system.access.stresses):
            lows, highs = starts.copy(), starts.copy()
            lows[:, dim], highs[:, dim] = domain.low[dim], domain.high[dim]
            if domain.width[dim] and self._never_differ(map(_Run, lows), map(_Run, highs)):
                yield (
                    f"varying {domain.names[dim]!r} changed none of {_TRIALS} runs. The "
                    "environment may have used it once, to compute something else; set that "
                    "too, in set_parameters"
                )
        is_seen_only = disturbs == "observation"
        active, others = tee(
            trial_starts_until_sure(self._system, _TRIALS) if is_seen_only else starts
        )
        idle = (_Run(start, is_idle=True) for start in others)
        if disturbs and self._never_differ(map(_Run, active), idle):
            yield (
                "the push or disturbance changed none of the trial runs. The environment's step() "
                "may clear it, or disturb may write to a wrapper and not to env.unwrapped, or "
                "the subject may ignore so small a change in what it observes"
            )

    def _never_differ(self, these: Iterator[_Run], those: Iterator[_Run]) -> bool:
        pairs = enumerate(zip(these, those, strict=True))
        return not any(self._differ(seed, *pair) for seed, pair in pairs)

    def _differ(self, seed: int, this: _Run, that: _Run) -> bool | None:
        """None: both broke."""
        first, second = self._record(this, seed), self._record(that, seed)
        return None if first is None and second is None else not np.array_equal(first, second)

    def _record(self, run: _Run, seed: int) -> Any:
        """All that can be seen of one run on a new environment. None if it broke."""
        system, rng = self._system, np.random.default_rng(seed)
        size, is_idle = system.domain.state_size, run.is_idle or why_unattackable(system)
        actions = None if is_idle else ActionRange.of(system, "")
        # A threshold may hide mild actions, so every other trial holds an extreme one.
        held = actions.extreme(rng) if actions and seed % 2 else None

        def choose() -> Any:
            if actions is None:
                return system.actions.idle()
            return actions.shaped(actions.uniform(rng) if held is None else held)

        begin_afresh(self._memory, seed)
        with closing(system.make_env()) as env:
            episode = Episode(system, env)
            try:
                for _ in range(run.extra_calls):
                    system.access.apply(episode.users_env, run.start[size:])
                seen = seen_in_a_run(system, episode, run.start, seed, choose)
            except InputError:
                raise
            except Exception:  # a fault is for a job's own runs to count
                return None
        if requirements := system.judge.requirements:
            seen = np.append(seen, requirements.robustness_of_run(np.array(episode.run.states)))
        return np.nan_to_num(seen)
