"""The three places where a task can run: this process, local worker processes, or a Dask cluster.

All three follow `Executor`, so the runner does not need to know which one it has.
"""

import multiprocessing
import os
import queue
import re
import signal
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import cloudpickle

from harness.execution.options import Execution
from harness.execution.simulator import Simulator
from harness.utils.errors import InputError, summarise

T = TypeVar("T")


class WorkerLost(Exception):
    """The process that was running a task died.

    It died `from_outside` if it was sent a signal to stop, as by an operator or the out-of-memory
    killer. Otherwise the run itself crashed it, or passed its time limit.
    """

    def __init__(self, from_outside: bool) -> None:
        self.from_outside = from_outside


class Executor(Protocol):
    @property
    def slots(self) -> int:
        """How many threads may use `call` at once. 0 means that only the main thread may."""

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call `function(simulator, *arguments)` in a process that has the simulator."""

    def close(self) -> None: ...


def open_executor(simulator: Simulator, execution: Execution) -> Executor:
    if execution.scheduler is not None:
        return DaskCluster(simulator, execution.scheduler)
    if execution.uses_workers:
        return LocalProcesses(simulator, execution.workers)
    return InProcess(simulator)


class InProcess:
    slots = 0

    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        return function(self._simulator, *arguments)

    def close(self) -> None:
        pass


class LocalProcesses:
    """Worker processes on this machine.

    Each has a pool of its own. A pool fails all of its tasks when one process dies, so with a
    shared pool it would not be known which task was the cause.
    """

    def __init__(self, simulator: Simulator, workers: int) -> None:
        self.slots = workers
        self._pickled_simulator = _PickledSimulator(simulator)
        self._pools: list[Any] = []
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = False
        for _ in range(workers):
            self._idle.put(self._new_pool())

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        from loky import BrokenProcessPool

        pool = self._idle.get()
        try:
            return pool.submit(
                _call_in_worker, *self._pickled_simulator.arguments_for(function, arguments)
            ).result()
        except BrokenProcessPool as error:
            if self._closed:
                raise
            self._pools.remove(pool)
            pool.shutdown(wait=False)
            pool = self._new_pool()
            # These signals come from outside. A crash gives another signal, and the time limit
            # gives an exit status.
            raise WorkerLost(bool(re.search("SIG(KILL|TERM|HUP)", str(error)))) from error
        finally:
            self._idle.put(pool)

    def close(self) -> None:
        self._closed = True
        for pool in list(self._pools):
            pool.shutdown(kill_workers=True)

    def _new_pool(self) -> Any:
        from loky import ProcessPoolExecutor

        one_thread = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
        pool = ProcessPoolExecutor(
            1, initializer=_set_up_worker, initargs=(os.getpid(),), env=one_thread
        )
        self._pools.append(pool)
        return pool


class DaskCluster:
    def __init__(self, simulator: Simulator, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError('a scheduler needs Dask: run `pip install ".[cluster]"`') from None
        self._pickled_simulator, self._time_limit = (
            _PickledSimulator(simulator),
            simulator.faults.time_limit,
        )
        try:
            self._client = Client(address, set_as_default=False, timeout=10)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        try:
            self._client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            self._client.close()
            raise InputError(
                f"the Dask scheduler at {address} has no workers. Start one and try again."
            ) from None

    @property
    def slots(self) -> int:
        return max(1, len(self._client.nthreads()))

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        from distributed import KilledWorker

        began = time.monotonic()
        shipped = self._pickled_simulator.arguments_for(function, arguments)
        future = self._client.submit(_call_in_worker, *shipped, pure=False)
        try:
            answer = future.result()
        except KilledWorker as error:
            raise WorkerLost(from_outside=False) from error
        # Dask silently runs a task again if its worker dies, which would hide a run that passed the
        # time limit. So for a slow task, ask the scheduler whether that happened.
        is_late = self._time_limit is not None and time.monotonic() - began > self._time_limit
        if is_late and self._client.run_on_scheduler(_workers_killed_by, future.key):
            raise WorkerLost(from_outside=False)
        return answer

    def close(self) -> None:
        self._client.close()


def _workers_killed_by(key: str, dask_scheduler: Any) -> int:
    return int(dask_scheduler.tasks[key].suspicious)


class _PickledSimulator:
    """A simulator that is pickled once, before any run can change its subject or testers."""

    def __init__(self, simulator: Simulator) -> None:
        self._simulator, self._name, self._bytes = simulator, uuid.uuid4().hex, _pickled(simulator)

    def arguments_for(
        self, function: Callable[..., Any], arguments: Any
    ) -> tuple[str, bytes, bytes]:
        """The arguments of `_call_in_worker`. The isolation is resent, since checks change it."""
        return self._name, self._bytes, _pickled((self._simulator.isolation, function, arguments))


def _pickled(value: Any) -> bytes:
    try:
        return bytes(cloudpickle.dumps(value))
    except Exception as error:
        raise InputError(
            "the system or tester cannot be sent to a worker, because it cannot be pickled "
            f"({summarise(error)}). Open files and connections inside the function that makes the "
            "environment, or inside the one that runs the episode."
        ) from error


_worker_simulators: dict[str, Simulator] = {}
# One call runs at a time, because the global random generators and the timer for the time limit are
# shared by all threads of a process.
_worker_lock = threading.Lock()


def _call_in_worker(name: str, shipped: bytes, call: bytes) -> Any:
    """Runs in a worker, which unpickles a simulator once and keeps it until another arrives."""
    with _worker_lock:
        if name not in _worker_simulators:
            while _worker_simulators:
                _worker_simulators.popitem()[1].close()
            _worker_simulators[name] = cloudpickle.loads(shipped)
            _worker_simulators[name].arrive_in_worker()
        simulator = _worker_simulators[name]
        simulator.isolation, function, arguments = cloudpickle.loads(call)
        return function(simulator, *arguments)


def _set_up_worker(parent: int) -> None:
    """Make the worker ignore Ctrl-C, which the parent handles, and exit if the parent dies."""

    def exit_when_orphaned() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    # A simulator may start processes of its own, so give it the platform's default start method
    # back.
    multiprocessing.set_start_method(multiprocessing.get_all_start_methods()[0], force=True)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=exit_when_orphaned, daemon=True).start()
