"""An SB3 policy on MuJoCo's pendulum, pushed and of unknown mass. An argument of 0.01 is quick."""

import sys

from stable_baselines3 import PPO

import agents
import harness

effort, out = float(sys.argv[1]) if sys.argv[1:] else 1.0, "results/pendulum"
policy = PPO("MlpPolicy", "InvertedPendulum-v5", seed=0).learn(int(40_000 * effort))
system = harness.GymSystem.from_mujoco(
    "InvertedPendulum-v5",
    subject=policy,
    horizon=50,
    spread={"hinge": 0.2, "hinge_vel": 2.0},
    push="pole",
    force=2.0,
    vary={"pole_mass": (2.0, 10.0)},
)
work = {"steps": int(200_000 * effort), "evaluation_runs": int(500 * effort)}
adversary = agents.train(f"{out}/adversary", system=system, **work)
result = harness.quantify(system, adversary, epsilon=min(0.01 / effort, 0.2), out=f"{out}/set")
harness.report(result, f"{out}/set/report.html")
print(adversary, result, sep="\n\n")
