"""An MLP policy as plain arrays, so that it acts without torch and loads without unpickling."""

import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any, Literal, Self

import numpy as np
from gymnasium import spaces

from harness import InputError
from harness.simulation.observations import flat_rows
from harness.simulation.testers.adapters import check_spaces
from harness.storage.codec import pack_arrays, unpack_arrays
from harness.storage.folder import check_version, read_versioned, write_atomically
from harness.utils.errors import summarise
from harness.utils.threads import one_blas_thread

TRAINING_FILE = "training.json"
FORMAT_VERSION = 2  # written only for discrete actions that version 1 cannot hold

_DAMAGE = OSError, EOFError, ValueError, KeyError, TypeError, RecursionError, zipfile.BadZipFile

ACTIVATIONS = {
    "Identity": lambda x: x,
    "ReLU": lambda x: np.maximum(x, np.zeros(x.shape[1], x.dtype), out=x),  # a scalar is slower
    "Tanh": lambda x: np.tanh(x, out=x),
    "ELU": lambda x: np.where(x > 0, x, np.expm1(np.minimum(x, 0))),
    "LeakyReLU": lambda x: np.maximum(x, 0.01 * x),
}

# What the last layer gives. "clipped" and "squashed": means, then log standard deviations.
Head = Literal["clipped", "squashed", "categorical", "greedy"]


@dataclass(frozen=True, eq=False)
class Normalizer:
    """What VecNormalize does to observations."""

    mean: np.ndarray
    std: np.ndarray
    clip: float

    @classmethod
    def from_vec_normalize(cls, source: Any) -> Self | None:
        if source is None or isinstance(source, cls):
            return source
        if not source.norm_obs:
            return None
        if isinstance(source.obs_rms, dict):
            raise InputError("VecNormalize statistics of Dict observations are not supported")
        return cls(
            source.obs_rms.mean, np.sqrt(source.obs_rms.var + source.epsilon), source.clip_obs
        )

    def normalize_obs(self, observations: np.ndarray) -> np.ndarray:
        return ((observations - self.mean) / self.std).clip(-self.clip, self.clip)


@dataclass(eq=False)
class ArrayPolicy:
    """A tester, and through `predict` also a subject."""

    weights: list[np.ndarray]  # (inputs, outputs) each
    biases: list[np.ndarray]
    activations: list[str]
    head: Head
    observation_space: Any
    action_space: Any
    normalizer: Normalizer | None = None
    exploration_rate: float = 0.0  # of a "greedy" head, when sampled
    shielded: bool = False
    trained_by: str = ""
    deterministic: bool = True
    name: str = "policy"
    _rng: np.random.Generator = field(default_factory=np.random.default_rng, init=False)
    _trained_on: str | None = field(
        default=None, init=False
    )  # private, so that digests leave it out

    @property
    def trained_on(self) -> str | None:
        """The `identity` of the system, if this was loaded from the folder it was trained in."""
        return self._trained_on

    def for_system(self, system: Any) -> Any:
        space = system.observation_space
        is_flattened = not isinstance(space, spaces.Box) and space.is_np_flattenable
        if is_flattened and self.observation_space.shape == (spaces.flatdim(space),):
            check_spaces(
                self, SimpleNamespace(**vars(self) | {"action_space": system.action_space})
            )
            return Flattening(self, space, self.name)
        check_spaces(self, system)
        return self

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._rng = rng

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        return self._choose(self._outputs(observations), self.deterministic)

    def predict(self, observations: np.ndarray, deterministic: bool = True, **_: Any) -> Any:
        single = np.shape(observations) == self.observation_space.shape
        batch = np.asarray([observations] if single else observations)
        actions = self._choose(self._outputs(batch), deterministic)
        return actions[0] if single else actions, None

    @one_blas_thread()
    def _outputs(self, observations: np.ndarray) -> np.ndarray:
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        values = observations.reshape(len(observations), -1).T.astype(np.float32)
        for weight, bias, name in zip(self.weights, self.biases, self.activations, strict=True):
            values = weight.T @ values
            values += bias[:, None]
            values = ACTIVATIONS[name](values)
        return values.T

    def _choose(self, outputs: np.ndarray, deterministic: bool) -> np.ndarray:
        count, space = len(outputs), self.action_space
        if self.head in ("categorical", "greedy"):
            if self.head == "categorical" and not deterministic:
                outputs = outputs + self._rng.gumbel(size=outputs.shape)
            parts = np.split(outputs, np.cumsum(choices_of(space))[:-1], axis=1)
            best = np.stack([part.argmax(axis=1) for part in parts], 1).reshape(count, *space.shape)
            if self.head == "greedy" and not deterministic:
                best = explore(best, space.n, self.exploration_rate, self._rng)
            return best + space.start
        actions, log_stds = np.split(outputs, 2, axis=1)
        if not deterministic:
            actions = actions + np.exp(log_stds.clip(-20, 2)) * self._rng.standard_normal(
                actions.shape
            )
        actions = actions.reshape(count, *space.shape)
        if self.head == "squashed":
            return space.low + (np.tanh(actions) + 1) / 2 * (space.high - space.low)
        return np.minimum(np.maximum(actions, space.low), space.high)

    def save(self, path: Path) -> None:
        space = self.action_space
        has_counts = not isinstance(space, spaces.Box) and bool(space.shape or space.start)
        header = {
            "format_version": FORMAT_VERSION if has_counts else 1,
            "activations": self.activations,
            "head": self.head,
            "observation_shape": self.observation_space.shape,
            "exploration_rate": self.exploration_rate,
            "shielded": self.shielded,
            "trained_by": self.trained_by,
        }
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        arrays |= {f"weight{layer}": weight for layer, weight in enumerate(self.weights)}
        arrays |= {f"bias{layer}": bias for layer, bias in enumerate(self.biases)}
        arrays |= {"low": space.low, "high": space.high} if isinstance(space, spaces.Box) else {}
        if has_counts:
            arrays |= {"counts": choices_of(space).reshape(space.shape), "start": space.start}
        arrays |= vars(self.normalizer) if self.normalizer else {}
        write_atomically(path, pack_arrays(arrays, compress=True))

    @classmethod
    def load(cls, path: Path, *, deterministic: bool = True) -> Self:
        try:
            arrays = unpack_arrays(path.read_bytes())
            header = json.loads(arrays["header"].item())
            check_version(path, header["format_version"], FORMAT_VERSION)
            layers = range(len(header["activations"]))
            biases = [arrays[f"bias{layer}"] for layer in layers]
            action_space: Any = spaces.Discrete(len(biases[-1]))
            if "low" in arrays:
                action_space = spaces.Box(arrays["low"], arrays["high"], dtype=arrays["low"].dtype)
            elif "counts" in arrays and arrays["counts"].shape:
                action_space = spaces.MultiDiscrete(arrays["counts"], start=arrays["start"])
            elif "counts" in arrays:
                action_space = spaces.Discrete(int(arrays["counts"]), start=int(arrays["start"]))
            normalizer = None
            if "mean" in arrays:
                normalizer = Normalizer(arrays["mean"], arrays["std"], float(arrays["clip"]))
            policy = cls(
                [arrays[f"weight{layer}"] for layer in layers],
                biases,
                header["activations"],
                header["head"],
                spaces.Box(-np.inf, np.inf, tuple(header["observation_shape"])),
                action_space,
                normalizer,
                header["exploration_rate"],
                header["shielded"],
                header["trained_by"],
                deterministic,
            )
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{path} is not an exported policy ({summarise(error)})") from None
        with suppress(OSError, InputError):
            training = read_versioned(path.with_name(TRAINING_FILE))
            policy._trained_on = training.get("system") if path.name == "policy.npz" else None
        return policy


@dataclass(eq=False)
class Flattening:
    """A policy that was trained on the flattened form of Dict, Tuple or Discrete observations."""

    tester: ArrayPolicy
    space: Any
    name: str

    def reset(self, observations: Any, rng: np.random.Generator) -> None:
        self.tester.reset(observations, rng)

    def act(self, observations: Any, runs: np.ndarray) -> np.ndarray:
        return self.tester.act(flat_rows(self.space, observations, len(runs)), runs)


def choices_of(space: Any) -> np.ndarray:
    return np.ravel(space.n if isinstance(space, spaces.Discrete) else space.nvec)


def explore(best: np.ndarray, choices: int, rate: float, rng: np.random.Generator) -> np.ndarray:
    """ε-greedy, decided for each run. SB3 decides once for a batch, which correlates its runs."""
    return np.where(rng.random(len(best)) < rate, rng.integers(choices, size=len(best)), best)
