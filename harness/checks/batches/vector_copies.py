"""Finds out whether the copies inside a vector environment use MuJoCo or have action masks.

The copies may be in other processes, where they cannot be inspected directly.
"""

import sys
from collections.abc import Callable
from contextlib import closing, suppress
from typing import Any

import gymnasium

from harness.simulation.batches.vector import VectorStepper
from harness.simulation.environments.mujoco_instability import mujoco_data_in
from harness.simulation.testers.action_masks import MASKS, has_masks
from harness.utils.notes import Note, assumption

_UNSEEN_INSTABILITY = assumption(
    "mujoco-unwatched",
    "When a MuJoCo simulation becomes unstable, MuJoCo resets its own state and goes on, so the "
    "run can look safe. That cannot be seen in this vector environment, and was assumed not to "
    "happen. To have it caught, use a SyncVectorEnv or a DummyVecEnv, or give a single environment "
    "to GymSystem and run the job with workers.",
).with_warning(
    "an unstable MuJoCo simulation cannot be seen in this vector environment, and may have "
    "passed as a safe run."
)


def notes_on_unwatched_mujoco(stepper: VectorStepper) -> list[Note]:
    inner = stepper.api.inner
    if getattr(inner, "envs", None):  # the copies are in this process, and are watched at each step
        return []
    if hasattr(inner, "remotes"):  # Stable-Baselines3 keeps no way to make another copy
        uses_mujoco = inner.has_attr("model") and inner.has_attr("data")
    else:
        uses_mujoco = "mujoco" in sys.modules and (
            mujoco_data_in(inner) is not None
            or _holds_for_a_new_copy(inner, lambda env: mujoco_data_in(env.unwrapped) is not None)
        )
    return [_UNSEEN_INSTABILITY] if uses_mujoco else []


def copies_have_masks(stepper: VectorStepper) -> bool:
    envs, inner = stepper.api.envs, stepper.api.inner
    if hasattr(envs, MASKS) or hasattr(inner, MASKS):
        return True
    if copies := getattr(inner, "envs", None):
        return has_masks(copies[0])
    if hasattr(inner, "remotes"):
        return bool(inner.has_attr(MASKS))
    return _holds_for_a_new_copy(inner, has_masks)


def _holds_for_a_new_copy(envs: Any, question: Callable[[gymnasium.Env], bool]) -> bool:
    """Make one more copy in this process, and ask the `question` of that."""
    with suppress(Exception), closing(envs.env_fns[0]()) as env:  # some have no `env_fns`
        return question(env)
    return False
