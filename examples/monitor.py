"""A controller hands over to a fallback when its state leaves a set, and is certified afresh.

CartPole's controller here follows a speed, and knows nothing of where the track ends.
"""

import numpy as np

import harness

CARTPOLE = {
    "starts": "reset",
    "terminated": "failure",
    "names": ["x", "v", "angle", "spin"],
    "stress": {"observation_noise": 0.005},
}


def cruise(seen: np.ndarray) -> int:
    _, v, angle, spin = seen
    return int(0.3 * (v - 1.2) + 3 * angle + 0.6 * spin > 0)


def park(seen: np.ndarray) -> int:
    x, v, angle, spin = seen
    return int(0.1 * x + 0.3 * v + 3 * angle + 0.6 * spin > 0)


class Switched:
    """It hands over for good: the set says nothing of states that the fallback reaches."""

    def __init__(self, safe_set: harness.SafeSet) -> None:
        self.safe_set, self.has_handed_over = safe_set, False

    def __call__(self, seen: np.ndarray) -> int:
        self.has_handed_over = self.has_handed_over or not self.safe_set.contains(seen)
        return park(seen) if self.has_handed_over else cruise(seen)


# The moments from which cruising is safe for one more second, which is enough to stop in.
moments = harness.GymSystem("CartPole-v1", subject=cruise, warm_up=(0, 120), horizon=50, **CARTPOLE)
monitor = harness.quantify(moments, epsilon=0.1, max_runs=300)
print(monitor.statement(), end="\n\n")

# That is a promise for one moment. Whole missions need a certificate of their own.
alone = harness.GymSystem("CartPole-v1", subject=cruise, horizon=250, **CARTPOLE)
switched = harness.GymSystem(
    "CartPole-v1", subject=Switched(monitor.safe_set), horizon=250, **CARTPOLE
)
without = harness.estimate(alone, runs=30)
afresh = harness.validate(switched, None, lambda state: True, epsilon=0.05)
print(f"Alone, {without.failures} of {without.runs} missions fail.", afresh.statement(), sep="\n\n")
