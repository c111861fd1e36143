"""The computations behind the paper's figures."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import brentq

from ribosym import progress, pure
from ribosym.genes.gene import Gene
from ribosym.genes.sequences import SHIPPED, read_genes
from ribosym.genes.trna import ecoli_trna
from ribosym.meanfield.phases import Phase, PhasePlane, phase, phase_plane
from ribosym.model.lattice import Lattice, Open, Ring
from ribosym.model.result import SteadyState
from ribosym.model.scheme import Model
from ribosym.report.style import PER_SECOND, rate_label
from ribosym.solve import solve, sweep
from ribosym.stochastic.replicas import Simulation
from ribosym.stochastic.trajectory import Trajectory, trajectory
from ribosym.stochastic.turning import SATURATED, Landmark, flux_maximum, saturation_onset

LENGTH = 300
FIXED_INITIATION = 0.3
UNIFORM = f"uniform, {LENGTH} codons"
PROFILE_INITIATIONS, PROFILE_HYDROLYSES = (0.03, 0.1, 0.3, 3.0), (1.0, 3.0, 10.0, 100.0)


class Curve(NamedTuple):
    """The mean-field flux along `line`, and simulations at `points` with the mean field's flux there."""

    name: str
    label: str
    line: np.ndarray
    theory: np.ndarray
    points: np.ndarray
    predicted: np.ndarray
    runs: list[SteadyState]

    @property
    def flux(self) -> np.ndarray:
        """The simulated fluxes."""
        return np.array([run.flux for run in self.runs])

    @property
    def stderr(self) -> np.ndarray:
        """Their standard errors."""
        return np.array([run.flux_stderr for run in self.runs])

    @property
    def error(self) -> np.ndarray:
        """The mean field's relative error."""
        return self.predicted / self.flux - 1

    def at(self, point: float) -> int:
        """Return the index of the simulation nearest to a point."""
        return int(np.abs(self.points - point).argmin())


@dataclass(frozen=True)
class Experiments:
    """Everything that the report draws or quotes. `flux_curves` and `planes` are keyed by the figure's file name."""

    model: Model
    options: Simulation
    critical: Phase
    flux_curves: dict[str, list[Curve]]
    single_site: Curve
    planes: dict[str, PhasePlane]
    maxima: dict[int, Landmark]
    onsets: dict[float, Landmark]
    mean_field_onset: float
    traffic: Trajectory


def gene_lattice(model: Model, name: str, initiation: float, normalise: str = "max") -> Open:
    """Return the lattice of crr or cysK, or else the uniform one."""
    if name not in SHIPPED:
        return Open(LENGTH, initiation)
    (gene,) = read_genes(name)
    assert isinstance(gene, Gene)
    return Open(len(gene.codons), initiation, None, ecoli_trna(normalise=normalise).site_rates(model, gene))


def with_hydrolysis(model: Model, rate: float) -> Model:
    """Return the model with ω_h1 = ω_h2 = `rate`."""
    return Model(model.scheme, model.ell, {"omega_h1": rate, "omega_h2": rate})


def _ring_curve(model: Model, name: str, label: str, options: Simulation, full: bool) -> Curve:
    most = (LENGTH - 1) // model.ell
    counts = np.unique(np.append(np.linspace(0, most, 25 if full else 13)[1:].round(), most - 1)).astype(int)
    line, points = np.linspace(0, 1 / model.ell, 300), counts / LENGTH
    with jax.enable_x64(True):
        theory, predicted = (np.asarray(pure.ring_flux(model, densities)) for densities in (line, points))
    return Curve(
        name, label, line, theory, points, predicted, sweep([(model, Ring(LENGTH, int(n))) for n in counts], options)
    )


def _ring_figures(model: Model, options: Simulation, full: bool) -> dict[str, list[Curve]]:
    def varied(name: str, value: float) -> tuple[Model, str, str]:
        return Model(rates={name: value}), f"{name} = {value:g}", f"{rate_label(name)} = {value:g} {PER_SECOND[1:-1]}"

    plans = {
        "fig4": [(Model(ell=ell), f"ell = {ell}", rf"$\ell$ = {ell}") for ell in (3, 12)],
        "fig5": [varied("omega_h1", 100), varied("omega_h2", 100)],
    } | {
        figure: [varied(name, model.rates[name] * factor) for factor in (0.1, 1, 10)]
        for figure, name in (("fig6", "omega_a"), ("fig7", "omega_g"), ("fig8", "k_2"))
    }
    return {figure: [_ring_curve(*plan, options, full) for plan in curves] for figure, curves in plans.items()}


def _open_curve(model: Model, gene: str, over: str, points: np.ndarray, options: Simulation) -> Curve:
    def case(value: float) -> tuple[Model, Lattice]:
        if over == "initiation":
            return model, gene_lattice(model, gene, value)
        return with_hydrolysis(model, value), gene_lattice(model, gene, FIXED_INITIATION)

    line = np.geomspace(points.min(), points.max(), 70)
    theory, predicted = (
        np.array([found.flux for found in sweep([case(v) for v in values])]) for values in (line, points)
    )
    return Curve(gene, gene, line, theory, points, predicted, sweep([case(value) for value in points], options))


def run_experiments(*, full: bool, seed: int) -> Experiments:
    """Solve and simulate all that the report needs. `full` has five times the precision, and more points."""
    model, options = Model(), Simulation(seed=seed, precision=2e-4 if full else 1e-3)
    stages = iter(range(7))

    def stage(task: str) -> None:
        progress.report(task, next(stages), 7)

    stage("rings, Figs. 4–8")
    with progress.listening(None):
        curves, single_site = (
            _ring_figures(model, options, full),
            _ring_curve(Model(ell=1), "ell = 1", "", options, full),
        )
        critical = phase(model)
    stage("open lattices with crr and cysK, Fig. 9")
    initiations = np.array([0.01, 0.02, 0.05, 0.2, critical.critical_initiation, 1, 2, 5, 10, *PROFILE_INITIATIONS])
    hydrolyses = np.array([0.3, 0.5, 2, 5, 20, 50, *PROFILE_HYDROLYSES])
    with progress.listening(None):
        for figure, over, points in (("fig9a", "initiation", initiations), ("fig9b", "omega_h", hydrolyses)):
            curves[figure] = [_open_curve(model, gene, over, np.sort(points), options) for gene in (UNIFORM, *SHIPPED)]
    stage("phase planes, Figs. 11–12")
    with progress.listening(None):
        planes = {
            "fig11": phase_plane(model, "alpha", "P_omega_a", x_range=(0.03, 10), y_range=(0.25, 250)),
            "fig12": phase_plane(
                model, "P_omega_h", "P_omega_a", initiation=FIXED_INITIATION, x_range=(0.3, 100), y_range=(0.25, 250)
            ),
            "three-phases": phase_plane(model, "initiation", "termination", x_range=(0.05, 10), y_range=(0.05, 10)),
        }
    stage("true flux maxima, by simulated gradients")
    slopes = replace(options, precision=1e-3 if full else 2e-3)
    with progress.listening(None):
        maxima = {ell: flux_maximum(Model(ell=ell), LENGTH, slopes) for ell in (3, 12)}
    stage("true onset of saturation, by simulated gradients")

    def excess_elasticity(initiation: float) -> float:
        return (solve(model, Open(LENGTH, initiation), elasticities=True).elasticities or {})["initiation"] - SATURATED

    with progress.listening(None):
        rates = (0.8, 2.5, 8.0, 25.0, 80.0) if full else (2.5, 25.0)
        onsets = {rate: saturation_onset(Model(rates={"omega_a": rate}), LENGTH, slopes) for rate in rates}
        mean_field_onset = brentq(excess_elasticity, 0.1, 10)
    stage("ribosomes in space and time")
    with progress.listening(None):
        traffic = trajectory(model, gene_lattice(model, "cysK", 1.0), 3000, seed=seed)
    stage("verdicts and findings")
    return Experiments(model, options, critical, curves, single_site, planes, maxima, onsets, mean_field_onset, traffic)
