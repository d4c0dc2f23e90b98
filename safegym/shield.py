"""The shield: the CBF constraint, applied to the tester's action."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorActionWrapper
from numpy.typing import ArrayLike

from safegym.cbf import TESTER, safety_filter
from safegym.layout import columns, finite_columns
from safegym.scenario import Scenario


def shield_actions(
    observations: ArrayLike, actions: ArrayLike, scenario: Scenario | None = None
) -> np.ndarray:
    """The tester's admissible actions that are nearest those it wants.

    Args:
        observations: (n, 6).
        actions: (n, 2).
        scenario: Its parameters. By default, the usual ones.

    Returns:
        (n, 2).

    Raises:
        ValueError: A shape is wrong, or an action is not finite.

    Example:
        >>> import safegym
        >>> safegym.shield_actions([[8, 0, 0, 0, 0, 0]], [[-1, 0]]).tolist()
        [[-1.0, 0.0]]
    """
    states, wishes = columns(observations, 6, "observation"), finite_columns(actions, 2, "action")
    if states.shape[1] != wishes.shape[1]:
        raise ValueError(f"got {wishes.shape[1]} actions for {states.shape[1]} observations")
    return safety_filter(states, wishes, TESTER, scenario or Scenario()).T


class Shield(gymnasium.ActionWrapper[np.ndarray, np.ndarray, np.ndarray], RecordConstructorArgs):
    """Makes the agent of a `TwoRobotEnv` do its part in avoiding a collision.

    Args:
        env: The environment to wrap.

    Example:
        >>> import safegym
        >>> env = safegym.Shield(safegym.TwoRobotEnv())
        >>> _ = env.reset(options={"state": [1.3, 0, 0.5, 0, -0.5, 0]})
        >>> bool(env.action([-1, 0])[0] > 0)  # it brakes, though told to charge
        True
    """

    def __init__(self, env: gymnasium.Env) -> None:
        RecordConstructorArgs.__init__(self)  # so that `env.spec` can rebuild it
        gymnasium.ActionWrapper.__init__(self, env)

    def action(self, action: np.ndarray) -> np.ndarray:
        env: Any = self.unwrapped
        return shield_actions([env.state], [action], env.scenario)[0]


class VectorShield(VectorActionWrapper):
    """`Shield` for a `TwoRobotVectorEnv`.

    Example:
        >>> import safegym
        >>> safegym.VectorShield(safegym.TwoRobotVectorEnv(4)).reset(seed=0)[0].shape
        (4, 6)
    """

    def actions(self, actions: Any) -> Any:
        env: Any = self.unwrapped
        return shield_actions(env.state, actions, env.scenario)
