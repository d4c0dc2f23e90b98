"""Kinds of wrappers. Each that changes observations says what `set_state` returns through it."""

from functools import partial

import gymnasium
import numpy as np
from gymnasium import spaces, wrappers

from tests.reference.plant import HORIZON
from tests.reference.recipes import kind

ARRAYS = {"observations": ["array", "reused_array", "the_state_itself"]}
# Gymnasium's queues keep the arrays that they are given, so these would be no history.
QUEUED = {"observations": ["reused_array"]}


@kind("wrapper")
@kind("outer_wrapper")
def bare(system):
    pass


@kind("wrapper", only_with=ARRAYS)
def scaled(system):
    def halve(observation):
        return observation / 2

    system.wrap(
        lambda env: wrappers.TransformObservation(env, halve, env.observation_space),
        lambda env, observation: halve(observation),
    )


# Flattening rounds the start to single precision, and the first statistics magnify that.
@kind("wrapper", only_with=ARRAYS, never_with={"outer_wrapper": ["flattened"]})
def normalised(system):
    def view(env, observation):
        moments = env.get_wrapper_attr("obs_rms")
        return (observation - moments.mean) / np.sqrt(moments.var + 1e-8)

    system.wrap(wrappers.NormalizeObservation, view)


@kind("wrapper", only_with=ARRAYS)
@kind("outer_wrapper", only_with=ARRAYS)
def smoothed(system):
    class Smoothing(gymnasium.Wrapper):
        def reset(self, *, seed=None, options=None):
            observation, info = self.env.reset(seed=seed, options=options)
            self.mean = observation.copy()
            return observation, info

        def step(self, action):
            observation, *rest = self.env.step(action)
            self.mean = (self.mean + observation) / 2
            return self.mean.copy(), *rest

    system.wrap(Smoothing)
    system.may_refuse("Smoothing remembers.*beneath_wrappers")


@kind("wrapper")
def late_actions(system):
    class Late(gymnasium.Wrapper):
        def reset(self, *, seed=None, options=None):
            self.waiting = []
            return self.env.reset(seed=seed, options=options)

        def step(self, action):
            self.waiting.append(np.copy(action))
            return self.env.step(self.waiting[-2:][0])

    system.wrap(Late)


@kind("outer_wrapper", only_with=ARRAYS, never_with=QUEUED)
def stacked_frames(system):
    system.wrap(
        partial(wrappers.FrameStackObservation, stack_size=3),
        lambda env, observation: np.array([observation] * 3),
    )


@kind("outer_wrapper", never_with=QUEUED)
def delayed(system):
    system.wrap(partial(wrappers.DelayObservation, delay=1))


@kind("outer_wrapper")
def flattened(system):
    system.wrap(
        wrappers.FlattenObservation,
        lambda env, observation: spaces.flatten(env.unwrapped.observation_space, observation),
    )


@kind("outer_wrapper")
def time_limit_at_the_horizon(system):
    system.wrap(partial(wrappers.TimeLimit, max_episode_steps=HORIZON))


@kind("outer_wrapper")
def time_limit_too_early(system):
    system.wrap(partial(wrappers.TimeLimit, max_episode_steps=1))
    system.must_refuse("truncated a run")
