"""Writing files so that a failure loses nothing."""

import os
import shutil
from pathlib import Path
from uuid import uuid4

from tailwave.engine.common.confinement import check_inside
from tailwave.engine.common.errors import TailwaveError


def check_writable(path: Path) -> None:
    """Refuse a path that cannot be written, before the work that would fill it."""
    check_inside(path)
    try:
        if path.is_dir():
            raise TailwaveError(f"cannot write {path}: it is a folder. Name a file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise TailwaveError(f"cannot write {path}: it is read-only. Choose another path.")
        if not _is_device(path):
            scratch = _beside(path.resolve())
            scratch.touch()
            scratch.unlink()
    except (OSError, ValueError, RuntimeError) as error:  # the last two: a null in the name, a loop of links
        cause = error.strerror if isinstance(error, OSError) else error
        raise TailwaveError(f"cannot write {path}: {cause}. Choose another path.") from None


def write_whole(path: Path, content: bytes) -> None:
    """Write a file that a user named."""
    check_writable(path)
    replace_whole(path, content)


def replace_whole(path: Path, content: bytes) -> None:
    """Replace a file in one step: it holds either the old content or all of the new."""
    target = path.resolve()
    scratch = _beside(target)
    try:
        if _is_device(path):
            path.write_bytes(content)
            return
        with scratch.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        raise TailwaveError(f"cannot write {path}: {error.strerror}. What was there is unchanged.") from None
    finally:
        scratch.unlink(missing_ok=True)


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file()


def _beside(path: Path) -> Path:
    return path.with_name(f".tailwave-{uuid4().hex[:12]}")
