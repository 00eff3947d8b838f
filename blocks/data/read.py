"""Read samples from a user's file. Its header or its ending tells the format; what has neither is a table."""

import re
from pathlib import Path

from tailwave.blocks.data.arrays import read_npy, read_npz
from tailwave.blocks.data.coefficients import COE_HEADER, FCF_HEADER, KEYED_HEADER, read_coe, read_fcf, read_keyed
from tailwave.blocks.data.delimited import HEAD_LENGTH, plain_text, read_delimited
from tailwave.blocks.data.matlab import read_mat
from tailwave.blocks.data.notation import Decimal
from tailwave.blocks.data.radio import SIGMF_ENDINGS, read_sigmf
from tailwave.blocks.data.recording import MAX_FILE_BYTES, MAX_SAMPLES, Recording, refusing_damage
from tailwave.blocks.data.streams import RAW_ENDINGS, read_raw, read_wav
from tailwave.blocks.data.table import Table, extract
from tailwave.engine.common.errors import TailwaveError, brief
from tailwave.engine.common.text import read_bytes

__all__ = ["Recording", "read_samples"]

TOUCHSTONE_ENDING = re.compile(r"\.[syzhg]\d+p")
TOUCHSTONE_HEADER = re.compile(
    r"(?im)^[ \t]*+(?:#(?:[ \t]*+(?:[kmg]?hz|ri|ma|db|r[ \t]++[\d.]++|[syzhg])\b){3,5}[ \t]*+(?:!|$)"
    r"|\[number of ports\])"
)
MEMORY_IMAGE_ENDINGS = (".mem", ".hex", ".mif")


def read_samples(
    path: Path,
    *,
    column: str | int | None = None,
    variable: str | None = None,
    decimal: Decimal | None = None,
    limit: int = MAX_SAMPLES,
) -> Recording:
    """The samples in a file, if there are at most `limit`.

    `column` is a name in the header, a number from 1, or two of them as I and Q: "1+j2".
    `variable` names one of a file's arrays, and `decimal` is a text file's decimal mark.
    Each is needed only if the file leaves a doubt.
    """
    start, ending = read_bytes(path, MAX_FILE_BYTES, count=128), path.suffix.lower()
    if ending in RAW_ENDINGS:  # first, as raw samples may begin with any bytes
        table = read_raw(path, limit)
    elif ending in SIGMF_ENDINGS:
        table = read_sigmf(path, limit)
    elif ".sigmf" in path.suffixes[-2:-1] and ending in (".gz", ".xz", ".zip"):
        raise TailwaveError(f"{path} is compressed. Unpack it and name the .sigmf-meta file.")
    elif start.startswith(b"PK\x03\x04"):
        return extract(read_npz(path, variable, limit), column)
    elif _is_mat(ending, start):
        return extract(read_mat(path, variable, limit), column)
    elif start[8:12] == b"WAVE" or ending == ".wav":
        table = read_wav(path, limit)
    elif start.startswith(b"\x93NUMPY") or ending == ".npy":
        table = read_npy(path, limit)
    else:
        text = plain_text(path)
        if design := _read_design(path, text, variable, limit):
            return extract(design, column)
        table = _read_text(path, text, column, decimal, limit)
    if variable is not None:
        raise TailwaveError(f"{path} holds no variables, and so no {brief(variable)}. Use column.")
    return extract(table, column)


def _read_design(path: Path, text: str, variable: str | None, limit: int) -> Table | None:
    """The text formats that can hold both a numerator and a denominator."""
    if path.suffix.lower() == ".fcf" or FCF_HEADER.search(text, 0, HEAD_LENGTH):
        return read_fcf(path, text, variable, limit)
    if keyed := KEYED_HEADER.search(text, 0, HEAD_LENGTH):
        with refusing_damage(str(path), "GNU Radio"):
            return read_keyed(path, text, keyed[1], variable, limit)
    return None


def _read_text(path: Path, text: str, column: str | int | None, decimal: Decimal | None, limit: int) -> Table:
    ending = path.suffix.lower()
    if TOUCHSTONE_ENDING.fullmatch(ending) or TOUCHSTONE_HEADER.search(text, 0, HEAD_LENGTH):
        raise TailwaveError(
            f"{path} is Touchstone: a network against frequency, and never a table of samples. "
            "Give it to an SParameterChannel as its file."
        )
    if ending == ".coe" or COE_HEADER.search(text, 0, HEAD_LENGTH):
        return read_coe(path, text, limit)
    if ending in MEMORY_IMAGE_ENDINGS:
        raise TailwaveError(
            f"{path} is a memory image, whose hexadecimal or binary words have no known sign. "
            "Save the samples as decimal numbers in a .csv, or as a .coe."
        )
    return read_delimited(str(path), text, column, decimal, limit)


def _is_mat(ending: str, start: bytes) -> bool:
    """By content where possible, because MATLAB's save -ascii also writes files named .mat."""
    return start[124:] in (b"\x00\x01IM", b"\x01\x00MI", b"\x00\x02IM") or (ending == ".mat" and 0 in start)
