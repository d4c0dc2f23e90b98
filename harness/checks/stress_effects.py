"""A stress that does nothing would be certified as survived."""

from contextlib import closing
from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.base.seeding import global_generators_restored
from harness.checks.parameter_effects import record_run
from harness.freshness.memory import Memory
from harness.freshness.snapshots import Restore
from harness.systems.stress import KINDS, Stress
from harness.systems.system import System

_TRIALS = 8


def refuse_stress_without_effect(system: System) -> None:
    """Make the same run with each stress alone, and with none, until they differ.

    A mild stress may truly change nothing, so it is refused only if an extreme one does not either.
    """
    memory = Memory({"subject": system.subject})
    starts = system.domain.sample(np.random.default_rng(0), _TRIALS)

    def record(trial: int, name: str, level: float) -> Any:
        memory.restore(Restore.CAPTURED)
        memory.reseed(trial)
        env: Any = system.make_env()
        env.stress = Stress({name: level})
        with closing(env):
            return record_run(system, env, starts[trial], trial)

    def acts(name: str, level: float) -> bool:
        for trial in range(_TRIALS):
            calm, stressed = (record(trial, name, each) for each in (KINDS[name].neutral, level))
            if calm is None or stressed is None or not np.array_equal(calm, stressed):
                return True
        return False

    with global_generators_restored():
        try:
            for name in system.stress.names:
                kind = KINDS[name]
                levels = [level for level in system.stress.span(name) if level != kind.neutral]
                if levels and not acts(name, levels[-1]) and not acts(name, kind.extreme):
                    raise InputError(
                        f"the stress {name} changed none of {_TRIALS} runs, even at an extreme "
                        "level. The subject must act on the observation that it is given, and the "
                        "environment on the action"
                    )
        finally:
            memory.hand_back(Restore.CAPTURED)
