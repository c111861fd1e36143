"""Fits: how often their intervals hold the truth, and gradients beside derivative-free SciPy on the same loss."""

import contextlib

import numpy as np
from scipy.optimize import minimize
from timing import timed

import ribosym as rs
from ribosym.fit import codon_model, likelihood, search
from ribosym.fit.codon_fit import CodonFit
from ribosym.meanfield.equations import Equations
from ribosym.runtime import compiled

TRUTH, SETS = rs.Model(), 200
DENSITIES = np.linspace(0.005, 0.08, 16)
FLUX = np.array([rs.ring(TRUTH, density=density).flux for density in DENSITIES])


def noisy_flux(rng: np.random.Generator, with_stderr: bool) -> rs.FluxData:
    return rs.FluxData(
        FLUX * rng.normal(1, 0.01, len(FLUX)), {"density": DENSITIES}, 0.01 * FLUX if with_stderr else None
    )


def dwell_times(rng: np.random.Generator, count: int) -> np.ndarray:
    """Walk the five-state cycle: each rejected tRNA repeats the first two stays."""
    rates = TRUTH.rates
    leaving = rates["omega_h1"] + rates["omega_p"]
    tries = rng.geometric(rates["omega_h1"] / leaving, count)
    later = sum(rng.exponential(1 / rates[name], count) for name in ("k_2", "omega_g", "omega_h2"))
    return rng.gamma(tries, 1 / rates["omega_a"]) + rng.gamma(tries, 1 / leaving) + later


def coverage() -> None:
    start = rs.Model(rates={"k_2": 1.0})
    for label, free, data in (
        ("flux with stderr", ["k_2", "omega_h2"], lambda rng: noisy_flux(rng, True)),
        ("flux without stderr", ["k_2", "omega_h2"], lambda rng: noisy_flux(rng, False)),
        ("2,000 dwells", ["k_2"], lambda rng: rs.DwellData(dwell_times(rng, 2000))),
        ("dwells over 0.3 s", ["k_2"], lambda rng: rs.DwellData((t := dwell_times(rng, 3000))[t > 0.3][:2000], 0.3)),
    ):
        fits = [rs.fit_rates(start, data(np.random.default_rng(seed)), free, check=False) for seed in range(SETS)]
        shares = {
            name: np.mean(
                [f.estimates[name].interval[0] <= TRUTH.rates[name] <= f.estimates[name].interval[1] for f in fits]
            )
            for name in free
        }
        print(f"{label}: " + ", ".join(f"{name} {share:.1%}" for name, share in shares.items()), flush=True)


class Reached(Exception):
    """The derivative-free search is as good as the gradient fit, or out of time."""


def race(label: str, loss, start: np.ndarray, target: float, ours: float, limit: float) -> None:
    """Give each SciPy method `limit` times our CPU time to come within 0.5 of our loss, which is one standard error."""
    for method in ("Nelder-Mead", "Powell"):
        losses, spent = [], [0.0]

        def counted(point: np.ndarray, losses=losses, spent=spent) -> float:
            run = timed(loss, point)
            losses.append(run.result)
            spent[0] += run.cpu
            if run.result < target + 0.5 or spent[0] > limit * ours:
                raise Reached
            return run.result - target  # SciPy's stopping rules are relative to the value

        with contextlib.suppress(Reached):
            simplex = {"initial_simplex": np.vstack([start, start + 0.3 * np.eye(len(start))]), "adaptive": True}
            minimize(
                counted, start, method=method, options={"maxfev": 10**6} | (simplex if method == "Nelder-Mead" else {})
            )
        outcome = "reached it" if min(losses) < target + 0.5 else f"was still {min(losses) - target:.0f} above it"
        print(
            f"{label}: gradient {ours:.3g} CPU-s; {method} {outcome} after {len(losses)} evaluations, "
            f"{spent[0] / ours:.1f} × the time",
            flush=True,
        )


def three_parameters() -> None:
    binding = np.tile([2.0, 25.0], 8)
    flux = np.array(
        [rs.ring(rs.Model(rates={"omega_a": a}), density=rho).flux for a, rho in zip(binding, DENSITIES, strict=True)]
    )
    rng = np.random.default_rng(0)
    data = [
        rs.FluxData(flux * rng.normal(1, 0.01, 16), {"density": DENSITIES, "omega_a": binding}, 0.01 * flux),
        rs.DwellData(dwell_times(rng, 5000)),
    ]
    problem = likelihood.likelihood_of(
        rs.Model(rates={"k_2": 1, "omega_h2": 30, "omega_g": 10}), data, ["k_2", "omega_h2", "omega_g"]
    )
    loss, start = compiled(likelihood.loss, ("shape",)), problem.terms.centre
    first = timed(search.minimise, problem, start)
    loss(problem.shape, problem.terms, start)
    ours = timed(search.minimise, problem, start)
    print(f"3 parameters: first call {first.wall:.1f} s")
    race(
        "3 parameters",
        lambda point: float(loss(problem.shape, problem.terms, point)),
        start,
        ours.result[0].loss,
        ours.cpu,
        100,
    )


def sixty_one_parameters() -> None:
    """Codon times from eight genes, with their initiation rates and the dispersion held at the truth."""
    rng, trna, tracks = np.random.default_rng(0), rs.ecoli_trna(), []
    sense = sorted(trna.supply)
    for _ in range(8):
        (gene,) = rs.read_genes(f"ATG{''.join(rng.choice(sense, 398))}TAA")
        profile = rs.solve_gene(TRUTH, gene, initiation=0.08).state.profile
        tracks.append(codon_model.track_of(gene, rng.negative_binomial(20, 20 / (20 + 2000 * profile)) * 1.0, None))

    def fitted() -> CodonFit:
        fit = CodonFit(Equations(TRUTH.scheme.cycle, 12), codon_model.cycles_of(TRUTH, 0.0), tracks)
        fit.size, fit.log_initiations = 20.0, np.full(8, np.log(0.08))
        fit.predictions = fit.predict(fit.log_factors, fit.log_initiations)
        fit.descend(with_initiation=False, settled=0.02)
        return fit

    first, ours = timed(fitted), timed(fitted)
    fit, columns = ours.result, [codon_model.CODONS.index(codon) for codon in sense]

    def loss(point: np.ndarray) -> float:
        factors = fit.log_factors.copy()
        factors[columns] = point
        return fit.loss(factors, fit.predict(factors, fit.log_initiations))

    print(f"61 parameters: first call {first.wall:.1f} s")
    race("61 parameters", loss, np.zeros(61), fit.loss(fit.log_factors, fit.predictions), ours.cpu, 60)


if __name__ == "__main__":
    coverage()
    three_parameters()
    sixty_one_parameters()
