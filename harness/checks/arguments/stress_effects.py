"""A stress that does nothing would be certified as survived."""

from collections.abc import Iterable
from contextlib import closing, suppress
from typing import Any

import numpy as np

from harness.checks.arguments.seen_runs import begin_afresh, seen_in_a_run, trial_starts_until_sure
from harness.simulation.environments.episode import Episode
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.stresses.kinds import KINDS, Stress
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators_restored

_TRIALS = 8


def refuse_stress_without_effect(system: System) -> None:
    """Make the same run with each stress alone, and with none, until they differ.

    A mild stress may truly change nothing, so it is refused only if an extreme one does not either.
    """
    system = system.with_subject(
        ControllerCopier(system.subject).copy()
    )  # or an iterator would run out
    memory = HiddenState({"subject": system.subject})
    few = system.domain.sample(np.random.default_rng(0), _TRIALS)
    actions = system.actions  # the tester takes its greatest, which a `force` scales
    greatest = np.where(np.isfinite(actions.high), actions.high, actions.idle())

    def record(trial: int, start: np.ndarray, name: str, level: float) -> Any:
        """None if it broke: that is for a job's runs to count, or is the extreme level's doing."""
        begin_afresh(memory, trial)
        env: Any = system.make_env()
        env.stress = Stress({name: level})
        if level == KINDS[name].extreme:  # a subject that holds a keyframe's pose feels no delay
            env.idle_before_commands()
        with closing(env):
            episode = Episode(system, env)
            with suppress(Exception):
                return seen_in_a_run(system, episode, start, trial, lambda: greatest)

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
            memory.restore_original(Restore.LOGS)
