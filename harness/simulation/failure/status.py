"""The status of a run after a step, as an integer so that a batch's statuses fit in an array."""

import numpy as np

# GOING        It has not failed. A run that reaches the horizon safely keeps this status.
# FAILED       It entered the failure set, or left the box.
# ENDED        The environment terminated before the horizon, and the run had not failed.
# CRASHED      The simulator raised an error, hung or produced NaN, which counts as a failure.
# TOLD         The user of a `Session` reported that it failed.
# FIRST_CAUSE  A `Judge` numbers the system's other causes of failure from here on.
GOING, FAILED, ENDED, CRASHED, TOLD, FIRST_CAUSE = range(6)


def is_failure(statuses: np.ndarray) -> np.ndarray:
    return (statuses != GOING) & (statuses != ENDED)
