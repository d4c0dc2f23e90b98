"""Policies that take a mask of the actions which are allowed, as sb3-contrib's MaskablePPO does.

Training never corrects an action that is masked, so without its masks this is another policy.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium

MASKS = "action_masks"  # the name of the environment's method, by sb3-contrib's convention


def mask_parameter(choose: Callable[..., Any] | None) -> str | None:
    """The parameter by which a function or `predict` takes masks, unless it already has some."""
    with suppress(TypeError, ValueError):  # it shows no signature
        for each in list(inspect.signature(choose).parameters.values())[1:]:  # type: ignore[arg-type]
            is_open = each.default is None or each.default is each.empty
            if each.name in (MASKS, "action_mask") and is_open:
                return each.name
    return None


def has_masks(env: gymnasium.Env) -> bool:
    return env.has_wrapper_attr(MASKS)


def current_masks(env: gymnasium.Env) -> Any:
    masks = env.get_wrapper_attr(MASKS)
    return masks() if callable(masks) else masks
