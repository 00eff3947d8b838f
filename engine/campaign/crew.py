"""Where tasks run: in this process, or in worker processes."""

import os
import signal
import sys
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from tailwave.engine.campaign.parcel import Depot, WorkerError, pack, perform, unpack_and_perform
from tailwave.engine.campaign.release import BUILD
from tailwave.engine.common import limits
from tailwave.engine.common.kernel import Array

#: Seconds of work, done or foreseen, for which worker processes are worth their start-up.
_WORTH_HIRING = 4.0


class Crew:
    """Runs tasks here until there is enough work for worker processes, and then in those.

    With no number of `workers`, it takes one for each core that affinity and a container's quota allow.
    """

    def __init__(self, workers: int | None) -> None:
        self.size = workers or 0  # until the cores are counted
        self._depot = Depot(self._deposit)
        self._pool: Any = None
        self._pools: list[Any] = []
        self._ready: list[Future[None]] = []
        self._durations: list[float] = []
        self._foreseen = 0.0
        self._turn = threading.Lock()
        self._hiring = threading.RLock()
        self._dismissed = False

    @property
    def width(self) -> int:
        """Tasks worth starting at once: one more than the workers, so that none waits for its next."""
        return self.size + 1 if self._hired else 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        with self._turn:
            if self._dismissed:
                raise CancelledError
            # The first task loads the kernels, which says nothing of the work to come.
            work = max(sum(self._durations[1:]), self._foreseen)
            if self._pool is None and self.size != 1 and work >= _WORTH_HIRING:
                self._hire()
            if not self._hired:
                started = time.monotonic()
                done: Future[Any] = Future()
                done.set_result(perform(task, arguments))
                self._durations.append(time.monotonic() - started)
                return done
        outcome: Future[Any] = Future()
        self._send(*pack(task, arguments, self._depot), outcome, alone=False)
        return outcome

    def foresee(self, seconds: float) -> None:
        """Hear that about so much work is still to come."""
        self._foreseen = seconds

    def dismiss(self) -> None:
        with self._hiring:
            self._dismissed = True
        for pool in self._pools:
            pool.shutdown(wait=True, kill_workers=True)
        self._depot.clear()

    @property
    def _hired(self) -> bool:
        return self._pool is not None and all(future.done() for future in self._ready)

    def _hire(self) -> None:
        from loky import cpu_count

        self.size = self.size or min(cpu_count(), limits.WORKERS)
        if self.size > 1:
            self._pool, self._ready = self._start(self.size)

    def _deposit(self, array: Array) -> Any:
        try:
            return _SharedFile(array)
        except OSError:  # with no room for it, it goes with each task
            return None

    def _start(self, workers: int) -> tuple[Any, list[Future[None]]]:
        from loky import ProcessPoolExecutor

        with self._hiring:
            if self._dismissed:
                raise CancelledError
            pool = ProcessPoolExecutor(workers, initializer=_enlist, initargs=(os.getpid(),))
            self._pools.append(pool)
            with _ctrl_c_held():
                return pool, [pool.submit(int) for _ in range(workers)]

    def _send(self, packed: bytes, tickets: list[Any], outcome: Future[Any], alone: bool) -> None:
        """A worker's death fails every task of its pool. Each then runs alone, where only the culprit dies again."""
        call = unpack_and_perform, BUILD, packed, *(ticket.path for ticket in tickets)
        with self._hiring:
            pool = self._start(1)[0] if alone else self._pool
            try:
                sent = pool.submit(*call)
            except BrokenExecutor:
                self._pool = pool = self._start(self.size)[0]
                sent = pool.submit(*call)

        def settle() -> None:
            if alone:
                pool.shutdown(wait=False)
            try:
                result = sent.result()
            except BrokenExecutor:
                if alone:
                    raise WorkerError(
                        "a worker process died twice on one task. A block may crash, or memory run out."
                    ) from None
                self._send(packed, tickets, outcome, alone=True)
            else:
                outcome.set_result(result)

        _follow(sent, outcome, settle)


class _SharedFile:
    """An array that worker processes map into memory. Its file goes with it, or with this process, even if killed."""

    def __init__(self, array: Array) -> None:
        from loky.backend import resource_tracker

        descriptor, self.path = tempfile.mkstemp(prefix="tailwave-", suffix=".npy")
        with open(descriptor, "wb") as file:
            resource_tracker.register(self.path, "file")
            weakref.finalize(self, resource_tracker.maybe_unlink, self.path, "file")
            np.save(file, array)


def _follow(sent: Future[Any], outcome: Future[Any], settle: Callable[[], None]) -> None:
    """Call `settle` when `sent` ends. What it raises goes to `outcome`, whose cancelling cancels `sent`."""

    def ended(_: Future[Any]) -> None:
        try:
            settle()
        except BaseException as error:
            with suppress(InvalidStateError):  # no longer wanted
                outcome.set_exception(error)

    outcome.add_done_callback(lambda _: outcome.cancelled() and sent.cancel())
    sent.add_done_callback(ended)


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """Processes that start here inherit the mask, so Ctrl-C does not reach them while they load."""
    if os.name != "posix":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # its start would clear the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _enlist(parent: int) -> None:
    """In a new worker: load the compiler, leave Ctrl-C to the parent, and do not outlive it."""
    from tailwave.engine.running.generator import Normals

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.stdout = sys.stderr  # what a user's block prints must not spoil --json
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
    Normals(("enlist",))
