"""A starting point for Newton's method, by shooting from the exit.

For a trial flux, each site's density follows from the ℓ sites after it, and rises with the flux. So the true flux is
the largest that leaves holes everywhere, and a bracketing search cannot miss it. The profile is another matter:
behind a bottleneck rounding errors grow exponentially. It is kept as far as both ends of the bracket agree.
"""

import jax.numpy as jnp
from jax import Array, lax

from ribosym.meanfield.equations import Equations, Problem
from ribosym.symbolic.bridge import closures

_TRIALS = 8
_ROUNDS = 19  # 9¹⁹ narrows any bracket to rounding
_TRUSTED_GAP = 1e-3


def _shoot(equations: Equations, problem: Problem, arrivals: Array, flux: Array) -> tuple[Array, Array, Array]:
    """Return, for each trial flux, the odds and the holes at each site, and whether the entrance can supply it."""
    sites = len(arrivals)
    free_times = equations.state_times(problem, jnp.zeros(sites), arrivals).sum(0)

    def visit(window: Array, site: tuple[Array, Array, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        rates, arriving, free_time, inner = site
        holes = 1 - window.sum(0)
        odds = closures().blocked_odds(jnp.maximum(holes, 1e-30), window[-1])
        time = jnp.where(inner, sum(equations.at_site(rates, odds, arriving)[0]), free_time)
        return jnp.concatenate([jnp.minimum(flux * time, 2.0)[None], window[:-1]]), (odds, holes)

    inputs = problem.rates, arrivals, free_times, jnp.arange(sites) < problem.length - 1
    window, (odds, holes) = lax.scan(visit, jnp.zeros((equations.ell, len(flux))), inputs, reverse=True)
    return odds, holes, (holes.min(0) > 0) & (flux / problem.initiation + window.sum(0) < 1)


def largest_flux(equations: Equations, problem: Problem, arrivals: Array) -> tuple[Array, Array]:
    """Return the steady flux for these arrivals, and odds that are right downstream of the bottleneck."""
    sites, ell = len(arrivals), equations.ell
    free_times = equations.state_times(problem, jnp.zeros(sites), arrivals).sum(0)
    slowest = jnp.maximum(free_times.max(), 1 / problem.initiation)
    fractions = jnp.linspace(0, 1, _TRIALS + 2)

    def narrow(_: Array, bracket: Array) -> Array:
        trials = (bracket[0] + (bracket[1] - bracket[0]) * fractions).at[-1].set(bracket[1])
        passed = jnp.cumprod(_shoot(equations, problem, arrivals, trials[1:-1])[2]).sum()
        return lax.dynamic_slice(trials, (passed,), (2,))

    bracket = lax.fori_loop(0, _ROUNDS, narrow, jnp.array([0.0, 1.0]) / slowest)
    odds, holes, _ = _shoot(equations, problem, arrivals, bracket * jnp.array([1 - 1e-15, 1 + 1e-15]))
    site = jnp.arange(sites)
    doubtful = ~(jnp.abs(holes[:, 0] - holes[:, 1]) < _TRUSTED_GAP * holes[:, 0])
    trusted = jnp.where(doubtful, site + 1, 0).max()
    # Upstream lies a queue, which repeats every ℓ sites. The last ℓ sites have no odds to repeat, only densities.
    source = jnp.where(site < trusted, trusted + (site - trusted) % ell, site)
    fewest_holes = jnp.where((site >= trusted) & (site < trusted + ell), holes[:, 0], 1).min()
    from_density = closures().blocked_odds(fewest_holes, bracket[0] * free_times[source])
    return bracket[0], jnp.where((site < trusted) & (odds[source, 0] == 0), from_density, odds[source, 0])


def first_guess(equations: Equations, problem: Problem) -> tuple[Array, Array]:
    """Return unknowns near the solution, and the sites that can be blocked."""
    sites = len(problem.rates)
    arrivals = equations.plain_arrivals(sites)
    if equations.mixed:

        def carry_on(arriving: Array, site: tuple[Array, Array]) -> tuple[Array, Array]:
            return jnp.stack(equations.at_site(*site, arriving)[1]), arriving

        def refine(_: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            carried = lax.scan(carry_on, arrivals[0], (problem.rates, state[1]))[1]
            return *largest_flux(equations, problem, carried), carried

        flux, odds, arrivals = lax.fori_loop(0, 12, refine, (jnp.zeros(()), jnp.zeros(sites), arrivals))
    else:
        flux, odds = largest_flux(equations, problem, arrivals)
    blockable = equations.blockable(problem, arrivals)
    log_odds = jnp.where(blockable, jnp.log(jnp.maximum(odds, 1e-100)), 0.0)
    blocks = jnp.column_stack([arrivals, log_odds]) if equations.mixed else log_odds
    return jnp.append(blocks.ravel(), jnp.log(flux)), blockable
