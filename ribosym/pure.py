"""Pure JAX functions, for your own `jax.jit`, `jax.grad` and `jax.vmap`.

The model, lengths and counts are static. `rates` maps names to values in 1/s that replace the model's; these, like
`initiation`, `termination` and `density`, may be traced, and on a lattice a rate may have one value for each site.
Values are not validated here. A solver that fails gives NaN, since nothing can be raised inside `jit`.
Lattice functions need float64: `with jax.enable_x64(True):` must enclose the call and any transformation of it.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from ribosym.errors import InputError, unknown
from ribosym.meanfield import extremal, ring
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.open import solve
from ribosym.model.checks import MAX_LENGTH, checked_count
from ribosym.model.scheme import Model
from ribosym.runtime import require_float64
from ribosym.stochastic import dwell
from ribosym.stochastic.draws import replica_keys
from ribosym.stochastic.open import OpenSimulator
from ribosym.stochastic.passage import PassageEngine
from ribosym.stochastic.replicas import engine_name
from ribosym.stochastic.ring import RingSimulator, memory_for
from ribosym.stochastic.tally import TILE, Setup, checkpointed_loop
from ribosym.symbolic.bridge import to_jax
from ribosym.symbolic.formula import Formula

__all__ = ["dwell_density", "lambdify", "open_mean_field", "rho_star", "ring_flux", "simulate_open", "simulate_ring"]

Rates = Mapping[str, Any] | None


class MeanField(NamedTuple):
    """The flux in 1/s and the density at each site; both are NaN unless `converged`."""

    flux: Array
    profile: Array
    converged: Array


class Simulated(NamedTuple):
    """The flux in 1/s and the density at each site, pooled over replicas.

    The `replica_` fields have replicas in their last axis and the pooled value as their mean. Their standard deviation
    over √replicas is the standard error, and the same holds for their derivatives.
    """

    flux: Array
    flux_stderr: Array
    profile: Array
    replica_flux: Array
    replica_profile: Array


def _rates(model: Model, rates: Rates) -> list[Array]:
    for name in set(rates or ()) - set(model.rates):
        raise InputError(unknown("rate", name, model.rates))
    return [jnp.asarray(value, float) for value in {**model.rates, **(rates or {})}.values()]


def _table(model: Model, rates: Rates, length: int) -> Array:
    shape = (checked_count("length", length, 1, MAX_LENGTH),)
    return jnp.stack([jnp.broadcast_to(value, shape) for value in _rates(model, rates)], axis=1)


def _wait(rate: Any) -> Array:
    return jnp.zeros(()) if rate is None else 1 / jnp.asarray(rate, float)


def lambdify(formula: Formula, *arguments: str) -> Callable[..., Array]:
    """Return a derived formula as a JAX function of the named symbols; the others keep the model's values."""
    fixed = formula.with_values(arguments)
    symbols = {symbol.name: symbol for symbol in fixed.free_symbols}
    used = [index for index, name in enumerate(arguments) if name in symbols]
    function = to_jax([symbols[arguments[index]] for index in used], fixed)
    return lambda *values: jnp.asarray(function(*(jnp.asarray(values[index], float) for index in used)), float)


def ring_flux(model: Model, density: Any, rates: Rates = None, *, length: Any = None) -> Array:
    """Return the mean-field flux on an infinite ring, or one of this `length`; NaN outside 0 ≤ density ≤ 1/ℓ."""
    density, length = jnp.asarray(density, float), None if length is None else jnp.asarray(length, float)
    flux = ring.flux(model.scheme.cycle, _rates(model, rates), density, model.ell, length)
    return jnp.where((density >= 0) & (density <= 1 / model.ell), flux, jnp.nan)


def rho_star(model: Model, rates: Rates = None) -> Array:
    """Return the density at which the mean-field flux is largest, as the root of its autodiff derivative."""
    return extremal.rho_star(model.scheme.cycle, _rates(model, rates), model.ell)


def open_mean_field(
    model: Model, length: int, initiation: Any, rates: Rates = None, *, termination: Any = None
) -> MeanField:
    """Solve the open equations (Eqs. 20–26). Derivatives come from the implicit function theorem."""
    require_float64("open_mean_field")
    problem = Problem(
        _table(model, rates, length), jnp.asarray(length, float), jnp.asarray(initiation, float), _wait(termination)
    )
    found = solve(Equations(model.scheme.cycle, model.ell), problem)
    # Multiplying, unlike selecting, carries the NaN into the gradient too.
    valid = jnp.where(found.determined, 1.0, jnp.nan)
    return MeanField(found.flux * valid, found.states.sum(0) * valid, found.determined)


def dwell_density(model: Model, times: Any, rates: Rates = None) -> Array:
    """Return the probability density, in 1/s, that a free ribosome stays at a codon for these `times` in seconds."""
    times = jnp.asarray(times, float)
    found = dwell.density_and_survival(
        model.scheme.cycle, jnp.stack(_rates(model, rates)), jnp.maximum(times, 0).ravel()
    )[0]
    return jnp.where(times < 0, 0.0, found.reshape(times.shape))


def _engine(model: Model, what: str) -> PassageEngine:
    require_float64(what)
    if engine_name(model, "auto") != "passage":
        raise InputError(
            f"the paths of '{model.scheme.name}' jump when a rate changes, so derivatives along them would be biased. "
            "Use open_lattice or ring with elasticities=True, which take finite differences for such schemes"
        )
    return PassageEngine(model.scheme.cycle)


def _keys(seed: int, replicas: int) -> tuple[Array, Array]:
    first, second = jnp.asarray(
        replica_keys(checked_count("seed", seed, 0, 2**64 - 1), 0, checked_count("replicas", replicas, 2, 2**20))
    )
    return first, second


def _pooled(passed: Array, seconds: Array, residence: Array) -> Simulated:
    def share(values: Array) -> Array:
        return (values - values.mean(-1, keepdims=True) * (seconds / seconds.mean() - 1)) / seconds.mean()

    flux, profile = share(passed), share(residence)
    return Simulated(flux.mean(), flux.std(ddof=1) / math.sqrt(len(flux)), profile.mean(-1), flux, profile)


def simulate_open(
    model: Model,
    length: int,
    initiation: Any,
    rates: Rates = None,
    *,
    termination: Any = None,
    ribosomes: int = 1024,
    warm_up: int = 256,
    replicas: int = 32,
    seed: int = 0,
) -> Simulated:
    """Simulate exactly, from an empty lattice: `warm_up` ribosomes a replica, and then this many `ribosomes` measured.

    The result is differentiable in both modes; reverse mode keeps O(log ribosomes) copies of the lattice. The warm-up
    is not checked here: compare once with `open_lattice(method="simulation")`, which does check it.
    """
    simulator = OpenSimulator(_engine(model, "simulate_open"), for_reverse_mode=True)
    setup = Setup(
        _table(model, rates, length),
        length,
        min(model.ell, length),
        0,
        _wait(initiation),
        _wait(termination),
        _keys(seed, replicas),
    )
    state = simulator.advance(
        setup, simulator.start(setup, 0.0), checked_count("warm_up", warm_up, 1, 2**30), checkpointed_loop
    )[0]
    tally = simulator.advance(setup, state, checked_count("ribosomes", ribosomes, 1, 2**30), checkpointed_loop)[1]
    return _pooled(tally.passed, tally.seconds + tally.controls[1], tally.residence)


def simulate_ring(
    model: Model,
    length: int,
    ribosomes: int,
    rates: Rates = None,
    *,
    hops: int = 4096,
    warm_up: int = 1024,
    replicas: int = 32,
    seed: int = 0,
) -> Simulated:
    """Simulate a ring exactly, from even spacing: `warm_up` hops of each ribosome, and then this many `hops` measured.

    It is differentiable like `simulate_open`, and its warm-up is not checked either.
    """
    simulator = RingSimulator(_engine(model, "simulate_ring"), memory_for(length, model.ell))
    count, table = checked_count("ribosomes", ribosomes, 1, (length - 1) // model.ell), _table(model, rates, length)
    uniform = all(jnp.ndim(value) == 0 for value in (rates or {}).values())
    setup = Setup(table[:1] if uniform else table, length, model.ell, count, 0.0, 0.0, _keys(seed, replicas))
    tiles = [
        math.ceil(max(checked_count("hops", each, 1, 2**30) * count, 3 * length) / TILE) for each in (warm_up, hops)
    ]
    state = simulator.advance(setup, simulator.start(setup, 0.0), tiles[0], checkpointed_loop)[0]
    tally = simulator.advance(setup, state, tiles[1], checkpointed_loop)[1]
    seconds = tally.seconds + tally.controls[0]
    residence = (
        jnp.broadcast_to(seconds * count / length, (length, replicas))
        if uniform
        else tally.residence * seconds / tally.seconds
    )
    return _pooled(tally.passed, seconds, residence)
