"""Advice for error messages, for a user whose simulator the harness cannot step by itself."""

import inspect
from typing import Any

import gymnasium

from harness.utils.errors import InputError
from harness.utils.fingerprint import attribute_of
from harness.utils.provenance import package_of

OWN_LOOP = (
    "To test any simulator, write your own episode loop as a function of (start, seed) that "
    "returns whether the run failed, and give it to GymSystem.from_function(failed=...)"
)
ONLY_ONCE = (
    "The harness makes several environments. If yours can be started only once in a "
    "process, write your own episode loop, and give it to GymSystem.from_function"
)
IGNORES_SEED = (
    "If it cannot be seeded, write your own episode loop, and give it to GymSystem.from_function"
)
_BATCHED = (
    "gymnax and Brax environments are JAX functions, so the fastest way is to step many states "
    "with jax.vmap in a function (states, actions, rng) -> states, for GymSystem.from_dynamics. "
)
_SEVERAL_AGENTS = "A PettingZoo environment has several agents, and a GymSystem steps only one. "
_BY_PACKAGE = {"gymnax": _BATCHED, "brax": _BATCHED, "pettingzoo": _SEVERAL_AGENTS}


def route_for(given: Any) -> str:
    """Advice on how to test `given`, an object that was passed where it does not belong."""
    if isinstance(given, tuple) and given:  # gymnax.make returns (env, parameters)
        given = given[0]
    if isinstance(given, gymnasium.Env):
        return "Give GymSystem the id of a Gymnasium environment, or a function that makes it"
    if isinstance(given, gymnasium.vector.VectorEnv) or _is_sb3_vector(given):
        return "Give GymSystem.from_vector a function that makes this vector environment"
    kinds = given.__mro__ if inspect.isclass(given) else type(given).__mro__
    packages = map(package_of, kinds)
    return next((_BY_PACKAGE[each] for each in packages if each in _BY_PACKAGE), "") + OWN_LOOP


def hint_for(maker: Any, error: Exception) -> str:
    """Advice to append to the `error` that was raised when `maker` was to make an environment."""
    if isinstance(error, gymnasium.error.UnregisteredEnv):  # it may be another library's id
        return f" {OWN_LOOP}"
    if isinstance(error, TypeError):  # `maker` may be an episode loop, or another library's class
        is_environment = inspect.isclass(maker) and issubclass(maker, gymnasium.Env)
        return "" if is_environment or isinstance(maker, str) else f". {route_for(maker)}"
    names_its_cause = isinstance(error, ImportError | InputError | gymnasium.error.Error)
    return "" if names_its_cause else f". {ONLY_ONCE}"


def _is_sb3_vector(given: Any) -> bool:
    return callable(attribute_of(given, "step_wait"))
