"""Runs episodes on one Gymnasium environment, from exact starts, and judges every step.

This is where the harness calls `env.step`. After each reset it reads the state back, because a
start that was not really set would make a claim about states that were never tested.
"""

from dataclasses import replace
from operator import lt
from typing import Any

import gymnasium
import numpy as np

from harness.simulation.actions import Action
from harness.simulation.environments.disturbed import Disturbed, users_env
from harness.simulation.environments.making import is_bare
from harness.simulation.environments.mujoco_instability import mujoco_divergences
from harness.simulation.environments.rewards import as_reward, first_return
from harness.simulation.environments.starter import Starter
from harness.simulation.environments.unsupported import IGNORES_SEED
from harness.simulation.failure.cause import Step
from harness.simulation.failure.judged_run import JudgedRun
from harness.simulation.failure.status import GOING
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.observations import Observation, copied
from harness.simulation.system import System
from harness.utils.errors import InputError
from harness.utils.seeding import is_generator, reseed, stream

# As a fraction of each dimension's range. It allows for a state that is kept in float32.
_READ_BACK_TOLERANCE = 1e-5


class Episode:
    """One environment, which is reused for one run after another.

    `run` holds the states of the current run, and `actions` the tester's actions in it.
    """

    def __init__(self, system: System, env: gymnasium.Env) -> None:
        self._system, self.env, self.users_env = system, env, users_env(env)
        self._read_state = system.access.reader(self.users_env)
        self._step = env.unwrapped.step if is_bare(env) else env.step
        self._checked = system.actions.single
        self.total_reward = self._first_return = first_return(env.unwrapped)
        self._starter = Starter(system.access, env)
        self._tolerance = (_READ_BACK_TOLERANCE * system.domain.scale).tolist()
        self._divergences: np.ndarray | None = None
        self._may_use_mujoco = True
        is_undisturbed = not system.has_disturbance
        self._subject_alone = env if isinstance(env, Disturbed) and is_undisturbed else None
        if system.warm_up:
            self._subject = HiddenState({"subject": system.subject})
            self._warm_up_judge = replace(system.judge, run_causes=(), goal=None)

    @property
    def state(self) -> np.ndarray:
        return self.run.states[-1]

    def reset(self, start: np.ndarray, seed: int, *, reads_back: bool = True) -> Observation:
        """Begin a run, and return its first observation."""
        system, size = self._system, self._system.domain.state_size
        self._parameters = start[size:]
        self._first_observation = self._starter.begin(start[:size], self._parameters, seed)
        if self._may_use_mujoco:  # a reset may have created or replaced the MjData
            self._divergences = mujoco_divergences(self.env.unwrapped)
            self._may_use_mujoco = self._divergences is not None
        if self._divergences is not None:
            self._divergences[:] = 0
        self.warm_up_status = (
            self._warm_up(*system.warm_up, start, seed) if system.warm_up else GOING
        )
        self.run, self.actions = JudgedRun(system.judge, system.horizon, start), list[Action]()
        self.total_reward = self._first_return  # rewards from the warm-up do not count
        if reads_back:
            self.read_back(start)
        return copied(self._first_observation)

    def step(self, chosen: Any) -> tuple[Observation, int]:
        """Check and take the tester's action. Returns the next observation and the run's status."""
        action = self._checked(chosen)
        self.actions.append(action)
        observation, reward, terminated, truncated, info = self._step(copied(action))
        if self._divergences is not None and any(self._divergences.tolist()):
            raise FloatingPointError(
                "MuJoCo found the simulation unstable, and reset its own state"
            )
        if self._subject_alone is not None:
            action = copied(self._subject_alone.subjects_action)
        observation = copied(observation)
        state = self._read_state(observation)
        if self._parameters.size:
            state = np.concatenate([state, self._parameters])
        self.total_reward += as_reward(reward)
        step = Step(action, state, observation, reward, terminated, truncated, info)
        return observation, self.run.add(step)

    def read_start(self) -> np.ndarray:
        """The state at which the current run really began, followed by its parameters."""
        domain, state = self._system.domain, self._read_state(self._first_observation)
        if state.shape != (domain.state_size,):
            raise InputError(
                f"get_state returned shape {state.shape}, but the box has {domain.state_size} "
                "dimensions"
            )
        return np.concatenate([state, self._parameters])

    def read_back(self, start: np.ndarray) -> None:
        """Raise an error if the current run did not begin at `start`."""
        domain, state = self._system.domain, self.read_start()
        gaps = map(abs, domain.difference(state, start).tolist())
        if all(map(lt, gaps, self._tolerance)) and self.warm_up_status == GOING:
            return
        if self._system.takes_any_reset and not domain.in_failure(state[None])[0]:
            return
        if self._system.warm_up:
            raise InputError(
                "with warm_up, a start is reached again by repeating its seed, but one seed gave "
                "two states. The environment must draw from self.np_random and keep nothing from "
                "the run before, and the subject must be as it was when the system was built"
            )
        if domain.starts_are_seeds:
            raise InputError(
                "with starts='reset', a start is reached again by repeating its seed, but one "
                "seed gave two states. The environment's reset() must draw from self.np_random, "
                "and keep nothing from the run before. " + IGNORES_SEED
            )
        raise InputError(
            f"the state was set to {start.tolist()} but reads back as {state.tolist()}. Check "
            "get_state, and note that set_state must write to env.unwrapped"
            + (", and copies must share nothing" if self._system.copies > 1 else "")
        )

    def reseed(self, seed: int) -> None:
        """Use random numbers from `seed` for the rest of this run."""
        generator = self.env.unwrapped.np_random
        if is_generator(generator):
            reseed(generator, seed)
        if isinstance(self.env, Disturbed):
            self.env.reseed(seed)

    def _warm_up(self, least: int, most: int, start: np.ndarray, seed: int) -> int:
        """Run the subject with no disturbance, for a number of steps that is drawn from `seed`.

        Returns the status at the end of the warm-up.
        """
        steps = int(stream(seed, "warm_up").integers(least, most + 1))
        self._subject.reseed(seed)  # so that the warm-up is the same in every process
        self.run, self.actions = JudgedRun(self._warm_up_judge, most + 1, start), list[Action]()
        idle, status = self._system.actions.idle(), GOING
        while status == GOING and len(self.actions) < steps:
            self._first_observation, status = self.step(idle)
        return status
