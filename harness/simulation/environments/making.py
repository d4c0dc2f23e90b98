"""Creates the user's environment from an id or a function, and explains why if that fails."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import gymnasium
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec, load_env_creator

from harness.simulation.environments.unsupported import OWN_LOOP, hint_for, route_for
from harness.utils.errors import InputError, summarise
from harness.utils.provenance import is_installed, package_of

# A Gymnasium id, or a function that makes an environment.
Source = str | Callable[..., gymnasium.Env]
OLD_GYM = (
    "this is an environment of the old gym package; port it to Gymnasium, or give a function that "
    "wraps it in shimmy's GymV21CompatibilityV0 or GymV26CompatibilityV0. " + OWN_LOOP
)
_TRANSPARENT_WRAPPERS = (wrappers.PassiveEnvChecker, wrappers.OrderEnforcing)


def make(source: Source, kwargs: Mapping[str, Any]) -> gymnasium.Env:
    try:
        if isinstance(source, str):
            # No TimeLimit unless it is asked for: the horizon may be past the registered limit.
            defaults: dict[str, Any] = {"max_episode_steps": -1, "disable_env_checker": True}
            env = gymnasium.make(source, **{**defaults, **kwargs})
        else:
            env = source(**kwargs)
    except Exception as error:
        cause = summarise(error).partition(" was raised from the environment creator")[0]
        hint = f"; {OLD_GYM}" if _is_in_old_gym(source) or "'gym." in cause else ""
        hint = hint or hint_for(source, error)
        raise InputError(f"cannot make the environment {source!r}: {cause}{hint}") from error
    if is_of_old_gym(env):
        raise InputError(OLD_GYM)
    if not isinstance(env, gymnasium.Env):
        raise InputError(
            f"env must return a Gymnasium environment, not {type(env).__name__}. {route_for(env)}"
        )
    return env


def registration_of(env: gymnasium.Env) -> EnvSpec | None:
    """The registry's entry for an environment that the user registered, or None.

    A worker process needs it, since it has not run the user's call of `gymnasium.register`.
    """
    spec = gymnasium.registry.get(getattr(env.unwrapped.spec, "id", ""))
    if spec is None or is_installed(type(env.unwrapped)):
        return None
    if isinstance(spec.entry_point, str) and spec.entry_point.startswith("__main__:"):
        creator: Any = load_env_creator(spec.entry_point)
        return replace(spec, entry_point=creator)
    return spec


def is_of_old_gym(env: Any) -> bool:
    return any(package_of(kind) == "gym" for kind in type(env).__mro__)


def _is_in_old_gym(source: Any) -> bool:
    registry = getattr(getattr(sys.modules.get("gym"), "envs", None), "registry", {})
    return isinstance(source, str) and source in getattr(registry, "env_specs", registry)


def is_bare(env: gymnasium.Env) -> bool:
    """Whether `env` has no wrappers except Gymnasium's checkers, which can be skipped."""
    while isinstance(env, _TRANSPARENT_WRAPPERS):
        env = env.env
    return env is env.unwrapped
