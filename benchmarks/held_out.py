"""Codon times fitted to half of the genes of a profiling data set, and judged on the other half."""

import argparse
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from timing import timed

import ribosym as rs

INNER = slice(20, -20)


def median_correlation(times: Mapping[str, float], genes: list[rs.GeneCounts]) -> float:
    pairs = ((item.counts[INNER], [times[codon] for codon in item.gene.codons[INNER]]) for item in genes)
    return float(np.median([np.corrcoef(*pair)[0, 1] for pair in pairs]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("counts", "fasta", "tai_table"):
        parser.add_argument(name)
    arguments = parser.parse_args()
    genes = rs.read_counts(arguments.counts, rs.read_genes(arguments.fasta))
    genes = sorted((item for item in genes if len(item.counts) >= 80), key=lambda item: item.gene.name)
    inverse_tai = {
        codon: 1 / factor for codon, factor in rs.read_trna(arguments.tai_table, column="tAI").factors.items()
    }
    for fitted, held in ((genes[::2], genes[1::2]), (genes[1::2], genes[::2])):
        shares = defaultdict(list)
        for item in fitted:
            for codon, share in zip(
                item.gene.codons[INNER], item.counts[INNER] / item.counts[INNER].mean(), strict=True
            ):
                shares[codon].append(share)
        fit = timed(rs.fit_profile, rs.Model(), fitted, trim=20)
        candidates = {
            "fit": fit.result.codon_times,
            "averaging": {codon: np.mean(values) for codon, values in shares.items()},
            "1/tAI": inverse_tai,
        }
        scores = ", ".join(f"{name} {median_correlation(times, held):.3f}" for name, times in candidates.items())
        print(f"{len(fitted)} genes fitted in {fit.wall:.0f} s; median r on {len(held)} others: {scores}", flush=True)


if __name__ == "__main__":
    main()
