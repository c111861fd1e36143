"""A starting point for Newton's method, by shooting from the exit.

For a trial flux, each site's density follows from the ℓ sites after it, and rises with the flux. So the true flux is
the largest that leaves holes everywhere, and a bracketing search cannot miss it. The profile is another matter:
behind a bottleneck rounding errors grow exponentially. It is kept as far as both ends of the bracket agree.
"""

import jax.numpy as jnp
from jax import Array, lax

from ribosym.meanfield.equations import Equations, Problem
from ribosym.symbolic.bridge import closures

_TRIALS = 16
_TRUSTED_GAP = 1e-3


def largest_flux(equations: Equations, problem: Problem, arrivals: Array, rounds: Array) -> tuple[Array, Array]:
    """Return the steady flux for these arrivals, and odds that are right downstream of the bottleneck.

    Each round narrows the bracket 17-fold, so 14 rounds reach rounding.
    """
    sites, ell, last = len(arrivals), equations.ell, problem.length.astype(int) - 1
    free_times = equations.state_times(problem, jnp.zeros(sites), arrivals).sum(0)
    fractions = jnp.linspace(0, 1, _TRIALS + 2)

    def at_exit(flux: Array) -> Array:
        return jnp.zeros((ell, len(flux))).at[0].set(flux * free_times[last])

    def upstream(flux: Array, window: Array, site: Array) -> tuple[Array, tuple[Array, Array]]:
        """Move the window of densities on to `site`, with the odds and holes there. No holes give NaN."""
        holes = 1 - sum(window[1:], window[0])
        odds = closures().blocked_odds(jnp.where(holes > 0, holes, jnp.nan), window[-1])
        density = flux * sum(equations.at_site(problem.rates[site], odds, arrivals[site])[0])
        return jnp.concatenate([density[None], window[:-1]]), (odds, holes)

    def narrow(_: Array, bracket: Array) -> Array:
        trials = (bracket[0] + (bracket[1] - bracket[0]) * fractions).at[-1].set(bracket[1])
        flux = trials[1:-1]
        window = lax.fori_loop(0, last, lambda k, old: upstream(flux, old, last - 1 - k)[0], at_exit(flux))
        passed = jnp.cumprod(flux / problem.initiation + window.sum(0) < 1).sum()
        return lax.dynamic_slice(trials, (passed,), (2,))

    slowest = jnp.maximum(free_times.max(), 1 / problem.initiation)
    bracket = lax.fori_loop(0, rounds, narrow, jnp.array([0.0, 1.0]) / slowest)
    ends = bracket * jnp.array([1 - 1e-15, 1 + 1e-15])

    def record(window: Array, site: Array) -> tuple[Array, tuple[Array, Array]]:
        moved, (odds, holes) = upstream(ends, window, site)
        return jnp.where(site < last, moved, window), (
            jnp.where(site < last, odds, 0),
            jnp.where(site < last, holes, 1),
        )

    odds, holes = lax.scan(record, at_exit(ends), jnp.arange(sites), reverse=True)[1]
    site = jnp.arange(sites)
    doubtful = ~(jnp.abs(holes[:, 0] - holes[:, 1]) < _TRUSTED_GAP * holes[:, 0])
    trusted = jnp.where(doubtful, site + 1, 0).max()
    # Upstream lies a queue, which repeats every ℓ sites. The last ℓ sites have no odds to repeat, only densities.
    source = jnp.where(site < trusted, trusted + (site - trusted) % ell, site)
    fewest_holes = jnp.where((site >= trusted) & (site < trusted + ell), holes[:, 0], 1).min()
    from_density = closures().blocked_odds(fewest_holes, bracket[0] * free_times[source])
    return bracket[0], jnp.where((site < trusted) & (odds[source, 0] == 0), from_density, odds[source, 0])


def first_guess(equations: Equations, problem: Problem, rounds: Array) -> tuple[Array, Array]:
    """Return unknowns near the solution, and the sites that can be blocked, if the arrivals are no unknowns."""
    arrivals = equations.fixed_arrivals(problem)
    flux, odds = largest_flux(equations, problem, arrivals, rounds)
    blockable = equations.blockable(problem, arrivals)
    return jnp.log(jnp.append(jnp.where(blockable, jnp.maximum(odds, 1e-100), 1.0), flux)), blockable
