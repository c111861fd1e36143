"""The dwell time of a free ribosome at a codon, in numbers. `rates` holds the scheme's rates in its last axis."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ribosym.model.cycle import Cycle

_TAYLOR_TERMS = 12
_DOUBLINGS = 40


def generator(cycle: Cycle, rates: Any) -> tuple[Any, Any]:
    """Return the generator of the states at one codon, and the rates of the steps, both indexed (from, to)."""
    size = len(cycle.states)
    inner, stepping = np.zeros((2, len(cycle.rate_names), size, size))
    for move in cycle.transitions:
        rate, source = cycle.rate_names.index(move.rate), cycle.states.index(move.source)
        (stepping if move.step else inner)[rate, source, cycle.states.index(move.target)] += 1
        inner[rate, source, source] -= 1
    shape = (*rates.shape[:-1], size, size)
    return (rates @ inner.reshape(len(inner), -1)).reshape(shape), (rates @ stepping.reshape(len(inner), -1)).reshape(
        shape
    )


def effort(cycle: Cycle, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each row of rates, the mean seconds and the mean number of transitions from arrival to the step."""
    distinct, rows = np.unique(rates, axis=0, return_inverse=True)
    inner = generator(cycle, distinct)[0]
    times = np.abs(np.linalg.pinv(-inner, rcond=0)[:, cycle.states.index(cycle.arrival_states[0])])
    return times.sum(1)[rows.ravel()], -(times * np.diagonal(inner, axis1=1, axis2=2)).sum(1)[rows.ravel()]


def _arrivals(cycle: Cycle, inner: Array, stepping: Array) -> Array:
    """Return the share of steps that lead to each state."""
    if len(cycle.arrival_states) == 1:
        return jnp.eye(len(inner))[cycle.states.index(cycle.arrival_states[0])]
    steady = jnp.linalg.solve((inner + stepping).at[:, 0].set(1.0).T, jnp.eye(len(inner))[0])
    return steady @ stepping / (steady @ stepping).sum()


def density_and_survival(cycle: Cycle, rates: Array, times: Array) -> tuple[Array, Array]:
    """Return the probability density in 1/s at these times, and the chance of a longer dwell.

    The matrix exponential is built by doubling, not from eigenvalues, so equal rates are no special case. The density
    is NaN beyond 10¹¹ times the fastest state's lifetime.
    """
    inner, stepping = generator(cycle, rates)
    unit = lax.stop_gradient(0.25 / -jnp.diagonal(inner).min())
    whole = lax.stop_gradient(jnp.floor(times / unit))

    def growth(vectors: Array, durations: Any) -> Array:
        """Return vectors @ (exp(inner × duration) − 1), for durations up to one unit."""
        total = jnp.zeros_like(vectors)
        for order in range(_TAYLOR_TERMS, 0, -1):
            total = (vectors + total) @ inner * (durations / order)
        return total

    def double(carry: tuple[Array, Array, Array], bit: Array) -> tuple[tuple[Array, Array, Array], None]:
        vectors, change, power = carry
        vectors = jnp.where((jnp.floor(whole / bit) % 2 == 1)[:, None], vectors @ power, vectors)
        # Near 1, squaring the difference from 1 keeps the digits of slow rates; near 0, squaring the matrix does.
        change, squared = 2 * change + change @ change, power @ power
        return (vectors, change, jnp.where(jnp.abs(squared) > 0.01, change + jnp.eye(len(inner)), squared)), None

    start = jnp.broadcast_to(_arrivals(cycle, inner, stepping), (len(times), len(inner)))
    start += growth(start, (times - whole * unit)[:, None])
    change = growth(jnp.eye(len(inner)), unit)

    def if_needed(carry: tuple[Array, Array, Array], bit: Array) -> tuple[tuple[Array, Array, Array], None]:
        return lax.cond(bit <= whole.max(), double, lambda old, _: (old, None), carry, bit)

    (vectors, _, _), _ = lax.scan(
        if_needed, (start, change, change + jnp.eye(len(inner))), 2.0 ** jnp.arange(_DOUBLINGS)
    )
    vectors = jnp.where((whole < 2.0**_DOUBLINGS)[:, None], vectors, jnp.nan)
    return vectors @ stepping.sum(1), vectors.sum(1)
