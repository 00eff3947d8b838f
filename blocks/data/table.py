"""Find the samples and the time axis among a file's columns, whatever its format."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailwave.blocks.data import names
from tailwave.blocks.data.axis import even_step, worst_row
from tailwave.blocks.data.recording import Recording, Samples
from tailwave.engine.common.errors import TailwaveError, brief, suggest

MAX_COLUMNS = 10_000
#: Times this small are in seconds: with any other unit, one would choose a smaller.
TINY_TIME = 1e-4
#: Samples do not rise evenly over so many rows by chance.
EVIDENT_ROWS = 8


@dataclass(frozen=True)
class Table:
    """Columns of equal length, each converted only if it is wanted."""

    source: str
    names: dict[int, str]  # by column number, from 1; "" for a column without a name
    load: Callable[[int], Samples]
    place: Callable[[int], str]  # where in the file a row is, such as "line 7"
    interval: float | None = None  # seconds, as the file's header states them
    time_unit: float | None = None  # seconds, for a time column whose name has no unit
    only_channels: bool = False

    def refusal(self, row: int, message: str) -> TailwaveError:
        return TailwaveError(f"{self.source}, {self.place(row)}: {message}")

    def label(self, number: int) -> str:
        return brief(self.names[number], 24) if self.names[number] else str(number)

    def column(self, number: int) -> Samples:
        values = self.load(number)
        if not (finite := np.isfinite(values)).all():
            row = int(finite.argmin())
            raise self.refusal(row, f"{values[row]} is not a finite number. Replace or remove it.")
        return values


def number_columns(source: str, count: int) -> range:
    """The numbers of a table's columns, if there are not too many."""
    if count > MAX_COLUMNS:
        raise TailwaveError(f"{source} has {count:,} columns; the limit is {MAX_COLUMNS:,}. Transpose it.")
    return range(1, count + 1)


def extract(table: Table, column: str | int | None) -> Recording:
    """The chosen column, or else the only one that can be meant."""
    chosen = () if column is None else _named_columns(table, column)
    axes = [] if len(table.names) == 1 or table.only_channels else _axes(table, chosen)
    step = _step(table, axes[0]) if axes else None
    interval = _interval(table, table.names[axes[0]], step) if step else table.interval
    parts = [table.column(number) for number in chosen or _evident_columns(table, axes)]
    if len(parts) == 1:
        return Recording(parts[0], interval, step)
    if any(part.imag.any() for part in parts):
        raise table.refusal(0, "the I and Q columns hold complex numbers already. Set column to one of them.")
    return Recording(parts[0].real + 1j * parts[1].real, interval, step)


def _named_columns(table: Table, column: str | int) -> tuple[int, ...]:
    """One column, or an I and a Q column, as the user named them."""
    wanted = str(column).strip()
    if isinstance(column, str):
        for spelling, target in ((str, wanted), (str.casefold, wanted.casefold()), (names.bare, wanted.casefold())):
            found = tuple(number for number, name in table.names.items() if spelling(name) == target)
            if len(found) > 1:
                raise TailwaveError(
                    f"{table.source}: columns {found[0]} and {found[1]} are both named {brief(column)}. "
                    "Set column to a number."
                )
            if found:
                return found
        if pair := names.complex_pairs(table.names).get(" ".join(names.words(wanted))):
            return pair
        if wanted.count("+j") == 1:
            real, imaginary = (_named_columns(table, part) for part in wanted.split("+j"))
            return real[0], imaginary[-1]
    if wanted.isdecimal() and len(wanted) < 10:
        return (_numbered_column(table, int(wanted)),)
    known = (name[:40] or str(n) for n, name in table.names.items())
    raise TailwaveError(f"{table.source} has no column {brief(column)} of numbers. {suggest(wanted, known)}")


def _numbered_column(table: Table, number: int) -> int:
    """A number counts columns. It means the channel of that name where no column of samples has that place."""
    name = table.names.get(number)
    is_axis = bool(name and (names.is_time(name) or "sequence" in names.words(name)))
    others = {n: other for n, other in table.names.items() if n != number}
    for n, other in others.items():
        if names.bare(other) == str(number):
            if name is None or is_axis:
                return n
            raise TailwaveError(
                f'{table.source}: column {number} is {table.label(number)}, but another is named "{number}". '
                f"Set column to either channel's name, in quotes, such as {table.label(n)}."
            )
    if name is None:
        remedy = suggest(str(number), map(str, table.names))
        raise TailwaveError(f"{table.source} has no column {number} of numbers. {remedy}")
    has_namesake = any(re.findall(r"\d+", other) == [str(number)] for other in others.values())
    if is_axis and others and (has_namesake or names.time_unit(name) or table.time_unit):
        raise TailwaveError(
            f"{table.source}: column {number} is the time axis, {table.label(number)}. "
            f"Set column to a channel's name, such as {table.label(min(others))}."
        )
    return number


def _evident_columns(table: Table, axes: list[int]) -> tuple[int, ...]:
    first, *others = table.names
    if others and table.only_channels:
        raise TailwaveError(
            f'{table.source} has {len(table.names)} channels. Set column to one\'s number, or to "1+j2" for I and Q.'
        )
    if others and names.is_frequency(table.names[first]):
        raise table.refusal(
            0, f"column {table.label(first)} is a frequency axis. Save the response against time instead."
        )
    is_lone_time = not others and names.words(table.names[first])[:1] == ["time"]
    if is_lone_time and (len(times := table.column(first)) < 2 or even_step(times)):
        raise table.refusal(0, f"only {table.label(first)} holds numbers. Add a column of samples.")
    rest = [number for number in table.names if number not in axes]
    if not rest:
        raise table.refusal(0, "all the columns are times. Add a column of samples, or set column to one.")
    pairs, last = list(names.complex_pairs(table.names).values()), max(table.names)
    for end, rows in ((first, 3), (last, EVIDENT_ROWS if table.names[last] else 3)):
        if len(rest) > 1 and end in set(rest).difference(*pairs) and _counts(table.column(end), rows):
            rest.remove(end)
    for columns in [(rest[0],), *pairs]:
        if sorted(columns) == rest:
            return columns
    listed = ", ".join(map(table.label, rest[:6])) + (", …" if len(rest) > 6 else "")
    message = (
        f"any of columns {listed} could hold the samples. Set column to a name or number, "
        f'or to "{rest[-2]}+j{rest[-1]}" for I and Q.'
    )
    leading = table.column(first).real
    if len(leading) < len(rest):
        message += " If each row is a signal, transpose the file."
    elif not axes and (leading[1:] > leading[:-1]).all() and not even_step(leading):
        message += f" If column {first} is time, resample: its step changes at {table.place(worst_row(leading))}."
    raise table.refusal(0, message)


def _axes(table: Table, chosen: tuple[int, ...]) -> list[int]:
    """The numbers of the time and index columns, with the one that spaces the samples first."""
    paired = [number for pair in names.complex_pairs(table.names).values() for number in pair]
    free = {number: name for number, name in table.names.items() if number not in (*chosen, *paired)}
    times = [number for number, name in free.items() if names.is_time(name)]
    indices = [n for n, name in free.items() if names.is_index(name) and _counts(table.column(n), 2, anywhere=True)]
    first = min(table.names)
    if times:
        # Where each channel has a time column, its own is the nearest to its left.
        own = max((number for number in times if number < min(chosen, default=0)), default=times[0])
        copies = [own] + [number for number in times if number != own and free[number] == free[own]]
        return copies + indices[: len(table.names) - len(copies) - 1]
    if indices or first not in free:
        return indices[:1]
    is_index = names.is_index(free[first]) and not (table.column(first).real % 1).any()
    return [first] if is_index or (not chosen and _is_clearly_time(table.column(first))) else []


def _interval(table: Table, axis: str, step: float) -> float | None:
    """Seconds a row. The axis outranks the header, as some oscilloscopes state the interval of their screen."""
    if not names.is_time(axis):
        unit = table.interval if names.is_index(axis) else table.time_unit if step % 1 else None
    else:
        unit = names.time_unit(axis) or table.time_unit or (1.0 if step < TINY_TIME else None)
    # Twelve digits drop the noise of the division, so that 25 ps is 25e-12.
    return (float(f"{step * unit:.12g}") or None) if unit else table.interval


def _step(table: Table, number: int) -> float | None:
    times = table.column(number).real
    if not (step := even_step(times)) and len(times) > 1:
        row = worst_row(times)
        raise table.refusal(
            row,
            f"column {table.label(number)} goes from {times[row - 1]:.9g} to {times[row]:.9g}, "
            "so it does not rise in even steps. Resample the data to one step.",
        )
    return step


def _counts(values: Samples, rows: int, *, anywhere: bool = False) -> bool:
    """Whether at least so many rows count up by one, from 0 or 1 or else from any whole number."""
    start = values[0].real
    is_start = start % 1 == 0 if anywhere else start in (0, 1)
    return len(values) >= rows and is_start and np.array_equal(values, start + np.arange(len(values)))


def _is_clearly_time(values: Samples) -> bool:
    """A short even rise such as 0.1, 0.2, 0.3 could as well be taps, so it needs a second sign."""
    has_sign = len(values) >= EVIDENT_ROWS or values[0] == 0 or np.abs(values).max() < TINY_TIME
    return bool(has_sign and len(values) >= 3 and np.isrealobj(values) and even_step(values))
