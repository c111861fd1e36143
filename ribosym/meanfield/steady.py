"""The mean field as checked results."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ribosym.errors import ConvergenceError, InputError
from ribosym.meanfield import ring
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.open import Solution, padded_length, solve
from ribosym.model.cycle import Cycle
from ribosym.model.lattice import Open, Ring, parameter_names, rate_table
from ribosym.model.result import SteadyState
from ribosym.model.scheme import Model
from ribosym.runtime import compiled


@partial(compiled, static=("cycle",))
def _ring(cycle: Cycle, rates: Any, free: Any) -> tuple[Any, Any]:
    def log_speed(log_factors: Any) -> Any:
        return jnp.log(ring.speed(cycle, rates * jnp.exp(log_factors), free))

    return ring.state_times(cycle, rates, free), jax.grad(log_speed)(0 * rates)


def solve_ring(model: Model, density: float, lattice: Ring | None, *, elasticities: bool = False) -> SteadyState:
    """Return the mean field at this density: on `lattice` with the finite-L form of Q, or else for L → ∞."""
    if lattice and lattice.site_rates:
        raise InputError(
            "the mean field of a ring needs the same rates at every site. Use simulation or the exact method"
        )
    cycle = model.scheme.cycle
    with jax.enable_x64(True):
        free = max(float(ring.free_chance(density, float(model.ell), lattice and float(lattice.length))), 0.0)
    if density * model.ell > 1 - 1e-15:
        free = 0.0
    times, slopes = jax.device_get(_ring(cycle, np.array(list(model.rates.values())), free))
    shares = times / times.sum()
    waiting = sum(shares[cycle.states.index(state)] for state in cycle.waiting_states)
    return SteadyState(
        model=model,
        lattice=lattice,
        method="mean-field",
        flux=density / times.sum() if free else 0.0,
        density=density,
        occupancy=dict(zip(cycle.states, density * shares, strict=True)),
        profile=np.full(lattice.length, density) if lattice else None,
        blocked=np.full(lattice.length, waiting * (1 - free) * (density > 0)) if lattice else None,
        elasticities=dict(zip(model.rates, slopes, strict=True)) if elasticities else None,
    )


def problem_of(model: Model, lattice: Open) -> Problem:
    """Return the lattice as padded arrays."""
    rates = np.pad(rate_table(model, lattice), ((0, padded_length(lattice.length) - lattice.length), (0, 0)), "edge")
    return Problem(rates, float(lattice.length), lattice.initiation, lattice.release_time)


@partial(compiled, static=("equations", "slopes"))
def _open(equations: Equations, problem: Problem, slopes: bool) -> tuple[Problem | None, Solution]:
    def log_flux(problem: Problem) -> tuple[Any, Solution]:
        solution = solve(equations, problem)
        return jnp.log(solution.flux), solution

    return jax.grad(log_flux, has_aux=True)(problem) if slopes else (None, solve(equations, problem))


def solve_open(
    model: Model, lattice: Open, *, elasticities: bool = False, site_elasticities: bool = False
) -> SteadyState:
    """Solve the open equations for a positive initiation rate, or raise ConvergenceError."""
    cycle, length, problem = model.scheme.cycle, lattice.length, problem_of(model, lattice)
    slopes, solution = jax.device_get(_open(Equations(cycle, model.ell), problem, elasticities or site_elasticities))
    if not solution.determined:
        raise ConvergenceError(
            "the open equations did not converge to one profile. This happens mostly when two bottlenecks (the "
            "entrance, the exit or slow codons) are equally tight, so that a queue may end anywhere between them. "
            "Change one rate slightly, or use simulation"
        )
    states = np.maximum(solution.states[:, :length], 0)
    profile = states.sum(0)
    waiting = sum(states[cycle.states.index(state)] for state in cycle.waiting_states)
    totals = by_site = None
    if slopes is not None:
        local = (slopes.rates * problem.rates)[:length].T
        ends = slopes.initiation * problem.initiation, -slopes.release_time * problem.release_time
        totals = dict(zip(parameter_names(model, lattice), (*local.sum(1), *ends), strict=False))
        by_site = dict(zip(model.rates, local, strict=True))
    return SteadyState(
        model=model,
        lattice=lattice,
        method="mean-field",
        flux=solution.flux,
        density=profile.mean(),
        profile=profile,
        occupancy=dict(zip(cycle.states, states.mean(1), strict=True)),
        blocked=waiting * (1 - solution.free[:length]) / np.maximum(profile, 1e-300),
        elasticities=totals if elasticities else None,
        site_elasticities=by_site if site_elasticities else None,
    )
