"""Progress, shown as a bar on a terminal or told to a listener."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Show = Callable[[float | None, str], None]

#: Hears of the progress in place of the bar.
listener: ContextVar[Show | None] = ContextVar("listener", default=None)


@contextmanager
def progress_bar(text: str) -> Iterator[Show]:
    """Yields `show(done, text)`, where `done` runs from 0 to 1, or is None while it cannot be told."""
    if listener.get() or not (sys.stderr and sys.stderr.isatty()):
        yield listener.get() or (lambda done, text: None)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(24), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(text, total=None)
        yield lambda done, text: bar.update(task, completed=done, total=None if done is None else 1, description=text)
