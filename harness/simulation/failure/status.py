"""How a run stands after a step."""

import numpy as np

# FAILED: in C, or out of the box. ENDED: terminated before the horizon, without failing.
# TOLD: failed, by the word of a session's user. A judge numbers its causes from FIRST_CAUSE on.
GOING, FAILED, ENDED, CRASHED, TOLD, FIRST_CAUSE = range(6)


def is_failure(statuses: np.ndarray) -> np.ndarray:
    return (statuses != GOING) & (statuses != ENDED)
