"""The open mean field by Newton's method, differentiable by the implicit function theorem."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ribosym.meanfield import banded
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.shooting import first_guess

# Rounds of shooting, Newton iterations, and the longest step in ln u. The cheap first plan nearly always succeeds.
_PLANS = ((6, 20, 1.0), (14, 150, 1.0), (14, 300, 0.2))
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


def _alternated(equations: Equations, problem: Problem) -> tuple[Array, Array]:
    """Return a first guess where steps lead to several states: solve for given arrivals, update those, and repeat."""
    inner, sites = Equations(equations.cycle, equations.ell, known_arrivals=True), len(problem.rates)
    entering = equations.plain_arrivals(1)[0]

    def carried(odds: Array) -> Array:
        def onward(arriving: Array, site: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.stack(equations.at_site(*site, arriving)[1]), arriving

        return lax.scan(onward, entering, (problem.rates, odds))[1]

    def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
        given = problem._replace(arrivals=state[0])
        unknowns, mask, _ = _newton(inner, given)
        change = carried(inner.unpack(given, unknowns, mask > 0)[1]) - state[0]
        return state[0] + 0.7 * change, unknowns, mask, jnp.abs(change).max(), state[4] + 1

    start = carried(jnp.zeros(sites)), jnp.zeros(sites + 1), jnp.zeros(sites), jnp.array(1.0), 0
    arrivals, unknowns, mask, _, _ = lax.while_loop(lambda state: (state[3] > 1e-4) & (state[4] < 40), improve, start)
    return jnp.append(jnp.column_stack([arrivals, unknowns[:-1]]).ravel(), unknowns[-1]), mask > 0


def _attempt(equations: Equations, problem: Problem, plan: Array) -> tuple[Array, Array, Array, Array]:
    """Return the unknowns, the blockable sites, their response to errors of the size of rounding, and the error."""
    rounds, iterations, limit = plan[0].astype(int), plan[1], plan[2]
    start, blockable = _alternated(equations, problem) if equations.mixed else first_guess(equations, problem, rounds)
    # A ramp, because equal errors at two competing bottlenecks would cancel.
    rounding = 1e-16 * jnp.minimum(jnp.arange(len(start)) / (problem.length * equations.block), 1)

    def iterate(state: tuple[Any, ...]) -> tuple[Any, ...]:
        unknowns, _, _, count = state
        errors = equations.residual(problem, unknowns, blockable)
        factors = _factors(equations, problem, unknowns, blockable)
        step, noise = jax.vmap(partial(banded.solve, factors))(jnp.stack([-errors, rounding]))
        error = jnp.nan_to_num(jnp.abs(errors).max(), nan=jnp.inf)
        # The last step polishes, unless it is so long that it can only be amplified rounding.
        wanted = (error > _TOLERANCE) | (jnp.abs(step).max() < 1e-7)
        return unknowns + jnp.where(wanted, jnp.clip(step, -limit, limit), 0), noise, error, count + 1

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[2] > _TOLERANCE) & (state[2] < jnp.inf) & (state[3] < iterations)

    unknowns, noise, error, _ = lax.while_loop(unfinished, iterate, (start, start, jnp.array(1.0), 0))
    return unknowns, blockable, noise, error


def _newton(equations: Equations, problem: Problem) -> tuple[Array, Array, Array]:
    """Return the unknowns, the blockable sites, and how far errors of the size of rounding move the profile."""
    sites = len(problem.rates)
    blank = jnp.zeros(sites * equations.block + 1)
    unknowns, blockable, noise, _, _ = lax.while_loop(
        lambda state: (state[3] > _TOLERANCE) & (state[4] < len(_PLANS)),
        lambda state: (*_attempt(equations, problem, jnp.array(_PLANS)[state[4]]), state[4] + 1),
        (blank, jnp.zeros(sites, bool), blank, jnp.array(1.0), 0),
    )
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
