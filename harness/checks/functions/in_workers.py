"""Whether a worker's copy of the user's function is still the function that they gave."""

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
    """Call it before any run, since runs may change what is compared."""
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
    if changed := runner.call(_other_in_worker, here):
        yield caveat(
            "other-globals-in-workers",
            f"The workers imported your modules afresh, and had another value of "
            f"{listed(changed[:_MOST_NAMED])} than this process has. If you had changed it, that "
            "change was not tested. Make the change inside the function, or run with no workers.",
        ).with_warning(
            "some global variables had other values in the workers, so another system may have "
            "been tested."
        )


def _other_in_worker(_: Simulator, digests: dict[tuple[str, str], str]) -> list[str]:
    """The main script and a study's files are sent whole, and are not imported in a worker."""
    return [
        f"{module}.{name}"
        for (module, name), digest in digests.items()
        if module != "__main__"
        and module in sys.modules
        and name.isidentifier()  # pytest adds variables of its own, which are not
        and _digest(getattr(sys.modules[module], name, None)) != digest
    ]


def _digest(value: Any) -> str:
    """A function or class that its module defines goes by its name. Its globals have their own."""
    is_defined = inspect.isfunction(value) or inspect.isclass(value)
    if is_defined and "<" not in value.__qualname__:
        return f"{value.__module__}.{value.__qualname__}"
    return fingerprint(value)


def _rebuilt_when_sent(code: list[Any]) -> list[str]:
    """Gymnasium's MuJoCo and Box2D environments are pickled as their constructors' arguments."""
    found = []

    class Looking(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, EzPickle):
                found.append(type(value).__name__)
            return super().reducer_override(value)

    Looking(io.BytesIO()).dump(code)
    return found
