"""The flux maximum, and what each open end can carry, for L → ∞. `rates` holds the scheme's rates in their order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optimistix as optx
from jax import Array, lax

from ribosym.meanfield import ring
from ribosym.model.cycle import Cycle
from ribosym.symbolic.bridge import closures, kinetics

_LOGIT_RANGE = 30.0
_QUEUE_SITES = 8192


def _density(logit: Any, ell: Any) -> Array:
    return jax.nn.sigmoid(logit) / ell


def _falling_root(function: Callable[[Array], Array], lower: Any, upper: Any) -> Array:
    solver: Any = optx.Bisection(rtol=1e-15, atol=1e-14, flip=True)  # type: ignore[call-arg]
    bracket = {"lower": lower, "upper": upper}
    return optx.root_find(
        lambda x, _: function(x), solver, (lower + upper) / 2, options=bracket, max_steps=64, throw=False
    ).value


def _log_flux(cycle: Cycle, rates: Any, ell: Any, logit: Any) -> Array:
    return jnp.log(ring.flux(cycle, rates, _density(logit, ell), ell))


def _scan(cycle: Cycle, rates: Any, ell: Any) -> tuple[Array, Array]:
    grid = jnp.linspace(-_LOGIT_RANGE, _LOGIT_RANGE, 241)
    return grid, lax.stop_gradient(_log_flux(cycle, rates, ell, grid))


def has_one_maximum(cycle: Cycle, rates: Any, ell: Any) -> Array:
    """Return whether J(ρ) rises and then falls, as the three-phase picture assumes."""
    rising = jnp.diff(_scan(cycle, rates, ell)[1]) > 0
    return (rising[:-1] != rising[1:]).sum() == 1


def rho_star(cycle: Cycle, rates: Any, ell: Any) -> Array:
    """Return the density of maximal flux as the root of JAX's dJ/dρ, or NaN if none is found."""
    grid, values = _scan(cycle, rates, ell)
    slope = jax.grad(lambda logit: _log_flux(cycle, rates, ell, logit))
    best, spacing = grid[jnp.nanargmax(values)], grid[1] - grid[0]
    root = _falling_root(slope, best - spacing, best + spacing)
    return jnp.where(jnp.abs(slope(root)) < jnp.finfo(root.dtype).eps ** (1 / 3), _density(root, ell), jnp.nan)


def _arriving(cycle: Cycle, state: str) -> list[float]:
    return [float(entry == state) for entry in kinetics(cycle).entries]


def entry_time(cycle: Cycle, rates: Any, ell: Any, density: Any, *, paper: bool) -> Array:
    """Return 1/ω_α at which the entrance keeps up this density: by Eqs. 32–33, or else by Eqs. 20–26."""
    if paper:
        return 1 / (closures().behind_gap(density, ell) * ring.speed(cycle, rates, 1.0))
    first_site = kinetics(cycle).site(*rates, ring.free_chance(density, ell), *_arriving(cycle, cycle.states[0]))
    return (1 - (ell - 1) * density) / ring.flux(cycle, rates, density, ell) - sum(first_site[: len(cycle.states)])


def release_time(cycle: Cycle, rates: Any, ell: Any, density: Any) -> Array:
    """Return 1/ω_β that keeps up a queue of this density, by the argument of `Traffic.exit_rate`."""
    times = ring.state_times(cycle, rates, ring.free_chance(density, ell))
    return sum(times[cycle.states.index(state)] for state in cycle.waiting_states) / (1 - (ell - 1) * density)


def end_density(time_for: Callable[[Array], Array], time: Any, peak: Array, ell: Any, *, queue: bool) -> Array:
    """Return ρ₋, or with `queue` ρ₊: the density at which `time_for` equals the wait at that end; at most to ρ*."""
    middle = jax.scipy.special.logit(peak * ell)
    bracket = (middle, _LOGIT_RANGE + 0 * middle) if queue else (-2 * _LOGIT_RANGE + 0 * middle, middle)
    root = _falling_root(lambda logit: (time_for(_density(logit, ell)) - time) * (-1 if queue else 1), *bracket)
    return jnp.where(time > time_for(peak), _density(root, ell), peak)


def exit_carries(cycle: Cycle, rates: Any, ell: int, flux: Any, release: Any, sites: int = _QUEUE_SITES) -> Array:
    """Return whether the open equations can carry this flux out through this release time, on a long lattice."""
    last = sum(kinetics(cycle).last_site(*rates, release, *_arriving(cycle, cycle.arrival_states[0])))

    def upstream(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        holes = 1 - carry[0].sum()
        free = 1 / (1 + closures().blocked_odds(jnp.maximum(holes, 1e-30), carry[0][-1]))
        density = jnp.minimum(flux / ring.speed(cycle, rates, free), 2.0)
        return jnp.append(density, carry[0][:-1]), carry[1] & (holes > 0)

    return lax.fori_loop(0, sites, upstream, (jnp.zeros(ell).at[0].set(flux * last), jnp.array(True)))[1]


def critical_release_time(cycle: Cycle, rates: Any, ell: int, flux_max: Array) -> Array:
    """Return the longest release time at which the open equations carry the maximal flux, to about five digits."""

    def longest(sites: int) -> Array:
        def halve(_: Array, bracket: Array) -> Array:
            middle = bracket.mean()
            return bracket.at[jnp.where(exit_carries(cycle, rates, ell, flux_max, middle, sites), 0, 1)].set(middle)

        return lax.fori_loop(0, 32, halve, jnp.array([0.0, 1.0]) / flux_max).mean()

    # The error falls as 1/sites, so two lengths remove it.
    return 2 * longest(2 * _QUEUE_SITES) - longest(_QUEUE_SITES)
