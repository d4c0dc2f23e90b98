"""Stable-Baselines3 adversaries. Torch is imported only when a function here needs it."""

from harness.utils.errors import require_extra


def require_rl(purpose: str, *modules: str) -> None:
    require_extra(purpose, "rl", "torch", "stable_baselines3", *modules)
