"""Fitting through the true process, and checking a mean-field fit against it."""

from dataclasses import replace

import jax
import numpy as np

from ribosym.errors import ConvergenceError, InputError
from ribosym.fit.codon_fit import CodonFit
from ribosym.fit.codon_model import free_times
from ribosym.fit.data import Condition
from ribosym.fit.likelihood import Likelihood, Local
from ribosym.fit.search import minimise
from ribosym.model.lattice import Lattice, Open, Ring
from ribosym.model.scheme import Model
from ribosym.solve import ring_at, solve, sweep
from ribosym.stochastic.replicas import Simulation

_ROUNDS = 10
_CHECKED_ROWS = 6
_CHECKED_LENGTH = 1000


def _model_of(likelihood: Likelihood, point: np.ndarray, condition: Condition) -> Model:
    return Model(likelihood.model.scheme, likelihood.model.ell, likelihood.rates(point) | dict(condition.rates))


def relative_errors(likelihood: Likelihood, flux: np.ndarray) -> np.ndarray:
    """Return each row's standard error as a share of its flux."""
    rows = likelihood.terms.flux
    assert rows is not None
    return np.where(rows.relative, rows.sigma, rows.sigma / flux)


def approximation_warning(likelihood: Likelihood, point: np.ndarray, seed: int) -> tuple[str, ...]:
    """Simulate a few rows at the optimum, and warn if the mean field is further off than the data are uncertain."""
    flux = likelihood.flux(point)
    errors = relative_errors(likelihood, flux)
    crowding = np.argsort([condition.density or flux[k] for k, (_, _, condition) in enumerate(likelihood.rows)])
    chosen = crowding[np.unique(np.linspace(0, len(flux) - 1, _CHECKED_ROWS).round().astype(int))]
    cases: list[tuple[Model, Lattice]] = []
    for k in chosen:
        condition = likelihood.rows[k][2]
        length = min(condition.lattice.length if condition.lattice else 300, _CHECKED_LENGTH)
        count = int(np.clip(round(condition.density * length), 1, (length - 1) // likelihood.model.ell))
        lattice = (
            replace(condition.lattice, length=length) if isinstance(condition.lattice, Open) else Ring(length, count)
        )
        cases.append((_model_of(likelihood, point, condition), lattice))
    try:
        runs = sweep(cases, Simulation(seed=seed, precision=float(np.clip(errors.min() / 3, 1e-3, 1e-2))))
        biases = np.array([solve(*case).flux / run.flux - 1 for case, run in zip(cases, runs, strict=True)])
    except (InputError, ConvergenceError) as error:
        return (f"The mean field could not be checked by simulation: {error}.",)
    noise = np.array([(run.flux_stderr or 0) / run.flux for run in runs])
    excess = (np.abs(biases) - 2 * noise) / errors[chosen]
    if excess.max() <= 1:
        return ()
    worst = excess.argmax()
    return (
        f"Warning: at the fitted rates the mean-field flux is {biases[worst]:+.1%} off the simulated one, more than "
        "the data's "
        f"error of {errors[chosen][worst]:.2%}. The estimates are biased beyond their errors: fit with the method "
        "simulation.",
    )


def through_simulation(
    likelihood: Likelihood, best: Local, options: Simulation
) -> tuple[Likelihood, Local, np.ndarray]:
    """Return a likelihood with the simulated flux and slopes at its optimum, that optimum, and the runs' errors.

    Each round simulates every row with its elasticities and refits; the mean field only supplies the curvature.
    """
    lattices = []
    for data, row, condition in likelihood.rows:
        try:
            lattices.append(condition.lattice or Ring(*ring_at(condition.density, None)))
        except InputError as error:
            raise data.fault(row, error) from None
    if options.precision is None and options.time is None:
        typical = np.median(relative_errors(likelihood, likelihood.flux(best.point)))
        options = replace(options, precision=float(np.clip(typical / 3, 3e-4, 3e-3)))
    for _ in range(_ROUNDS):
        point = best.point
        cases = [
            (_model_of(likelihood, point, row[2]), lattice)
            for row, lattice in zip(likelihood.rows, lattices, strict=True)
        ]
        runs = sweep(cases, options, elasticities=True)
        flux, slopes = likelihood.flux(point), -likelihood.log_flux_slopes(point)
        for k, (run, (_, _, condition)) in enumerate(zip(runs, likelihood.rows, strict=True)):
            slopes[k] += [
                sum((run.elasticities or {})[name] for name in group if name not in condition.rates)
                for group in likelihood.groups
            ]
        simulated = np.array([run.flux for run in runs])
        noise = np.array([run.flux_stderr or 0.0 for run in runs]) / simulated
        corrected = likelihood.with_flux(offset=np.log(simulated / flux), slopes=slopes, anchor=point)
        corrected = with_noise(corrected, noise, simulated)
        best, converged = minimise(corrected, point)
        moved = np.minimum(np.abs(best.point - point), 1)
        # What the correction misses is of second order in the move.
        if converged and (np.abs(slopes) @ moved**2 < relative_errors(corrected, simulated) / 2).all():
            return corrected, best, noise
    raise ConvergenceError("the fit through simulation did not settle. Ask for more precision, or free fewer rates")


def with_noise(likelihood: Likelihood, noise: np.ndarray, flux: np.ndarray) -> Likelihood:
    """Add the simulation's relative errors to those of the data."""
    rows = likelihood.terms.flux
    assert rows is not None
    return likelihood.with_flux(sigma=np.hypot(rows.sigma, noise * np.where(rows.relative, 1, flux)))


def codon_bias(model: Model, fit: CodonFit) -> float:
    """Return how far the mean field typically distorts a codon's time, as a share, by simulating a few fitted genes.

    It is the part of the simulated profile's departure from the fitted one that goes along with the codon times.
    """
    by_density = np.argsort([prediction[1] for prediction in fit.predictions])
    chosen = by_density[np.unique(np.linspace(0, len(by_density) - 1, _CHECKED_ROWS).round().astype(int))].tolist()
    factors, termination = (
        np.append(fit.log_factors, 0.0),
        1 / fit.cycles.release_time if fit.cycles.release_time else None,
    )
    with jax.enable_x64(True):
        rates = np.asarray(fit.cycles.at(factors))
    log_times = np.log(np.asarray(free_times(fit.equations, fit.cycles, factors)[0]))
    cases = []
    for gene in chosen:
        kinds = fit.tracks[gene].kinds[: int(fit.tracks[gene].length)]
        site_rates = dict(zip(model.rates, rates[kinds].T, strict=True))
        cases.append((model, Open(len(kinds), np.exp(fit.log_initiations[gene]), termination, site_rates)))
    times, departures = [], []
    for gene, run in zip(chosen, sweep(cases, Simulation(precision=0.01)), strict=True):
        sites = np.flatnonzero(fit.tracks[gene].used)
        own = log_times[fit.tracks[gene].kinds[sites]]
        times.append(own - own.mean())
        departures.append(np.log(np.asarray(run.profile)[sites]) - fit.predictions[gene][0][sites])
    spread = np.concatenate(times)
    return float(abs(spread @ np.concatenate(departures)) / max(np.sqrt(len(spread) * spread @ spread), 1e-300))
