"""The one place where users' bytes become text: compression, byte-order marks and code pages."""

import codecs
import gzip
import io
import sys
import tomllib
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from ribosym.errors import InputError, unknown

MAX_TOML_CHARACTERS = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Read bytes that are not UTF-8 as Windows-1252. Only names and remarks can hold such bytes."""
    assert isinstance(error, UnicodeDecodeError)
    warnings.warn(
        "a file is not UTF-8, so its names were read as Windows-1252. If they look wrong, save it as UTF-8",
        stacklevel=1,
    )
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ribosym-windows", _as_windows_text)


def _encoding(head: bytes, path: str | Path) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" not in head:
        return "utf-8-sig"
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.8 * len(half) and head.count(0) < 0.6 * len(head):
            return encoding
    raise InputError(f"{path} is not a text file. Save it as plain text")


@contextmanager
def open_text(path: str | Path) -> Iterator[TextIO]:
    """Stream a file, or standard input for "-", gzipped or not, in whichever encoding it was saved."""
    try:
        with ExitStack() as stack:
            raw: Any = sys.stdin.buffer if str(path) == "-" else stack.enter_context(open(path, "rb"))
            if not hasattr(raw, "peek"):
                raw = io.BufferedReader(raw)
            if raw.peek(2)[:2] == b"\x1f\x8b":
                raw = stack.enter_context(gzip.open(raw))
            text = io.TextIOWrapper(raw, _encoding(raw.peek(512)[:512], path), errors="ribosym-windows")
            stack.callback(text.detach)
            yield text
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"cannot read {str(path)[:300]}: {getattr(error, 'strerror', None) or error}") from None


def read_text(path: str | Path, limit: int) -> str:
    """Return a whole file, refusing one of more than `limit` characters without reading the rest."""
    with open_text(path) as stream:
        text = stream.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} characters")
    return text.replace("\ufeff", "").rstrip("\x1a")


def read_toml(path: str | Path) -> dict[str, Any]:
    """Parse a TOML file; an error names its line."""
    text = read_text(path, MAX_TOML_CHARACTERS).replace("\xa0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Numbers take a decimal point, text takes straight quotes, "
            "and LaTeX goes in 'single quotes'"
        ) from None


def checked_keys(entry: object, allowed: tuple[str, ...], what: str) -> dict[str, Any]:
    """Return a TOML table with its keys in lower case, refusing any that would be silently ignored."""
    if not isinstance(entry, Mapping):
        raise InputError(f"{what} must be a table with the keys {', '.join(allowed)}")
    table = {str(key).lower(): value for key, value in entry.items()}
    if len(table) < len(entry):
        raise InputError(f"{what} has a key twice, in different letter case")
    for key in table:
        if key not in allowed:
            raise InputError(f"{what}: {unknown('key', key, allowed)}")
    return table


def check_format(table: Mapping[str, Any], newest: int) -> None:
    """Refuse a file from a later release. A file without a version has version 1."""
    version = table.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise InputError(f"format_version must be a whole number such as {newest}, without quotes")
    if version > newest:
        raise InputError(f"format_version {version!r} is not one that this release reads (up to {newest}). Upgrade")
