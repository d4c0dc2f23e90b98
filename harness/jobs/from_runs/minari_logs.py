"""Logs from a Minari dataset. A start is an episode's first observation, flattened."""

import reprlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.jobs.from_runs.logs import Logs
from harness.jobs.from_runs.outcomes import Role, check_name, goal_in_steps, missed_goal
from harness.utils.errors import InputError, require_extra, suggest, summarise
from harness.utils.notes import assumption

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
    dataset: Any, failed: Any, succeeded: Any, groups: Any, margins: Any, horizon: int | None
) -> Logs:
    rules: dict[Role, Any] = {"failed": failed, "succeeded": succeeded}
    rules = {role: rule for role, rule in rules.items() if rule is not None}
    if not rules or not all(isinstance(rule, str) or callable(rule) for rule in rules.values()):
        raise InputError(
            "say what failure is in this dataset: failed='terminated', a key of its infos, or a "
            "function of an episode; or say what success is with succeeded, in the same forms"
        )
    names = {role: getattr(rule, "__name__", rule) for role, rule in rules.items()}
    notes = [note for role, name in names.items() for note in check_name(name, role)]
    starts, outcomes, cut_short, parts = [], [], [], {}
    for episode in dataset.iterate_episodes():
        parts = dict(_first_parts(dataset.observation_space, episode.observations))
        starts.append(np.concatenate([np.empty(0), *parts.values()]))
        has_failed = failed is not None and bool(_flags(episode, failed, "failed").any())
        outcomes.append(has_failed or _missed_goal(episode, succeeded, horizon))
        is_short = succeeded is None and len(episode.terminations) < (horizon or 0)
        cut_short.append(is_short and not outcomes[-1] and not np.any(episode.terminations))
    words = " or ".join(_in_words(role, name) for role, name in names.items())
    logs = Logs.from_arrays(starts, np.logical_or(outcomes, cut_short), groups, margins)
    notes.append(
        assumption("first-observation", "An episode's first observation is taken as its start.")
    )
    if isinstance(succeeded, str):
        notes.append(goal_in_steps(succeeded, horizon))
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


def _in_words(role: Role, name: Any) -> str:
    if name == "terminated":
        return f"the environment {'terminating' if role == 'failed' else 'not terminating'}"
    return f"what {name!r} says" if role == "failed" else f"no success according to {name!r}"


def _missed_goal(episode: Any, succeeded: Any, horizon: int | None) -> bool:
    if succeeded is None:
        return False
    flags = _flags(episode, succeeded, "succeeded")
    flags = np.asarray(flags.reshape(len(flags), -1).all(axis=1))
    # The infos may or may not begin with that of the reset, so steps are counted from the end.
    elapsed = np.arange(1 - len(flags), 1) + len(episode.terminations) * (not callable(succeeded))
    return bool(missed_goal(flags, elapsed, np.array([0]), horizon)[0])


def _flags(episode: Any, rule: Any, role: Role) -> np.ndarray:
    """What the rule says of each step, or if it is a function, of the whole episode."""
    if callable(rule):
        answer = rule(episode)
        if np.size(answer) != 1 or answer not in (True, False):
            raise InputError(f"{role} must return True or False, not {reprlib.repr(answer)}")
        return np.array([bool(answer)])
    if rule == "terminated":
        return np.asarray(episode.terminations, dtype=bool)
    if rule not in (infos := episode.infos or {}):
        raise InputError(f"the infos have no {rule!r}; {suggest(rule, ['terminated', *infos])}")
    flags = np.atleast_1d(infos[rule])
    if role == "succeeded" and not np.isin(flags, (0, 1)).all():  # or NaN would be a success
        raise InputError(f"{rule!r} in the infos must be true or false at every step")
    return flags.astype(bool)
