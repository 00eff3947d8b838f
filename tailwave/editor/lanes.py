"""The server's end of a worker process."""

import asyncio
import json
import sys
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

#: Seconds that a stopped job has to tell what it knows.
_GRACE = 3.0
_LONGEST_LINE = 2**28
_DIED = "the process that ran it died. A block may crash, or memory run out; see the editor's terminal."


class Lane:
    """Does one job at a time in a process that stays, with its kernels loaded, until a job is stopped."""

    def __init__(self, folder: Path, scripts: list[str]) -> None:
        self._folder, self._scripts = folder, scripts
        self._process: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()
        self._running: str | None = None
        self._stopped = False

    async def warm(self) -> None:
        if not self._turn.locked():
            async with self._turn:
                await self._started()

    async def perform(self, name: str, job: bytes) -> AsyncIterator[bytes]:
        """The job's news, a line each. If the reader leaves, the job is ended."""
        async with self._turn:
            process = await self._started()
            assert process.stdin
            assert process.stdout
            self._running, self._stopped, line = name, False, b""
            try:
                process.stdin.write(job + b"\n")
                yield _line(started=True)
                while (line := await process.stdout.readline()).endswith(b"\n") and line.strip() != b"{}":
                    yield line
                if line.strip() != b"{}":
                    yield _line(stopped=True) if self._stopped else _line(error=_DIED)
            finally:
                if line.strip() != b"{}":
                    self.stop(name)
                if self._stopped:
                    self._process = None
                self._running = None

    def stop(self, name: str) -> None:
        """The process ends its own workers and then itself, or else is killed."""
        if self._running == name and not self._stopped and self._process and self._process.stdin:
            self._stopped = True
            self._process.stdin.write(b"\n")
            asyncio.get_running_loop().call_later(_GRACE, _kill, self._process)

    async def close(self) -> None:
        if process := self._process:
            if self._running is None:
                _kill(process)
            else:
                self.stop(self._running)
            await process.wait()

    async def _started(self) -> asyncio.subprocess.Process:
        if self._process is None or self._process.returncode is not None:
            # -P keeps the folder off the import path. In a session of its own, the terminal's Ctrl-C misses it.
            self._process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "tailwave.editor.worker", *self._scripts),
                stdin=asyncio.subprocess.PIPE,
                stdout=asyncio.subprocess.PIPE,
                cwd=self._folder,
                limit=_LONGEST_LINE,
                start_new_session=True,
            )
        return self._process


def _kill(process: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        process.kill()


def _line(**news: object) -> bytes:
    return json.dumps(news).encode() + b"\n"
