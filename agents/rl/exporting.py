"""Exports a Stable-Baselines3 MLP policy to plain arrays, and checks that they act alike."""

import os
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.array_policy import ACTIVATIONS, ArrayPolicy, Head, Normalizer
from agents.rl.loading import load_tester
from agents.rl.tester import SB3Tester
from harness import InputError
from harness.simulation.testers.adapters import mask_parameter_of
from harness.storage.folder import make_folder, refuse_to_replace
from harness.utils.arguments import checks_arguments, shown

_CHECKED_OBSERVATIONS = 256
_SCALES = 1, 10, 100
_LARGEST_BOUND = 1e4  # a larger bound means "unbounded"; rescaling by it would lose digits
_NO_NOISE = -20.0  # the log standard deviation of a deterministic policy


@checks_arguments
def export(
    source: Any,
    path: str | os.PathLike[str],
    *,
    shielded: bool | None = None,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Write an MLP policy of PPO, A2C, SAC, TD3 or DQN to an `.npz` that runs without torch.

    Args:
        source: A model, or the path of its zip.
        path: The file to write.
        shielded: Whether `make` is to shield it. By default, as it was trained by `train`.
        overwrite: Replace a file that is there.
        **options: `vec_normalize` and `trust`, as for `make`.

    Raises:
        InputError: The policy is not a plain MLP, or its export would act differently.

    Example:
        >>> import agents
        >>> from stable_baselines3 import PPO
        >>> agents.export(PPO("MlpPolicy", "CartPole-v1"), "policy.npz")
        >>> agents.make("policy.npz").action_space
        Discrete(2)
    """
    path = Path(path)
    if path.suffix != ".npz":
        raise InputError(f"the exported file must end in .npz, unlike {path}")
    refuse_to_replace(path, overwrite)
    if isinstance(source, str | os.PathLike):
        tester, note = load_tester(Path(source), **options)
    elif hasattr(source, "predict"):
        tester, note = SB3Tester(source, **options), {}
    else:
        raise InputError(f"source must be a model or the path of its zip, not {shown(source)}")
    exported = as_arrays(tester)
    _refuse_what_arrays_leave_out(tester)
    exported.shielded = note.get("shielded", False) if shielded is None else shielded
    exported.trained_by = note.get("trained_by", "")
    _check_agreement(exported, tester)
    make_folder(path.parent)
    exported.save(path)


def as_arrays(tester: SB3Tester) -> ArrayPolicy:
    policy = tester.policy
    layers, head, log_std = _actor(policy)
    weights, biases, activations = [], [], []
    for layer in layers:
        kind = type(layer).__name__
        if kind == "Linear":
            weights.append(_array(layer.weight).T)
            biases.append(_array(layer.bias))
            activations.append("Identity")
        elif kind in ACTIVATIONS:
            activations[-1] = kind
        else:
            raise InputError(f"cannot export a {kind} layer; use the zip itself as the tester")
    if log_std is not None:
        weight, bias = log_std
        weights[-1] = np.hstack([weights[-1], np.broadcast_to(weight, weights[-1].shape)])
        biases[-1] = np.hstack([biases[-1], np.broadcast_to(bias, biases[-1].shape)])
    spaces_ = policy.observation_space, policy.action_space
    return ArrayPolicy(
        weights, biases, activations, head, *spaces_, tester.normalizer, tester.exploration_rate
    )


def _actor(policy: Any) -> tuple[list[Any], Head, tuple[Any, Any] | None]:
    """The layers that give the action, the head, and the weight and bias of its log std."""
    actor, zero = getattr(policy, "actor", policy), np.float32(0)
    is_plain = isinstance(policy.observation_space, spaces.Box) and not hasattr(
        policy, "lstm_actor"
    )
    if is_plain and not getattr(actor, "use_sde", False):
        if hasattr(policy, "q_net"):
            return list(policy.q_net.q_net), "greedy", None
        if hasattr(actor, "latent_pi"):
            log_std = _array(actor.log_std.weight).T, _array(actor.log_std.bias)
            return [*actor.latent_pi, actor.mu], "squashed", log_std
        if hasattr(actor, "mu"):
            return list(actor.mu)[:-1], "squashed", (zero, np.float32(_NO_NOISE))
        if hasattr(policy, "mlp_extractor"):
            layers = [*policy.mlp_extractor.policy_net, policy.action_net]
            if isinstance(policy.action_space, spaces.Discrete | spaces.MultiDiscrete):
                return layers, "categorical", None
            if isinstance(policy.action_space, spaces.Box):
                return layers, "clipped", (zero, _array(policy.log_std))
    raise InputError(
        "only feed-forward MLP policies on Box observations, without gSDE, can be exported; "
        "use the zip itself as the tester"
    )


def _refuse_what_arrays_leave_out(tester: SB3Tester) -> None:
    """Refuse a custom features extractor. It may act only on rare inputs, which a trial misses."""
    from stable_baselines3.common.torch_layers import FlattenExtractor

    policy = tester.policy
    actor = getattr(policy, "actor", getattr(policy, "q_net", policy))
    extractor = type(getattr(actor, "pi_features_extractor", actor.features_extractor))
    if extractor.forward is not FlattenExtractor.forward:
        left_out = f"its features extractor, {extractor.__name__}"
    elif mask_parameter_of(tester):
        left_out = "its action masks"
    else:
        return
    raise InputError(
        f"the export would not act as the policy does, because it would leave out {left_out}; "
        "use the zip itself"
    )


def _check_agreement(exported: ArrayPolicy, original: SB3Tester) -> None:
    """Compare actions, to catch what the layers do not show, such as a custom `forward`."""
    for observations in _trial_batches(exported):
        runs = np.arange(len(observations))
        try:
            same = np.isclose(
                exported.act(observations, runs), original.act(observations, runs), atol=1e-3
            )
        except ValueError:
            same = np.array(False)
        if same.mean() < 0.99:
            raise InputError("the export would not act as the policy does; use the zip itself")


def _trial_batches(policy: ArrayPolicy) -> Iterator[np.ndarray]:
    """Observations from all over the space, and then of several sizes around the usual one."""
    rng, space = np.random.default_rng(0), deepcopy(policy.observation_space)
    space.seed(0)
    if np.abs([space.low, space.high]).max() < _LARGEST_BOUND:
        yield np.array([space.sample() for _ in range(_CHECKED_OBSERVATIONS)])
    usual = policy.normalizer or Normalizer(np.zeros(1), np.ones(1), np.inf)
    for scale in _SCALES:
        noise = scale * rng.standard_normal((_CHECKED_OBSERVATIONS, *space.shape))
        yield (usual.mean + usual.std * noise).astype(np.float32)


def _array(tensor: Any) -> np.ndarray:
    return tensor.detach().cpu().numpy().astype(np.float32)
