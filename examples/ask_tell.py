"""A simulator that you drive yourself: ask for starts, tell outcomes, stop, and go on later.

python examples/ask_tell.py
"""

import numpy as np

import harness


def hits_the_wall(gap: float, speed: float, seed: int) -> bool:
    """Stands in for a day on the test track."""
    grip = np.random.default_rng(seed).uniform(3.5, 4.5)
    return bool(speed**2 / (2 * grip) >= gap)


domain = harness.Domain.from_bounds([0, 0], [30, 10], names=["gap", "speed"], units=["m", "m/s"])

for day in range(1, 100):
    with harness.Session(
        domain, horizon=1, method="learned", epsilon=0.02, out="results/track"
    ) as session:
        for _ in range(4):
            for trial in session.ask(100):
                session.tell(trial, failed=hits_the_wall(*trial.start, trial.seed))
        if session.done:
            print(f"Finished on day {day}.\n\n{session.result}")
            break
