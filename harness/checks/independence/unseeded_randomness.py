"""Randomness that an environment gets when it is constructed, and not from a run's seed."""

from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.checks.independence.shared_draws import state_digest
from harness.checks.independence.trial_runs import REPEATS, TrialRuns
from harness.execution.isolation import Isolation
from harness.simulation.hidden_state.wrappers import layers
from harness.simulation.system import System
from harness.utils.seeding import global_generators, is_generator, seed_global_generators


@dataclass(frozen=True)
class Unseeded:
    """Reasons for doubt, which only runs can settle. A rare draw would slip past a few of them."""

    draws_in_constructor: bool = False
    outlasts_reset: bool = False  # a generator of its own, which reset(seed=...) does not seed

    @classmethod
    def of(cls, system: System) -> "Unseeded":
        if system.slots or system.native_batch:  # which were tried as the system was built
            return cls()
        with suppress(Exception):  # a fault is for the job's own runs to count
            drawn, kept = _generators_of_a_new_environment(system, 0)
            if drawn or kept:
                drawn_again, kept_again = _generators_of_a_new_environment(system, 1)
                return cls(bool(drawn_again) and drawn != drawn_again, kept != kept_again)
        return cls()


def instances_differ(trial: TrialRuns, isolation: Isolation) -> bool:
    """Whether each new environment repeats its own runs, but they do not repeat each other's."""
    request, first = trial.differing or trial.groups(isolation)[0], None
    for _ in range(REPEATS):
        trial.simulator.discard_environments()
        run, again = trial.run(isolation, [request, request])
        if not trial.agree([run], [again]):
            return False
        if first is None:
            first = run
        elif not trial.agree([first], [run]):
            return True
    return False


def _generators_of_a_new_environment(system: System, seed: int) -> tuple[list[int], list[int]]:
    """The states of those that its constructor drew from, and of its own after a seeded reset."""
    seed_global_generators(seed)
    before = list(map(state_digest, global_generators()))
    with closing(system.make_env()) as env:
        drawn = [each for each in map(state_digest, global_generators()) if each not in before]
        holders = [*layers(env), env.unwrapped]

        def own() -> list[Any]:
            return [part for each in holders for part in vars(each).values() if is_generator(part)]

        drawn += [state_digest(each) for each in own() if _has_been_drawn_from(each)]
        if not any(each is not env.unwrapped._np_random for each in own()):
            return drawn, []
        seed_global_generators(0)
        env.reset(seed=0)
        return drawn, list(map(state_digest, own()))


def _has_been_drawn_from(generator: object) -> bool:
    """Only NumPy's newer generators keep their seed, so for others this cannot be told."""
    if not isinstance(generator, np.random.Generator):
        return False
    bits = generator.bit_generator
    unused = np.random.Generator(type(bits)(bits.seed_seq))  # type: ignore[arg-type]
    return state_digest(generator) != state_digest(unused)
