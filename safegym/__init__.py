"""The two-robot control-barrier-function scenario. Importing it registers `TwoRobotCBF-v0`."""

import gymnasium

from safegym.cbf import barrier
from safegym.env import TwoRobotEnv
from safegym.scenario import Scenario
from safegym.shield import Shield, VectorShield, shield_actions
from safegym.vector_env import TwoRobotVectorEnv

__all__ = [
    "Scenario",
    "Shield",
    "TwoRobotEnv",
    "TwoRobotVectorEnv",
    "VectorShield",
    "barrier",
    "shield_actions",
]

# No max_episode_steps: the environment ends its own runs, at its `horizon` argument.
gymnasium.register(
    id="TwoRobotCBF-v0",
    entry_point="safegym.env:TwoRobotEnv",
    vector_entry_point="safegym.vector_env:TwoRobotVectorEnv",
)
