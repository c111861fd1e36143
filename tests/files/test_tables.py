import gzip

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ribosym import InputError
from ribosym.files.atomic import replacing, write_text
from ribosym.files.numbers import decimal_marks, parse_number
from ribosym.files.tables import read_table

CLEAN = "gene,omega_a\nmotµ,2.5\nb,1250\nc,0.125\n"


def read(tmp_path, content):
    (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    table = read_table(tmp_path / "table", ("gene", "omega_a"))
    return table.text("gene"), table.numbers("omega_a").tolist()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")),
        gzip.compress(CLEAN.encode(), mtime=0),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nGene;Omega A (1/s);\nmotµ;2,5;\n;;\nb;1.250;\nc;0,125;\n",
        'Rates, as measured\n\n GENE , OMEGA_A\n# a remark\nmotµ, "2,5"\n\nb,1 250\nc,"1,25E-01"\n,\n',
        'gene,omega_a\nmotµ,2.5\nb,"1,250"\nc,.125',
    ],
)
def test_resavings_read_alike(tmp_path, content):
    assert read(tmp_path, content) == (["motµ", "b", "c"], [2.5, 1250, 0.125])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["about this file"])
    sheet = book.create_sheet()
    for row in (["Title"], [], ["Gene", "omega_a"], ["a", 2.5], [None, None], ["b", 1.125]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path, (tmp_path / "book.xlsx").read_bytes()) == (["a", "b"], [2.5, 1.125])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("gene,omega_a\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("gene,omega_a\na,2,5\n", "row 2: more cells"),
        ("gene\tomega_a\na\t1,250\n", "row 2.*ambiguous"),
        ("gene,omega_a\n\na,-1\n", "row 3.*negative"),
        ("gene,omega_a\na,nan\n", "not a number"),
        ("gene,omega_a\na,1.2.3\n", "not a number"),
        ("gene,omega_a\na,\n", "is empty"),
        ("gene,omega_a (1/min)\na,1\n", "is in 1/min"),
        ("gene,omega_a,Omega_a\na,1,2\n", "two columns"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot read"),
    ],
)
def test_faults_are_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@given(st.floats(0, 1e12), st.sampled_from(["{!r}", "{:.17e}", "{:,.9f}"]), st.booleans())
def test_numbers_survive_either_convention(value, form, european):
    text = form.format(value)
    expected = float(text.replace(",", ""))
    text = text.translate(str.maketrans(".,", ",.")) if european else text
    assert parse_number(text, decimal_marks([text]), ";" if european else ",") == expected


def test_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    write_text(tmp_path / "result", "old")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "result") as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("result", "old")]
