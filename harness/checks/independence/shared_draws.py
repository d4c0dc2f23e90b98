"""Detects a tester that draws one random number and uses it for every run of a batch.

This happens when a batched tester calls `rng.normal()` where it needs `rng.normal(size=n)`. The
runs of a batch are then correlated, and count as far more evidence than they are.
"""

from collections import Counter
from typing import Any

import numpy as np

from harness.execution.simulator import Simulator
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import stack
from harness.simulation.testers.adapters import FunctionTester, one_run_part
from harness.simulation.testers.protocol import Tester
from harness.utils.provenance import is_ours
from harness.utils.seeding import global_generators, seed_global_generators, state_of

_SMALLER_BATCH = 3, 29  # its least and greatest size; the larger batch is twice as big
_MAX_STEPS = 30
# A drawn integer this large is assumed to be a seed. One draw of that can give every run its own
# noise.
_LEAST_SEED = 2**16


def draws_once_for_a_batch(simulator: Simulator, name: str, observations: list[Any]) -> bool:
    """Show the tester one run's `observations` in batches of two sizes, and compare its draws.

    A draw for each run grows with the batch, and a shared draw does not.
    """
    tester: Any = simulator.testers[name]
    while is_ours(type(tester)) and isinstance(getattr(tester, "tester", None), Tester):
        tester = tester.tester
    if isinstance(tester, FunctionTester) or is_ours(type(one_run_part(tester) or tester)):
        return False
    runs = int(np.clip(simulator.largest_batch // 2, *_SMALLER_BATCH))
    (few, few_states), (many, many_states) = (
        _draws(simulator, name, tester, observations[:_MAX_STEPS], size)
        for size in (runs, 2 * runs)
    )
    shared = any(
        size < runs and 0 < count % runs == many[size] % (2 * runs) for size, count in few.items()
    )
    # Draws from the tester's other generators cannot be counted. But if it draws for each run, a
    # larger batch leaves such a generator in a different state than a smaller one does.
    return shared or any(
        few_after != before and few_after == many_after
        for (before, few_after), (_, many_after) in zip(few_states, many_states, strict=True)
    )


def _draws(
    simulator: Simulator, name: str, tester: Tester, observations: list[Any], size: int
) -> tuple[Counter[int], list[tuple[int, int]]]:
    """Let the tester act on batches of `size` runs, and see what it draws.

    Returns how many draws of each size it made from the generator that it is given. For each other
    generator, also returns the state before and after its `reset`, and before and after its
    actions.
    """
    hidden_state, sizes = simulator.controllers.hidden_state(name), Counter[int]()
    hidden_state.restore(Restore.ATTRIBUTES)
    others = [*global_generators(), *hidden_state.generators[: hidden_state.initial_generators]]

    def moves(work: Any) -> list[tuple[int, int]]:
        hidden_state.reseed(0)
        seed_global_generators(0)
        before = list(map(state_digest, others))
        work()
        return list(zip(before, map(state_digest, others), strict=True))

    def act() -> None:
        for observation in observations:
            tester.act(stack([observation] * size), np.arange(size))

    watched = WatchedGenerator(np.random.SFC64(0))
    watched.sizes = sizes
    return sizes, moves(lambda: tester.reset(stack([observations[0]] * size), watched)) + moves(act)


def state_digest(generator: Any) -> int:
    """A hash of a random generator's state, to tell whether it has been drawn from."""

    def plain(state: Any) -> Any:
        if isinstance(state, dict | tuple):
            return tuple(map(plain, state.values() if isinstance(state, dict) else state))
        return np.asarray(state).tobytes() if hasattr(state, "shape") else state

    return hash(plain(state_of(generator)))


class WatchedGenerator(np.random.Generator):
    """A generator that counts, in `sizes`, how many draws of each size are made from it."""

    sizes: Counter[int]

    def __getattribute__(self, name: str) -> Any:
        found = super().__getattribute__(name)
        if name[0] == "_" or name == "spawn" or not callable(found):
            return found

        def counted(*arguments: Any, **keywords: Any) -> Any:
            plain = np.random.Generator(self.bit_generator)  # so that inner calls are not counted
            drawn = getattr(plain, name)(*arguments, **keywords)
            is_seed = name == "integers" and np.max(drawn, initial=0) >= _LEAST_SEED
            if np.size(drawn) and not is_seed:
                self.sizes[np.size(drawn)] += 1
            return drawn

        return counted
