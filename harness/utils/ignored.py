"""A setting that has no effect is a warning as the job begins, and a caveat of its result."""

import inspect
import warnings
from collections.abc import Mapping

from harness.utils.notes import Note, caveat
from harness.utils.provenance import is_our_file


class IgnoredSetting(UserWarning):
    """The job runs all the same, so that one set of settings can be tried with each method."""


def warn_of_ignored(reasons: Mapping[str, str]) -> list[Note]:
    """`reasons` says why each setting is ignored, by its name. Returns the notes."""
    notes = [
        caveat(f"ignored {name}", f"The setting `{name}` is ignored, because {why}.", setting=name)
        for name, why in reasons.items()
    ]
    for note in notes:
        warnings.warn(str(note), IgnoredSetting, stacklevel=_depth_of_the_users_code())
    return notes


def _depth_of_the_users_code() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame is not None and is_our_file(frame.f_code.co_filename, "harness"):
        frame, depth = frame.f_back, depth + 1
    return depth
