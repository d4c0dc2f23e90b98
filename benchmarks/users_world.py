"""Recorded runs, requirements, a MuJoCo robot, and the soundness of each kind of certificate.

Name parts to run only those: python -m benchmarks.users_world logs requirement hopper soundness
"""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import gymnasium
import numpy as np
from scipy import stats

import agents
import harness
from benchmarks import models
from benchmarks.batched import Model
from benchmarks.measuring import in_new_process, interleaved, run_parts, show
from harness.domain.requirements.requirement import Requirements

CARS = models.cars(3)
FORMULA = "always((gap < 2) implies eventually[0,5](speed < 1))"


def logged(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Drivers keep longer gaps at higher speeds, so the starts are skewed and correlated."""
    rng = np.random.default_rng(seed)
    speeds = 10 * rng.beta(4, 2, (count, 3))
    gaps = (3 + 2.5 * speeds) * rng.lognormal(0, 0.6, (count, 3))
    starts = np.stack([gaps, speeds], axis=2).reshape(count, 6)
    return starts, (gaps <= speeds**2 / 8).any(axis=1)


def logs() -> None:
    judged, fails = logged(300_000, 99)
    sets = [harness.from_runs(*logged(40_000, seed), seed=seed).safe_set for seed in range(5)]
    held = [each.contains(judged) for each in sets]
    kept, rate = (
        median(each[~fails].mean() for each in held),
        median(fails[each].mean() for each in held),
    )
    rows = [["40,000 runs: passing starts kept", f"{kept:.1%}, failing at {rate:.1e}"]]
    with tempfile.TemporaryDirectory() as folder:
        file, header = Path(folder, "runs.csv"), "g1,v1,g2,v2,g3,v3,failed"
        np.savetxt(file, np.column_stack(logged(10**6, 0)), "%.9g", ",", header=header, comments="")
        seconds, megabytes, _ = in_new_process(
            "-m", "harness.cli", "from-runs", str(file), "--require-certified"
        )
    rows.append(["A million runs, from CSV", f"{seconds:.0f} s, {megabytes:.0f} MB"])
    show(
        f"from_runs on three cars, of which {fails.mean():.1%} fail",
        ["", "measured"],
        rows,
    )


def requirement(samples: int = 200, runs: int = 4096, peer_runs: int = 200) -> None:
    import rtamt

    signals = dict(enumerate(np.random.default_rng(0).uniform(0, 5, (2, samples, runs))))
    ours = Requirements(FORMULA, ["gap", "speed"], samples)
    peer = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in ("gap", "speed"):
        peer.declare_var(name, "float")
    peer.spec = FORMULA
    peer.parse()
    traces = [
        {
            "time": list(range(samples)),
            "gap": signals[0][:, n].tolist(),
            "speed": signals[1][:, n].tolist(),
        }
        for n in range(peer_runs)
    ]
    seconds = interleaved(
        partial(ours.robustness, signals, np.full(runs, samples)),
        lambda: list(map(peer.evaluate, traces)),
    )
    rates = samples * runs / seconds[0], samples * peer_runs / seconds[1]
    row = [f"{rates[0]:,.0f}", f"{rates[1]:,.0f}", f"{rates[0] / rates[1]:.0f}×"]
    show("Samples judged a second", ["ours", "rtamt", "ratio"], [row])


def stand(observation: np.ndarray) -> np.ndarray:
    return np.clip(-3 * observation[2:5] - 0.1 * observation[8:], -1, 1).astype(np.float32)


def hopper(runs: int = 500) -> None:
    system, starts = harness.GymSystem.from_mujoco("Hopper-v5", subject=stand, horizon=200), []
    set_state: Any = system.set_state
    system.set_state = lambda env, state: (starts.append(state), set_state(env, state))[1]
    through_harness = partial(harness.estimate, system, runs=runs, check=False)
    failures, system.set_state = through_harness().failures, set_state

    def bare() -> None:
        env, fallen = gymnasium.make("Hopper-v5"), 0
        for seed, start in enumerate(starts):
            env.reset(seed=seed)
            observation = set_state(env, start)
            for _ in range(system.horizon):
                observation, _, terminated, _, _ = env.step(stand(observation))
                if terminated:
                    fallen += 1
                    break
        assert fallen == failures, "these are not the same runs"

    bare_seconds, seconds = interleaved(bare, through_harness)
    show(
        "Hopper",
        ["harness over a bare loop"],
        [[f"{seconds / bare_seconds:.2f}×"]],
    )


class Lottery(gymnasium.Env):
    """It begins at x ~ Beta(2, 2), and its one step goes to -1 with probability `risk`."""

    observation_space = gymnasium.spaces.Box(-1, 1, (1,), np.float64)
    action_space = gymnasium.spaces.Box(0, 1, (1,))
    wear = 1.0

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        super().reset(seed=seed)
        self.x = self.np_random.beta(2, 2, 1)
        return self.x, {}

    def step(self, action: Any) -> Any:
        self.x = -np.ones(1) if self.np_random.random() < self.wear * risk(self.x[0]) else self.x
        return self.x, 0.0, False, False, {}


def risk(x: Any) -> Any:
    return 0.5 * x**3


def lottery(**arguments: Any) -> harness.GymSystem:
    def set_state(env: Any, state: np.ndarray) -> np.ndarray:
        env.unwrapped.x = state
        return state

    usual = {"set_state": set_state, "get_state": lambda env: env.unwrapped.x, "names": ["x"]}
    failure = {} if "requirement" in arguments else {"failed": harness.Boxes([-1], [-1])}
    return harness.GymSystem(Lottery, horizon=1, **usual, **failure, **arguments)


def soundness(seeds: int = 100, epsilon: float = 0.02, beta: float = 0.1) -> None:
    """The risk rises smoothly, so a set that is a little too large is a little above ε."""
    rng, free = np.random.default_rng(0), {"low": [0], "high": [1], "outside": "free"}
    skewed, even = rng.beta(2, 2, (100_000, 1)), rng.random((100_000, 2))

    def quantify(**arguments: Any) -> Callable[..., harness.Result]:
        return partial(harness.quantify, lottery(**arguments), max_runs=1000)

    def from_logs(grouped: bool, seed: int, **promise: Any) -> harness.Result:
        rng = np.random.default_rng([seed, 1])
        x, luck = rng.beta(2, 2, 3000), rng.random(3000)
        groups = np.arange(3000).repeat(5 if grouped else 1)  # a group shares its luck
        x = x[groups] + 1e-6 * rng.random(len(groups))
        return harness.from_runs(
            x, luck[groups] < risk(x), groups=groups if grouped else None, seed=seed, **promise
        )

    def move(states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where(rng.random(states.shape) < risk(states) * (actions > 0), 0, states)

    attacked = Model(np.zeros(1), np.ones(1), 1, move, lambda states: 1.0 * states.any(axis=1))
    always = {"always": lambda observation: [1.0]}
    cases = {
        "starts": (quantify(starts=[stats.beta(2, 2)]), skewed),
        "reset": (quantify(starts="reset"), skewed),
        "vary": (quantify(vary={"wear": (0, 1)}, **free), even),
        "requirement": (quantify(requirement="always(x >= 0)", **free), even[:, :1]),
        "from_runs": (partial(from_logs, False), skewed),
        "from_runs, groups": (partial(from_logs, True), skewed),
        "worst_case, its strongest member": (
            partial(agents.worst_case, attacked.system(), always, steps=0, tries=4, rounds=1),
            even[:, :1],
        ),
    }
    rows = []
    for name, (certify, starts) in cases.items():
        risks = risk(starts[:, 0]) * starts[:, 1:].prod(axis=1)
        results = [certify(epsilon=epsilon, beta=beta, seed=seed) for seed in range(seeds)]
        rates = [
            risks[each.safe_set.contains(starts)].mean() / epsilon
            for each in results
            if each.certified
        ]
        rows.append(
            [
                name,
                f"{len(rates)} of {seeds}",
                f"{median(rates):.2f} ε",
                str(sum(rate > 1 for rate in rates)),
            ]
        )
    show(f"Soundness at β = {beta}", ["", "certified", "median true rate", "false"], rows)


if __name__ == "__main__":
    run_parts({"logs": logs, "requirement": requirement, "hopper": hopper, "soundness": soundness})
