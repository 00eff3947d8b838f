"""A crew of Dask workers."""

import logging
import threading
import time
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from tailwave.engine.campaign import parcel, release
from tailwave.engine.campaign.crew import Crew
from tailwave.engine.campaign.parcel import WorkerError, another_build, pack
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array

_CONNECT_SECONDS = 10
_LAST_FETCH_SECONDS = 2

# Sent as text, which any Python can read: a function of ours could not even be unpickled where tailwave is
# missing or differs, and the scheduler, which needs no tailwave, unpickles every task.
_ASK_BUILD = f"__import__('importlib').import_module({release.__name__!r}).BUILD"
_PERFORM = f"__import__('importlib').import_module({parcel.__name__!r}).unpack_and_perform(*parts)"


class ClusterCrew(Crew):
    """Runs every task on a Dask cluster, which repeats those of a worker that dies.

    A task is either cancelled or fetched, never both. Dask's own executor does both at once when a task ends as it is
    cancelled, and prints tracebacks.
    """

    def __init__(self, client: Any) -> None:
        self._client = client
        with self._explaining():
            super().__init__(max(2, sum(client.nthreads().values())))
            self._check_workers()
        self._counted = time.monotonic()
        self._pending: set[Future[Any]] = set()
        self._unclaimed: dict[Future[Any], Any] = {}
        self._fetching: weakref.WeakSet[threading.Thread] = weakref.WeakSet()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def width(self) -> int:
        # A job queue adds workers as it goes.
        if time.monotonic() > self._counted + 5 and self._client.status == "running":
            self._counted = time.monotonic()
            with suppress(WorkerError), self._explaining():
                self.size = max(2, sum(self._client.nthreads().values()))
        return self.size + 1

    def submit(self, task: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self._dismissed:
            raise CancelledError
        with self._explaining():
            packed, tickets = pack(task, arguments, self._depot)
            sent = self._client.submit(eval, _PERFORM, {"parts": [release.BUILD, packed, *tickets]}, pure=False)
            outcome: Future[Any] = Future()
            self._pending.add(outcome)
            self._unclaimed[outcome] = sent
            outcome.add_done_callback(self._withdraw)
            sent.add_done_callback(lambda _: self._claim(outcome))
        if self._dismissed:  # meanwhile
            outcome.cancel()
        return outcome

    def dismiss(self) -> None:
        with self._turn:
            self._dismissed = True
            fetching = list(self._fetching)
        for outcome in self._pending.copy():
            outcome.cancel()
        for thread in fetching:
            thread.join(_LAST_FETCH_SECONDS)
        self._depot.clear()

    def _withdraw(self, outcome: Future[Any]) -> None:
        self._pending.discard(outcome)
        if (sent := self._unclaimed.pop(outcome, None)) is not None:
            with suppress(WorkerError), self._explaining():
                sent.cancel()

    def _claim(self, outcome: Future[Any]) -> None:
        """In a thread of its own, as Dask has only one for all callbacks."""
        with self._turn:
            if not self._dismissed and (sent := self._unclaimed.pop(outcome, None)) is not None:
                thread = threading.Thread(target=self._fetch, args=(sent, outcome), daemon=True)
                self._fetching.add(thread)
                thread.start()

    def _fetch(self, sent: Any, outcome: Future[Any]) -> None:
        with suppress(InvalidStateError):  # no longer wanted
            try:
                result = sent.result()
            except BaseException as error:
                lost = sent.cancelled() or (sent.status != "error" and self._is_lost(error))
                outcome.set_exception(_lost() if lost else _explain(error))
            else:
                outcome.set_result(result)

    def _deposit(self, array: Array) -> Any:
        """As a task's result, which the scheduler can make again. Scattered data would die with its worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(np.asarray, array.copy("A"), pure=False)

    def _check_workers(self) -> None:
        """Refuse before any work. A worker that joins later is checked by each task."""
        for answer in self._client.run(eval, _ASK_BUILD, {}, on_error="return").values():
            if isinstance(answer, ImportError):
                raise _explain(answer)
            if isinstance(answer, str) and answer != release.BUILD:
                raise another_build(answer)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        if self._client.status != "running":
            raise _lost()
        try:
            yield
        except Exception as error:
            if self._is_lost(error):
                raise _lost() from None
            raise

    def _is_lost(self, error: BaseException) -> bool:
        """A client that is losing its scheduler raises errors of many kinds."""
        return isinstance(error, OSError) or self._client.status != "running"

    def _watch(self) -> None:
        """A client that has lost its scheduler leaves some of its futures waiting for ever."""
        while not self._dismissed:
            time.sleep(0.2)
            for outcome in self._pending.copy() if self._client.status != "running" else ():
                with suppress(InvalidStateError):
                    outcome.set_exception(_lost())


@contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """The caller's own Client, or one for a scheduler's address that is closed afterwards."""
    if hasattr(cluster, "gather"):
        yield cluster
        return
    import asyncio

    client = _connect(cluster)

    def worth_logging(record: logging.LogRecord) -> bool:
        """A client without its scheduler logs tracebacks as it closes, where one line says it all."""
        return bool(client.status == "running")

    logger = logging.getLogger("distributed.client")
    logger.addFilter(worth_logging)
    try:
        yield client
    finally:
        with suppress(OSError, asyncio.CancelledError):  # it may be closing itself
            client.close()
        logger.removeFilter(worth_logging)


def _connect(cluster: Any) -> Any:
    address = getattr(cluster, "scheduler_address", cluster)
    if not (isinstance(address, str) and address.strip()):
        raise TailwaveError(f"options: cluster={brief(cluster)}: give a Dask scheduler's address, or a Client.")
    try:
        from distributed import Client, Security
    except ImportError:
        raise TailwaveError('a cluster needs Dask. In the tailwave folder, run: pip install ".[cluster]"') from None
    security = getattr(cluster, "security", None) or Security()
    _check_certificates(address, security)
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False, security=security)
    except (OSError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        doubt = "Is it running, and does it accept these certificates?" if _is_tls(address) else "Is it running?"
        raise TailwaveError(f"cannot reach a Dask scheduler at {address} ({cause}). {doubt}") from None


def _is_tls(address: str) -> bool:
    return address.startswith(("tls://", "wss://"))


def _check_certificates(address: str, security: Any) -> None:
    remedy = (
        "Name their files in DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
    )
    try:
        context = security.get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise TailwaveError(f"cannot load the certificates for {address} ({error.strerror}). {remedy}") from None
    if context is None and _is_tls(address):
        raise TailwaveError(f"cluster {address} needs certificates. {remedy}")


def _explain(error: BaseException) -> BaseException:
    """A worker's error in the user's terms, if the cluster is its cause."""
    from distributed import KilledWorker

    if isinstance(error, KilledWorker):
        return WorkerError(
            f"{error.allowed_failures + 1} Dask workers died on one task. A block may crash, or memory run out."
        )
    if isinstance(error, ModuleNotFoundError) and error.name:
        if error.name.partition(".")[0] == "tailwave":
            return another_build("no tailwave" if error.name == "tailwave" else "another release of tailwave")
        return WorkerError(f"a Dask worker lacks the module {error.name!r}. Install it on every worker.")
    return error


def _lost() -> WorkerError:
    return WorkerError("the Dask scheduler was lost. Start it, then run again; a store resumes.")
