"""A process that does jobs: each comes as a line of JSON, and what it tells goes back as lines.

Its arguments are the files of users' blocks. An empty line is Ctrl-C, and the end of the input ends it.
"""

import _thread
import json
import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TextIO

from tailwave import progress
from tailwave.editor.jobs import JOB
from tailwave.editor.workspace import Workspace
from tailwave.engine.common.confinement import confined
from tailwave.engine.common.errors import TailwaveError, as_fault
from tailwave.finding import run_file

#: Seconds between two reports of progress.
_PACE = 0.1


class Worker:
    def __init__(self) -> None:
        # Users' blocks may print, and the estimate's own processes inherit both streams.
        self._orders = os.fdopen(os.dup(0), encoding="utf-8")
        self._replies: TextIO = os.fdopen(os.dup(1), "w", encoding="utf-8")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        self._jobs: SimpleQueue[str] = SimpleQueue()
        self._told = 0.0

    def serve(self, scripts: list[str]) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        progress.listener.set(self._show)
        try:
            threading.Thread(target=self._listen, daemon=True).start()
            for script in scripts:
                run_file(Path(script))
            with confined(Path.cwd()):
                while True:
                    self._perform(self._jobs.get())
        except KeyboardInterrupt:
            self._replies.close()  # the page need not wait for the threads of a stopped sweep

    def _perform(self, job: str) -> None:
        try:
            JOB.validate_json(job).perform(Workspace(Path.cwd(), {}), self._tell)
        except Exception as error:
            if not isinstance(error, TailwaveError):
                traceback.print_exc()
            fault = as_fault(error)
            self._tell({"error": str(fault), "block": fault.block})
        self._tell({})

    def _listen(self) -> None:
        for line in self._orders:
            if line.strip():
                self._jobs.put(line)
            elif os.name == "posix":
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            else:
                _thread.interrupt_main()
        os._exit(0)

    def _show(self, done: float | None, text: str) -> None:
        if time.monotonic() - self._told > _PACE:
            self._told = time.monotonic()
            self._tell({"progress": {"done": done, "text": text}})

    def _tell(self, news: dict[str, Any]) -> None:
        """An empty one ends a job."""
        self._replies.write(json.dumps(news) + "\n")
        self._replies.flush()


if __name__ == "__main__":
    Worker().serve(sys.argv[1:])
