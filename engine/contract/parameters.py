"""Validated, immutable parameter sets, whose errors are written for users."""

import re
from collections.abc import Iterator, Sized
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.fields import FieldInfo

from tailwave.engine.common.errors import TailwaveError, brief, suggest
from tailwave.engine.contract.units import Unit


@dataclass(frozen=True)
class Parameter:
    """One parameter, as `tailwave list` and the reference show it."""

    name: str
    default: Any
    required: bool
    whole: bool
    unit: str
    choices: tuple[str, ...]
    description: str


class Parameters(BaseModel):
    """The base of blocks, of links' parameters and of the estimators' options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, *unnamed: Any, **values: Any) -> None:
        fields = type(self).model_fields
        owner = self._title(values)
        if unnamed:
            raise TailwaveError(f"{owner}: {brief(unnamed[0])} needs a name. {suggest('', self.parameters())}")
        for key, value in values.items():
            if key not in fields:
                raise TailwaveError(f"{owner} has no parameter {brief(key)}. {suggest(key, fields)}")
            if isinstance(value, str):
                values[key] = _read_word(value, fields[key])
            if isinstance(value, bool) and _is_number(fields[key]):
                raise TailwaveError(f"{owner}: {key}={value}: it should be a number.")
        try:
            super().__init__(**values)
        except ValidationError as error:
            raise TailwaveError(f"{owner}: {_explain(error, values, fields)}") from None

    @classmethod
    def _title(cls, values: dict[str, Any]) -> str:
        return cls.__name__

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """What can be set, with defaults, units and choices."""
        return {
            name: Parameter(
                name,
                None if field.is_required() else field.get_default(call_default_factory=True),
                field.is_required(),
                {part for part in _parts(field) if part is int or part is float} == {int},
                next((part.symbol for part in _parts(field) if isinstance(part, Unit)), ""),
                _choices(field),
                field.description or "",
            )
            for name, field in cls.model_fields.items()
            if not field.exclude
        }

    def replace(self, **changes: Any) -> Self:
        """A copy with other values, validated as a new one would be. `taps.column` is an option of a file."""
        values = {name: getattr(self, name) for name in self.model_fields_set}
        values |= {name: value for name, value in changes.items() if "." not in name}
        for key, value in sorted(changes.items(), key=lambda change: not change[0].endswith(".file")):
            name, dot, option = key.partition(".")
            if dot:
                values[name] = self._file_options(name, values.get(name), option) | {option: value}
        return type(self)(**values)

    def _file_options(self, name: str, value: Any, option: str) -> dict[str, Any]:
        if isinstance(value, FileParameter):
            return {key: getattr(value, key) for key in value.model_fields_set}
        if isinstance(value, dict):
            return value
        if isinstance(value, str | PathLike) or option == "file" or name not in type(self).model_fields:
            return {"file": value}
        owner = self._title(vars(self))
        raise TailwaveError(f"{owner}: {name} names no file, so it has no option {brief(option)}. Set {name} to one.")


class FileParameter(Parameters):
    """A parameter that names a `file` of samples, with the options to read it by."""

    def samples(self) -> Sized:
        """The same object for all parameters that share one copy."""
        raise NotImplementedError

    def as_read(self) -> list[Any]:
        """All that was taken from the file, by which a store tells whether it has changed."""
        raise NotImplementedError


def _parts(field: FieldInfo) -> Iterator[Any]:
    """Every piece of a field's annotation, through unions and `Annotated`."""
    pending = [field.annotation, *field.metadata]
    while pending:
        part = pending.pop(0)
        yield part
        if get_origin(part) is not Literal:
            pending += get_args(part)


def _choices(field: FieldInfo) -> tuple[str, ...]:
    literals = (part for part in _parts(field) if get_origin(part) is Literal)
    return tuple(choice for part in literals for choice in get_args(part) if isinstance(choice, str))


def _is_number(field: FieldInfo) -> bool:
    plain = {part for part in _parts(field) if isinstance(part, type)} - {type(None)}
    return bool(plain) and plain <= {int, float, complex}


def _read_word(text: str, field: FieldInfo) -> str | float | None:
    """Choices ignore letter case, "none" clears an optional number, and a whole number may be typed as 1e6."""
    word = text.strip().lower()
    if _is_number(field) and re.fullmatch(r"\d+(\.\d*)?e\+?\d\d?", word):
        return float(word)
    for choice in _choices(field):
        if choice.lower() == word:
            return choice
    kinds = get_args(field.annotation)
    return None if word in ("none", "null") and type(None) in kinds and str not in kinds else text


def _explain(error: ValidationError, values: dict[str, Any], fields: dict[str, FieldInfo]) -> str:
    first = error.errors()[0]
    reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should").rstrip(".")
    if not first["loc"]:
        return f"{reason}."
    name = str(first["loc"][0])
    if name not in values:
        return f"{name} has no default. Give it a value."
    if first["type"] == "literal_error" and (choices := _choices(fields[name])):
        return f"{name}={brief(values[name])} is not a choice. {suggest(str(values[name]), choices)}"
    if first["type"] == "value_error" and isinstance(first["ctx"]["error"].__cause__, TailwaveError):
        return f"{name}: {reason}."  # a file's refusal, which names it
    unit = next((part.symbol for part in _parts(fields[name]) if isinstance(part, Unit)), "")
    if first["type"].startswith(("less_than", "greater_than")):
        reason = f"{reason} {unit}".rstrip()
    elif first["type"] == "float_parsing":
        reason = "it should be a plain number like 2e-6, with no unit and not in dB"
    return f"{name}={brief(values[name])}: {reason}."
