"""Detects randomness in an environment that the seed of a run does not control.

For example, a constructor may draw a mass. If one instance then served every run, the certificate
would be about that one mass only.
"""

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
class UnseededRandomness:
    """Signs of such randomness, found by watching the generators of a new environment.

    Only runs can show whether it matters. A rare draw could escape the usual few, so the check
    makes more runs if either sign is present.
    """

    draws_in_constructor: bool = False
    outlasts_reset: bool = False  # it holds a generator that reset(seed=...) does not seed

    @classmethod
    def of(cls, system: System) -> "UnseededRandomness":
        if system.slots or system.native_batch:  # these were tested when the system was built
            return cls()
        with suppress(Exception):  # a fault is left for the job's own runs to report
            drawn, kept = _generators_of_a_new_environment(system, 0)
            if drawn or kept:
                drawn_again, kept_again = _generators_of_a_new_environment(system, 1)
                return cls(bool(drawn_again) and drawn != drawn_again, kept != kept_again)
        return cls()


def instances_differ(trial: TrialRuns, isolation: Isolation) -> bool:
    """Whether each new environment repeats its own runs, while different ones disagree."""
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
    """Make an environment with the global generators at `seed`, and return generators' states.

    The first list is of the generators that its constructor drew from. The second is of the
    environment's own generators, after a reset with a fixed seed.
    """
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
    """Only a NumPy `Generator` keeps its seed, so for any other kind the answer is False."""
    if not isinstance(generator, np.random.Generator):
        return False
    bits = generator.bit_generator
    unused = np.random.Generator(type(bits)(bits.seed_seq))  # type: ignore[arg-type]
    return state_digest(generator) != state_digest(unused)


def reset_fixes_global_generators(trial: TrialRuns, isolation: Isolation) -> bool:
    """Whether `reset` sets NumPy's global generator to a fixed seed, as `np.random.seed(0)` does.

    A controller that draws from it would then get the same numbers in every run.
    """
    system = trial.simulator.system
    if (system.native_batch or system.access.reset_option) and not system.slots:
        return False
    trial.simulator.isolation[trial.tester] = isolation
    draws = []
    with suppress(Exception):  # a fault is left for the job's own runs to report
        for start, seed in zip(trial.starts, trial.seeds[:2].tolist(), strict=False):
            trial.simulator.begin(trial.tester, start, seed)
            draws.append(np.random.random())
    return len(draws) == 2 and draws[0] == draws[1]
