"""Marks as `slow` the tests that were measured to be, so that `make test-quick` leaves them out.

`slow_tests.txt` lists them, and `make test ARGS=--record-slow` writes it anew. A new test counts
as quick until then, unless it is marked by hand. A name that no longer exists does no harm.
"""

import os
from collections import Counter
from pathlib import Path

import pytest

LIST = Path(__file__).with_name("slow_tests.txt")
SLOW_SECONDS = 1.0  # of processor time, for all the cases of a test together


def name_of(node_id):
    """The file's name and the function's. The folder is left out, so that a file may move."""
    return node_id.partition("[")[0].rpartition("/")[2]


def listed():
    return set(LIST.read_text(encoding="utf-8").split())


def pytest_addoption(parser):
    said = f"measure the tests that are run, and update {LIST.name}"
    parser.addoption("--record-slow", action="store_true", help=said)


def pytest_configure(config):
    if config.getoption("record_slow"):
        config.pluginmanager.register(Recorder())


@pytest.hookimpl(tryfirst=True)  # before -m chooses by marks
def pytest_collection_modifyitems(items):
    slow = listed()
    for item in items:
        if name_of(item.nodeid) in slow:
            item.add_marker(pytest.mark.slow)
    # The longest tests are in the top folder. Begun last, they would leave the other cores idle.
    items.sort(key=lambda item: item.path.parent != LIST.parent)


class Recorder:
    """Counts processor time, which depends less than the clock on what else the machine does."""

    def __init__(self):
        self._seconds, self._since = Counter(), 0.0

    def pytest_runtest_logstart(self):
        self._since = sum(os.times()[:4])

    @pytest.hookimpl(wrapper=True)
    def pytest_runtest_makereport(self):
        report = yield
        report.seconds_so_far = sum(os.times()[:4]) - self._since  # xdist sends it with the report
        return report

    def pytest_runtest_logreport(self, report):
        if report.when == "teardown":
            self._seconds[name_of(report.nodeid)] += report.seconds_so_far

    def pytest_terminal_summary(self, terminalreporter, config):
        slow = {name for name, seconds in self._seconds.items() if seconds >= SLOW_SECONDS}
        files = {path.name for path in LIST.parent.rglob("test_*.py")}
        others = {name for name in listed() - set(self._seconds) if name.split("::")[0] in files}
        if not hasattr(config, "workerinput"):  # under xdist, only the first process sees them all
            LIST.write_text("\n".join(sorted(slow | others)) + "\n", encoding="utf-8")
            terminalreporter.line(f"{self._seconds.total():.0f} s of processor time. The most:")
            for name, seconds in self._seconds.most_common(20):
                terminalreporter.line(f"{seconds:6.1f} s  {name}")
