"""Numbers in table cells, with a decimal point or comma and thousands separators."""

import math
import re
from collections.abc import Iterable

_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_NUMERIC = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(?:[eE][+-]?\d+)?", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(?!\d))")


def _plain(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell).replace("−", "-").lstrip("'")


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the marks that some cell uses in a way that can only be a decimal mark."""
    marks = set()
    for cell in cells:
        if ("." in cell or "," in cell) and _NUMERIC.fullmatch(text := _plain(cell)):
            last = max(".,", key=text.rfind)
            if text.count(last) == 1 and not _GROUPED[last].fullmatch(text):
                marks.add(last)
    return marks


def parse_number(cell: str, marks: set[str], delimiter: str) -> float:
    """Read a finite number, given the decimal marks seen in its file; the ValueError says what is wrong."""
    text = _plain(cell)
    if not _NUMERIC.fullmatch(text):
        raise ValueError("is not a number" if cell else "is empty")
    if "." in text or "," in text:
        last = max(".,", key=text.rfind)
        if not _GROUPED[last].fullmatch(text):
            decimal = last
        elif text.count(last) > 1 or marks == {_other(last)}:
            decimal = _other(last)
        elif marks == {last} or (last == "." and delimiter != ";") or (last == "," and delimiter == ";"):
            decimal = last
        else:
            raise ValueError(f"is ambiguous: '{last}' may mark decimals or thousands. Add a digit or drop the mark")
        whole, _, rest = text.partition(decimal)
        if _GROUPED[_other(decimal)].fullmatch(whole):
            whole = whole.replace(_other(decimal), "")
        if "." in whole + rest or "," in whole + rest:
            raise ValueError("is not a number")
        text = f"{whole}.{rest}" if rest else whole
    if not math.isfinite(value := float(text)):
        raise ValueError("is too large")
    return value
