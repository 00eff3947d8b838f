"""The folder that users' files must lie in, for a process that acts on what a web page asks.

Every name that a graph gives, and every read and write of a user's file, passes `check_inside`.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tailwave.engine.common.errors import TailwaveError, brief

_root: Path | None = None


@contextmanager
def confined(folder: Path) -> Iterator[None]:
    """Refuse files outside a folder, in all threads."""
    global _root
    before, _root = _root, folder.resolve()
    try:
        yield
    finally:
        _root = before


def check_inside(path: Path) -> None:
    """Symbolic links are followed. The refusal is the same whether or not the file exists."""
    if _root is None:
        return
    try:
        inside = Path(os.path.realpath(path)).is_relative_to(_root)
    except ValueError:  # a null in the name
        inside = False
    if not inside:
        raise TailwaveError(
            f"{brief(str(path), 200)} is outside {_root}, where the editor was started. "
            "Copy it there, or start the editor in a folder that holds it."
        )
