"""The settings of `compare`. Its docstring explains each of them."""

from typing import Annotated

from pydantic import Field

from harness.utils.options import Count, Natural, Number, Options, Probability

_LEAST_RUNS = 100


class CompareSettings(Options):
    tolerance: Annotated[float, Number, Field(ge=0, lt=1)] = 0.01
    beta: Probability = 0.1
    seed: Natural = 0
    max_runs: Annotated[Count, Field(ge=_LEAST_RUNS)] = 10_000
    search_runs: Natural | None = None
    share_noise: bool = True
