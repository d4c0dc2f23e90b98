"""How to use each wrapper that Gymnasium and Stable-Baselines3 export, or why it cannot matter.

A wrapper that a new version of either library adds fails the tests until it is in these tables.
"""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import NamedTuple

import numpy as np
from gymnasium import spaces, wrappers

from tests.reference.plant import HORIZON, Plant


class Rewarding(Plant):
    """It has all that a wrapper could change: rewards, endings, bounds and a picture."""

    observation_space = spaces.Box(-9, 9, (2,), np.float64)
    metadata, render_mode = {"render_modes": ["rgb_array"], "render_fps": 1}, "rgb_array"
    steps = 0

    def step(self, action):
        observation, _, *rest = super().step(action)
        self.steps, self.after_step = self.steps + 1, self.state.copy()  # which no reset erases
        return observation, 3 * float(self.state[0]), *rest

    def has_ended(self):
        return bool(-0.6 < self.state[0] < -0.5)

    def render(self):
        waves = np.sin(np.outer(self.state, np.arange(1, 25) / 4))
        return (128 + 99 * waves).astype(np.uint8).reshape(4, 4, 3)


class Keyed(Rewarding):
    observation_space = spaces.Dict(dict.fromkeys("xy", spaces.Box(-9, 9, (1,), float)))

    def observe(self):
        return {"x": self.state[:1].copy(), "y": self.state[1:].copy()}


class Camera(Rewarding):
    observation_space = spaces.Box(0, 255, (4, 4, 3), np.uint8)

    def observe(self):
        return self.render()


class Console(Camera):
    """As much of an Atari emulator as AtariPreprocessing asks for."""

    action_space, _frameskip = spaces.Discrete(3), 1
    ale = property(lambda self: self)

    def push(self, action):
        return action - 1.0

    def lives(self):
        return 1

    def getScreenGrayscale(self, screen):
        screen[:] = self.render()[..., 0]


class InJax(Rewarding):
    def observe(self):
        return import_module("jax.numpy").asarray(self.state)


class Use(NamedTuple):
    wrap: Callable  # (the wrapper's class, env) -> env
    plant: type = Rewarding
    needs: tuple[str, ...] = ()  # modules, without which the test is skipped
    refused: str | None = None  # the pattern of a refusal that is allowed
    acts_as_if_absent: bool = False  # so the plain loop runs without it
    # What set_state returns: the "outer" wrapper's observation, or the "inner" plant's. None: the
    # observation is random, so only beneath_wrappers can give the same one as the plain loop.
    set_state_returns: str | None = "outer"


def use(*arguments, on=Rewarding, needs=(), refused=None, **keywords):
    return Use(lambda kind, env: kind(env, *arguments, **keywords), on, needs, refused)


def frozen(kind, env):
    env = kind(env)
    env.obs_rms.var[:], env.update_running_mean = 4, False
    return env


def seen_in_the_observation(*arguments):
    """For a wrapper that changes only what is rendered."""

    def wrap(kind, env):
        return wrappers.AddRenderObservation(kind(env, *arguments))

    return Use(wrap, set_state_returns=None)


def halved(values):
    return values / 2


ONLY_SHOWS = "It shows or stores rendered frames, and passes every step and reset on unchanged."
ARRAY_API = ("array_api_compat",)
# The plant limits its own action, so a push must move it as it would with no such wrapper.
CLIP_ACTION = use()._replace(acts_as_if_absent=True)

IN_BOTH = {
    "ArrayConversion": use(np, np, needs=ARRAY_API),
    "ClipAction": CLIP_ACTION,
    "ClipReward": use(-0.5, 0.5),
    "DtypeObservation": use(np.int32),
    "FilterObservation": use(["x"], on=Keyed),
    "FlattenObservation": use(on=Keyed),
    "GrayscaleObservation": use(on=Camera),
    "HumanRendering": ONLY_SHOWS,
    "JaxToNumpy": use(on=InJax, needs=(*ARRAY_API, "jax")),
    "JaxToTorch": use(on=InJax, needs=(*ARRAY_API, "jax", "torch")),
    "NormalizeReward": use(),
    "NumpyToTorch": use(needs=(*ARRAY_API, "torch")),
    "RecordEpisodeStatistics": use(),
    "RecordVideo": ONLY_SHOWS,
    "RescaleAction": use(np.array([-2.0]), np.array([4.0])),
    "RescaleObservation": use(np.full(2, -1.0), np.full(2, 1.0)),
    "ReshapeObservation": use((2, 1)),
    "ResizeObservation": use((1, 1), on=Camera, needs=("cv2",)),
    "TransformAction": use(np.negative, None),
    "TransformObservation": use(halved, None),
    "TransformReward": use(halved),
}
SINGLE = IN_BOTH | {
    "AddRenderObservation": use(),
    "AddWhiteNoise": seen_in_the_observation(0.5),
    "AtariPreprocessing": use(0, 2, 4, on=Console, needs=("cv2",)),
    "Autoreset": use(),
    "DelayObservation": use(1)._replace(set_state_returns="inner"),
    "DiscretizeAction": use(5),
    "DiscretizeObservation": use(9, multidiscrete=True),
    "FrameStackObservation": use(3),
    "MaxAndSkipObservation": use(2),
    "NormalizeObservation": [Use(frozen), use()._replace(set_state_returns="inner")],
    "ObstructView": seen_in_the_observation(0.5, 1),
    "OrderEnforcing": use(),
    "PassiveEnvChecker": use(),
    "RenderCollection": use(),
    "RepeatAction": use(2),
    "StickyAction": use(0.5),
    "TimeAwareObservation": Use(lambda kind, env: kind(wrappers.TimeLimit(env, HORIZON))),
    "TimeLimit": [use(HORIZON), use(2, refused="truncated a run")],
}
STILL_LEARNING = "normaliser that is still learning"
VECTOR = IN_BOTH | {
    "DictInfoToList": use(),
    "NormalizeObservation": [Use(frozen), use(refused=STILL_LEARNING)],
    "VectorizeTransformAction": use(wrappers.TransformAction, func=np.negative, action_space=None),
    "VectorizeTransformObservation": use(
        wrappers.TransformObservation, func=halved, observation_space=None
    ),
    "VectorizeTransformReward": use(wrappers.TransformReward, func=halved),
}


def with_statistics(kind, envs, **keywords):
    envs = kind(envs, training=False, **keywords)
    envs.obs_rms.var[:], envs.ret_rms.var = 4, 9.0
    return envs


SB3 = {
    "VecCheckNan": use(),
    "VecEnvWrapper": "It is the abstract base class, which cannot be made.",
    "VecExtractDictObs": use("x", on=Keyed),
    "VecFrameStack": use(3, refused="remember the reset|other observations than the reset"),
    "VecMonitor": use(),
    "VecNormalize": [
        Use(with_statistics),
        Use(partial(with_statistics, norm_reward=False)),
        use(norm_obs=False),
        use(refused=STILL_LEARNING),
    ],
    "VecTransposeImage": use(on=Camera),
    "VecVideoRecorder": ONLY_SHOWS,
}
