"""The mean return and episode length of a job's runs.

Users know these figures from their own evaluation, so a policy that was loaded wrongly stands out.
"""

import math
from dataclasses import dataclass

import numpy as np

from harness.execution.request import Outcomes
from harness.storage.codec import stored


@stored("episode-means")
@dataclass(frozen=True)
class EpisodeMeans:
    """Means over `runs` runs. Returns are not discounted, and a run ends at its first failure."""

    mean_return: float
    mean_episode_length: float
    runs: int
    from_all_starts: bool  # False if the job chose the starts, such as those inside a set

    def figures(self) -> dict[str, str]:
        starts = "all starts" if self.from_all_starts else "the starts that this job chose"
        runs = f"{self.runs:,} runs from {starts}"
        return {
            "mean return": f"{self.mean_return:,.5g}, in {runs}",
            "mean episode length": f"{self.mean_episode_length:,.1f} steps, in the same runs",
        }


class EpisodeTotals:
    """Running sums over the runs whose return is known. Older checkpoints hold no returns."""

    def __init__(self, *, from_all_starts: bool) -> None:
        self._from_all_starts = from_all_starts
        self._return, self._steps, self._runs = 0.0, 0, 0

    def add(self, outcomes: Outcomes) -> None:
        if outcomes.returns is not None:
            known = ~np.isnan(outcomes.returns)
            self._return += sum(outcomes.returns[known].tolist())
            self._steps += int(outcomes.steps[known].sum())
            self._runs += int(known.sum())

    def means(self) -> EpisodeMeans | None:
        if not (runs := self._runs) or not math.isfinite(self._return):
            return None
        return EpisodeMeans(self._return / runs, self._steps / runs, runs, self._from_all_starts)


class HasEpisodeMeans:
    """Gives `mean_return` and `mean_episode_length` to a result that is about one system."""

    episode_means: EpisodeMeans | None

    @property
    def mean_return(self) -> float | None:
        """The mean sum of a run's rewards. None if the system has no rewards."""
        return self.episode_means.mean_return if self.episode_means else None

    @property
    def mean_episode_length(self) -> float | None:
        """The mean number of steps in those same runs."""
        return self.episode_means.mean_episode_length if self.episode_means else None

    def _means_summary(self) -> dict[str, float | None]:
        return {"mean_return": self.mean_return, "mean_episode_length": self.mean_episode_length}

    def _means_figures(self) -> dict[str, str]:
        return self.episode_means.figures() if self.episode_means else {}
