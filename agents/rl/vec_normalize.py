"""Reads the statistics out of a saved VecNormalize without running the pickle's code."""

import pickle
from pathlib import Path
from typing import Any

from agents.array_policy import Normalizer
from harness import InputError
from harness.utils.errors import summarise

_ARRAY_BUILDERS = {"ndarray", "dtype", "_reconstruct", "scalar", "_frombuffer"}
_NUMPY_MODULES = {"numpy"} | {
    f"numpy.{core}.{part}" for core in ("core", "_core") for part in ("multiarray", "numeric")
}


class _Inert:
    """Stands in for every class and function but NumPy's arrays, and only keeps attributes."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        pass

    def __setitem__(self, key: Any, value: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        if isinstance(state, dict):
            vars(self).update(state)


class _ArraysOnly(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module in _NUMPY_MODULES and name in _ARRAY_BUILDERS:
            return super().find_class(module.replace(".core", "._core"), name)
        return _Inert


def read_vec_normalize(path: Path) -> Normalizer | None:
    try:
        with path.open("rb") as file:
            return Normalizer.from_vec_normalize(_ArraysOnly(file).load())
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot read VecNormalize from {path} ({summarise(error)})") from None
