"""Resolves a study file's `module:attribute` and `file.py:attribute`. This runs the user's code."""

import importlib
import importlib.util
import re
import sys
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from harness.utils.errors import InputError, suggest, summarise

_REFERENCE = re.compile(r"(.+\.py|[A-Za-z_][\w.]+):([A-Za-z_][\w.]*)")


def is_reference(text: str) -> bool:
    """Gymnasium ids ("safegym:TwoRobotCBF-v0") differ from these by their hyphen."""
    return bool(_REFERENCE.fullmatch(text))


class CodeLoader:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._modules: dict[Path, ModuleType] = {}

    def resolve(self, reference: str) -> Any:
        if not (match := _REFERENCE.fullmatch(reference)):
            raise InputError(f"{reference!r} should be module:attribute or file.py:attribute")
        source, attribute = match.groups()
        file = self._folder / (source if source.endswith(".py") else f"{source}.py")
        if source.endswith(".py") and not file.is_file():
            raise InputError(f"there is no file {file}")
        try:
            module = (
                self._run(file.resolve()) if file.is_file() else importlib.import_module(source)
            )
        except (Exception, SystemExit) as error:
            raise InputError(f"cannot import {source}: {summarise(error)}") from error
        try:
            return reduce(getattr, attribute.split("."), module)
        except AttributeError:
            public = [name for name in vars(module) if name[0] != "_"]
            raise InputError(
                f"{source} has no {attribute!r}; {suggest(attribute, public)}"
            ) from None

    def _run(self, file: Path) -> ModuleType:
        if file not in self._modules:
            spec: Any = importlib.util.spec_from_file_location(f"_study_{file.stem}", file)
            before = set(sys.modules)
            sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
            if str(file.parent) not in sys.path:
                sys.path.append(str(file.parent))  # so that it can import its neighbours
            exec(compile(file.read_bytes(), file, "exec"), vars(module))  # no stale bytecode
            for name in {spec.name, *sys.modules.keys() - before}:
                if Path(getattr(sys.modules[name], "__file__", None) or "/").parent == file.parent:
                    # Sent whole, so a cluster's workers need no copy of the file.
                    cloudpickle.register_pickle_by_value(sys.modules[name])
            self._modules[file] = module
        return self._modules[file]
