"""What the benchmarks share. docs/benchmarks.md has their figures."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from statistics import median
from typing import Any

from harness.utils.display import Heading, Table, as_text

ROBOTS = "safegym:TwoRobotCBF-v0"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def interleaved(*works: Callable[[], Any], repeats: int = 5) -> list[float]:
    """Median seconds of each. They take turns, so a busy machine slows them alike."""
    seconds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return [median(column) for column in zip(*seconds, strict=True)]


def ratio(baseline: Callable[[], Any], work: Callable[[], Any], repeats: int) -> float:
    """The median, over turns, of the time of `work` over that of the `baseline` just before it."""
    turns = ((timed(baseline)[0], timed(work)[0]) for _ in range(repeats))
    return median(own / before for before, own in turns)


def in_new_process(*arguments: str) -> tuple[float, float, str]:
    """Seconds, peak resident megabytes and output of `python ARGUMENTS`."""
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read() if child.stdout else ""
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    return time.perf_counter() - began, usage.ru_maxrss / per_megabyte, output


def chosen(parts: Iterable[str]) -> list[str]:
    """The parts that the command line names, or else all of them."""
    if unknown := set(sys.argv[1:]) - set(parts := list(parts)):
        sys.exit(f"there is no part {unknown.pop()!r}; the parts are {', '.join(parts)}")
    return sys.argv[1:] or parts


def run_parts(parts: Mapping[str, Callable[[], None]]) -> None:
    for name in chosen(parts):
        parts[name]()


def show(title: str, header: list[str], rows: list[list[str]]) -> None:
    print(as_text([Heading(title), Table(header, rows)]), end="\n\n", flush=True)
