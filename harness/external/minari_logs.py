"""Logs from a Minari dataset. A start is an episode's first observation, flattened."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from harness.base.errors import InputError, require_extra, suggest, summarise
from harness.external.logs import Logs
from harness.systems.observations import each_array, numbers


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


def read_episodes(dataset: Any, failed: Any, groups: Any, margins: Any) -> Logs:
    if not isinstance(failed, str) and not callable(failed):
        raise InputError(
            "say what failure is in this dataset: failed='terminated', a key of its infos, or a "
            "function of an episode"
        )
    starts, outcomes = [], []
    for episode in dataset.iterate_episodes():
        starts.append(numbers(each_array(lambda steps: steps[0], episode.observations)))
        if callable(failed):
            outcomes.append(bool(failed(episode)))
        elif failed == "terminated":
            outcomes.append(bool(np.any(episode.terminations)))
        elif failed in (infos := episode.infos or {}):
            outcomes.append(bool(np.any(infos[failed])))
        else:
            raise InputError(
                f"the infos have no {failed!r}; {suggest(failed, ['terminated', *infos])}"
            )
    words = (
        "the environment terminating"
        if failed == "terminated"
        else f"what {getattr(failed, '__name__', failed)!r} says"
    )
    return replace(Logs.from_arrays(starts, outcomes, groups, margins), failure=words)
