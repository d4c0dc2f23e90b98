"""Logs from a Minari dataset. A start is an episode's first observation, flattened."""

import reprlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.base.errors import InputError, require_extra, suggest, summarise
from harness.base.notes import assumption
from harness.external.logs import Logs

_FEW = 0.05  # of the episodes may be cut short, as the last of a recording often is


def open_dataset(source: str | Path) -> Any:
    """From its folder, or by the id of a local one. Nothing is downloaded."""
    require_extra("a Minari dataset", "minari", "minari")
    import minari

    try:
        if (folder := Path(source)).is_dir():
            return minari.MinariDataset(folder / "data" if (folder / "data").is_dir() else folder)
        return minari.load_dataset(str(source), download=False)
    except Exception as error:
        raise InputError(
            f"{source} is no file, and no local Minari dataset ({summarise(error)})"
        ) from None


def read_episodes(
    dataset: Any, failed: Any, groups: Any, margins: Any, horizon: int | None
) -> Logs:
    if not isinstance(failed, str) and not callable(failed):
        raise InputError(
            "say what failure is in this dataset: failed='terminated', a key of its infos, or a "
            "function of an episode"
        )
    starts, outcomes, cut_short, parts = [], [], [], {}
    for episode in dataset.iterate_episodes():
        parts = dict(_first_parts(dataset.observation_space, episode.observations))
        starts.append(np.concatenate([np.empty(0), *parts.values()]))
        outcomes.append(_has_failed(episode, failed))
        is_short = len(episode.terminations) < (horizon or 0)
        cut_short.append(is_short and not outcomes[-1] and not np.any(episode.terminations))
    words = (
        "the environment terminating"
        if failed == "terminated"
        else f"what {getattr(failed, '__name__', failed)!r} says"
    )
    logs = Logs.from_arrays(starts, np.logical_or(outcomes, cut_short), groups, margins)
    notes = [
        assumption("first-observation", "An episode's first observation is taken as its start.")
    ]
    if count := sum(cut_short):
        said = f"{count:,} of {len(logs):,} episodes were truncated before {horizon:,} steps"
        if count > _FEW * len(logs):
            raise InputError(f"{said}, and say nothing of so long a run; give a shorter horizon")
        notes.append(assumption("cut-short", f"{said}, and count as failures.", runs=count))
    return replace(logs, names=_names(parts), failure=words, notes=notes)


def _first_parts(space: Any, steps: Any, name: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """The numbers of the first observation by name, in the space's order and not the file's."""
    if isinstance(space, spaces.Dict | spaces.Tuple):
        for key, part in space.items() if isinstance(space, spaces.Dict) else enumerate(space):
            yield from _first_parts(part, steps[key], f"{name}_{key}" if name else str(key))
    elif (first := np.asarray(steps[0])).dtype.kind in "biuf":
        yield name, first.astype(float).ravel()


def _names(parts: dict[str, np.ndarray]) -> list[str] | None:
    names = [
        f"{name}_{index}" if len(part) > 1 else name
        for name, part in parts.items()
        for index in range(len(part))
    ]
    are_fit = all(name.isidentifier() for name in parts)
    return names if are_fit and len(set(map(str.casefold, names))) == len(names) else None


def _has_failed(episode: Any, failed: Any) -> bool:
    if callable(failed):
        answer = failed(episode)
        if np.size(answer) != 1 or answer not in (True, False):
            raise InputError(f"failed must return True or False, not {reprlib.repr(answer)}")
        return bool(answer)
    if failed == "terminated":
        return bool(np.any(episode.terminations))
    if failed not in (infos := episode.infos or {}):
        raise InputError(f"the infos have no {failed!r}; {suggest(failed, ['terminated', *infos])}")
    return bool(np.any(infos[failed]))
