"""The one reader of users' tables: CSV, TSV or xlsx, however they were saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path

import numpy as np

from ribosym.errors import InputError
from ribosym.files.numbers import decimal_marks, parse_number
from ribosym.files.text import read_text

MAX_CHARACTERS = 200_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 1_000
_HEADER_WITHIN_ROWS = 50
_UNIT = re.compile(r"(.+?)\s*[(\[]([^()\[\]]*)[)\]]")
_SECONDS = {"s", "sec", "seconds", "1/s", "/s", "s^-1", "s-1", "s⁻¹", "persecond", "1/codon", "percodon", "codons"}

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Cells as text, by column. `lines` holds each row's place in the file, for messages."""

    path: str
    columns: Mapping[str, list[str]]
    lines: list[int]
    other_columns: Mapping[str, str]  # the headings that were not asked for, with their first cell
    delimiter: str

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def fault(self, row: int, problem: str) -> InputError:
        """Return the error for a problem in one row, naming the file and the row as an editor shows it."""
        return InputError(f"{self.path}, row {self.lines[row]}: {problem}")

    def text(self, name: str) -> list[str]:
        """Return a column that must be there."""
        if name not in self.columns:
            found = ", ".join([*self.columns, *self.other_columns])
            raise InputError(f"{self.path} has no column '{name}'. Its columns are: {found}")
        return self.columns[name]

    @cached_property
    def _marks(self) -> set[str]:
        return decimal_marks({cell for column in self.columns.values() for cell in column})

    def numbers(self, name: str, *, positive: bool = False, whole: bool = False, gaps: bool = False) -> np.ndarray:
        """Return a column of non-negative numbers. With `gaps`, an empty or NA cell gives NaN."""
        values: dict[str, float] = {}
        cells = self.text(name)
        for row, cell in enumerate(cells):
            if cell in values:
                continue
            if gaps and cell.lower() in ("", "na", "nan", "n/a", "#n/a", "null", "-"):
                values[cell] = np.nan
                continue
            try:
                values[cell] = value = parse_number(cell, self._marks, self.delimiter)
                if value < 0 or (positive and value == 0):
                    raise ValueError("must be positive" if positive else "must not be negative")
                if whole and (not value.is_integer() or value > 1e15):
                    raise ValueError("must be a whole number")
            except ValueError as problem:
                raise self.fault(row, f"{name} {cell[:40]!r} {problem}") from None
        return np.array([values[cell] for cell in cells])


def _folded(name: str) -> str:
    return re.sub(r"[\s_\-]+", "", name).casefold()


def _column_name(cell: str, known: Collection[str]) -> tuple[str | None, str]:
    """Match a header cell to a known name, exactly or else in any case and spacing; also return its unit."""
    title, unit = match.groups() if (match := _UNIT.fullmatch(cell)) else (cell, "")
    title = title.lstrip("# ")
    if title in known:
        return title, unit
    similar = [name for name in known if _folded(name) == _folded(title)]
    return (similar[0] if len(similar) == 1 else None), unit


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip().strip("\u200b") for cell in cells]


def _sheets(path: str | Path) -> list[list[Row]]:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MAX_CHARACTERS:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_CHARACTERS:,} bytes")
        with open(path, "rb") as stream, warnings.catch_warnings(action="ignore"):
            sheets = []
            for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                sheets.append([(n, ["" if v is None else str(v).strip() for v in row]) for n, row in rows])
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its XML and zip readers raise
        raise InputError(f"{path} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV") from None


def _find_header(rows: Iterable[Row], known: Collection[str]) -> tuple[int, int]:
    """Return how many known names the best header row has, and its line."""
    filled = islice((row for row in rows if any(row[1])), _HEADER_WITHIN_ROWS)
    scores = [(len({_column_name(c, known)[0] for c in cells[:MAX_COLUMNS]} - {None}), n) for n, cells in filled]
    return max(scores, key=lambda score: (score[0], -score[1]), default=(0, 0))


def _locate(path: str | Path, known: Collection[str]) -> tuple[Iterable[Row], int, str]:
    """Return the rows, the header's line (0 if there is none) and the delimiter."""
    if Path(path).is_file() and zipfile.is_zipfile(path):
        sheets = [(rows, line) for rows in _sheets(path) for score, line in [_find_header(rows, known)] if score]
        if len(sheets) > 1:
            raise InputError(f"{path} has {len(sheets)} sheets with such a table. Keep one, or save it as CSV")
        return (*sheets[0], "") if sheets else ([], 0, "")
    text = read_text(path, MAX_CHARACTERS)
    if not text.strip():
        raise InputError(f"{path} is empty")
    head = text[:100_000]
    found = {delimiter: _find_header(_text_rows(head, delimiter), known) for delimiter in "\t;,| "}
    delimiter = max(found, key=lambda candidate: found[candidate][0])
    score, line = found[delimiter]
    return _text_rows(text, delimiter), line if score else 0, delimiter


def _header_positions(path: str | Path, header: list[str], known: Collection[str], any_unit: bool) -> dict[str, int]:
    if len(header) > MAX_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MAX_COLUMNS:,} columns")
    positions: dict[str, int] = {}
    for position, cell in enumerate(header):
        name, unit = _column_name(cell, known)
        if name is None:
            continue
        if name in positions:
            raise InputError(f"{path} has two columns named '{name}'. Remove one")
        if unit and not any_unit and unit.replace(" ", "").lower() not in _SECONDS:
            raise InputError(f"{path}: column {cell!r} is in {unit}. Give times in s and rates in 1/s")
        positions[name] = position
    return positions


def read_table(path: str | Path, known: Collection[str], *, any_unit: bool = False) -> Table:
    """Read the columns named in `known`, skipping titles above the header, blank rows and # remarks.

    A unit in a header, as in "dwell (ms)", is refused unless it is ours or `any_unit` says that only ratios matter.
    """
    try:
        rows, header_line, delimiter = _locate(path, known)
        if not header_line:
            raise InputError(f"{path}: found no header row. Expected columns among: {', '.join(known)}")
        remaining = (row for row in rows if row[0] >= header_line)
        header = next(remaining)[1]
        positions = _header_positions(path, header, known, any_unit)
        width = max(position for position, cell in enumerate(header) if cell) + 1
        columns: dict[str, list[str]] = {name: [] for name in positions}
        lines: list[int] = []
        first: list[str] = []
        for line, cells in remaining:
            if not any(cells) or re.match(r"#(?![A-Z/0]+[!?]|N/A)", cells[0]) or cells == header:
                continue
            if any(cells[width:]):
                raise InputError(
                    f"{path}, row {line}: more cells than the header has. "
                    "With decimal commas, separate the columns by semicolons or tabs"
                )
            if len(lines) == MAX_ROWS:
                raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows")
            lines.append(line)
            first = first or cells
            for name, position in positions.items():
                columns[name].append(cells[position] if position < len(cells) else "")
    except csv.Error as error:
        raise InputError(f"{path} is not a readable table: {error}") from None
    if not lines:
        raise InputError(f"{path} has a header but no rows of data")
    others = {
        name: cell
        for k, (name, cell) in enumerate(zip_longest(header, first, fillvalue=""))
        if name and k not in positions.values()
    }
    return Table(str(path), columns, lines, others, delimiter)
