"""Streaming genes from FASTA, GenBank, EMBL or a bare sequence."""

import io
import os
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from Bio import SeqIO
from Bio.SeqIO.FastaIO import SimpleFastaParser

from ribosym.errors import InputError
from ribosym.files.text import open_text
from ribosym.genes.gene import BACTERIAL_CODE, Gene, Skipped, code_table, coding_sites, labels
from ribosym.model.checks import MAX_LENGTH

SHIPPED = ("crr", "cysK")
MAX_RECORD_CHARACTERS = 500_000_000
_LONGEST_LINE = 4 * MAX_LENGTH + 1
_BARE = re.compile(r"[ACGTUNRYSWKMBDHV\s\d]+", re.IGNORECASE)
_OPENINGS = {">": "fasta", "LOCUS ": "genbank", "ID   ": "embl"}

Record = Gene | Skipped


def _record(names: tuple[str, str, str], text: str, code: int, pseudo: bool = False, **annotation: Any) -> Record:
    identifier, name, locus_tag = ("".join(filter(str.isprintable, label))[:200] for label in names)
    name = name or locus_tag or identifier
    try:
        if pseudo:
            raise InputError("annotated as a pseudogene")
        sequence, neutral, notes = coding_sites(text, code, **annotation)
    except InputError as error:
        return Skipped(identifier, name, str(error), locus_tag)
    return Gene(identifier, name, sequence, neutral, code, locus_tag, notes)


def _lines(stream: TextIO) -> Iterator[str]:
    """Yield lines in pieces of bounded size, without the marks that editors and joined files leave."""
    return (line.lstrip("\ufeff").replace("\x1a", "") for line in iter(partial(stream.readline, _LONGEST_LINE), ""))


def _fasta(lines: Iterable[str], code: int | None, selenocysteine: bool) -> Iterator[Record]:
    def bounded() -> Iterator[str]:
        size = 0
        for line in map(str.lstrip, lines):
            size = 0 if line.startswith(">") else size + len(line)
            if line and size < 3 * _LONGEST_LINE and not line.startswith((";", "#")):
                yield line

    for number, (title, text) in enumerate(SimpleFastaParser(bounded()), 1):
        tags = {key.lower(): value for key, value in re.findall(r"\[(\w+)=([^\]]*)\]", title[:10_000])}
        own_code = int(tags["transl_table"]) if re.fullmatch("[0-9]{1,3}", tags.get("transl_table", "")) else None
        yield _record(
            (next(iter(title.split()), f"record{number}"), tags.get("gene", ""), tags.get("locus_tag", "")),
            text,
            own_code or code or BACTERIAL_CODE,
            tags.get("pseudo", "").lower() == "true" or "pseudogene" in tags,
            frame={"2": 2, "3": 3}.get(tags.get("frame", ""), 1),
            partial=tags.get("partial", ""),
            recoded=[int(start) - 1 for start in re.findall(r"pos:([0-9]{1,9})", tags.get("transl_except", ""))],
            selenocysteine=selenocysteine,
        )


def _feature(entry: Any, feature: Any, code: int | None, selenocysteine: bool) -> Record:
    tags = {key: values[0] for key, values in feature.qualifiers.items()}
    place = feature.location
    names = (
        tags.get("protein_id") or tags.get("locus_tag") or f"{entry.id}:{place}",
        tags.get("gene", ""),
        tags.get("locus_tag", ""),
    )
    try:
        if place is None or any(part.ref for part in place.parts):
            raise ValueError("its location is unreadable, or in another record")
        if not entry.seq.defined:
            raise ValueError("the record has no sequence")
        if len(text := str(feature.extract(entry.seq))) != len(place):
            raise ValueError("its location reaches past the end of the sequence")
        recoded = []
        for exception in feature.qualifiers.get("transl_except", ()):
            bases = {int(number) - 1 for number in re.findall(r"\d+", exception)}
            recoded.append(min(offset for offset, base in enumerate(place) if base in bases))
        own_code, frame = (
            int(tags.get("transl_table", code or 1)),
            {"1": 1, "2": 2, "3": 3}[tags.get("codon_start", "1")],
        )
    except (ValueError, KeyError) as error:
        return Skipped(names[0], names[1] or names[0], f"cannot be extracted: {error}", names[2])
    open_ends = [str(end)[0] in "<>" for end in (place.start, place.end)][:: -1 if place.strand == -1 else 1]
    return _record(
        names,
        text,
        own_code,
        "pseudo" in tags or "pseudogene" in tags,
        frame=frame,
        partial="5" * open_ends[0] + "3" * open_ends[1],
        recoded=recoded,
        selenocysteine=selenocysteine,
    )


def _entries(lines: Iterable[str]) -> Iterator[str]:
    """Cut an annotated file into its records, so that a broken one does not take the others with it."""
    entry = io.StringIO()
    for line in lines:
        if line.startswith(("LOCUS ", "ID   ")) and entry.tell():
            yield entry.getvalue()
            entry = io.StringIO()
        if line.strip():
            entry.write(line)
        if entry.tell() > MAX_RECORD_CHARACTERS:
            raise InputError(f"a record is larger than the limit of {MAX_RECORD_CHARACTERS:,} characters")
    yield entry.getvalue()


def _annotated(lines: Iterable[str], kind: str, code: int | None, selenocysteine: bool) -> Iterator[Record]:
    for text in _entries(lines):
        label = [*text[:200].split(), "record"][1].rstrip(";")
        try:
            with warnings.catch_warnings(action="ignore"):
                entry = next(SeqIO.parse(io.StringIO(text), kind))
        except Exception as error:  # Biopython's scanners raise many kinds on a damaged record
            yield Skipped(label, label, f"not a readable {kind} record: {str(error)[:200]}")
            continue
        coding = [feature for feature in entry.features if feature.type == "CDS"]
        if not coding:
            yield Skipped(
                entry.id, label, "the record has no CDS feature" + " and no sequence" * (not entry.seq.defined)
            )
        yield from (_feature(entry, feature, code, selenocysteine) for feature in coding)


def _parse(stream: TextIO, source: str | Path, code: int | None, selenocysteine: bool) -> Iterator[Record]:
    lines = (line for line in _lines(stream) if line.strip())
    head = list(islice(lines, 30))
    if not head:
        raise InputError(f"{source} is empty")
    for index, line in enumerate(head):
        for opening, kind in _OPENINGS.items():
            if line.lstrip().startswith(opening):
                rest = chain([line.lstrip()], head[index + 1 :], lines)
                if any(_BARE.fullmatch(above) and len(above) > 20 for above in head[:index]):
                    yield Skipped("sequence", "sequence", "it stands above the first header line")
                yield from (
                    _fasta(rest, code, selenocysteine)
                    if kind == "fasta"
                    else _annotated(rest, kind, code, selenocysteine)
                )
                return
    if not _BARE.fullmatch(head[0]):
        raise InputError(f"{source} is not FASTA, GenBank, EMBL or a bare DNA or RNA sequence")
    yield from _fasta(chain([">sequence\n"], head, lines), code, selenocysteine)


def _records(source: str | Path, code: int | None, selenocysteine: bool) -> Iterator[Record]:
    if source in SHIPPED:
        text = (files("ribosym") / "data" / "ecoli-genes.fasta").read_text(encoding="utf-8")
        yield from (gene for gene in _parse(io.StringIO(text), source, None, False) if gene.name == source)
    elif (
        isinstance(source, str)
        and not os.path.exists(source)
        and (source.startswith(">") or (len(source) > 5 and _BARE.fullmatch(source)))
    ):
        yield from _parse(io.StringIO(source, newline=None), "the pasted text", code, selenocysteine)
    else:
        with open_text(source) as stream:
            yield from _parse(stream, source, code, selenocysteine)


def read_genes(
    source: str | Path, *, only: Sequence[str] = (), genetic_code: int | None = None, selenocysteine: bool = False
) -> Iterator[Record]:
    """Yield a `Gene`, or a `Skipped` with its reason, for each coding sequence, one at a time.

    `source` is a FASTA, GenBank or EMBL file (gzipped or not), "-" for standard input, a pasted sequence, "crr" or
    "cysK". `only` selects by id, locus tag or name. `genetic_code` applies where a record names none, and
    `selenocysteine` reads every inner TGA through. A repeated id gains a suffix, as in "#2".
    """
    if genetic_code is not None:
        code_table(genetic_code)
    wanted = {name.casefold(): name for name in ([only] if isinstance(only, str) else only)}
    missing, seen = dict(wanted), Counter[str]()
    for record in _records(source, genetic_code, selenocysteine):
        seen[record.id] += 1
        matches = wanted.keys() & {label.casefold() for label in labels(record)}
        if matches or not wanted:
            yield record if seen[record.id] == 1 else replace(record, id=f"{record.id}#{seen[record.id]}")
        for name in matches:
            missing.pop(name, None)
    if missing:
        raise InputError(
            f"{str(source)[:200]} has no gene named {', '.join(missing.values())}. Give its name, locus tag or id"
        )
