"""Ribosome-profiling counts, matched to their genes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ribosym.errors import InputError
from ribosym.files.tables import read_table
from ribosym.genes.gene import Gene, Skipped, labels
from ribosym.model.frozen import frozen_array, set_fields


@dataclass(frozen=True, eq=False)
class GeneCounts:
    """The reads at each site of a gene (NaN for a gap), and any measured `density` in ribosomes per codon."""

    gene: Gene
    counts: Any
    density: float | None = None

    def __post_init__(self) -> None:
        counts = frozen_array(self.counts)
        if counts.shape != (len(self.gene.sequence) // 3,):
            raise InputError(f"{self.gene.name} has {len(self.gene.sequence) // 3} codons, but {counts.size} counts")
        if (counts < 0).any() or np.isinf(counts).any():
            raise InputError(f"{self.gene.name} has a negative or infinite count")
        set_fields(self, counts=counts)


def _index(genes: Iterable[Gene | Skipped]) -> dict[str, list[Gene | Skipped]]:
    index = defaultdict(list)
    for record in genes:
        for label in set(map(str.casefold, labels(record))):
            index[label].append(record)
    return index


def read_counts(
    path: str | Path, genes: Iterable[Gene | Skipped], *, densities: str | Path | None = None
) -> list[GeneCounts]:
    """Read the columns `gene`, `codon_number` (from 1) and `count`. A missing row or an empty count is a gap.

    An optional `codon` column is checked against the sequence, and an optional `locus_tag` tells repeated names apart.
    `densities` is a table with the columns `gene` and `density`.
    """
    table, index = read_table(path, ("gene", "locus_tag", "codon_number", "codon", "count")), _index(genes)
    names, tags = table.text("gene"), table.columns.get("locus_tag")
    numbers, counts = (
        table.numbers("codon_number", positive=True, whole=True).astype(int),
        table.numbers("count", gaps=True),
    )
    rows_of = defaultdict(list)
    for row, name in enumerate(names):
        rows_of[(tags[row] if tags and tags[row].casefold() in index else name).casefold()].append(row)
    measured = {}
    if densities is not None:
        given = read_table(densities, ("gene", "density"))
        for row, (name, value) in enumerate(
            zip(given.text("gene"), given.numbers("density", positive=True).tolist(), strict=True)
        ):
            if len(index.get(name.casefold(), ())) != 1 or index[name.casefold()][0].id in measured:
                raise given.fault(row, f"{name!r} is listed twice, or is not the name of exactly one gene")
            measured[index[name.casefold()][0].id] = value
    found = []
    for label, rows in rows_of.items():
        matches = index.get(label, [])
        if len(matches) != 1:
            cause = (
                f"names {len(matches)} sequences; add a locus_tag column" if matches else "is not in the sequence file"
            )
            raise table.fault(rows[0], f"the gene {names[rows[0]]!r} {cause}")
        if isinstance(gene := matches[0], Skipped):
            raise table.fault(rows[0], f"the sequence of {gene.name} cannot be used: {gene.reason}. Remove its rows")
        codons, values, seen = gene.codons, np.full(len(gene.sequence) // 3, np.nan), set()
        for row in rows:
            if numbers[row] > len(codons) or numbers[row] in seen:
                cause = "is listed twice" if numbers[row] in seen else f"is past its end, at {len(codons)}"
                raise table.fault(row, f"codon {numbers[row]} of {gene.name} {cause}")
            if "codon" in table and (codon := table.columns["codon"][row].upper().replace("U", "T")) not in (
                "",
                codons[numbers[row] - 1],
            ):
                raise table.fault(
                    row,
                    f"codon {numbers[row]} of {gene.name} is {codons[numbers[row] - 1]} in its sequence, not "
                    f"{codon[:10]}",
                )
            seen.add(numbers[row])
        values[numbers[rows] - 1] = counts[rows]
        found.append(GeneCounts(gene, values, measured.get(gene.id)))
    return found


def selected(items: Iterable[GeneCounts], names: Sequence[str], density: float | None) -> list[GeneCounts]:
    """Keep the named genes, or all if none is named, and give `density` to those that have none of their own."""
    items = [item if item.density is not None else replace(item, density=density) for item in items]
    index = _index(item.gene for item in items)
    for name in names:
        if name.casefold() not in index:
            raise InputError(f"there are no counts for a gene named {name!r}")
    wanted = {gene.id for name in names for gene in index[name.casefold()]}
    return [item for item in items if item.gene.id in wanted or not wanted]
