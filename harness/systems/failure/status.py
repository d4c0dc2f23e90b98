"""How a run stands after a step."""

import numpy as np

# ENDED: terminated before the horizon, without failing. FAILED: in C, or out of the box.
# VIOLATED + k: of the k-th requirement.
GOING, FAILED, ENDED, CRASHED, REPORTED, TERMINATED, FAILED_RUN, TOLD, VIOLATED = range(9)


def is_failure(statuses: np.ndarray) -> np.ndarray:
    return (statuses != GOING) & (statuses != ENDED)
