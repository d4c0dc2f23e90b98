"""A cart's controller was retuned. Did it get worse, and where?

python examples/compare_versions.py
"""

from typing import Any

import numpy as np

import harness


def tuned(observation: np.ndarray) -> int:
    x, speed, angle, spin = observation
    return int(angle + 0.3 * spin + 0.01 * x + 0.03 * speed > 0)


def retuned(observation: np.ndarray) -> int:
    """Catches the pole sooner, but no longer minds the ends of the track."""
    _, _, angle, spin = observation
    return int(angle + 0.6 * spin > 0)


def set_state(env: Any, state: np.ndarray) -> np.ndarray:
    env.unwrapped.state = state
    return state.astype(np.float32)


old = harness.GymSystem(
    "CartPole-v1",
    subject=tuned,
    low=[-2, -1, -0.15, -1.5],
    high=[2, 1, 0.15, 1.5],
    names=["x", "speed", "angle", "spin"],
    horizon=50,
    set_state=set_state,
    get_state=lambda env: env.unwrapped.state,
    terminated="failure",
    outside="free",
)
new = old.replace(subject=retuned)

if __name__ == "__main__":
    change = harness.compare(old, new, max_runs=5000)
    print(change)
    harness.report(change, "results/retuned.html")
    if change.regressions:
        print(change.replay(old, new))
