"""What the harness costs on other people's systems, in time and memory."""

import time
from collections.abc import Callable
from functools import partial
from statistics import median
from typing import Any

import gymnasium
import numpy as np

import harness
from benchmarks.measuring import ROBOTS, in_new_process, ratio, show
from examples import cartpole

HIGH = np.array([2.4, 3, 0.2094, 3])


def cartpole_system(env: Any = "CartPole-v1", horizon: int = 200) -> harness.GymSystem:
    return harness.GymSystem(
        env,
        low=-HIGH,
        high=HIGH,
        horizon=horizon,
        set_state=cartpole.set_state,
        get_state=cartpole.get_state,
        failed=lambda state: abs(state[0]) > 2.4 or abs(state[2]) > 0.2094,
        outside="clip",
    )


def against_a_bare_loop() -> list[str]:
    starts = []

    def noting_starts(env: Any, state: np.ndarray) -> np.ndarray:
        starts.append(state)
        return cartpole.set_state(env, state)

    system = cartpole_system()
    through_harness = partial(harness.estimate, system, cartpole.controller, runs=1000, check=False)
    system.set_state = noting_starts
    failures = through_harness().failures
    system.set_state = cartpole.set_state

    def bare() -> None:
        env, fallen = gymnasium.make("CartPole-v1"), 0
        for seed, start in enumerate(starts):
            env.reset(seed=seed)
            observation = cartpole.set_state(env, start)
            for _ in range(system.horizon):
                observation, _, terminated, _, _ = env.step(cartpole.controller(observation))
                if terminated:
                    fallen += 1
                    break
        assert fallen == failures, "these are not the same runs"

    measured = f"{ratio(bare, through_harness, repeats=31):.2f}×"
    return ["CartPole: harness over a bare loop", measured]


def against_a_bare_function() -> list[str]:
    """In CPU time, which other work on the machine disturbs least. The harness's checks count."""
    runs = 1000

    def episode(start: np.ndarray, seed: int) -> bool:
        end = time.thread_time() + 1e-3
        while time.thread_time() < end:
            sum(range(100))
        return bool(start[0] > 0.9)

    def bare() -> None:
        for seed, start in enumerate(np.random.default_rng(0).random((runs, 4))):
            episode(start, seed)

    def cpu_seconds(work: Callable[[], Any]) -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    system = harness.GymSystem.from_function(failed=episode, low=[0] * 4, high=[1] * 4)
    job = partial(harness.estimate, system, runs=runs)
    measured = median(cpu_seconds(job) / cpu_seconds(bare) for _ in range(7))
    return ["A function of 1 ms: harness over a bare loop", f"{measured:.3f}×"]


def over_runs() -> list[str]:
    job = (
        f"import harness; harness.estimate(harness.GymSystem({ROBOTS!r}), 'predictive', runs={{}})"
    )
    few, many = (in_new_process("-c", job.format(runs))[1] for runs in (200_000, 2_000_000))
    return ["Peak memory at ten times the runs", f"{many / few:.2f}× ({many:.0f} MB)"]


if __name__ == "__main__":
    rows = [against_a_bare_loop(), against_a_bare_function(), over_runs()]
    show("Overhead", ["", "measured"], rows)
