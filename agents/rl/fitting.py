"""Trains one adversary from scratch, and returns it as plain arrays."""

import time
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from gymnasium import spaces
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.logger import Logger
from threadpoolctl import threadpool_limits

from agents.array_policy import ArrayPolicy
from agents.rl import learner
from agents.rl.exporting import as_arrays
from agents.rl.scaling import Scaled, unscaled
from agents.rl.settings import TrainingSettings
from agents.rl.tester import SB3Tester
from harness import GymSystem
from harness.execution.progress import ProgressBar
from harness.safe_sets.safe_set import Sampler
from harness.systems.adversary.staggered import can_train_in_waves
from harness.systems.adversary.waves import AdversaryWaves
from harness.utils.seeding import global_generators_restored, seed_global_generators


@dataclass(frozen=True)
class Fitted:
    policy: ArrayPolicy
    steps: int
    runs: int | None  # None: the two-robot environment does not count them
    seconds: float


def fit(
    system: GymSystem,
    settings: TrainingSettings,
    starts: Sampler,
    *,
    own_reward: bool = False,
    folder: Path | None = None,
    progress: bool = False,
    max_runs: float = np.inf,
) -> Fitted:
    """With `own_reward`, train on the two-robot environment's reward. Zips go in `folder`."""
    trained_by = settings.command(on_a_study=not own_reward)
    note = {"format_version": 1, "shielded": settings.shielded, "trained_by": trained_by}
    with ExitStack() as held:
        for context in (
            global_generators_restored(),
            torch.random.fork_rng([]),
            threadpool_limits(1),
        ):
            held.enter_context(context)
        seed_global_generators(settings.seed % 2**31)
        make = _two_robots if own_reward else partial(_any_system, max_runs=max_runs)
        envs = held.enter_context(closing(make(system, settings, starts)))
        bar = held.enter_context(closing(ProgressBar(progress, "steps")))
        scaled = envs if isinstance(envs, Scaled) else None
        model = learner.new_model(
            settings.algorithm, envs, settings.width, settings.steps, settings.seed
        )
        model.set_logger(Logger(None, []))  # SB3's default one leaves a temporary folder behind

        def go_on(steps: int) -> bool:
            bar.advance("training", envs.num_envs, settings.steps)
            if folder is not None and steps % settings.checkpoint_every < envs.num_envs:
                (folder / "checkpoints").mkdir(exist_ok=True)
                learner.save_model(model, folder / f"checkpoints/step-{steps}.zip", note, scaled)
            return bool(getattr(envs.unwrapped, "runs", 0) + envs.num_envs <= max_runs)

        callbacks: list[Any] = [learner.EachStep(go_on)]
        if isinstance(envs.unwrapped, AdversaryWaves):
            callbacks.append(learner.WithoutWaiting(envs.unwrapped, settings.seed))
        began = time.perf_counter()
        model.learn(settings.steps, callbacks)
        seconds = time.perf_counter() - began
        if folder is not None:
            learner.save_model(model, folder / "model.zip", note, scaled)
        with unscaled(model, scaled):
            policy = as_arrays(SB3Tester(model))
    if not isinstance(system.action_space, spaces.Box):
        policy.action_space = system.action_space  # a Discrete space need not begin at 0
    policy.shielded, policy.trained_by = settings.shielded, trained_by
    return Fitted(policy, model.num_timesteps, getattr(envs.unwrapped, "runs", None), seconds)


def _two_robots(system: GymSystem, settings: TrainingSettings, starts: Sampler) -> Any:
    from safegym import VectorShield

    envs = gymnasium.make_vec(
        system.name,
        learner.ENVIRONMENTS[settings.algorithm],
        autoreset_mode=AutoresetMode.SAME_STEP,
        **{**settings.env_kwargs, "starts": starts},
    )
    return VectorShield(envs) if settings.shielded else envs


def _any_system(
    system: GymSystem, settings: TrainingSettings, starts: Sampler, max_runs: float
) -> Scaled:
    shield = None
    if settings.shielded:
        from agents.scripted import scenario_of
        from safegym import shield_actions

        shield = partial(shield_actions, scenario=scenario_of(system, "the shield"))
    in_waves = can_train_in_waves(system)
    count = learner.environments_for(system, settings.algorithm, settings.steps, in_waves)
    count = int(max(min(count, max_runs / 128), 1))  # so as not to use up `max_runs` here
    if in_waves:
        return Scaled(AdversaryWaves(system, count, starts=starts), shield, settings.seed)
    envs = system.adversary_env(count, starts=starts, autoreset_mode=AutoresetMode.SAME_STEP)
    return Scaled(envs, shield, settings.seed)
