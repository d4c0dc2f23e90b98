"""The scenario as a native Gymnasium vector environment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from safegym.resetting import next_keys, restart
from safegym.scenario import Scenario
from safegym.starts import Starts, check_distribution
from safegym.world import World

Info = dict[str, Any]


class TwoRobotVectorEnv(VectorEnv):
    """`num_envs` copies of `TwoRobotEnv`, stepped by one compiled kernel.

    It takes the same arguments, except that it does not render. With `reset(seed=s)`, copy i
    follows a single environment seeded s + i, through its later runs too. The reset options
    `state` and `subject_goal` hold one row or a row for each copy, and `reset_mask` restarts
    only some. All three of Gymnasium's `autoreset_mode`s are supported.

    Args:
        num_envs: How many copies.
        subject: As for `TwoRobotEnv`. With `predict`, it is called on the whole batch.
        starts: As for `TwoRobotEnv`.
        autoreset_mode: When a finished copy restarts.
        max_episode_steps: Shortens the horizon.
        render_mode: Must be None.
        **parameters: Those of `Scenario`.

    Raises:
        ValueError: A parameter is unknown or out of range, or the subject has hidden state.

    Example:
        >>> import gymnasium
        >>> envs = gymnasium.make_vec("safegym:TwoRobotCBF-v0", 1000)
        >>> _ = envs.reset(seed=0)
        >>> envs.step(envs.action_space.sample())[0].shape
        (1000, 6)
    """

    def __init__(
        self,
        num_envs: int = 1,
        *,
        subject: Any = None,
        starts: Starts = "uniform",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        **parameters: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError("to render, make the environments with vectorization_mode='sync'")
        if num_envs < 1:
            raise ValueError(f"num_envs must be at least 1, not {num_envs}")
        self.scenario = Scenario.from_keywords(parameters)
        if max_episode_steps not in (None, -1):  # as `gymnasium.make`'s TimeLimit: it only shortens
            horizon = min(self.scenario.horizon, int(max_episode_steps or 0))
            self.scenario = replace(self.scenario, horizon=horizon)
        self.scenario.warn_if_coarse()
        self.num_envs = num_envs
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode), "render_modes": []}
        self.single_observation_space = self.scenario.observation_space()
        self.single_action_space = self.scenario.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._starts = check_distribution(starts)
        self._world = World(self.scenario, subject)
        if num_envs > 1 and not self._world.subject.can_share:
            raise ValueError(
                "a subject with reset() has hidden state, so it cannot serve several runs"
            )
        self._finished = np.zeros(num_envs, dtype=bool)

    @property
    def state(self) -> np.ndarray:
        """The current observations, (num_envs, 6)."""
        return self._world.observe()

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[np.ndarray, Info]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} booleans")
        if not len(self._world.keys):
            if not mask.all():
                raise ResetNeeded("the first reset must include every environment")
            self._world.allocate(self.num_envs)
            self._world.keys[:] = self.np_random.integers(2**63, size=self.num_envs)
        runs = np.flatnonzero(mask)
        keys = next_keys(self._world, runs) if seed is None else self._seed(seed)[runs]
        self._restart(runs, keys, options)
        return self.state, self._info(np.zeros(self.num_envs, dtype=bool))

    def step(
        self, actions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, Info]:
        mode = self.metadata["autoreset_mode"]
        if not len(self._world.keys) or (mode is AutoresetMode.DISABLED and self._finished.any()):
            raise ResetNeeded("reset every new or finished environment before stepping")
        rewards, failed, truncated = self._world.rewarded_step(actions)
        if mode is AutoresetMode.NEXT_STEP:
            stale = self._finished
            rewards[stale], failed[stale], truncated[stale] = 0, False, False
            self._autoreset()
        self._finished = failed | truncated
        info = self._info(failed.copy())
        if mode is AutoresetMode.SAME_STEP and self._finished.any():
            done = self._finished.copy()
            info |= {"final_obs": self.state, "_final_obs": done}
            info |= {"final_info": self._info(failed.copy()), "_final_info": done}
            self._autoreset()
        return self.state, rewards, failed, truncated, info

    def _seed(self, seed: int | Sequence[int | None]) -> np.ndarray:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            return np.uint64(int(seed) % 2**64) + np.arange(self.num_envs, dtype=np.uint64)
        if len(seed) != self.num_envs:
            raise ValueError(f"got {len(seed)} seeds for {self.num_envs} environments")
        unseeded = next_keys(self._world, np.arange(self.num_envs)).tolist()
        pairs = zip(seed, unseeded, strict=True)
        return np.array([key if own is None else int(own) % 2**64 for own, key in pairs], np.uint64)

    def _autoreset(self) -> None:
        if len(runs := np.flatnonzero(self._finished)):
            self._restart(runs, next_keys(self._world, runs), {})

    def _restart(self, runs: np.ndarray, keys: np.ndarray, options: Info) -> None:
        restart(self._world, runs, keys, self._starts, options)
        self._finished[runs] = False
        if self.num_envs == len(runs):
            self._world.subject.reset()

    def _info(self, failed: np.ndarray) -> Info:
        return {"failed": failed, "_failed": np.ones(self.num_envs, dtype=bool)}
