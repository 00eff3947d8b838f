"""The errors that users see."""

from collections.abc import Iterable
from difflib import get_close_matches


class TailwaveError(Exception):
    """Bad input. The message names the place, the value and the remedy."""


class DivergenceError(TailwaveError):
    """A block's state or output ran away, so the link has no error rate."""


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
