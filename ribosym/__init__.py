"""Ribosome traffic on mRNA: derive, verify, simulate exactly, and fit by gradient.

The names in `__all__` and in `ribosym.pure` are the public API. Each is imported when first used, so that
`import ribosym` loads neither JAX nor SymPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ribosym.version import __version__ as __version__

_MODULES = {
    "errors": ("ConvergenceError", "InputError"),
    "progress": ("show_progress",),
    "runtime": ("use_compilation_cache",),
    "model.cycle": ("Transition",),
    "model.scheme": ("Model", "Scheme", "load_scheme"),
    "model.lattice": ("Open", "Ring", "read_site_rates"),
    "model.result": ("SteadyState",),
    "symbolic.formula": ("Formula",),
    "symbolic.theory": ("Theory", "derive"),
    "meanfield.phases": ("Phase", "PhasePlane", "phase", "phase_plane"),
    "stochastic.replicas": ("Simulation",),
    "stochastic.trajectory": ("Trajectory", "trajectory"),
    "stochastic.turning": ("flux_maximum", "saturation_onset"),
    "solve": ("open_lattice", "ring", "sweep"),
    "genes.gene": ("Gene", "Skipped"),
    "genes.sequences": ("read_genes",),
    "genes.trna": ("TrnaSupply", "ecoli_trna", "read_trna"),
    "genes.analysis": ("GeneResult", "solve_gene"),
    "genes.batches": ("GeneJob", "solve_genes"),
    "genes.export": ("write_results",),
    "verify.claims": ("Claim", "load_claims"),
    "verify.verdicts": ("Verdict", "verify_claims", "verify_formula"),
    "verify.accuracy": ("Accuracy", "accuracy"),
    "fit.data": ("DwellData", "FluxData", "read_dwell", "read_flux"),
    "fit.rates": ("fit_rates",),
    "fit.result": ("Fit",),
    "fit.counts": ("GeneCounts", "read_counts"),
    "fit.profile": ("ProfileFit", "fit_profile"),
    "report.plotting": ("plot",),
    "report.paper": ("write_report",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if TYPE_CHECKING:
    from ribosym import pure as pure
    from ribosym.errors import ConvergenceError as ConvergenceError
    from ribosym.errors import InputError as InputError
    from ribosym.fit.counts import GeneCounts as GeneCounts
    from ribosym.fit.counts import read_counts as read_counts
    from ribosym.fit.data import DwellData as DwellData
    from ribosym.fit.data import FluxData as FluxData
    from ribosym.fit.data import read_dwell as read_dwell
    from ribosym.fit.data import read_flux as read_flux
    from ribosym.fit.profile import ProfileFit as ProfileFit
    from ribosym.fit.profile import fit_profile as fit_profile
    from ribosym.fit.rates import fit_rates as fit_rates
    from ribosym.fit.result import Fit as Fit
    from ribosym.genes.analysis import GeneResult as GeneResult
    from ribosym.genes.analysis import solve_gene as solve_gene
    from ribosym.genes.batches import GeneJob as GeneJob
    from ribosym.genes.batches import solve_genes as solve_genes
    from ribosym.genes.export import write_results as write_results
    from ribosym.genes.gene import Gene as Gene
    from ribosym.genes.gene import Skipped as Skipped
    from ribosym.genes.sequences import read_genes as read_genes
    from ribosym.genes.trna import TrnaSupply as TrnaSupply
    from ribosym.genes.trna import ecoli_trna as ecoli_trna
    from ribosym.genes.trna import read_trna as read_trna
    from ribosym.meanfield.phases import Phase as Phase
    from ribosym.meanfield.phases import PhasePlane as PhasePlane
    from ribosym.meanfield.phases import phase as phase
    from ribosym.meanfield.phases import phase_plane as phase_plane
    from ribosym.model.cycle import Transition as Transition
    from ribosym.model.lattice import Open as Open
    from ribosym.model.lattice import Ring as Ring
    from ribosym.model.lattice import read_site_rates as read_site_rates
    from ribosym.model.result import SteadyState as SteadyState
    from ribosym.model.scheme import Model as Model
    from ribosym.model.scheme import Scheme as Scheme
    from ribosym.model.scheme import load_scheme as load_scheme
    from ribosym.progress import show_progress as show_progress
    from ribosym.report.paper import write_report as write_report
    from ribosym.report.plotting import plot as plot
    from ribosym.runtime import use_compilation_cache as use_compilation_cache
    from ribosym.solve import open_lattice as open_lattice
    from ribosym.solve import ring as ring
    from ribosym.solve import sweep as sweep
    from ribosym.stochastic.replicas import Simulation as Simulation
    from ribosym.stochastic.trajectory import Trajectory as Trajectory
    from ribosym.stochastic.trajectory import trajectory as trajectory
    from ribosym.stochastic.turning import flux_maximum as flux_maximum
    from ribosym.stochastic.turning import saturation_onset as saturation_onset
    from ribosym.symbolic.formula import Formula as Formula
    from ribosym.symbolic.theory import Theory as Theory
    from ribosym.symbolic.theory import derive as derive
    from ribosym.verify.accuracy import Accuracy as Accuracy
    from ribosym.verify.accuracy import accuracy as accuracy
    from ribosym.verify.claims import Claim as Claim
    from ribosym.verify.claims import load_claims as load_claims
    from ribosym.verify.verdicts import Verdict as Verdict
    from ribosym.verify.verdicts import verify_claims as verify_claims
    from ribosym.verify.verdicts import verify_formula as verify_formula
else:
    __all__ = sorted([*_HOMES, "pure"])

    def __getattr__(name: str) -> Any:
        if name == "pure":
            return import_module("ribosym.pure")
        if name not in _HOMES:
            raise AttributeError(f"module 'ribosym' has no attribute {name!r}")
        return getattr(import_module(f"ribosym.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
