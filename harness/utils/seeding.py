"""Independent random streams from one seed, and seeding and restoring the global generators."""

import random
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """A generator for one purpose, independent of those for any other.

    This is why `validate(seed=0)` repeats no run of `quantify(seed=0)`.
    """
    key = [zlib.crc32(str(part).encode()) for part in purpose]
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def run_seeds(rng: np.random.Generator, runs: int) -> np.ndarray:
    """A seed for each run, small enough for simulators that take a 32-bit signed integer."""
    return rng.integers(2**31, size=runs)


def log_uniform(rng: np.random.Generator, span: tuple[float, float], count: int) -> np.ndarray:
    """A column (count, 1) of scales, for when the right one is not known."""
    return span[0] * (span[1] / span[0]) ** rng.random((count, 1))


def tester_generator(seeds: np.ndarray) -> np.random.Generator:
    """The tester's generator for a batch of runs, unrelated to what the system draws."""
    return np.random.Generator(np.random.SFC64([*seeds[:4].tolist(), 0x7E57]))


def seed_global_generators(seed: int) -> None:
    """Make a run repeatable even if the user's code draws from NumPy's, Python's or torch's.

    All three are Mersenne Twisters, and so is a `RandomState(seed)` in the user's system. With the
    same seed they would give the same numbers, so each gets a seed outside the range of run seeds.
    """
    random.seed(seed + 2**32)
    np.random.seed(seed + 2**31)
    for generator in _torch_generators():
        generator.manual_seed((seed ^ 0x2545F491) + 2**31)


@contextmanager
def global_generators_restored() -> Iterator[None]:
    states = [(generator, state_of(generator)) for generator in global_generators()]
    try:
        yield
    finally:
        for generator, state in states:
            set_state_of(generator, state)


def global_generators() -> list[Any]:
    return [np.random.mtrand._rand, random._inst, *_torch_generators()]


def is_generator(value: Any) -> bool:
    """Whether this is a random generator that can be seeded."""
    torch = sys.modules.get("torch")
    kinds = np.random.Generator, np.random.RandomState, random.Random
    if isinstance(value, kinds):
        return not isinstance(value, random.SystemRandom)
    return isinstance(value, getattr(torch, "Generator", ()))


def reseed(generator: Any, *entropy: int) -> None:
    """Seed a generator in place. With no `entropy`, from the operating system."""
    sequence = np.random.SeedSequence(entropy or None)
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)(sequence).state
    else:
        seed = getattr(generator, "manual_seed", None) or generator.seed
        seed(int(sequence.generate_state(1)[0]))


def state_of(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if isinstance(generator, random.Random) else generator.get_state()


def set_state_of(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if isinstance(generator, random.Random) else generator.set_state)(state)


def _torch_generators() -> list[Any]:
    """Torch's global generators, if the user's code has loaded it."""
    torch: Any = sys.modules.get("torch")
    if not hasattr(torch, "default_generator"):
        return []
    return [torch.default_generator, *torch.cuda.default_generators]
