"""Warns if a worker's copy of the user's function may differ from the function in this process.

Pickling can lose changes that the user made: a worker imports modules afresh, and it rebuilds some
environments from their constructors' arguments.
"""

import inspect
import io
import sys
from collections.abc import Iterator
from typing import Any

import cloudpickle
from gymnasium.utils import EzPickle

from harness.execution.runner import Runner
from harness.execution.simulator import Simulator
from harness.utils.black_box import globals_used_by
from harness.utils.display import listed
from harness.utils.fingerprint import fingerprint
from harness.utils.notes import Note, caveat

_MOST_NAMED = 3


def doubts_about_workers(runner: Runner, code: list[Any]) -> Iterator[Note]:
    """Call this before any run, since runs may change the globals that it compares."""
    if rebuilt := _rebuilt_when_sent(code):
        yield caveat(
            "rebuilt-in-workers",
            f"The function holds an environment ({rebuilt[0]}) that each worker makes anew from "
            "its constructor's arguments. Any change made to it after that, such as to a mass, was "
            "lost. To avoid this, let the function make it on its first call in each worker.",
        ).with_warning(
            "the workers rebuilt the environment, so changes made to it after its construction "
            "were not tested."
        )
    here = {name: _digest(value) for name, value in globals_used_by(code).items()}
    if changed := runner.call(_globals_that_differ, here):
        yield caveat(
            "other-globals-in-workers",
            f"The workers imported your modules afresh, and had another value of "
            f"{listed(changed[:_MOST_NAMED])} than this process has. If you had changed it, that "
            "change was not tested. Make the change inside the function, or run with no workers.",
        ).with_warning(
            "some global variables had other values in the workers, so another system may have "
            "been tested."
        )


def _globals_that_differ(_: Simulator, digests: dict[tuple[str, str], str]) -> list[str]:
    """Runs in a worker. The main script and a study's files are sent whole, so are skipped."""
    return [
        f"{module}.{name}"
        for (module, name), digest in digests.items()
        if module != "__main__"
        and module in sys.modules
        and name.isidentifier()  # pytest adds globals whose names are not identifiers
        and _digest(getattr(sys.modules[module], name, None)) != digest
    ]


def _digest(value: Any) -> str:
    """A module's own function or class is identified by name. Its globals are compared apart."""
    is_defined = inspect.isfunction(value) or inspect.isclass(value)
    if is_defined and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return fingerprint(value)


def _rebuilt_when_sent(code: list[Any]) -> list[str]:
    """The environments in `code` that pickle as their constructors' arguments, as MuJoCo's do."""
    found = []

    class Inspector(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, EzPickle):
                found.append(type(value).__name__)
            return super().reducer_override(value)

    Inspector(io.BytesIO()).dump(code)
    return found
