"""Parameter types for numbers that may be complex, and for lists of them that may lie in a file."""

import cmath
import json
import os
import re
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, GetCoreSchemaHandler, PlainSerializer, PlainValidator, SerializationInfo, WithJsonSchema

from tailwave.blocks.data.recording import MAX_SAMPLES, Recording, check_shape
from tailwave.engine.common import limits
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.parameters import FileParameter
from tailwave.engine.contract.units import Seconds
from tailwave.engine.diagram.graphfile import RelativePath


class DataFile(FileParameter):
    """Samples in a file of an instrument or a design tool. A saved graph names it relative to itself."""

    file: RelativePath
    column: str | int | None = Field(default=None, description="a header's name, or a number from 1")
    variable: str | None = Field(default=None, description="the array to take from a file that holds several")
    decimal: Literal[".", ","] | None = Field(default=None, description="the decimal mark, if it is unclear")
    interval: Seconds | None = Field(
        default=None, ge=1e-18, le=1e9, description="between samples, in place of what the file says"
    )

    @cached_property
    def recording(self) -> Recording:
        """Read once: a later change to the file does not reach it."""
        return self._read(MAX_SAMPLES)

    def samples(self) -> Array:
        return self.recording.values

    def as_read(self) -> list[Any]:
        return [self.recording.values, self.recording.interval]

    def _load(self, limit: int) -> None:
        """Read it now, unless it declares more samples than its block can take."""
        if "recording" not in vars(self):
            vars(self)["recording"] = self._read(limit)
        check_shape(str(self.file), self.recording.values.shape, limit)

    def _read(self, limit: int) -> Recording:
        from tailwave.blocks.data.sharing import read_shared

        shared = read_shared(self.file, limit, column=self.column, variable=self.variable, decimal=self.decimal)
        vars(self)["_shared"] = shared  # It stays on offer to other blocks only while something holds it.
        return replace(shared, interval=self.interval) if self.interval else shared

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DataFile) and self.model_dump() == other.model_dump()

    def __hash__(self) -> int:
        return hash(self.file)


def _as_python(text: str) -> str:
    """`0.3 − 2i` as `0.3-2j`. Other spaces stay, or `1 2` would be read as 12."""
    return re.sub(r" ?([-+j]) ?", r"\1", " ".join(text.split()).replace("−", "-").replace("i", "j"))


def _read_number(value: Any) -> complex:
    try:
        number = complex(_as_python(value) if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{brief(value)} is not a number like 0.5 or 0.3+0.1j") from None
    if not cmath.isfinite(number) or max(abs(number.real), abs(number.imag)) > 1e100:
        raise ValueError(f"{brief(value)} is not a finite number of ordinary size")
    return number if number.imag else number.real


def _write_number(number: complex) -> float | str:
    return repr(number).strip("()") if number.imag else number.real


def _read_samples(value: Any, limit: int) -> tuple[complex, ...] | DataFile:
    if isinstance(value, str) and value.lstrip().startswith("{"):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError('it is broken JSON. Write it like {"file": "taps.csv", "column": "h"}') from None
    elif isinstance(value, os.PathLike) or (isinstance(value, str) and _names_a_file(value)):
        value = {"file": value}
    if not isinstance(value, dict | DataFile):
        return _read_list(value)
    try:
        data = DataFile(**value) if isinstance(value, dict) else value
        data._load(limit)
    except TailwaveError as error:
        raise ValueError(str(error)) from error  # so that the block and the field are named
    return data


def _names_a_file(text: str) -> bool:
    """Whether it has a letter or a slash that no list of numbers has."""
    return bool(re.search(r"[^\W\deEijJ]|[/\\]", re.sub(r"(?i)\b(?:nan|inf)\b", "", text)))


def _read_list(value: Any) -> tuple[complex, ...]:
    if isinstance(value, str):
        value = value.strip("[](), ")
        value = value.split("," if "," in value else None)  # not by both: "0,5 0,3" is not four numbers
    if not isinstance(value, list | tuple | np.ndarray) or not getattr(value, "ndim", 1) or not len(value):
        raise ValueError('give a list of numbers, or a data file: {"file": "taps.csv"}')
    if len(value) > limits.MEMORY_SAMPLES:
        raise ValueError(f"a list holds {limits.MEMORY_SAMPLES:,} values at most. Name a data file instead")
    return tuple(_read_number(number) for number in value)


def _write_samples(samples: tuple[complex, ...] | DataFile, info: SerializationInfo) -> Any:
    if isinstance(samples, DataFile):
        return samples.model_dump(mode=info.mode, exclude_none=True)
    return [_write_number(number) for number in samples]


_NUMBER_SCHEMA = {"type": ["number", "string"]}

#: A real or complex parameter.
Number = Annotated[
    complex, PlainValidator(_read_number), PlainSerializer(_write_number), WithJsonSchema(_NUMBER_SCHEMA)
]

_SAMPLES_SCHEMA = {"anyOf": [{"type": "array", "items": _NUMBER_SCHEMA}, {"type": "object", "required": ["file"]}]}


@dataclass(frozen=True)
class AtMost:
    """Marks a parameter as samples. A file of more than `limit` is refused before it is loaded."""

    limit: int

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        read = PlainValidator(lambda value: _read_samples(value, self.limit))
        return handler.generate_schema(
            Annotated[Any, read, PlainSerializer(_write_samples), WithJsonSchema(_SAMPLES_SCHEMA)]
        )


#: A parameter that holds real or complex samples, or names a file of them. Read it with `as_array`.
Samples = Annotated[Any, AtMost(MAX_SAMPLES)]
#: A list of so many samples is converted only once.
_LONG = 256


def as_array(samples: tuple[complex, ...] | DataFile) -> Array:
    """Float64, or complex128 if any sample is complex."""
    if isinstance(samples, DataFile):
        return samples.recording.values
    return np.array(samples) if len(samples) < _LONG else _converted(_Same(samples))


@dataclass(frozen=True, eq=False)
class _Same:
    """Tells a long tuple by its identity, as comparing it would take as long as converting it."""

    samples: tuple[complex, ...]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.samples is self.samples

    def __hash__(self) -> int:
        return id(self.samples)


@lru_cache(maxsize=16)
def _converted(same: _Same) -> Array:
    return np.array(same.samples)
