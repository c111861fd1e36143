"""Steady states by any method: the everyday calls, over the mean field and the true process."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ribosym import progress
from ribosym.errors import InputError, unknown
from ribosym.meanfield.steady import solve_open, solve_ring
from ribosym.model.checks import MAX_LENGTH, checked_count, checked_number
from ribosym.model.lattice import Lattice, Open, Ring, check_fits, moves
from ribosym.model.result import SteadyState
from ribosym.model.scheme import Model
from ribosym.runtime import in_threads
from ribosym.stochastic.exact import solve_exactly
from ribosym.stochastic.replicas import Simulation
from ribosym.stochastic.simulate import simulate

METHODS = ("mean-field", "simulation", "exact")
Method = str | Simulation
_USUAL_RINGS = range(300, 10_001)


def checked_method(method: Method) -> Method:
    """Return "mean-field", "exact" or a `Simulation`."""
    if not isinstance(method, Simulation) and method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    return Simulation() if method == "simulation" else method


def method_name(method: Method) -> str:
    """Return one of METHODS."""
    return "simulation" if isinstance(method, Simulation) else method


def _at_rest(model: Model, lattice: Lattice, method: Method) -> SteadyState:
    """Return an empty lattice or a full ring, where nothing moves and every method has the same answer."""
    density = lattice.ribosomes / lattice.length if isinstance(lattice, Ring) else 0.0
    notes: tuple[str, ...] = ()
    result = solve_ring(model, density, Ring(lattice.length, round(density * lattice.length)))
    if density and lattice.site_rates:
        notes = ("On a full ring the profile and occupancy depend on the start; these ignore the site rates.",)
    result = replace(result, lattice=lattice, method=method_name(method), notes=notes)
    if not isinstance(method, Simulation):
        return result
    errors = {"profile_stderr": np.zeros(lattice.length), "occupancy_stderr": dict.fromkeys(model.scheme.states, 0.0)}
    return replace(result, flux_stderr=0.0, density_stderr=0.0, **errors)  # type: ignore[arg-type]


def solve(
    model: Model,
    lattice: Lattice,
    method: Method = "mean-field",
    *,
    elasticities: bool = False,
    site_elasticities: bool = False,
    stream: int = 0,
    threads: int | None = None,
) -> SteadyState:
    """Return the steady state of a lattice. `stream` makes simulations that share a seed independent."""
    method = checked_method(method)
    check_fits(model, lattice)
    if not moves(model, lattice):
        if elasticities or site_elasticities:
            raise InputError("nothing moves on this lattice, so the flux is 0 and has no elasticities")
        return _at_rest(model, lattice, method)
    wanted = {"elasticities": elasticities, "site_elasticities": site_elasticities}
    if isinstance(method, Simulation):
        return simulate(model, lattice, method, stream=stream, threads=threads, **wanted)
    if method == "exact":
        return solve_exactly(model, lattice, **wanted)
    if isinstance(lattice, Open):
        return solve_open(model, lattice, **wanted)
    return solve_ring(model, lattice.ribosomes / lattice.length, lattice, elasticities=elasticities)


def ring_at(density: float, length: int | None) -> tuple[int, int]:
    """Return the length and number of ribosomes that give this density, to 0.1%."""
    lengths = _USUAL_RINGS if length is None else [checked_count("length", length, 1, MAX_LENGTH)]
    for sites in lengths:
        if abs(density * sites - round(density * sites)) <= 1e-3 * density * sites:
            return sites, round(density * sites)
    where = "any usual ring" if length is None else f"{length} sites"
    raise InputError(f"the density {density} is no whole number of ribosomes on {where}. Give length and ribosomes")


def ring(
    model: Model,
    *,
    density: float | None = None,
    length: int | None = None,
    ribosomes: int | None = None,
    site_rates: Mapping[str, Any] | None = None,
    method: Method = "mean-field",
    elasticities: bool = False,
) -> SteadyState:
    """Return the steady state of a ring, given its `density`, or its `length` and `ribosomes`.

    The mean field at a bare density is that of an infinite ring (Eq. 17); with a length it uses Eq. 13 as it stands.
    For the other methods a bare density gets the shortest ring of at least 300 sites that has it, to 0.1%.
    `method` is "mean-field", "exact", "simulation" or a `Simulation`.
    """
    if site_rates and length is None:
        length = np.size(next(iter(site_rates.values())))
    if density is not None and ribosomes is None:
        if checked_number("density", density) * model.ell > 1 + 1e-12:
            raise InputError(f"the density {density} is above 1/ell = {1 / model.ell:.6g}, at which the ring is full")
        if length is None and checked_method(method) == "mean-field":
            if elasticities and not 0 < density * model.ell < 1 - 1e-15:
                raise InputError("nothing moves on this lattice, so the flux is 0 and has no elasticities")
            return solve_ring(model, min(float(density), 1 / model.ell), None, elasticities=elasticities)
        length, ribosomes = ring_at(density, length)
    elif density is not None or length is None or ribosomes is None:
        raise InputError("a ring needs either a density, or a length and a number of ribosomes")
    return solve(model, Ring(length, ribosomes, site_rates or {}), method, elasticities=elasticities)


def open_lattice(
    model: Model,
    *,
    initiation: float,
    length: int | None = None,
    termination: float | None = None,
    site_rates: Mapping[str, Any] | None = None,
    method: Method = "mean-field",
    elasticities: bool = False,
    site_elasticities: bool = False,
) -> SteadyState:
    """Return the steady state of an mRNA of `length` codons. Rates are in 1/s; no `termination` means instant release.

    `site_rates` maps a rate's name to its value at each codon, and then gives the length too.
    `method` is "mean-field" (Eqs. 20–26), "exact", "simulation" or a `Simulation`.
    """
    if length is None:
        if not site_rates:
            raise InputError("an open lattice needs a length, or site rates")
        length = np.size(next(iter(site_rates.values())))
    lattice = Open(length, initiation, termination, site_rates or {})
    return solve(model, lattice, method, elasticities=elasticities, site_elasticities=site_elasticities)


def sweep(
    cases: Sequence[tuple[Model, Lattice]], method: Method = "mean-field", *, elasticities: bool = False
) -> list[SteadyState]:
    """Solve many (model, lattice) pairs as one job over all cores; those of one scheme and size share a compilation.

    Simulations of different cases are independent.
    """

    def run(index: int) -> SteadyState:
        return solve(*cases[index], method, elasticities=elasticities, stream=index, threads=1)

    results = []
    for result in in_threads(run, range(len(cases))):
        results.append(result)
        progress.report(f"{result.method} sweep", len(results), len(cases))
    return results
