"""The mean field on a uniform ring. `rates` holds the scheme's rates in their order."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ribosym.model.cycle import Cycle
from ribosym.symbolic.bridge import closures, kinetics


def state_times(cycle: Cycle, rates: Any, free: Any) -> Array:
    """Return the mean seconds per codon in each state, along the first axis, when the way is free with this chance."""
    # A full ring has Q = 0. The offset keeps the times and their derivatives finite there.
    offset = jnp.finfo(jnp.result_type(float)).tiny ** 0.25
    return jnp.stack(jnp.broadcast_arrays(*kinetics(cycle).ring(*rates, free + offset)))


def speed(cycle: Cycle, rates: Any, free: Any) -> Array:
    """Return a ribosome's speed in codons per second."""
    return 1 / state_times(cycle, rates, free).sum(0)


def free_chance(density: Any, ell: Any, length: Any = None) -> Array:
    """Return Q on a ring of `length` codons (Eq. 13), or for L → ∞."""
    if length is None:
        return closures().free(density, ell)
    ribosomes = density * length
    # One ribosome that covers the whole ring blocks itself; the formula reads 0/0.
    full = length - ribosomes * ell < 0.5
    return jnp.where(full, 0.0, closures().free_finite(jnp.where(full, length + 1.0, length), ribosomes, ell))


def flux(cycle: Cycle, rates: Any, density: Any, ell: Any, length: Any = None) -> Array:
    """Return J(ρ) in 1/s (Eq. 17)."""
    return density * speed(cycle, rates, free_chance(density, ell, length))
