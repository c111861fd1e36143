"""A linear solver for matrices that are banded but for a dense last column, in O(n) time and memory."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax


class Factors(NamedTuple):
    """A QR factorisation: one Householder vector and one row of R, its last-column entry last, for each column."""

    reflectors: Array
    rows: Array
    corner: Array


def factorise(band: Array, border: Array, lower: int) -> Factors:
    """Factorise the matrix with n + 1 rows whose entry (i, i − lower + k) is `band[i, k]`, and last column `border`.

    Gaussian elimination would be cheaper, but with a dense column its entries can grow exponentially.
    """
    size, width = band.shape[0] - 1, band.shape[1]
    rows = jnp.pad(jnp.concatenate([band, border[:, None]], axis=1), ((0, lower - 1), (0, 0)))
    first = [jnp.concatenate([jnp.pad(band[i, lower - i :], (0, lower - i)), border[i : i + 1]]) for i in range(lower)]

    def eliminate(window: Array, row: Array) -> tuple[Array, Any]:
        window = jnp.concatenate([window, row[None]])
        column = window[:, 0]
        norm = jnp.sqrt(sum(entry**2 for entry in column))
        pivot = column[0] + jnp.where(column[0] < 0, -norm, norm)
        reflector = jnp.concatenate([pivot[None], column[1:]]) / jnp.sqrt(norm * jnp.abs(pivot))
        window = window - reflector[:, None] * sum(v * line for v, line in zip(reflector, window, strict=True))
        shifted = jnp.concatenate([window[1:, 1:width], jnp.zeros((lower, 1)), window[1:, width:]], axis=1)
        return shifted, (reflector, window[0])

    window, (reflectors, triangle) = lax.scan(eliminate, jnp.stack(first), rows[lower : lower + size])
    return Factors(reflectors, triangle, window[0, -1])


def solve(factors: Factors, right: Array) -> Array:
    """Solve for one right-hand side. This is linear in `right`, so JAX can transpose it for reverse mode."""
    size, lower = factors.reflectors.shape[0], factors.reflectors.shape[1] - 1
    right = jnp.pad(right, (0, lower - 1))

    def reflect(window: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        reflector, entry = inputs
        window = jnp.concatenate([window, entry[None]])
        window = window - reflector * (reflector * window).sum()
        return window[1:], window[0]

    window, rotated = lax.scan(reflect, right[:lower], (factors.reflectors, right[lower : lower + size]))
    last = window[0] / factors.corner

    def substitute(ahead: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        row, entry = inputs
        value = entry - (row * ahead).sum()
        return jnp.concatenate([value[None], ahead[:-1]]), value

    diagonal = factors.rows[:, 0]
    scaled = factors.rows[:, 1:-1] / diagonal[:, None], (rotated - factors.rows[:, -1] * last) / diagonal
    _, values = lax.scan(substitute, jnp.zeros(factors.rows.shape[1] - 2), scaled, reverse=True)
    return jnp.append(values, last)
