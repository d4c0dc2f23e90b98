"""A parameter that does nothing would be certified over its whole range on one value."""

from contextlib import closing
from typing import Any

import numpy as np

from harness.base.errors import InputError
from harness.base.seeding import global_generators_restored, seed_global_generators
from harness.freshness.memory import Memory
from harness.freshness.snapshots import Restore
from harness.simulators.episode import Episode
from harness.systems.failure.status import GOING
from harness.systems.observations import numbers
from harness.systems.system import System
from harness.testers.attackers import ActionRange, why_unattackable

_TRIALS = 16


def refuse_parameters_without_effect(system: System) -> None:
    """Make the same run at both ends of each range, until they differ."""
    domain, memory = system.domain, Memory({"subject": system.subject})
    starts = domain.sample(np.random.default_rng(0), _TRIALS)

    def differ(seed: int, *runs: tuple[np.ndarray, int]) -> bool:
        records = []
        for start, extra_calls in runs:
            memory.restore(Restore.CAPTURED)
            memory.reseed(seed)
            records.append(_record(system, start, seed, extra_calls))
        return any(each is None for each in records) or not np.array_equal(*records)

    with global_generators_restored():
        try:
            if differ(0, (starts[0], 0), (starts[0], 0)):
                return  # its runs do not repeat, which every result says
            if differ(0, (starts[0], 0), (starts[0], 1)):
                raise InputError(
                    "set_parameters is called more than once, so it must set values, not scale them"
                )
            for dim in range(domain.state_size, domain.dimensions - system.access.stresses):
                lows, highs = starts.copy(), starts.copy()
                lows[:, dim], highs[:, dim] = domain.low[dim], domain.high[dim]
                trials = (differ(n, (lows[n], 0), (highs[n], 0)) for n in range(_TRIALS))
                if domain.width[dim] and not any(trials):
                    raise InputError(
                        f"varying {domain.names[dim]!r} changed none of {_TRIALS} runs. The "
                        "environment may have used it once, to compute something else; set that "
                        "too, in set_parameters"
                    )
        finally:
            memory.hand_back(Restore.CAPTURED)


def _record(system: System, start: np.ndarray, seed: int, extra_calls: int) -> Any:
    """All that can be seen of one run on a new environment. None if it broke."""
    size, rng = system.domain.state_size, np.random.default_rng(seed)
    actions = None if why_unattackable(system) else ActionRange.of(system, "")
    seed_global_generators(seed)
    with closing(system.make_env()) as env:
        episode, status = Episode(system, env), GOING
        try:
            for _ in range(extra_calls):
                system.access.apply(episode.users_env, start[size:])
            seen = [numbers(episode.reset(start, seed, reads_back=False))]
            while not status and len(episode.actions) < system.horizon:
                action = actions.shaped(actions.uniform(rng)) if actions else system.actions.idle()
                observation, status = episode.step(action)
                seen += [numbers(observation), episode.state[:size]]
        except InputError:
            raise
        except Exception:  # a fault is for a job's own runs to count
            return None
    if requirements := system.judge.requirements:
        seen.append(requirements.robustness_of_run(np.array(episode.run.states)))
    return np.nan_to_num(np.concatenate([*seen, [status]]))
