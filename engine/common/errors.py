"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self


class TailwaveError(Exception):
    """Bad input. The message names the place, the value and the remedy."""

    #: The dotted path of the block at fault, and its input, where they are known.
    block: str | None = None
    port: str | None = None

    def at(self, block: str, port: str | None = None) -> Self:
        """Lay the fault on a block, unless it lies on one already."""
        if self.block is None:
            self.block, self.port = block, port
        return self


class DivergenceError(TailwaveError):
    """A block's state or output ran away, so the link has no error rate."""


def lay_on(error: Exception, block: str) -> None:
    """Note which block raised an error of any type, which is otherwise left as it is."""
    if isinstance(error, TailwaveError):
        error.at(block)
    else:
        vars(error).setdefault("_raised_by", block)


def as_fault(error: Exception) -> TailwaveError:
    """Any error as one to show, on the block that raised it."""
    if isinstance(error, TailwaveError):
        return error
    fault = TailwaveError(f"{type(error).__name__}: {error}")
    fault.block = vars(error).get("_raised_by")
    return fault


def brief(value: object, width: int = 60) -> str:
    """A value as it may be quoted in a message."""
    text = " ".join(map(str.strip, repr(value).splitlines()))
    return text if len(text) <= width else text[: width - 1] + "…"


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    names = {choice.lower(): choice for choice in known}
    if nearest := get_close_matches(name[:100].lower(), names, n=1):
        return f"Did you mean {names[nearest[0]]!r}?"
    if not names:
        return "There are none."
    listed = list(names.values())
    return f"Choose from {', '.join(listed[:12])}{', …' if len(listed) > 12 else '.'}"
