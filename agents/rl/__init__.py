"""Stable-Baselines3 adversaries. Torch is imported only when a function here needs it."""

from importlib.util import find_spec

from harness import InputError


def require_rl(purpose: str, *modules: str) -> None:
    for module in ("torch", "stable_baselines3", *modules):
        if find_spec(module) is None:
            raise InputError(
                f"{purpose} needs the rl extra ({module} is missing): in the checkout, run "
                '`pip install -c constraints.txt ".[rl]"`'
            )
