"""Independent random streams from one seed, and care for the global generators."""

import random
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


def stream(seed: int, *purpose: object) -> np.random.Generator:
    """A generator for one purpose. So `validate(seed=0)` reuses no run of `quantify(seed=0)`."""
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
    """Make a run repeatable even if the user's code calls `np.random` or `random`."""
    np.random.seed(seed)
    random.seed(seed + 2**32)


@contextmanager
def global_generators_restored() -> Iterator[None]:
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
