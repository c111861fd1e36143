"""The open mean field by Newton's method, differentiable by the implicit function theorem."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ribosym.meanfield import banded
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.shooting import first_guess

_MAX_ITERATIONS = 200
_MAX_STEP = 1.0  # in ln u
_TOLERANCE = 1e-13
_MAX_PROFILE_NOISE = 1e-7


class Solution(NamedTuple):
    """`states` holds the density in each state (first axis) at each site, and `free` the chance Q at each site.

    `solved` says that the equations hold to rounding, with coverage in [0, 1]. `determined` says also that rounding
    cannot move the profile; it can where two bottlenecks are exactly as tight and a queue may end anywhere between.
    """

    flux: Array
    states: Array
    free: Array
    solved: Array
    determined: Array


def _factors(equations: Equations, problem: Problem, unknowns: Array, blockable: Array) -> banded.Factors:
    return banded.factorise(*equations.jacobian(problem, unknowns, blockable), equations.lower)


def _states(equations: Equations, problem: Problem, unknowns: Array, blockable: Array) -> Array:
    flux, odds, arrivals = equations.unpack(problem, unknowns, blockable)
    return flux * equations.state_times(problem, odds, arrivals)


def _newton(equations: Equations, problem: Problem) -> tuple[Array, Array, Array]:
    """Return the unknowns, the blockable sites, and how far errors of the size of rounding move the profile."""
    start, blockable = first_guess(equations, problem)
    # A ramp, because equal errors at two competing bottlenecks would cancel.
    rounding = 1e-16 * jnp.minimum(jnp.arange(len(start)) / (problem.length * equations.block), 1)

    def iterate(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        unknowns, _, _, count = state
        errors = equations.residual(problem, unknowns, blockable)
        factors = _factors(equations, problem, unknowns, blockable)
        step, noise = jax.vmap(partial(banded.solve, factors))(jnp.stack([-errors, rounding]))
        error = jnp.abs(errors).max()
        # The last step polishes, unless it is so long that it can only be amplified rounding.
        wanted = (error > _TOLERANCE) | (jnp.abs(step).max() < 1e-7)
        return unknowns + jnp.where(wanted, jnp.clip(step, -_MAX_STEP, _MAX_STEP), 0), noise, error, count + 1

    def unfinished(state: tuple[Array, Array, Array, Array]) -> Array:
        return (state[2] > _TOLERANCE) & (state[3] < _MAX_ITERATIONS)

    unknowns, noise, _, _ = lax.while_loop(unfinished, iterate, (start, start, jnp.array(1.0), jnp.array(0)))
    moved = jax.jvp(lambda values: _states(equations, problem, values, blockable).sum(0), (unknowns,), (noise,))[1]
    return unknowns, blockable.astype(float), jnp.abs(moved).max()


_root = jax.custom_jvp(_newton, nondiff_argnums=(0,))


@_root.defjvp
def _root_jvp(equations: Equations, primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[tuple, tuple]:
    unknowns, mask, noise = found = _root(equations, *primals)
    push = jax.jvp(lambda problem: equations.residual(problem, unknowns, mask > 0), primals, tangents)[1]
    moved = -banded.solve(_factors(equations, primals[0], unknowns, mask > 0), push)
    return found, (moved, jnp.zeros_like(mask), jnp.zeros_like(noise))


def solve(equations: Equations, problem: Problem) -> Solution:
    """Solve Eqs. 20–26 in O(L) time and memory. It needs float64, and the caller must check the flags."""
    unknowns, mask, noise = _root(equations, problem)
    flux, odds, _ = equations.unpack(problem, unknowns, mask > 0)
    states = _states(equations, problem, unknowns, mask > 0)
    # Holes are positive by construction, so small errors also bound the coverage by 1.
    error = jnp.abs(equations.residual(problem, unknowns, mask > 0)).max()
    solved = (error < 10 * _TOLERANCE) & (states.min() > -_TOLERANCE)
    return Solution(flux, states, 1 / (1 + odds), solved, solved & (noise < _MAX_PROFILE_NOISE))


def padded_length(length: int) -> int:
    """Round up to one of a few sizes, because each new shape is compiled anew."""
    return max(128, 1 << (length - 1).bit_length())
