"""Writing genes' results, with the settings and version that made them."""

import csv
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TextIO

from ribosym.errors import InputError
from ribosym.files.atomic import check_output, replacing
from ribosym.version import __version__

FORMAT_VERSION = 1
SUFFIXES = (".csv", ".tsv", ".json", ".parquet", ".xlsx")
_NESTED = ("elasticities", "elasticities_stderr", "profile")
Row = Mapping[str, Any]


def check_results_file(path: str | Path) -> None:
    """Refuse, before the work, a file that could not be written."""
    check_output(path, SUFFIXES)
    if Path(path).suffix.lower() == ".parquet" and not find_spec("pyarrow"):
        raise InputError("Parquet needs pyarrow: install ribosym with its 'parquet' extra")


def document(rows: Sequence[Row], settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the JSON form of a run."""
    return {
        "format_version": FORMAT_VERSION,
        "ribosym_version": __version__,
        "settings": settings,
        "genes": [row for row in rows if "reason" not in row],
        "skipped": [row for row in rows if "reason" in row],
    }


def _flat(rows: Sequence[Row], settings: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Yield rows of plain cells. The settings stand once, in the first row, so that any CSV reader takes the file."""
    described = json.dumps(settings)
    for row in rows:
        if "reason" not in row:
            cells = {key: value for key, value in row.items() if key not in (*_NESTED, "synonymous")}
            cells["limiting_codons"] = " ".join(f"{c['position']}:{c['codon']}" for c in row["limiting_codons"])
            if settings["synonymous"]:
                changes = row.get("synonymous", ())
                cells["synonymous"] = " ".join(
                    f"{c['from']}{c['position']}{c['to']}:{c['confirmed']:+.3g}" for c in changes
                )
            made = {"method": settings["method"], "format_version": FORMAT_VERSION, "ribosym_version": __version__}
            yield cells | {"notes": "; ".join(row["notes"])} | made | {"settings": described}
            described = ""


def _inert(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _write_delimited(path: Path, rows: Iterable[dict[str, Any]], delimiter: str) -> None:
    with open(path, "w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
        for index, row in enumerate(rows):
            writer.writerows([list(row)] * (index == 0) + [list(map(_inert, row.values()))])


def _write_workbook(path: Path, rows: Iterable[dict[str, Any]]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("genes")
    for index, row in enumerate(rows):
        cells = [WriteOnlyCell(sheet, value) for value in row.values()]
        for cell, value in zip(cells, row.values(), strict=True):
            if isinstance(value, str):
                cell.data_type, cell.number_format = "s", "@"
        for line in [list(row)] * (index == 0) + [cells]:
            sheet.append(line)
    book.save(path)


def write_results(path: str | Path, rows: Sequence[Row], settings: Mapping[str, Any]) -> None:
    """Write rows from `solve_genes` as CSV, TSV, JSON, Parquet or xlsx, by the file's ending."""
    check_results_file(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as temporary:
        if suffix == ".json":
            with open(temporary, "w", encoding="utf-8") as stream:
                json.dump(document(rows, settings), stream, allow_nan=False)
        elif suffix == ".parquet":
            import pyarrow.parquet

            pyarrow.parquet.write_table(pyarrow.Table.from_pylist(list(_flat(rows, settings))), temporary)
        elif suffix == ".xlsx":
            _write_workbook(temporary, _flat(rows, settings))
        else:
            _write_delimited(temporary, _flat(rows, settings), "," if suffix == ".csv" else "\t")


def moving_profiles(rows: Iterable[dict[str, Any]], stream: TextIO) -> Iterator[dict[str, Any]]:
    """Pass rows on, after moving each profile to a bedGraph stream, in bases along its own coding sequence."""
    made_by = f"ribosym {__version__}, format_version {FORMAT_VERSION}"
    stream.write(f'track type=bedGraph name="ribosome density" description="{made_by}"\n')
    for row in rows:
        sequence = re.sub(r"\s", "_", row["id"])
        stream.writelines(
            f"{sequence}\t{3 * k}\t{3 * k + 3}\t{value:.6g}\n" for k, value in enumerate(row.pop("profile", ()))
        )
        yield row
