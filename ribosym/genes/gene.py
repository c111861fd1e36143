"""A coding sequence, checked and cut into the sites of a lattice."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import product

from Bio.Data import CodonTable, IUPACData

from ribosym.errors import InputError
from ribosym.model.checks import MAX_LENGTH

BACTERIAL_CODE = 11
_MOST_AMBIGUOUS = 0.1


@dataclass(frozen=True)
class Gene:
    """`sequence` is upper-case DNA from the first codon through the stop codon.

    `neutral` lists the sites, from 1, that no elongator tRNA reads: start, stop and selenocysteine.
    """

    id: str
    name: str
    sequence: str = field(repr=False)
    neutral: tuple[int, ...] = field(repr=False)
    genetic_code: int = BACTERIAL_CODE
    locus_tag: str = ""
    notes: tuple[str, ...] = ()

    @property
    def codons(self) -> list[str]:
        """The codon at each site."""
        return re.findall("...", self.sequence)


@dataclass(frozen=True)
class Skipped:
    """A record that gave no result, and why."""

    id: str
    name: str
    reason: str
    locus_tag: str = ""


def labels(record: Gene | Skipped) -> tuple[str, ...]:
    """Return what a user may call a record, most specific first."""
    return tuple(label for label in (record.id, record.locus_tag, record.name) if label)


def code_table(genetic_code: int) -> CodonTable.CodonTable:
    """Return NCBI's genetic code with this number."""
    if genetic_code not in CodonTable.unambiguous_dna_by_id:
        raise InputError(
            f"there is no genetic code {genetic_code}. Use NCBI's numbers, as 1 (standard) or 11 (bacterial)"
        )
    return CodonTable.unambiguous_dna_by_id[genetic_code]


def readings(codon: str) -> list[str]:
    """Return the codons that one with ambiguous bases may be."""
    return ["".join(bases) for bases in product(*(IUPACData.ambiguous_dna_values[base] for base in codon))]


def _bases(text: str) -> str:
    if (
        len(text) > 4 * MAX_LENGTH
        or len(bases := re.sub(r"[\s\d]", "", text).upper().replace("U", "T")) > 3 * MAX_LENGTH
    ):
        raise InputError(
            f"longer than the limit of {MAX_LENGTH:,} codons. Give coding sequences, or an annotated genome"
        )
    if not bases:
        raise InputError("it has no sequence")
    if odd := re.search("[^ACGTRYSWKMBDHVN]", bases):
        raise InputError(f"{odd[0]!r} at position {odd.start() + 1} is not a base of DNA or RNA")
    return bases


def coding_sites(
    text: str,
    genetic_code: int,
    *,
    frame: int = 1,
    partial: str = "",
    recoded: Collection[int] = (),
    selenocysteine: bool = False,
) -> tuple[str, tuple[int, ...], tuple[str, ...]]:
    """Return a `Gene`'s sequence, neutral sites and notes, or raise InputError with the reason that it is not coding.

    `partial` holds 5 or 3 for each end that is annotated as incomplete. `recoded` gives the offset of each codon that
    is annotated as read differently; with `selenocysteine`, so is every inner TGA.
    """
    table, bases, notes = code_table(genetic_code), _bases(text)[frame - 1 :], []
    if frame > 1 or "5" in partial:
        notes.append("partial at the 5' end" + f", read from base {frame} (codon_start={frame})" * (frame > 1))
    if "3" in partial:
        notes.append("partial at the 3' end")
    elif len(bases) % 3 and len(bases) - len(bases) % 3 + frame - 1 not in recoded:
        raise InputError(f"not a coding sequence: its {len(bases)} bases are not a multiple of 3")
    codons = re.findall("...", bases)
    options = {codon: set(readings(codon)) for codon in set(codons)}
    ends = {codon for codon, may_be in options.items() if may_be <= set(table.stop_codons)}
    stops = {codon for codon in ends if not options[codon] & table.forward_table.keys()}
    special = {(offset - frame + 1) // 3 + 1 for offset in recoded}
    for site, codon in enumerate(codons[:-1], 1):
        if codon in stops and site > 1 and (site in special or (selenocysteine and codon == "TGA")):
            special.add(site)
            notes.append(f"{'selenocysteine' if codon == 'TGA' else 'recoded stop'} at codon {site}")
        elif codon in stops:
            hint = " (use the selenocysteine option, or another genetic code, if it is read through)" * (codon == "TGA")
            raise InputError(f"not a coding sequence: stop codon {codon} at codon {site} of {len(codons)}{hint}")
    if unclear := sum(len(options[codon]) > 1 for codon in codons):
        if unclear > max(1, _MOST_AMBIGUOUS * len(codons)):
            raise InputError(f"{unclear} of its {len(codons)} codons have ambiguous bases")
        notes.append(f"{unclear} codons with ambiguous bases take the mean time of their readings")
    if not codons or codons[0] in stops:
        raise InputError("not a coding sequence: it has no sense codon")
    starts = options[codons[0]] & {*table.start_codons, "GTG"} and frame == 1 and "5" not in partial
    if not starts and 1 not in special:
        notes.append(f"no start codon: it begins with {codons[0]}")
    if codons[-1] not in ends:
        codons.append(table.stop_codons[0])
        notes.append("no stop codon: one site was added for it")
    neutral = {len(codons), *(site for site in special if 0 < site < len(codons))} | ({1} if starts else set())
    return "".join(codons), tuple(sorted(neutral)), tuple(notes)
