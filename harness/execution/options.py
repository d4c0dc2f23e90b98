"""The options that say how a job's runs are carried out, rather than which runs it makes."""

from pathlib import Path
from typing import Literal, Self

from pydantic import model_validator

from harness.utils.options import Count, Natural, Options, Positive


class Faults(Options):
    """What to do about a run that raises, hangs, kills its worker or produces NaN."""

    retries: Natural = 2  # with the same start and seed; a fault that goes away is a failure
    # If every retry breaks too: stop the job, or count the run as a failure.
    on_fault: Literal["stop", "fail"] = "stop"
    time_limit: Positive | None = None  # seconds for one run
    check: bool = True  # make the short check before the job

    @property
    def blames_single_runs(self) -> bool:
        """Whether runs must go one at a time: a batch cannot tell which of its runs broke it."""
        return self.on_fault == "fail" or self.time_limit is not None


class Execution(Faults):
    """The options of every job. Those that it adds to `Faults` cannot change a result."""

    workers: Count = 1
    scheduler: str | None = None  # the address of a Dask scheduler
    out: Path | None = None  # checkpoint here, resume from here, and save the result here
    overwrite: bool = False
    progress: bool = False

    @property
    def uses_workers(self) -> bool:
        """A time limit needs a worker too, since only a separate process can be stopped."""
        return self.workers > 1 or self.scheduler is not None or self.time_limit is not None

    @model_validator(mode="after")
    def _one_kind_of_worker(self) -> Self:
        if self.scheduler is not None and self.workers > 1:
            raise ValueError("give workers or scheduler, not both")
        return self
