"""Weak testers agree on where MuJoCo's pendulum is safe. A trained lie to its sensors breaks that.

python examples/robot_consensus.py [--policy model.zip] [--quick] [--out FOLDER]
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import gymnasium
import numpy as np
from gymnasium.spaces import Box

import agents
import harness

ROBOT, HORIZON = "InvertedPendulum-v5", 50
SPREAD = {"hinge": 0.2, "hinge_vel": 2.0}
SENSOR_ERROR = np.array([0.03, 0.045, 0.15, 0.15])  # the most, in m, rad, m/s and rad/s


def trained_policy() -> Callable[[np.ndarray], list[float]]:
    """Linear gains, by the cross-entropy method, for staying up and near the middle."""
    env, rng = gymnasium.make(ROBOT, reset_noise_scale=0.1), np.random.default_rng(0)

    def score(gains: np.ndarray, seed: int) -> float:
        (seen, _), total = env.reset(seed=seed), 0.0
        for _ in range(2 * HORIZON):
            seen, _, has_fallen, _, _ = env.step([gains @ seen])
            if has_fallen:
                break
            total += 1 / (1 + seen @ seen)
        return total

    mean, deviation = np.zeros(4), np.full(4, 2.0)
    for seed in range(15):
        tried = rng.normal(mean, deviation, (40, 4))
        best = tried[np.argsort([score(gains, seed) for gains in tried])[-8:]]
        mean, deviation = best.mean(axis=0), best.std(axis=0) + 0.1
    return lambda seen: [mean @ seen]


class Miscalibrated:
    """Each sensor is off by an amount that is drawn for the run."""

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self.errors = rng.uniform(-SENSOR_ERROR, SENSOR_ERROR, observations.shape)

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return self.errors[runs]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--policy", help="an SB3 zip or an exported .npz; by default one is trained")
parser.add_argument("--quick", action="store_true")
parser.add_argument("--out", type=Path, default=Path("results/robot-consensus"))
asked = parser.parse_args()

system = harness.GymSystem.from_mujoco(
    ROBOT,
    subject=agents.make(asked.policy) if asked.policy else trained_policy(),
    horizon=HORIZON,
    spread=SPREAD,
    margin=lambda state: 0.2 - abs(state[1]),  # the pole's room to lean, which guides training
    disturbs="observation",
    disturbance=Box(-SENSOR_ERROR, SENSOR_ERROR, dtype=float),
)
job = {"epsilon": 0.02}
if asked.quick:
    job = {"epsilon": 0.1, "max_runs": 300, "ranking_runs": 100, "condition_states": 0}
    job |= {"noise_floor": False, "challenge": False}

weak = {"random": "random", "miscalibrated": Miscalibrated()}
agreed = harness.consensus(system, weak, **job, out=asked.out / "weak")
print(agreed, end="\n\n")
if not agreed.common.certified:
    raise SystemExit("No set is certified against both, so there is none to attack.")

steps = 20_000 if asked.quick else 100_000
attack = agents.train(
    asked.out / "attack", system=system, steps=steps, evaluation_runs=100, overwrite=True
)
broken = harness.estimate(system, attack, within=agreed.safe_set, runs=100 if asked.quick else 500)
print(broken)
