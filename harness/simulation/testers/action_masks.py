"""Support for policies that take a mask of the allowed actions, such as sb3-contrib's MaskablePPO.

Training never teaches such a policy to avoid a masked action. Without its masks it behaves
differently, so the harness must pass them on.
"""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import gymnasium

MASKS = "action_masks"  # the name of the environment's method, by sb3-contrib's convention


def mask_parameter(choose: Callable[..., Any] | None) -> str | None:
    """The name of the parameter through which `choose` takes masks.

    None if there is no such parameter, or if the user has already bound a value to it.
    """
    with suppress(TypeError, ValueError):  # it has no signature
        for each in list(inspect.signature(choose).parameters.values())[1:]:  # type: ignore[arg-type]
            is_unbound = each.default is None or each.default is each.empty
            if each.name in (MASKS, "action_mask") and is_unbound:
                return each.name
    return None


def has_masks(env: gymnasium.Env) -> bool:
    return env.has_wrapper_attr(MASKS)


def current_masks(env: gymnasium.Env) -> Any:
    masks = env.get_wrapper_attr(MASKS)
    return masks() if callable(masks) else masks
