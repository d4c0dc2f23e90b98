"""What the harness costs on a batched model, as a function and as a vector environment."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any
from unittest import mock

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode, VectorEnv

import harness
from benchmarks.measuring import show

HIGH, HORIZON, RUNS = np.array([0.6, 1.5, 0.6, 1.5]), 50, 8192
SUBSTEPS, DT, FALLEN = 32, 0.001, 1.0


def control(states: np.ndarray) -> np.ndarray:
    return (-20 * states[:, 0::2] - 5 * states[:, 1::2]).clip(-6, 6)


def move(states: np.ndarray, torques: np.ndarray) -> np.ndarray:
    """Two inverted pendulums, joined by a spring."""
    (a, spin_a, b, spin_b), (on_a, on_b) = states.T.copy(), torques.T.copy()
    for _ in range(SUBSTEPS):
        spring = np.sin(a - b)
        spin_a += DT * (9.81 * np.sin(a) - spring + on_a)
        spin_b += DT * (9.81 * np.sin(b) + spring + on_b)
        a, b = a + DT * spin_a, b + DT * spin_b
    return np.column_stack([a, spin_a, b, spin_b])


def margin(states: np.ndarray) -> np.ndarray:
    return FALLEN - np.maximum(np.abs(states[:, 0]), np.abs(states[:, 2]))


class Pendulums(VectorEnv):
    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012
    single_observation_space = spaces.Box(-np.inf, np.inf, (4,), np.float64)
    single_action_space = spaces.Box(-6, 6, (2,), np.float64)

    def __init__(self, copies: int) -> None:
        self.num_envs = copies

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.states = self.np_random.uniform(-HIGH, HIGH, (self.num_envs, 4))
        self.fallen = np.zeros(self.num_envs, dtype=bool)
        return self.states.copy(), {}

    def step(self, actions: Any) -> Any:
        self.states = move(self.states, actions)
        self.states[self.fallen] = self.np_random.uniform(-HIGH, HIGH, (self.fallen.sum(), 4))
        self.fallen = margin(self.states) <= 0
        return self.states.copy(), np.zeros(self.num_envs), self.fallen, self.fallen & False, {}


def set_states(envs: Any, states: np.ndarray) -> np.ndarray:
    envs.states = states
    return states.copy()


def bare_function(starts: np.ndarray) -> tuple[int, int]:
    """Failures, and the steps that they took. Runs that have failed are dropped."""
    failures = steps = 0
    for states in np.split(starts, RUNS // 4096):
        for _ in range(HORIZON):
            states, steps = move(states, control(states)), steps + len(states)
            if (fallen := margin(states) <= 0).any():
                states, failures = states[~fallen], failures + int(fallen.sum())
    return failures, steps


def bare_vector(copies: int, starts: np.ndarray) -> tuple[int, int]:
    envs, failures = Pendulums(copies), 0
    for seed, states in enumerate(np.split(starts, RUNS // copies)):
        envs.reset(seed=seed)
        observations, failed = set_states(envs, states.copy()), np.zeros(copies, dtype=bool)
        for _ in range(HORIZON):
            observations, _, terminated, _, _ = envs.step(control(observations))
            failed |= terminated
        failures += int(failed.sum())
    return failures, RUNS * HORIZON


def processor_time(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def compared(system: harness.GymSystem, bare: Callable[[np.ndarray], tuple[int, int]]) -> list[str]:
    job = partial(harness.estimate, system, runs=RUNS, check=False)
    starts = starts_of(system, job)
    failures, steps = bare(starts)
    assert failures == job().failures, "these are not the same runs"
    turns = [(processor_time(partial(bare, starts)), processor_time(job)) for _ in range(9)]
    cost = 1e6 * median(before for before, _ in turns) / steps
    return [f"{cost:.2f} µs", f"{median(own / before for before, own in turns):.2f}×"]


def starts_of(system: harness.GymSystem, job: Callable[[], Any]) -> np.ndarray:
    drawn, sample = [], type(system.domain).sample

    def noting(*arguments: Any) -> np.ndarray:
        drawn.append(sample(*arguments))
        return drawn[-1]

    with mock.patch.object(type(system.domain), "sample", noting):
        job()
    return np.concatenate(drawn)


if __name__ == "__main__":
    box: dict[str, Any] = {"low": -HIGH, "high": HIGH, "outside": "free"}
    function = harness.GymSystem.from_dynamics(
        lambda states, *_: move(states, control(states)), horizon=HORIZON, margin=margin, **box
    )
    rows = [["from_dynamics", *compared(function, bare_function)]]
    setting = {"set_states": set_states, "get_states": lambda envs: envs.states, **box}
    for copies, words, starting in [
        (4096, "set_states", setting),
        (4096, "its own resets", {"starts": "reset"}),
        (1024, "set_states", setting),
        (256, "set_states", setting),
    ]:
        vector = harness.GymSystem.from_vector(
            Pendulums,
            copies=copies,
            subject=control,
            terminated="failure",
            horizon=HORIZON,
            **starting,
        )
        name = f"from_vector, {copies:,} copies, {words}"
        rows.append([name, *compared(vector, partial(bare_vector, copies))])
    show("Over a bare batched loop", ["", "a bare step of one run", "harness"], rows)
