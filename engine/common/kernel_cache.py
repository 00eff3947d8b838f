"""Compiled kernels on disk.

Numba's own cache watches only a kernel's file, not the helpers and constants that are compiled into it from
others. It also writes its index before the code, so a failed write leaves the index pointing at old code.
"""

import pickle
import sys
from collections.abc import Iterable
from contextlib import suppress
from functools import cache, cached_property
from hashlib import sha256
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from tailwave.engine.common.digest import Digester
from tailwave.engine.common.errors import TailwaveError
from tailwave.engine.common.files import replace_whole

_SEAL_BYTES = sha256().digest_size


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature, sealed with all that went into it. One whose seal is wrong is compiled anew."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @cached_property
    def _format(self) -> Any:
        """Finding a folder tries a write, so it waits until the kernel is used."""
        with suppress(RuntimeError):  # no source file, or nowhere to write
            return CompileResultCacheImpl(self._dispatcher.py_func)
        return None

    @property
    def cache_path(self) -> str | None:
        return str(self._format.locator.get_cache_path()) if self._format else None

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Compiled code needs only Numba's runtime. The compiler's tables, which its own cache loads, take 0.4 s.
        rtsys.initialize(context)
        with suppress(OSError):
            content = self._path(signature, context.codegen()).read_bytes()
            seal, code = content[:_SEAL_BYTES], content[_SEAL_BYTES:]
            if seal == self._seal(code):
                return self._format.rebuild(context, pickle.loads(code))
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._format and self._format.check_cachable(compiled):
            code = dumps(self._format.reduce(compiled))
            with suppress(OSError, TailwaveError):  # a full disk only costs the next run its compiling
                self._format.locator.ensure_cache_path()
                replace_whole(self._path(signature, compiled.codegen), self._seal(code) + code)

    def _path(self, signature: Any, codegen: Any) -> Path:
        variant = str(signature), codegen.magic_tuple(), self._dispatcher.py_func.__closure__
        if self.cache_path is None:
            raise FileNotFoundError
        return Path(self.cache_path, f"{self._format.filename_base}.{_Ingredients().digest(variant).hex()[:16]}.nbc")

    def _seal(self, code: bytes) -> bytes:
        return sha256(_Ingredients().digest((numba.__version__, self._dispatcher)) + code).digest()


@cache
def _announce_compiling() -> None:
    """Once, on a terminal, and not from worker processes."""
    from multiprocessing import parent_process

    stream = getattr(sys.stderr, "rich_proxied_file", sys.stderr)  # a progress bar stands in for it
    if stream and stream.isatty() and parent_process() is None:
        print("tailwave: compiling kernels, which only a first run needs", file=sys.stderr, flush=True)


class _Ingredients(Digester):
    """A kernel's code, helpers and constants as they are loaded, and the files of that code.

    The files hold what Numba finds through its registries and no name leads to, like a helper's `@overload`.
    """

    def __init__(self) -> None:
        super().__init__(["tailwave"])

    def parts(self, thing: Any) -> Iterable[Any]:
        yield from super().parts(thing)
        if isinstance(thing, FunctionType) and self.follows(thing.__module__ or ""):
            with suppress(OSError):
                yield Path(thing.__code__.co_filename).read_bytes()
