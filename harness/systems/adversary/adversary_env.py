"""The single and vector environments that `GymSystem.adversary_env` returns.

The agent takes the tester's place, and is rewarded for bringing the system to failure.
"""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space, iterate

from harness.safe_sets.safe_set import Sampler
from harness.simulation.failure.status import ENDED, is_failure
from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange
from harness.systems.adversary.reward import Reward
from harness.systems.adversary.staggered import staggered_runs
from harness.utils.errors import InputError

Info = dict[str, Any]
_STARTS_AT_ONCE = 256


class _Attack:
    """The runs and rewards behind both environments, with one row for each sub-environment."""

    def __init__(
        self, system: System, count: int, starts: Sampler | None, in_waves: bool = False
    ) -> None:
        ActionRange.of(system, "an adversary")
        self._system, self._sample = system, starts or system.domain.sample
        self.runs, self.begun = staggered_runs(system, count, in_waves), 0
        self._reward, self._steps = Reward(system, count), np.zeros(count, dtype=int)
        self.going = np.zeros(count, dtype=bool)
        self.forget_starts()

    def forget_starts(self) -> None:
        """Discard the starts that were drawn in advance, so that a new seed takes effect."""
        self._starts = np.empty((0, self._system.domain.dimensions))

    def begin(self, rows: np.ndarray, rng: np.random.Generator, state: Any = None) -> None:
        """Begin runs in these rows, from `state` or else from starts that are drawn."""
        if state is not None:
            given = self._system.domain.check_states(np.atleast_2d(state))
            starts = np.broadcast_to(given, (len(rows), given.shape[1])).copy()
        else:
            if len(self._starts) < len(rows):
                self._starts = self._sample(rng, max(len(rows), _STARTS_AT_ONCE))
            starts, self._starts = np.split(self._starts, [len(rows)])
        seeds = self._system.domain.seeds_for(starts, rng)
        some = self.runs.that_can_begin(seeds)
        rows, starts = rows[some], starts[some]
        self.runs.begin(rows, starts, seeds[some])
        self.begun += len(rows)
        self._reward.begin(rows, starts)
        self._steps[rows], self.going[rows] = 0, True

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Returns four arrays with a value for each row: reward, failed, terminated, truncated."""
        system, going = self._system, self.going
        held = system.actions.batch(actions, len(going))
        if system.actions.is_continuous:
            held = held.clip(system.actions.low, system.actions.high).astype(held.dtype)
        statuses = self.runs.step(held, going)
        self._steps += going
        gains, violated = self._reward.step(self.runs.states, self._steps, going)
        finished = going & ((statuses != 0) | (self._steps == system.horizon))
        failed = is_failure(statuses) | (finished & violated)
        terminated = failed | (statuses == ENDED)
        if finished.any():
            self.runs.end(finished)
        self.going = going & ~finished
        return gains + failed, failed, terminated, finished & ~terminated


class AdversaryEnv(gymnasium.Env):
    def __init__(self, system: System, *, starts: Sampler | None = None) -> None:
        self._attack = _Attack(system, 1, starts)
        self.observation_space, self.action_space = system.observation_space, system.action_space
        self._batched_space = batch_space(self.observation_space, 1)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        if seed is not None:
            self._attack.forget_starts()
        self._attack.begin(np.array([0]), self.np_random, (options or {}).get("state"))
        return self._observation(), {"failed": False}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        if not self._attack.going[0]:
            raise ResetNeeded("reset a new or finished environment before stepping")
        reward, failed, terminated, truncated = (
            each.item() for each in self._attack.step([action])
        )
        return self._observation(), reward, terminated, truncated, {"failed": failed}

    def close(self) -> None:
        self._attack.runs.close()

    def _observation(self) -> Any:
        return next(iterate(self._batched_space, self._attack.runs.observations()))


class AdversaryVectorEnv(VectorEnv):
    _in_waves = False

    def __init__(
        self,
        system: System,
        num_envs: int,
        *,
        starts: Sampler | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs must be a whole number of at least 1, not {num_envs!r}")
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode), "render_modes": []}
        if self.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            raise InputError("autoreset_mode must be that of the next step or the same step")
        self.num_envs, self._attack = num_envs, _Attack(system, num_envs, starts, self._in_waves)
        self.single_observation_space = system.observation_space
        self.single_action_space = system.action_space
        self.observation_space = batch_space(system.observation_space, num_envs)
        self.action_space = batch_space(system.action_space, num_envs)
        self.runs = 0  # how many runs have begun

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        super().reset(seed=seed)
        attack, options = self._attack, options or {}
        due = self._to_reset(options.get("reset_mask"))
        attack.forget_starts()
        attack.runs.end(due & attack.going)
        self._begin(due, options.get("state"))
        return attack.runs.observations(), self._info(np.zeros(self.num_envs, dtype=bool))

    def step(self, actions: Any) -> tuple[Any, np.ndarray, np.ndarray, np.ndarray, Info]:
        if not self.runs:
            raise ResetNeeded("reset the environments before stepping")
        attack, due = self._attack, ~self._attack.going
        rewards, failed, terminated, truncated = attack.step(actions)
        info = self._info(failed)
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP:
            due = terminated | truncated
            if due.any():
                info |= {"final_obs": self._by_environment(), "_final_obs": due}
                info |= {"final_info": self._info(failed.copy()), "_final_info": due}
        if due.any():
            self._begin(due)
        return attack.runs.observations(), rewards, terminated, truncated, info

    def close_extras(self, **_: Any) -> None:
        self._attack.runs.close()

    def _to_reset(self, mask: Any) -> np.ndarray:
        due = np.ones(self.num_envs, dtype=bool) if mask is None else np.asarray(mask)
        if due.dtype != bool or due.shape != (self.num_envs,) or not due.any():
            raise InputError(f"reset_mask must be {self.num_envs} booleans, not all of them false")
        if not self.runs and not due.all():
            raise ResetNeeded("reset all of the environments before resetting some")
        return due

    def _by_environment(self) -> np.ndarray:
        """The observations as an array with one entry for each environment, for `final_obs`."""
        batch = self._attack.runs.observations()
        if isinstance(batch, np.ndarray):
            return batch
        return np.fromiter(iterate(self.observation_space, batch), object, self.num_envs)

    def _begin(self, due: np.ndarray, state: Any = None) -> None:
        self._attack.begin(np.flatnonzero(due), self.np_random, state)
        self.runs = self._attack.begun

    def _info(self, failed: np.ndarray) -> Info:
        return {"failed": failed, "_failed": np.ones(self.num_envs, dtype=bool)}
