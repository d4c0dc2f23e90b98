"""Hopper under an attack on its observations, and a set of its states in mid-run.

    python -m benchmarks.stresses [attack warm-up] --policies FOLDER

`walkers.py` says what the folder holds.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

import agents
import harness
from benchmarks.measuring import show
from benchmarks.walkers import SteadyPush, Walker, hopper
from harness.stats.intervals import Rate

BOUND, STEPS, RUNS = 0.035, 300_000, 300  # the bound is in the policy's own standard deviations
WARM_UP, MAX_RUNS, MOMENTS = (20, 200), 3000, 2000


def attack(walker: Walker, seeds: int = 3) -> None:
    reach = BOUND * walker.policy.std
    system = walker.system(
        starts="reset",
        push=None,
        force=None,
        disturbs="observation",
        disturbance=spaces.Box(-reach, reach, dtype=float),
    )

    def failures(tester: Any) -> str:
        return f"{harness.estimate(system, tester, runs=RUNS).failures} of {RUNS}"

    rows = [[name, failures(name), ""] for name in ("random", "bang-bang")]
    for seed in range(seeds):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            trained = agents.train(folder, system=system, steps=STEPS, seed=seed, evaluation_runs=1)
            seconds = time.process_time() - began
            rows.append([f"trained, seed {seed}", failures(trained), f"{seconds:.0f} s"])
    show("Observations attacked", ["tester", "runs that fail", "training, CPU"], rows)


def warm_up(walker: Walker) -> None:
    """A tester pushes only from the moment on. A stress pushes throughout, and is a dimension."""
    gentler = replace(walker, push=SteadyPush(walker.push.force / 2, 1))
    stressed = {"push": None, "force": None, "stress": {"force": (0, gentler.push.force)}}
    for pushed, epsilon, changes in (
        (walker, 0.25, {}),
        (gentler, 0.05, {}),
        (gentler, 0.05, stressed),
    ):
        began = time.process_time()
        system = pushed.system(starts="reset", warm_up=WARM_UP, **changes)
        tester = None if changes else pushed.push
        result = harness.quantify(system, tester, epsilon=epsilon, max_runs=MAX_RUNS)
        print(result, f"{time.process_time() - began:.0f} s of CPU", sep="\n\n", end="\n\n")
        in_fresh_operation(pushed, result.safe_set)


def in_fresh_operation(walker: Walker, safe_set: harness.SafeSet) -> None:
    rows = []
    for name, is_always_pushed in {"from the moment on": False, "from the reset on": True}.items():
        states, failed = moments(walker, is_always_pushed)
        held = safe_set.contains(states[:, : safe_set.domain.dimensions])
        rate = Rate.from_counts(failed[held].sum(), held.sum())
        shares = f"{failed.mean():.1%}", f"{held[~failed].mean():.1%}"
        rows.append([name, str(len(states)), *shares, str(rate)])
    header = ["pushed", "moments", "fail", "passing ones in the set", "failure rate in the set"]
    show(f"Fresh operation, under up to {walker.push.force:g} N", header, rows)


def moments(walker: Walker, is_always_pushed: bool) -> tuple[np.ndarray, np.ndarray]:
    """States in mid-run, each with its push's size, and whether it fails. No harness is used."""
    rng, env, states, failed = np.random.default_rng(1), walker.make().unwrapped, [], []
    for _ in range(MOMENTS):
        observation, _ = env.reset(seed=int(rng.integers(2**31)))
        moment, force = (
            rng.integers(*WARM_UP, endpoint=True),
            rng.uniform(-1, 1) * walker.push.force,
        )
        for step in range(moment + walker.horizon):
            if step == moment:
                states.append([*env.state_vector(), abs(force)])
            env.data.body("torso").xfrc_applied[0] = force * (is_always_pushed or step >= moment)
            observation, _, has_fallen, _, _ = env.step(walker.policy(observation))
            if has_fallen:
                break
        failed += [has_fallen] * int(step >= moment)
    return np.array(states), np.array(failed)


if __name__ == "__main__":
    parts = {"attack": attack, "warm-up": warm_up}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--policies", type=Path, required=True)
    asked = parser.parse_args()
    for unknown in set(asked.parts) - set(parts):
        parser.error(f"there is no part {unknown!r}; the parts are {', '.join(parts)}")
    for part in asked.parts:
        parts[part](hopper(asked.policies))
