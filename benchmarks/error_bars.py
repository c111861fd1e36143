"""How often the simulator's 95% interval holds the true flux, over 200 seeds at the default precision."""

from fractions import Fraction
from math import factorial

import numpy as np

import ribosym as rs

SEEDS, LENGTH, SHORT = 200, 300, 60


def exact_flux(alpha: Fraction, beta: Fraction) -> float:
    """The open flux for ℓ = 1 without chemistry (Derrida, Evans, Hakim and Pasquier 1993), for α ≠ β."""

    def weight(n: int) -> Fraction:
        counts = (Fraction(p * factorial(2 * n - 1 - p), factorial(n) * factorial(n - p)) for p in range(1, n + 1))
        return sum((count * (beta ** -(p + 1) - alpha ** -(p + 1)) for p, count in enumerate(counts, 1)), Fraction())

    return float(weight(SHORT - 1) / weight(SHORT))


def coverage(label: str, model: rs.Model, lattice: rs.Open | rs.Ring, exact: float | None = None) -> None:
    """Without an exact flux, the reference is one run with a fifteenth of the standard error."""
    runs = [rs.sweep([(model, lattice)], rs.Simulation(seed=seed))[0] for seed in range(1, SEEDS + 1)]
    precision = float(np.median([run.flux_stderr / run.flux for run in runs])) / 15
    long = None if exact else rs.sweep([(model, lattice)], rs.Simulation(seed=0, precision=precision))[0]
    scores = np.array([(run.flux - (exact or long.flux)) / run.flux_stderr for run in runs])
    line = f"{label}: {np.mean(np.abs(scores) < 1.96):.1%} (mean error {scores.mean():+.2f} standard errors)"
    if long and isinstance(lattice, rs.Open):
        line += (
            f"; density {np.mean([abs(run.density - long.density) < 1.96 * run.density_stderr for run in runs]):.1%}"
        )
    print(line, flush=True)


def main() -> None:
    model, plain = rs.Model(), rs.Model("tasep", 1)
    coverage("low density", model, rs.Open(LENGTH, 0.1))
    coverage("high density", model, rs.Open(LENGTH, 1.0, 0.2))
    coverage("maximal current", model, rs.Open(LENGTH, 10.0))
    coverage("ring", model, rs.Ring(LENGTH, 22))
    coverage("slow codon", model, rs.Open(LENGTH, 1.0, None, {"omega_a": np.where(np.arange(LENGTH) == 200, 0.2, 25)}))
    for label, alpha, beta in (
        ("low density", "0.2", "0.8"),
        ("high density", "0.8", "0.2"),
        ("maximal current", "1", "2"),
    ):
        coverage(
            f"ℓ = 1, exact, {label}",
            plain,
            rs.Open(SHORT, float(alpha), float(beta)),
            exact_flux(Fraction(alpha), Fraction(beta)),
        )
    coverage("rods, exact, ring", rs.Model("tasep"), rs.Ring(LENGTH, 20), 20 / LENGTH * 60 / 79)
    coverage("rods, exact, ring of 3,000", rs.Model("tasep"), rs.Ring(3000, 220), 220 / 3000 * 360 / 579)


if __name__ == "__main__":
    main()
