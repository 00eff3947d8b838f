"""Open users' files, and decode their text however it was saved."""

import codecs
import re
import stat
from pathlib import Path

from tailwave.engine.common.confinement import check_inside
from tailwave.engine.common.errors import TailwaveError

# The UTF-32 marks come first because the little-endian one begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")
DOS_END_OF_FILE = "\x1a"


def read_text(path: Path, limit: int, *, code_pages: bool = True) -> str:
    """The text of a file of at most `limit` bytes, with "\\n" line ends and no byte-order mark.

    Where its words matter, refuse `code_pages`: a file does not say which one it is in.
    """
    content = read_bytes(path, limit)
    encoding = _marked_encoding(content)
    try:
        text = content.decode(encoding or "UTF-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise TailwaveError(f"{path} is binary, or damaged {encoding}. Save it as UTF-8 text.") from None
        if not code_pages:
            line = len(content[: error.start + 1].splitlines())
            raise TailwaveError(f"{path}, line {line}: the text is not Unicode. Save the file as UTF-8.") from None
        # Code pages agree on digits and punctuation, so a wrong guess garbles only words.
        text = content.decode("cp1252", errors="replace")
    text = text.rstrip(DOS_END_OF_FILE).replace("\ufeff", "").replace("\r\n", "\n")
    for line_end in "\r\x85\u2028\u2029":
        text = text.replace(line_end, "\n")
    if control := CONTROL_CHARACTER.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise TailwaveError(f"{path}, line {line}: {control[0]!r} is binary, not text. Save it as UTF-8 text.")
    return text


def read_bytes(path: Path, limit: int, count: int | None = None) -> bytes:
    """All, or the first `count` bytes, of a regular file of at most `limit` bytes."""
    check_inside(path)
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise TailwaveError(f"{path} is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise TailwaveError(f"{path} is not a regular file. Save its content to one.")
        if status.st_size > limit:
            raise TailwaveError(f"{path} has {status.st_size:,} bytes; the limit is {limit:,}. Shorten it.")
        with path.open("rb") as stream:
            return stream.read(status.st_size if count is None else count)
    except (FileNotFoundError, NotADirectoryError):
        raise TailwaveError(f"{path} does not exist. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise TailwaveError(f"Cannot read {path!s:.200}: {cause}. Check its name and permissions.") from None


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    even, odd = content[0:4096:2], content[1:4096:2]
    if abs(odd.count(0) - even.count(0)) > len(even) / 4:
        return "UTF-16-LE" if odd.count(0) > even.count(0) else "UTF-16-BE"
    return None
