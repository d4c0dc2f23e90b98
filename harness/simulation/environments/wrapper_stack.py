"""Lists the wrappers around a single or vector environment, and says what each one changes.

The checks use this to warn when, for example, a failure rule would see normalised observations.

Classes are matched by name, so that Stable-Baselines3 need not be imported. The generated tests
compare these tables with the behaviour of every wrapper that the two libraries export.
"""

from collections.abc import Iterator
from typing import Any

from gymnasium import spaces

from harness.simulation.stepper import OneRun
from harness.utils.provenance import is_ours, package_of

_LIBRARIES = "gymnasium", "stable_baselines3"
_WRAPPERS = {"Wrapper", "VectorWrapper", "VecEnvWrapper"}
_IN_OTHER_PROCESSES = {"AsyncVectorEnv", "SubprocVecEnv"}
_STACK_FRAMES = {"FrameStackObservation", "VecFrameStack"}
_POOL_FRAMES = {"MaxAndSkipObservation", "AtariPreprocessing", "MaxAndSkipEnv"}
_CHANGE_OBSERVATIONS = {"ObservationWrapper", "VectorObservationWrapper"}
_ONLY_REARRANGE = {"FlattenObservation", "ReshapeObservation", "FilterObservation"}
_CHANGE_REWARDS = {"RewardWrapper", "VectorRewardWrapper", "NormalizeReward"}
_CHANGE_ACTIONS = {"ActionWrapper", "VectorActionWrapper"}


class Layer:
    """One layer of the stack: a wrapper, a vector environment, or the innermost environment."""

    def __init__(self, env: Any) -> None:
        self.env, self.name = env, type(env).__name__
        # Some vector wrappers apply a single-environment wrapper, whose class tells their effect.
        classes = [*type(env).__mro__]
        if any(each.__name__.startswith("VectorizeTransform") for each in classes):
            classes += type(env.wrapper).__mro__
        self._kinds = {each.__name__ for each in classes if package_of(each) in _LIBRARIES}
        self._has_unknown_step = any(
            package_of(each) not in _LIBRARIES
            and not is_ours(each)
            and vars(each).keys() & {"step", "step_async", "step_wait"}
            for each in classes
        )

    def is_a(self, *names: str) -> bool:
        return not self._kinds.isdisjoint(names)

    @property
    def may_change_anything(self) -> bool:
        """Whether its effect is unknown: it has a custom `step`, or runs in other processes."""
        return self.is_a(*_IN_OTHER_PROCESSES) or (self.is_a(*_WRAPPERS) and self._has_unknown_step)

    @property
    def normalises_observations(self) -> bool:
        return self.is_a("NormalizeObservation") or (
            self.is_a("VecNormalize") and self.env.norm_obs
        )

    @property
    def is_learning_to_scale_observations(self) -> bool:
        if self.is_a("VecNormalize"):
            return self.env.norm_obs and self.env.training
        return self.is_a("NormalizeObservation") and self.env.update_running_mean

    @property
    def changes_observations(self) -> bool:
        """Whether it changes the values in an observation, and does not just rearrange them."""
        if self.is_a("DtypeObservation"):
            space = self._single("observation_space")
            return space.dtype is None or space.dtype.kind != "f"
        is_changing = self.is_a(*_CHANGE_OBSERVATIONS, *_STACK_FRAMES, *_POOL_FRAMES)
        return self.normalises_observations or (is_changing and not self.is_a(*_ONLY_REARRANGE))

    @property
    def changes_rewards(self) -> bool:
        return self.is_a(*_CHANGE_REWARDS) or (self.is_a("VecNormalize") and self.env.norm_reward)

    @property
    def is_learning_to_scale_rewards(self) -> bool:
        if self.is_a("VecNormalize"):
            return self.env.norm_reward and self.env.training
        return self.is_a("NormalizeReward") and self.env.update_running_mean

    @property
    def skips_steps(self) -> bool:
        return self.is_a("RepeatAction", *_POOL_FRAMES)

    @property
    def may_transform_actions(self) -> bool:
        """Whether it may change actions, other than by clipping or repeating them."""
        is_changing = self.is_a(*_CHANGE_ACTIONS) and not self.is_a("ClipAction", "StickyAction")
        return is_changing or self.may_change_anything

    @property
    def action_space(self) -> spaces.Space:
        return self._single("action_space")

    @property
    def beneath(self) -> Any:
        """The next environment inward, or None. For a vector environment, it is the first copy."""
        if isinstance(self.env, OneRun):
            return getattr(getattr(self.env.stepper, "api", None), "envs", None)
        if self.is_a(*_WRAPPERS):
            return self.env.venv if self.is_a("VecEnvWrapper") else self.env.env
        return self.env.envs[0] if self.is_a("SyncVectorEnv", "DummyVecEnv") else None

    def _single(self, space: str) -> spaces.Space:
        return getattr(self.env, f"single_{space}" if self.is_a("VectorEnv") else space)


def stack_of(env: Any) -> Iterator[Layer]:
    """The outermost layer first, down to the last one that is in this process."""
    while env is not None:
        yield (layer := Layer(env))
        env = layer.beneath


def action_limits(env: Any) -> spaces.Space:
    """The action space of `env`, with the bounds that are really enforced.

    `ClipAction` declares an unbounded space, but clips to the bounds of the space beneath it.
    """
    space = env.action_space
    if not isinstance(space, spaces.Box) or space.is_bounded():
        return space
    for layer in stack_of(env):
        if layer.may_transform_actions:
            break
        if layer.is_a("ClipAction"):  # that may be another ClipAction, so go on
            space = Layer(layer.beneath).action_space
    return space
