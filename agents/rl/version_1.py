"""Converts policies saved by Stable-Baselines3 1.x, such as the RL Zoo's, to the form of 2.x."""

from typing import Any


def from_version_1(
    keywords: dict[str, Any], state: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """A policy's arguments and weights. Those of 2.x pass unchanged.

    Layers that the actor and the critic shared become the first layers of each.
    """
    keywords = {k: v for k, v in keywords.items() if k != "sde_net_arch" or v is not None}
    layers = keywords.get("net_arch")
    has_branches = isinstance(layers, list) and any(isinstance(each, dict) for each in layers)
    if not isinstance(layers, list) or not (
        has_branches or any(".shared_net." in k for k in state)
    ):
        return keywords, state
    shared, own = (layers[:-1], layers[-1]) if has_branches else (layers, {})
    keywords["net_arch"] = {branch: [*shared, *own.get(branch, [])] for branch in ("pi", "vf")}
    moved = {key: value for key, value in state.items() if not key.startswith("mlp_extractor.")}
    for key in state.keys() - moved.keys():
        _, net, index, part = key.split(".")
        for branch in ("policy_net", "value_net") if net == "shared_net" else (net,):
            place = int(index) + 2 * len(shared) * (net == branch)  # each has an activation
            moved[f"mlp_extractor.{branch}.{place}.{part}"] = state[key]
    return keywords, moved
