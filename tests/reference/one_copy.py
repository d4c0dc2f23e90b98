"""A vector environment of one copy, as the single environment that the plain loop steps."""

import gymnasium
import numpy as np


class OneCopy(gymnasium.Env):
    def __init__(self, envs):
        self.envs, self.is_sb3 = envs, hasattr(envs, "step_wait")
        self.plant = envs.unwrapped.envs[0].unwrapped
        prefix = "" if self.is_sb3 else "single_"
        self.observation_space = getattr(envs, f"{prefix}observation_space")
        self.action_space = getattr(envs, f"{prefix}action_space")

    def reset(self, *, seed=None, options=None):
        if self.is_sb3:
            self.envs.seed(seed)
            self.envs.set_options(options)
            observations = self.envs.reset()
        else:
            observations, _ = self.envs.reset(seed=seed, options=options)
        self.state = self.plant.state
        return first(observations), {}

    def step(self, action):
        observations, rewards, ended, *_ = self.envs.step(np.array([action]))
        self.state = self.plant.after_step  # SB3 resets a copy in the step that ends its run
        return first(observations), float(rewards[0]), bool(ended[0]), False, {}


def first(batch):
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]
