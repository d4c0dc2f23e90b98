"""Whose code something is: ours, a library's, or the user's.

A name does not settle it, since the user's own file may be called `agents.py` or `trace.py`.
"""

import inspect
import os
import sys
import sysconfig
from functools import cache
from pathlib import Path
from typing import Any

OUR_PACKAGES = "harness", "agents", "safegym"
_OUR_FOLDER = Path(__file__).resolve().parents[2]  # which holds those packages


def package_of(definition: Any) -> str:
    return (getattr(definition, "__module__", None) or "").partition(".")[0]


def is_ours(definition: Any) -> bool:
    if (package := package_of(definition)) not in OUR_PACKAGES:
        return False
    return is_our_file(getattr(sys.modules.get(definition.__module__), "__file__", None), package)


@cache
def is_our_file(file: str | None, package: str) -> bool:
    return file is not None and any(
        folder.resolve() == _OUR_FOLDER / package for folder in Path(file).parents
    )


def is_installed(definition: Any) -> bool:
    """Whether this class, function or module is ours or came with an installed package."""
    return (
        is_ours(definition)
        or package_of(definition) == "builtins"
        or "site-packages" in _file_of(definition)
    )


def is_users(definition: Any) -> bool:
    return not is_installed(definition) and not _is_of_the_standard_library(definition)


def _is_of_the_standard_library(definition: Any) -> bool:
    name = definition.__name__ if inspect.ismodule(definition) else package_of(definition)
    if name.partition(".")[0] not in sys.stdlib_module_names:
        return False
    file = _file_of(definition)
    return not file.endswith(".py") or _is_in_the_standard_library(file)  # or it is compiled in


@cache
def _is_in_the_standard_library(file: str) -> bool:
    folders = Path(os.__file__).parent, Path(sysconfig.get_path("stdlib"))
    return any(Path(file).is_relative_to(folder) for folder in folders)


def _file_of(definition: Any) -> str:
    return getattr(inspect.getmodule(definition), "__file__", None) or ""
