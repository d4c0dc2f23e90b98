"""Workers that are forked from a process which has already imported the slow libraries.

Importing them takes a new worker about two seconds, which is most of the cost of a test that has
workers. Like a real worker, a forked one shares nothing with the test but what it is sent. Tests
that run `safegym` as a command of its own still start their workers as a user's program does.
"""

import multiprocessing
import os
from functools import partial
from multiprocessing import forkserver

import loky
import numpy as np

from tests.systems import ROOT

IMPORTED_ONCE = ["harness", "tests.systems", "pytest", "scipy.stats", "distributed", "loky"]


def context():
    multiprocessing.set_forkserver_preload(IMPORTED_ONCE)
    before = os.environ.copy()
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT), before.get("PYTHONPATH")]))
    try:
        forkserver.ensure_running()
    finally:
        os.environ.clear()
        os.environ.update(before)
    return multiprocessing.get_context("forkserver")


def pool(workers, *, initializer, initargs, env):
    """Takes the place of `loky.ProcessPoolExecutor`."""
    assert initargs == (os.getpid(),)  # the process that a worker must not outlive
    set_up = partial(_set_up, initializer, os.environ | env)
    return loky.process_executor.ProcessPoolExecutor(workers, context=context(), initializer=set_up)


def _set_up(initializer, environment):
    os.environ.update(environment)
    np.random.seed()  # or every worker would begin with the same numbers
    initializer(os.getppid())
