"""How strong trained adversaries are, and how fast they are trained and evaluated."""

import tempfile
from pathlib import Path

import gymnasium
from stable_baselines3 import PPO
from threadpoolctl import threadpool_limits

import agents
import harness
from benchmarks.measuring import ROBOTS, interleaved, show, timed

CASES = [
    ("unshielded, uniform starts", {"shielded": False, "starts": "uniform"}),
    ("shielded, 0 < h < 0.5", {"shielded": True, "starts": "near-barrier"}),
]


def single_predictions(model: PPO, steps: int) -> None:
    observation = model.observation_space.sample()
    for _ in range(steps):
        model.predict(observation, deterministic=True)


def main(folder: Path) -> None:
    rows = []
    for name, options in CASES:
        training = agents.train(folder, overwrite=True, evaluation_runs=500_000, **options)
        trained, rival = training.collision_rates.values()
        least, most = trained.low / rival.high, trained.high / rival.low
        ratio = f"{trained.rate / rival.rate:.2f}× [{least:.2f}, {most:.2f}]"
        rows.append([name, f"{training.seconds:.0f} s", str(trained), str(rival), ratio])
    show("Collision rates", ["PPO", "training", "trained", "predictive", "ratio"], rows)

    default = PPO("MlpPolicy", gymnasium.make(ROBOTS), seed=0, device="cpu")
    default_rate = 20_480 / timed(lambda: default.learn(20_480))[0]
    our_rate = training.steps / training.seconds

    system, model = harness.GymSystem(ROBOTS), PPO.load(folder / "model.zip", device="cpu")
    tester, runs, calls = agents.make(model, shielded=True), 20_000, 5000
    steps = (runs - harness.estimate(system, tester, runs=runs).failures) * system.horizon
    singly, batched = interleaved(
        lambda: single_predictions(model, calls),
        lambda: harness.estimate(system, tester, runs=runs),
    )
    speeds = [
        ("Training, against SB3's defaults", default_rate, our_rate),
        ("Whole rollouts, against bare single predict()", calls / singly, steps / batched),
    ]
    rows = [[name, f"{a:,.0f}", f"{b:,.0f}", f"{b / a:.0f}×"] for name, a, b in speeds]
    show("Steps per second, one core", ["", "baseline", "ours", "ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        main(Path(scratch))
