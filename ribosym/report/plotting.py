"""One call that draws any result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ribosym.errors import InputError
from ribosym.fit.profile import ProfileFit
from ribosym.fit.result import Fit
from ribosym.genes.analysis import GeneResult
from ribosym.meanfield.phases import PhasePlane
from ribosym.model.result import SteadyState
from ribosym.model.scheme import Model, Scheme
from ribosym.report import data_figures, lattice_figures
from ribosym.report.diagram import draw_scheme
from ribosym.report.style import save, styled
from ribosym.stochastic.trajectory import Trajectory
from ribosym.verify.accuracy import Accuracy

_DRAWERS: dict[type, Callable[[Any], Figure]] = {
    Scheme: draw_scheme,
    Model: lambda model: draw_scheme(model.scheme),
    SteadyState: lattice_figures.draw_state,
    Trajectory: lattice_figures.draw_traffic,
    PhasePlane: lattice_figures.draw_plane,
    GeneResult: lattice_figures.draw_gene,
    list: lattice_figures.draw_genes,
    Accuracy: data_figures.draw_accuracy,
    Fit: data_figures.draw_fit,
    ProfileFit: data_figures.draw_profile_fit,
}


def plot(result: object, path: str | Path | None = None) -> Figure:
    """Return a Matplotlib figure of a result, a scheme or a list of genes' rows, and save it if `path` is given."""
    if isinstance(result, list):
        result = [row for row in result if isinstance(row, dict) and "flux" in row] or None
    if type(result) not in _DRAWERS:
        raise InputError(
            f"there is no figure of this; plot takes one of {', '.join(kind.__name__ for kind in _DRAWERS)}"
        )
    with styled():
        figure = _DRAWERS[type(result)](result)
    if path is not None:
        save(figure, path)
    return figure
