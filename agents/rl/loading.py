"""Loads a Stable-Baselines3 zip, without unpickling unless the user allows it.

SB3's own `load` unpickles the policy class, spaces and schedules, so a zip can run any code. It
also writes a readable copy beside each pickle, and for its own policies that is enough.
"""

import ast
import inspect
import io
import json
import re
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.rl import require_rl
from agents.rl.tester import SB3Tester
from agents.rl.version_1 import from_version_1
from harness import InputError
from harness.simulation.testers.adapters import refuse_lost_normalization
from harness.utils.errors import summarise
from harness.utils.seeding import global_generators_restored

TRAINING_NOTE = "safegym.json"  # a member that `train` adds to its zips

# A zip does not name its algorithm, but the module of its policy class is enough to act.
_POLICY_MODULES = {
    "stable_baselines3.common.policies": "ActorCriticPolicy",
    "stable_baselines3.sac.policies": "SACPolicy",
    "stable_baselines3.td3.policies": "TD3Policy",
    "stable_baselines3.dqn.policies": "DQNPolicy",
    "sb3_contrib.common.recurrent.policies": "RecurrentActorCriticPolicy",
    "sb3_contrib.qrdqn.policies": "QRDQNPolicy",
    "sb3_contrib.tqc.policies": "TQCPolicy",
}
_OTHER_ALGORITHM = "load it with its own algorithm's load(), and give the model as the tester"
_TRAINING_ONLY = {"optimizer_class", "optimizer_kwargs"}


class _NeedsUnpickling(Exception):
    pass


def load_tester(
    path: Path, *, deterministic: bool = True, vec_normalize: Any = None, trust: bool = False
) -> tuple[SB3Tester, dict[str, Any]]:
    """The tester, and the note that `train` left in the zip, if it made it."""
    require_rl(f"loading {path}")
    import torch

    try:
        with zipfile.ZipFile(path) as archive:
            text, weights = archive.read("data").decode(), archive.read("policy.pth")
            note = archive.read(TRAINING_NOTE) if TRAINING_NOTE in archive.namelist() else "{}"
        data, training = json.loads(text), dict(json.loads(note))
        state = torch.load(io.BytesIO(weights), map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(f"{path} is not a Stable-Baselines3 zip ({summarise(error)})") from None

    needed = {"policy_class", "observation_space", "action_space"}
    if not isinstance(data, dict) or not needed <= data.keys():
        raise InputError(f"{path} is not the zip of an algorithm: {_OTHER_ALGORITHM}")
    with global_generators_restored():
        try:
            policy = _build(_read_plainly(data), state)
        except (_NeedsUnpickling, RuntimeError, TypeError, KeyError, ValueError) as obstacle:
            if isinstance(obstacle, InputError):
                raise
            if not trust:
                raise InputError(
                    f"{path} cannot be loaded without unpickling it, which can run any code "
                    f"({str(obstacle).splitlines()[0]}); if you trust the file, set trust to true"
                ) from None
            policy = _unpickled(path, text, state)

    if vec_normalize is None:
        refuse_lost_normalization(data, str(path))
    tester = SB3Tester(policy, deterministic=deterministic, vec_normalize=vec_normalize or None)
    tester.adopt_exploration(data)
    return tester, training


def _unpickled(path: Path, text: str, state: dict[str, Any]) -> Any:
    from stable_baselines3.common.save_util import json_to_data

    try:
        return _build(json_to_data(text), state)
    except Exception as error:
        raise InputError(
            f"cannot build the policy of {path} ({summarise(error)}); {_OTHER_ALGORITHM}"
        ) from None


def _build(data: dict[str, Any], state: dict[str, Any]) -> Any:
    keywords, state = from_version_1(data["policy_kwargs"], state)
    if data.get("use_sde"):
        keywords["use_sde"] = True
    arguments = [data["observation_space"], data["action_space"]]
    if "lr_schedule" in inspect.signature(data["policy_class"]).parameters:
        arguments.append(lambda _: 0.0)
    policy = data["policy_class"](*arguments, **keywords)
    policy.load_state_dict(state)
    policy.set_training_mode(False)
    return policy


def _read_plainly(data: dict[str, Any]) -> dict[str, Any]:
    from torch import nn

    module = data["policy_class"].get("__module__")
    if module not in _POLICY_MODULES:
        raise _NeedsUnpickling(f"its algorithm, from {module}, is not one that is read plainly")
    require_rl("this policy", module.partition(".")[0])
    keywords = {}
    for key, value in data["policy_kwargs"].items():
        if key.startswith(":") or key in _TRAINING_ONLY:
            continue
        if layer := re.fullmatch(r"<class 'torch\.nn\.modules\.activation\.(\w+)'>", str(value)):
            value = getattr(nn.modules.activation, layer[1])
        elif isinstance(value, str):
            value = _literal(key, value)
        keywords[key] = value
    return {
        "policy_class": getattr(import_module(module), _POLICY_MODULES[module]),
        "policy_kwargs": keywords,
        "use_sde": data.get("use_sde"),
        "observation_space": _read_space(data["observation_space"]),
        "action_space": _read_space(data["action_space"]),
    }


def _literal(key: str, value: Any) -> Any:
    """Early versions wrote every value as its `str`."""
    try:
        return ast.literal_eval(value) if isinstance(value, str) else value
    except (ValueError, SyntaxError, RecursionError, MemoryError):
        raise _NeedsUnpickling(f"its {key} is {value}") from None


def _array(text: str, dtype: Any) -> np.ndarray:
    return np.array(re.sub(r"[][]", " ", text).split(), dtype)


def _read_space(fields: dict[str, Any]) -> spaces.Space:
    """Of Gymnasium, or of Gym, which had `shape` for `_shape`, and no `start`."""
    if fields[":type:"].endswith(".Discrete'>"):
        return spaces.Discrete(int(fields["n"]), start=int(fields.get("start", 0)))
    if fields[":type:"].endswith(".MultiDiscrete'>"):
        start = _array(fields["start"], int) if "start" in fields else None
        return spaces.MultiDiscrete(_array(fields["nvec"], int), start=start)
    if not fields[":type:"].endswith(".Box'>") or "..." in fields["low"]:
        raise _NeedsUnpickling(f"one of its spaces is a {fields[':type:']}, or a very large one")
    shape = _literal("shape", fields["_shape" if "_shape" in fields else "shape"])
    low, high = (_array(fields[key], fields["dtype"]).reshape(shape) for key in ("low", "high"))
    return spaces.Box(low, high, dtype=low.dtype.type)
