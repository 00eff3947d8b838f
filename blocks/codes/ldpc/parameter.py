"""The parameter that gives an LDPC code: by name, as a file, as a table of circulants or as a matrix."""

import json
import os
from functools import cache, cached_property
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    WithJsonSchema,
    model_validator,
)

from tailwave.blocks.codes.ldpc.encoding import encoding
from tailwave.blocks.codes.ldpc.files import read_matrix
from tailwave.blocks.codes.ldpc.matrix import MOST_BITS, ParityChecks, check_size
from tailwave.engine.common.errors import TailwaveError, suggest
from tailwave.engine.common.kernel import Array
from tailwave.engine.contract.parameters import FileParameter, Parameters
from tailwave.engine.diagram.graphfile import RelativePath

_Index = Annotated[int, Field(ge=0)]


class MatrixFile(FileParameter):
    """A parity-check matrix in a file. A saved graph names it relative to itself."""

    file: RelativePath
    transposed: bool | None = Field(default=None, description="whether the file's columns are the checks")

    @cached_property
    def matrix(self) -> ParityChecks:
        """Read once: a later change to the file does not reach it."""
        matrix = read_matrix(self.file)
        if self.transposed is None and matrix.m > matrix.n:
            # With independent columns it is no code as it stands, so it can only be meant the other way.
            if encoding(matrix.by_columns).k != matrix.m - matrix.n:
                raise TailwaveError(
                    f"{self.file} has {matrix.m} checks on {matrix.n} bits, so it may be transposed. "
                    'Say which, as in {"file": "code.alist", "transposed": true}.'
                )
            return matrix.by_columns
        return matrix.by_columns if self.transposed else matrix

    def samples(self) -> Array:
        return self.matrix.bits

    def as_read(self) -> list[Any]:
        return [self.matrix.digest]


def _as_shifts(entry: Any) -> Any:
    if isinstance(entry, list | tuple):
        return entry
    return () if entry is None or entry == -1 else (entry,)


class Circulants(Parameters):
    """A quasi-cyclic matrix. Each of its blocks is a shift, a list of shifts that are summed, or −1 for zeros."""

    size: int = Field(ge=1, le=MOST_BITS)
    shifts: tuple[tuple[Annotated[tuple[_Index, ...], BeforeValidator(_as_shifts)], ...], ...] = Field(min_length=1)

    @cached_property
    def matrix(self) -> ParityChecks:
        if len({len(row) for row in self.shifts}) > 1:
            raise ValueError("the rows of shifts differ in length. Write -1 for a block of zeros")
        return ParityChecks.from_circulants(self.size, self.shifts)


class Checks(Parameters):
    """A matrix of `n` columns, by the columns of each row's ones, from 0. A graph file holds an array so."""

    n: int = Field(ge=1, le=MOST_BITS)
    checks: tuple[tuple[_Index, ...], ...]

    @model_validator(mode="after")
    def _within_the_word(self) -> Self:
        check_size(len(self.checks), self.n, sum(map(len, self.checks)))
        if (last := max(max(check, default=0) for check in self.checks)) >= self.n:
            raise ValueError(f"a check is on bit {last}, but n={self.n}. Count the bits from 0")
        return self

    @cached_property
    def matrix(self) -> ParityChecks:
        rows = np.repeat(np.arange(len(self.checks)), list(map(len, self.checks)))
        return ParityChecks.from_ones((len(self.checks), self.n), rows, np.concatenate(self.checks))


_FORMS: dict[str, type[MatrixFile | Circulants | Checks]] = {"file": MatrixFile, "shifts": Circulants, "checks": Checks}

#: The telecommand code of CCSDS 231.0-B, section 4.
_STANDARDS: dict[str, dict[str, Any]] = {
    "ccsds-128-64": {
        "size": 16,
        "shifts": [
            [(0, 7), 2, 14, 6, -1, 0, 13, 0],
            [6, (0, 15), 0, 1, 0, -1, 0, 7],
            [4, 1, (0, 15), 14, 11, 0, -1, 3],
            [0, 1, 9, (0, 13), 14, 1, 0, -1],
        ],
    }
}

Given = str | MatrixFile | Circulants | Checks


def as_matrix(code: Given) -> ParityChecks:
    return _standard(code) if isinstance(code, str) else code.matrix


@cache
def _standard(name: str) -> ParityChecks:
    return Circulants(**_STANDARDS[name]).matrix


def _read(value: Any) -> Given:
    try:
        code = _recognize(value)
        if not encoding(as_matrix(code)).k:
            raise ValueError("its checks leave no message bits. Give a matrix with fewer rows than columns")
    except TailwaveError as error:
        raise ValueError(str(error)) from error  # so that the block and the field are named
    return code


def _recognize(value: Any) -> Given:
    if isinstance(value, MatrixFile | Circulants | Checks):
        return value
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            value = json.loads(value)
        except (ValueError, RecursionError):
            raise ValueError('it is broken JSON. Write it like {"size": 3, "shifts": [[0, 1, -1]]}') from None
    if isinstance(value, str):
        if (name := value.strip().lower()) in _STANDARDS:
            return name
        if not set(value) & set("./\\") and not os.path.exists(value):
            raise ValueError(f"it is neither a file nor a built-in code. {suggest(name, _STANDARDS)}")
    if isinstance(value, str | os.PathLike):
        return MatrixFile(file=Path(value))
    if isinstance(value, dict) and (forms := [form for key, form in _FORMS.items() if key in value]):
        return forms[0](**{str(key): _plain(part) for key, part in value.items()})
    if isinstance(value, list | tuple):
        if len({len(row) if hasattr(row, "__len__") else -1 for row in value}) > 1:
            raise ValueError("its rows differ in length. Give a matrix of 0 and 1")
        value = np.array(value)
    if not (isinstance(value, np.ndarray) or hasattr(value, "tocoo")):
        raise ValueError(
            'give a code\'s name, a file, a matrix, or circulants like {"size": 3, "shifts": [[0, 1, -1]]}'
        )
    matrix = ParityChecks.from_array(value)
    return Checks(n=matrix.n, checks=tuple(tuple(matrix.row(check).tolist()) for check in range(matrix.m)))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray) else value


def _write(code: Given, info: SerializationInfo) -> Any:
    return code if isinstance(code, str) else code.model_dump(mode=info.mode, exclude_none=True)


_SCHEMA = {"anyOf": [{"type": ["string", "array"]}, *({"type": "object", "required": [key]} for key in _FORMS)]}

#: Read it with `as_matrix`.
LdpcCode = Annotated[
    Any,
    PlainValidator(_read),
    PlainSerializer(_write),
    WithJsonSchema(_SCHEMA),
    Field(description="ccsds-128-64, or a parity-check matrix: a file, an array or a table of circulants"),
]
