"""The steady state of a lattice, by whichever method it was found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ribosym.errors import ConvergenceError
from ribosym.model import tex
from ribosym.model.frozen import FrozenMap, frozen_array, set_fields
from ribosym.model.lattice import Lattice
from ribosym.model.scheme import Model


def with_error(value: float, stderr: float | None, sign: str = "±") -> str:
    """Write a value to the precision that two digits of its standard error allow."""
    if not stderr:
        return f"{value:.8g}"
    decimals = max(0, 1 - math.floor(math.log10(stderr)))
    return f"{value:.{decimals}f} {sign} {stderr:.{decimals}f}"


def plain(value: Any) -> Any:
    """Return arrays and mappings as the lists and dicts of JSON."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SteadyState:
    """Flux in ribosomes per second past a codon, and densities in ribosomes per codon.

    `profile[i]` is the density at site i + 1, `blocked[i]` the share of a ribosome's time there that it spends
    ready to step but blocked, and `occupancy` the density in each state. `elasticities` holds d ln J / d ln rate,
    `site_elasticities` the same for a rate at one site, and `profile_derivatives` d profile / d ln rate.
    A field is None where the method has none or it was not asked for; only a simulation has standard errors.
    """

    model: Model
    lattice: Lattice | None
    method: str
    flux: float
    density: float
    occupancy: Mapping[str, float]
    profile: np.ndarray | None = None
    blocked: np.ndarray | None = None
    elasticities: Mapping[str, float] | None = None
    site_elasticities: Mapping[str, np.ndarray] | None = None
    profile_derivatives: Mapping[str, np.ndarray] | None = None
    flux_stderr: float | None = None
    density_stderr: float | None = None
    occupancy_stderr: Mapping[str, float] | None = None
    profile_stderr: np.ndarray | None = None
    elasticities_stderr: Mapping[str, float] | None = None
    site_elasticities_stderr: Mapping[str, np.ndarray] | None = None
    profile_derivatives_stderr: Mapping[str, np.ndarray] | None = None
    run: Mapping[str, Any] | None = None
    status: str = "converged"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        def checked(name: str, value: Any) -> Any:
            if isinstance(value, Mapping):
                return FrozenMap({key: checked(name, item) for key, item in value.items()})
            if not np.isfinite(value).all():
                raise ConvergenceError(f"the {self.method} method gave no finite {name} for these rates")
            return frozen_array(value) if np.ndim(value) else float(value)

        for entry in fields(self):
            value = getattr(self, entry.name)
            if value is not None and entry.name not in ("model", "lattice", "method", "run", "status", "notes"):
                set_fields(self, **{entry.name: checked(entry.name, value)})

    @property
    def coverage(self) -> float:
        """The share of codons under a ribosome: ℓ times the density."""
        return self.model.ell * self.density

    def to_dict(self) -> dict[str, Any]:
        """Return the numbers as the plain data that `--json` prints."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)[2:]}
        return plain({name: value for name, value in values.items() if value is not None} | {"coverage": self.coverage})

    def latex(self) -> str:
        """Return the flux and the density as LaTeX for math mode."""

        def typeset(value: float, stderr: float | None) -> str:
            return "(" + with_error(value, stderr, r"\pm") + ")" if stderr else tex.number(value, 6)

        flux, density = typeset(self.flux, self.flux_stderr), typeset(self.density, self.density_stderr)
        return rf"J = {flux}\,\mathrm{{s}}^{{-1}}, \quad \rho = {density}"

    def _repr_latex_(self) -> str:
        return f"${self.latex()}$"

    def __repr__(self) -> str:
        flux, density = with_error(self.flux, self.flux_stderr), with_error(self.density, self.density_stderr)
        return f"SteadyState({self.method}: flux {flux} /s, density {density} per codon)"
