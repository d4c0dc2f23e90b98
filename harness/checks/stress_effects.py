"""A stress that does nothing would be certified as survived."""

from collections.abc import Iterable
from contextlib import closing
from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.base.seeding import global_generators_restored, seed_global_generators
from harness.checks.effects import trial_starts_until_sure
from harness.freshness.memory import Memory
from harness.freshness.snapshots import Restore
from harness.freshness.untouched import Untouched
from harness.simulators.episode import Episode
from harness.systems.observations import numbers
from harness.systems.stress import KINDS, Stress
from harness.systems.system import System

_TRIALS = 8


def refuse_stress_without_effect(system: System) -> None:
    """Make the same run with each stress alone, and with none, until they differ.

    A mild stress may truly change nothing, so it is refused only if an extreme one does not either.
    """
    system = system.with_subject(Untouched(system.subject).copy())  # or an iterator would run out
    memory = Memory({"subject": system.subject})
    few = system.domain.sample(np.random.default_rng(0), _TRIALS)

    def record(trial: int, start: np.ndarray, name: str, level: float) -> Any:
        memory.restore(Restore.LOGS)
        memory.reseed(trial)
        seed_global_generators(trial)
        env: Any = system.make_env()
        env.stress = Stress({name: level})
        with closing(env):
            return _seen_in_a_run(system, Episode(system, env), start, trial)

    def acts(name: str, level: float, starts: Iterable[np.ndarray]) -> bool:
        for trial, start in enumerate(starts):
            calm = record(trial, start, name, KINDS[name].neutral)
            stressed = record(trial, start, name, level)
            if calm is None or stressed is None or not np.array_equal(calm, stressed):
                return True
        return False

    with global_generators_restored():
        try:
            for name in system.stress.names:
                kind = KINDS[name]
                levels = [level for level in system.stress.span(name) if level != kind.neutral]
                if not levels or acts(name, levels[-1], few):
                    continue
                if not acts(name, kind.extreme, trial_starts_until_sure(system, _TRIALS)):
                    raise InputError(
                        f"the stress {name} changed none of the trial runs, even at an extreme "
                        "level. The subject must act on the observation that it is given, and the "
                        "environment on the action"
                    )
        finally:
            memory.hand_back(Restore.LOGS)


def _seen_in_a_run(system: System, episode: Episode, start: np.ndarray, seed: int) -> Any:
    """With the tester at its greatest action, which a `force` scales. None if the run broke."""
    actions = system.actions
    action = np.where(np.isfinite(actions.high), actions.high, actions.idle())
    try:
        seen, status = [numbers(episode.reset(start, seed, reads_back=False))], 0
        while not status and len(episode.actions) < system.horizon:
            observation, status = episode.step(action)
            seen += [numbers(observation), episode.state]
    except Exception:  # for a job's own runs to count, or the extreme level's doing
        return None
    return np.concatenate([*seen, [status]])
