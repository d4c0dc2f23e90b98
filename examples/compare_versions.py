"""A cart's controller was retuned. Did it get worse, and where?

python examples/compare_versions.py
"""

from typing import Any

import numpy as np

import harness


def tuned(observation: np.ndarray) -> int:
    _, _, angle, spin = observation
    return int(angle + 0.04 * spin > 0)


def retuned(observation: np.ndarray) -> int:
    """Catches the pole sooner, but drops it to get away from the right end of the track."""
    x, _, angle, spin = observation
    return int(angle + 0.5 * spin > 0 and x < 1.8)


def set_state(env: Any, state: np.ndarray) -> np.ndarray:
    env.unwrapped.state = state
    return state.astype(np.float32)


old = harness.GymSystem(
    "CartPole-v1",
    subject=tuned,
    low=[-2, -1, -0.15, -1.5],
    high=[2, 1, 0.15, 1.5],
    names=["x", "speed", "angle", "spin"],
    horizon=20,
    set_state=set_state,
    get_state=lambda env: env.unwrapped.state,
    terminated="failure",
    outside="free",
)
new = old.replace(subject=retuned)

if __name__ == "__main__":
    change = harness.compare(old, new, max_runs=2000)
    print(change)
    harness.report(change, "results/retuned.html")
    if change.regressions:
        print(change.replay(old, new))
