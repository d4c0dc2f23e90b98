"""Finds what other packages offer through entry points, so the harness need not import them."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata, util
from typing import Any

from harness.utils.errors import InputError
from harness.utils.provenance import OUR_PACKAGES, is_our_file

_PACKAGES = [
    "safegym-harness",
    "gymnasium",
    "numpy",
    "scipy",
    "numba",
    "osqp",
    "scikit-learn",
    "stable-baselines3",
    "torch",
]


@cache
def plugin(name: str) -> Any:
    for entry in metadata.entry_points(group="safegym.plugins", name=name):
        return load(entry)
    raise InputError(f"nothing installed provides {name}; run `pip install .` in the checkout")


def commands() -> list[metadata.EntryPoint]:
    return list(metadata.entry_points(group="safegym.commands"))


def load(entry: metadata.EntryPoint) -> Any:
    """Refuses, without running it, a user's file that has the name of one of our packages."""
    package = entry.module.partition(".")[0]
    found = util.find_spec(package) if package in OUR_PACKAGES else None
    if found is not None and not is_our_file(found.origin, package):
        theirs = found.origin or ", ".join(found.submodule_search_locations or ())
        raise InputError(
            f"this needs the package `{package}` of safegym-harness, but Python finds {theirs} "
            "under that name first. Rename it, or run from another folder"
        )
    return entry.load()


def environment_modules() -> set[str]:
    """The modules that were installed to register environments, and so are safe to import."""
    return {entry.module for entry in metadata.entry_points(group="safegym.environments")}


def own_version() -> str:
    try:
        return metadata.version("safegym-harness")
    except metadata.PackageNotFoundError:  # a checkout that was never installed
        return "unknown"


@cache
def package_versions() -> dict[str, str]:
    versions = {}
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions | {"python": platform.python_version()}
