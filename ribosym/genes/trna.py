"""tRNA supply for each codon, and the rates that it gives a gene."""

import re
import tomllib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from pathlib import Path
from statistics import fmean
from zipfile import is_zipfile

import numpy as np

from ribosym.errors import InputError, unknown
from ribosym.files.tables import read_table
from ribosym.files.text import read_text
from ribosym.genes.gene import BACTERIAL_CODE, Gene, code_table, readings
from ribosym.model.checks import checked_number
from ribosym.model.frozen import FrozenMap, set_fields
from ribosym.model.scheme import Model

_AMOUNTS = (
    "supply",
    "concentration",
    "abundance",
    "level",
    "copies",
    "tAI",
    "frequency",
    "count",
    "value",
    "weight",
    "tRNA",
)
_CODON_LISTS = ("codon", "codons", "codons_read", "reads", "triplet")
_KAZUSA = re.compile(
    r"\b([ACGTU]{3})\s+(?:[A-Z*]\s+[\d.,]+\s+)?(\d+(?:[.,]\d+)?)\s*\(\s*(\d{1,15})\s*\)", re.IGNORECASE
)
_MAX_CHARACTERS = 1_000_000


@dataclass(frozen=True)
class TrnaSupply:
    """The tRNA `supply` of each DNA codon, in any one unit, and where it comes from.

    A codon's factor is its supply over the largest of the sense codons, or with `normalise="mean"` over their mean.
    """

    supply: Mapping[str, float] = field(repr=False)
    source: str = ""
    normalise: str = "max"
    genetic_code: int = BACTERIAL_CODE

    def __post_init__(self) -> None:
        if self.normalise not in ("max", "mean"):
            raise InputError(unknown("normalisation", self.normalise, ("max", "mean")))
        supply = {_dna(codon): checked_number(f"the supply of {codon}", value) for codon, value in self.supply.items()}
        sense = sorted(code_table(self.genetic_code).forward_table)
        if missing := [codon for codon in sense if codon not in supply]:
            raise InputError(f"{self.source or 'the tRNA table'} has no supply for the codons {', '.join(missing)}")
        if not any(supply[codon] for codon in sense):
            raise InputError(f"{self.source or 'the tRNA table'} has no supply above 0")
        set_fields(self, supply=FrozenMap(dict(sorted(supply.items()))))

    @cached_property
    def factors(self) -> Mapping[str, float]:
        """The factor on the codon-specific rate, for each codon that has some supply."""
        sense = [self.supply[codon] for codon in code_table(self.genetic_code).forward_table]
        scale = max(sense) if self.normalise == "max" else fmean(sense)
        return FrozenMap({codon: value / scale for codon, value in self.supply.items() if value})

    def site_rates(self, model: Model, gene: Gene) -> dict[str, np.ndarray]:
        """Return the scheme's codon-specific rate at each site of a gene, as `open_lattice` takes it."""
        factors, sense, neutral = self.factors, code_table(gene.genetic_code).forward_table, set(gene.neutral)
        codons = ["" if site in neutral else codon for site, codon in enumerate(gene.codons, 1)]
        found = {"": 1.0}
        for codon in sorted(set(codons) - {""}):
            if codon in factors:
                found[codon] = factors[codon]
                continue
            options = [option for option in readings(codon) if option in sense]
            if not options or any(option not in factors for option in options):
                raise InputError(f"the tRNA table has no supply for {codon}, at codon {codons.index(codon) + 1}")
            found[codon] = 1 / fmean(1 / factors[option] for option in options)
        name = model.scheme.codon_rate
        return {name: model.rates[name] * np.array([found[codon] for codon in codons])}


def _dna(codon: str) -> str:
    if not re.fullmatch("[ACGTU]{3}", str(codon), re.IGNORECASE):
        raise InputError(f"{str(codon)[:20]!r} is not a codon")
    return codon.upper().replace("U", "T")


@cache
def ecoli_trna(growth_rate: float = 0.4, *, normalise: str = "max") -> TrnaSupply:
    """Return the supply in E. coli, in µM, at 0.4, 0.7, 1.07, 1.6 or 2.5 doublings an hour (Dong et al. 1996)."""
    data = tomllib.loads((files("ribosym") / "data" / "ecoli-trna.toml").read_text(encoding="utf-8"))
    if growth_rate not in data["growth_rates"]:
        raise InputError(unknown("growth rate", growth_rate, map(str, data["growth_rates"])))
    supply: defaultdict[str, float] = defaultdict(float)
    for trna in data["trnas"].values():
        for codon in trna["reads"].split():
            supply[codon] += trna["micromolar"][data["growth_rates"].index(growth_rate)] * trna.get("shares", {}).get(
                codon, 1
            )
    return TrnaSupply(supply, f"E. coli at {growth_rate} doublings an hour: {data['source']}", normalise)


def _usage(path: str | Path) -> dict[str, float] | None:
    """Return the counts of a Kazusa table, or None if the file is not one."""
    entries = [] if is_zipfile(path) else _KAZUSA.findall(read_text(path, _MAX_CHARACTERS))
    if len(entries) < 8:
        return None
    counts = {_dna(codon): float(count) for codon, _, count in entries}
    if len(counts) < len(entries):
        raise InputError(f"{path} lists a codon twice. Keep one usage table")
    return counts


def _tabled(path: str | Path, column: str | None) -> dict[str, float]:
    table = read_table(path, (*_CODON_LISTS, *([column] if column else _AMOUNTS)), any_unit=True)
    key = next((name for name in _CODON_LISTS if name in table), "codon")
    cells = table.text(key)
    if column is None:
        # A column called tRNA holds names in one kind of table, and amounts in another.
        amounts = [
            name
            for name in _AMOUNTS
            if name in table and not any(map(str.isalpha, "".join(table.text(name)).lower().replace("e", "")))
        ]
        amounts = ["supply"] if "supply" in table else amounts or [name for name in _AMOUNTS[:-1] if name in table]
        if (
            not amounts
            and len(
                others := [
                    name
                    for name in table.other_columns
                    if name.lower() not in ("aa", "amino acid", "name", "anticodon")
                ]
            )
            == 1
        ):
            return _tabled(path, others[0])
        if len(amounts) != 1:
            found = ", ".join(amounts or table.other_columns)
            raise InputError(
                f"{path}: cannot tell which column is the supply (among: {found}). Name it 'supply', or choose "
                "the column"
            )
        column = amounts[0]
    amounts_by_row = table.numbers(column, gaps=True)
    by_trna = (
        key not in ("codon", "triplet")
        or "tRNA" in table.columns.keys() - {column}
        or any(len(cell) > 3 for cell in cells)
    )
    supply: dict[str, float] = {}
    for row, (cell, amount) in enumerate(zip(cells, amounts_by_row, strict=True)):
        try:
            codons = [_dna(codon) for codon in re.split(r"[\s,;/|]+", cell.strip(",; "))]
        except InputError as error:
            raise table.fault(row, str(error)) from None
        if np.isnan(amount) and set(codons) - {"TAA", "TAG", "TGA"}:
            raise table.fault(row, f"{cell} has no {column}")
        for codon in set(codons):
            if codon in supply and not by_trna:
                raise table.fault(row, f"{codon} is listed twice. To add up tRNAs, head the column 'codons'")
            supply[codon] = supply.get(codon, 0.0) + np.nan_to_num(amount)
    return supply


def read_trna(
    path: str | Path, *, column: str | None = None, normalise: str = "max", genetic_code: int = BACTERIAL_CODE
) -> TrnaSupply:
    """Read supply by codon, supply by tRNA with the codons that it reads (which add up), or a Kazusa usage table."""
    return TrnaSupply(_usage(path) or _tabled(path, column), Path(path).name, normalise, genetic_code)
