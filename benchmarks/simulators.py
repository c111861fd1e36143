"""Hops per CPU-second of ribosym, pinetree and rebop, with a check that they find the same flux.

With --gillespie PROGRAM, also of a compiled event-by-event simulator that takes
`ring|open L ell N <six rates> initiation termination seconds seed [file of omega_a]`
and prints `flux stderr density hops cpu_seconds`.
"""

import argparse
import csv
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pinetree
import rebop
from timing import median_of, timed

import ribosym as rs
from ribosym.solve import solve
from ribosym.stochastic.replicas import Replicas

LENGTH, ELL, BATCHES = 300, 12, 20
FIVE_STATE, RODS = rs.Model(), rs.Model("tasep")


class Speed(NamedTuple):
    flux: float
    stderr: float
    hops_per_second: float


def from_counts(counts: np.ndarray, seconds: float, cpu: float) -> Speed:
    """Estimate by batch means from cumulative protein counts at even times, dropping the first two batches."""
    fluxes = np.diff(counts)[2:] / (seconds / BATCHES)
    return Speed(fluxes.mean(), fluxes.std(ddof=1) / len(fluxes) ** 0.5, counts[-1] * LENGTH / cpu)


def with_rebop(seconds: float = 40_000) -> Speed:
    """The five-state model as reactions between ribosomes at sites and holes, at initiation 1/s."""
    network = rebop.Gillespie()
    network.add_reaction(1.0, [f"H{site}" for site in range(ELL)], ["R1_0"])
    for site in range(LENGTH):
        for move in FIVE_STATE.scheme.transitions:
            rate, before = FIVE_STATE.rates[move.rate], f"R{move.source}_{site}"
            if site == LENGTH - 1 and move.target == "5":
                network.add_reaction(rate, [before], ["protein", *(f"H{site + k}" for k in range(ELL))])
            elif not move.step:
                network.add_reaction(rate, [before], [f"R{move.target}_{site}"])
            elif site < LENGTH - 1:
                network.add_reaction(rate, [before, f"H{site + ELL}"], [f"R{move.target}_{site + 1}", f"H{site}"])
    holes = {f"H{site}": 1 for site in range(LENGTH + ELL - 1)}
    run = timed(network.run, holes, tmax=seconds, nb_steps=BATCHES, rng=1, sparse=True, var_names=["protein"])
    return from_counts(np.array(run.result["protein"]), seconds, run.cpu)


def with_pinetree(seconds: int = 600_000) -> Speed:
    """Rods without chemistry, at an initiation rate that saturates the flux."""
    volume, copies = 8e-16, 100_000
    cell, transcript = pinetree.Model(cell_volume=volume), pinetree.Transcript("mRNA", LENGTH + 2 * ELL)
    cell.seed(1)
    cell.add_ribosome(footprint=ELL, speed=1.0, copy_number=copies)
    strength = 6.02214e23 * volume / copies
    transcript.add_gene("protein", start=ELL + 1, stop=LENGTH + ELL, rbs_start=1, rbs_stop=ELL, rbs_strength=strength)
    cell.register_transcript(transcript)
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "counts.tsv"
        run = timed(cell.simulate, time_limit=seconds + 100, time_step=seconds / BATCHES, output=str(output))
        rows = csv.DictReader(output.read_text().splitlines(), delimiter="\t")
        counts = [float(row["protein"]) for row in rows if row["species"] == "protein"]
    return from_counts(np.array([0, *counts[-BATCHES:]]), seconds, run.cpu)


def with_gillespie(program: str, lattice: rs.Open | rs.Ring) -> Speed:
    ring = isinstance(lattice, rs.Ring)
    arguments = ["ring" if ring else "open", lattice.length, ELL, lattice.ribosomes if ring else 0]
    arguments += [*FIVE_STATE.rates.values(), 0 if ring else lattice.initiation, 0, 400_000, 1]
    with tempfile.TemporaryDirectory() as folder:
        if lattice.site_rates:
            arguments.append(Path(folder) / "rates.txt")
            np.savetxt(arguments[-1], lattice.site_rates["omega_a"])
        printed = subprocess.run([program, *map(str, arguments)], capture_output=True, text=True, check=True).stdout
    flux, stderr, _, hops, cpu = map(float, printed.split()[:5])
    return Speed(flux, stderr, hops / cpu)


def with_ribosym(label: str, model: rs.Model, lattice: rs.Open | rs.Ring, engine: str, seconds: float) -> Speed:
    """Time whole calls, with warm-up, profile and error bars; the first includes any compilation."""
    first = timed(solve, model, lattice, rs.Simulation(engine=engine, precision=0.05))
    warm = median_of(3, solve, model, lattice, rs.Simulation(engine=engine, time=seconds))
    speed = Speed(warm.result.flux, warm.result.flux_stderr, warm.result.run["hops"] / warm.cpu)
    print(
        f"{label}: {speed.hops_per_second / 1e6:.1f} million hops per CPU-second; first call {first.wall:.2f} s, warm "
        f"run {warm.wall:.2f} s"
    )
    return speed


def compare(name: str, ours: Speed, theirs: Speed) -> bool:
    score = (ours.flux - theirs.flux) / np.hypot(ours.stderr, theirs.stderr)
    ratio = ours.hops_per_second / theirs.hops_per_second
    print(f"    {ratio:,.1f} × {name} ({theirs.hops_per_second / 1e6:.3g} million)", end="; ")
    print(f"flux {ours.flux:.5f} against {theirs.flux:.5f} ± {theirs.stderr:.5f}, {score:+.1f} standard errors")
    return abs(score) < 4


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gillespie", metavar="PROGRAM")
    program = parser.parse_args().gillespie
    (gene,) = rs.read_genes("cysK")
    uniform, cysk = rs.Open(LENGTH, 1.0), rs.Open(324, 1.0, None, rs.ecoli_trna().site_rates(FIVE_STATE, gene))
    agreed, speeds, by_rebop = [], {}, with_rebop()
    for label, lattice, engine, seconds in (
        ("open", uniform, "passage", 2e7),
        ("ring", rs.Ring(LENGTH, 22), "passage", 2e7),
        ("cysK", cysk, "passage", 2e7),
        ("open, events engine", uniform, "events", 5e5),
    ):
        speeds[label] = with_ribosym(label, FIVE_STATE, lattice, engine, seconds)
        if lattice is uniform:
            agreed.append(compare("rebop", speeds[label], by_rebop))
        if program:
            agreed.append(compare("Gillespie in C", speeds[label], with_gillespie(program, lattice)))
    agreed.append(
        compare("pinetree", with_ribosym("rods", RODS, rs.Open(LENGTH + 1, 1.0), "passage", 8e7), with_pinetree())
    )

    options = rs.Simulation(time=2e7)
    one, two = (median_of(3, solve, FIVE_STATE, uniform, options, threads=threads).wall for threads in (1, 2))
    print(f"second core: {one / two:.2f} × in wall time")
    answer = median_of(5, solve, FIVE_STATE, uniform, "simulation")
    print(f"flux to 0.1%: {answer.wall:.3f} s, of which {answer.result.run['warm_up_share']:.0%} is warm-up")
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solve(FIVE_STATE, uniform, rs.Simulation(time=1e8))
    print(
        "peak memory after a run five times as long: "
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / before:.2f} ×"
    )
    for engine, label, rounds in (("passage", "open", 150), ("events", "open, events engine", 6)):
        replicas = Replicas(FIVE_STATE, rs.Open(30_000, 1.0), rs.Simulation(engine=engine), 0, None)
        replicas.advance(1, "")
        speed = rounds * 30_000 * 64 / median_of(3, replicas.advance, rounds, "").cpu
        print(
            f"cost per hop at L = 30,000 over that at 300, {engine} engine: "
            f"{speeds[label].hops_per_second / speed:.2f} ×"
        )
    sys.exit(0 if all(agreed) else "the simulators disagree")


if __name__ == "__main__":
    main()
