"""A whole genome: convergence, speed beside SciPy, exact simulation, and scaling. Give a FASTA file of its genes."""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.integrate import LSODA
from timing import median_of, timed

import ribosym as rs

MODEL, INITIATION, SAMPLE = rs.Model(), 0.3, 40


def integrated_flux(gene: rs.Gene, tolerance: float) -> float:
    """Integrate Eqs. 20–26 to their steady state with banded LSODA, which beats SciPy's BDF here.

    It stops as soon as nothing changes. Release is instant, so P₅(L) stays 0.
    """
    binding, ell = rs.ecoli_trna().site_rates(MODEL, gene)["omega_a"], MODEL.ell
    _, reject, first_hydrolysis, k_2, binding_g, step = MODEL.rates.values()
    length = len(binding)

    def change(_: float, flat: np.ndarray) -> np.ndarray:
        p = flat.reshape(length, 5).T
        profile = np.pad(p.sum(0), (0, ell))
        holes = 1 - np.convolve(profile, np.ones(ell), "valid")
        hops = step * p[4] * holes[1:] / (holes[1:] + profile[ell:])
        flows = np.array(
            [
                np.append(INITIATION * holes[0], hops[:-1]),
                binding * p[0] - reject * p[1],
                first_hydrolysis * p[1],
                k_2 * p[2],
                binding_g * p[3],
                hops,
            ]
        )
        found = flows[:-1] - flows[1:]
        found[4, -1] = -p[4, -1]
        return found.T.ravel()

    band = {"lband": 9, "uband": min(5 * ell + 4, 5 * length - 1)}
    solver = LSODA(change, 0, np.zeros(5 * length), 1e12, rtol=tolerance, atol=tolerance / 1000, **band)
    while solver.status == "running" and np.abs(change(0, solver.y)).max() > 1e-12:
        solver.step()
    return float(binding_g * solver.y[-2])


def command(source: Path, folder: Path, *options: object) -> tuple[list[dict[str, str]], float, float]:
    """Run `ribosym genes` with no compilation cache; return its rows, wall seconds and peak megabytes."""
    arguments = [sys.executable, "-m", "ribosym", "genes", source, "--out", folder / "out.csv", *options]
    start = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    _, status, usage = os.wait4(
        subprocess.Popen(map(str, arguments), env=os.environ | {"RIBOSYM_CACHE": ""}, **quiet).pid, 0
    )
    if status:
        sys.exit(f"ribosym genes {source} {options} failed")
    with open(folder / "out.csv") as stream:
        return list(csv.DictReader(stream)), time.perf_counter() - start, usage.ru_maxrss / 1024


def fluxes(rows: list[dict[str, str]]) -> np.ndarray:
    return np.array([float(row["flux"]) for row in rows])


def mean_field(source: Path, genes: list[rs.Gene], folder: Path) -> None:
    for initiation in (0.01, 10, INITIATION):
        rows, wall, memory = command(source, folder, "--initiation", initiation)
        print(
            f"initiation {initiation}: {len(rows)} of {len(genes)} genes converge, in {wall:.0f} s and {memory:.0f} MB"
        )
    (folder / "ten.fa").write_text("".join(f">{gene.id}.{k}\n{gene.sequence}\n" for k in range(10) for gene in genes))
    rows, ten_wall, ten_memory = command(folder / "ten.fa", folder, "--initiation", INITIATION, "--selenocysteine")
    print(f"{len(rows)} genes: {ten_wall / wall:.1f} × the time and {ten_memory / memory:.2f} × the memory")


def against_scipy(source: Path, genes: list[rs.Gene], folder: Path) -> None:
    sample = genes[:: len(genes) // SAMPLE][:SAMPLE]

    def profiles() -> list[float]:
        rates = (rs.ecoli_trna().site_rates(MODEL, gene) for gene in sample)
        return [rs.open_lattice(MODEL, initiation=INITIATION, site_rates=each).flux for each in rates]

    def with_elasticities() -> list[float]:
        return [rs.solve_gene(MODEL, gene, initiation=INITIATION).flux for gene in sample]

    # Only the end point matters, so a loose tolerance along the way gives the same flux sooner.
    theirs, loose = (timed(lambda tol: [integrated_flux(gene, tol) for gene in sample], tol) for tol in (1e-8, 1e-3))
    print(
        f"SciPy, {SAMPLE} genes per CPU-second: {SAMPLE / theirs.cpu:.2f} at rtol 1e-8, "
        f"{SAMPLE / loose.cpu:.2f} at 1e-3"
    )
    for work in (profiles, with_elasticities):
        first, ours = timed(work), median_of(3, work)
        gap = np.abs(np.divide(ours.result, [theirs.result, loose.result]) - 1).max()
        print(
            f"ribosym, {work.__name__}: {SAMPLE / ours.cpu:.0f} per CPU-second, {theirs.cpu / ours.cpu:.0f} × and "
            f"{loose.cpu / ours.cpu:.0f} ×",
            end="; ",
        )
        print(f"first call {first.wall:.0f} s; fluxes differ by {gap:.0e}")


def simulation(source: Path, genes: list[rs.Gene], folder: Path) -> None:
    predicted = fluxes(command(source, folder, "--initiation", INITIATION)[0])
    rows, wall, memory = command(
        source, folder, "--initiation", INITIATION, "--method", "simulation", "--precision", 0.01
    )
    low, middle, high = np.percentile(predicted / fluxes(rows) - 1, [5, 50, 95])
    error = np.median([float(row["flux_stderr"]) for row in rows] / fluxes(rows))
    print(f"simulation of {len(rows)} genes to 1% (median error {error:.2%}): {wall:.0f} s and {memory:.0f} MB")
    print(f"the mean field is off by {middle:+.1%} in the median; 90% of genes lie between {low:+.1%} and {high:+.1%}")


def long_gene(source: Path, genes: list[rs.Gene], folder: Path) -> None:
    body = "".join(gene.sequence[3:-3] for gene in genes if not gene.notes)[: 3 * 34_998]
    (folder / "long.fa").write_text(f">long\nATG{body}TAA\n")
    for method in ("mean-field", "simulation"):
        (row,), wall, memory = command(folder / "long.fa", folder, "--initiation", INITIATION, "--method", method)
        print(
            f"{row['codons']} codons by {method}: flux {float(row['flux']):.5f}, density {float(row['density']):.5f}, "
            f"{wall:.0f} s, {memory:.0f} MB"
        )


def main() -> None:
    parts = {part.__name__: part for part in (mean_field, against_scipy, simulation, long_gene)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fasta", type=Path)
    parser.add_argument("--only", choices=parts, action="append")
    arguments = parser.parse_args()
    genes = [gene for gene in rs.read_genes(arguments.fasta) if isinstance(gene, rs.Gene)]
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or parts:
            parts[name](arguments.fasta, genes, Path(folder))


if __name__ == "__main__":
    main()
