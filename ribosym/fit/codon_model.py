"""The likelihood of one gene's counts, given a time for each codon type and the gene's initiation rate.

Counts are negative binomial around the mean-field profile, scaled to the gene's total, since that also holds its
mRNA level. A codon type slows or speeds all of the chemistry by one factor; in a scheme without any, the step.
"""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ribosym.genes.gene import Gene
from ribosym.meanfield import ring
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.open import padded_length, solve
from ribosym.model.scheme import Model
from ribosym.runtime import compiled

CODONS = tuple(map("".join, product("ACGT", repeat=3)))
OTHER = len(CODONS)  # start, stop and ambiguous codons, which keep the scheme's rates
_LEAST_PADDING = 512  # compiling for shorter genes takes longer than it saves
DENSITY_ERROR = 0.05  # relative, of a measured density


class Cycles(NamedTuple):
    """The scheme's rates, which of them a codon type scales, and the release time."""

    rates: Any
    scaled: Any
    release_time: Any

    def at(self, log_factors: Any) -> Array:
        """Return the rates, one row for each log factor on the time of the chemistry."""
        return self.rates * jnp.exp(-log_factors[:, None] * self.scaled)


class Track(NamedTuple):
    """One gene, padded: each site's codon type, count and whether it is used; the log of a measured density or NaN."""

    kinds: Any
    counts: Any
    used: Any
    length: Any
    log_density: Any


def cycles_of(model: Model, release_time: float) -> Cycles:
    """Return the model's rates as a codon type scales them."""
    stepping = {move.rate for move in model.scheme.cycle.steps}
    scaled = np.array([name not in stepping for name in model.rates])
    return Cycles(np.array(list(model.rates.values())), (scaled | ~scaled.any()) * 1.0, release_time)


def track_of(gene: Gene, counts: np.ndarray, density: float | None) -> Track:
    """Return a gene as padded arrays; sites with a NaN count do not count."""
    number = {codon: index for index, codon in enumerate(CODONS)}
    kinds = np.array([number.get(codon, OTHER) for codon in gene.codons])
    kinds[np.array(gene.neutral) - 1] = OTHER
    used, padding = (
        np.isfinite(counts) & (kinds != OTHER),
        (0, padded_length(max(len(kinds), _LEAST_PADDING)) - len(kinds)),
    )
    log_density = np.nan if density is None else np.log(density)
    return Track(
        np.pad(kinds, padding, constant_values=OTHER),
        np.pad(np.where(used, counts, 0), padding),
        np.pad(used, padding),
        float(len(kinds)),
        log_density,
    )


def _expected(
    equations: Equations, cycles: Cycles, track: Track, log_factors: Any, log_initiation: Any
) -> tuple[Array, Array, Array]:
    """Return the logs of the expected count at each site, of the mean density and of the flux; NaN if unsolved."""
    rates = cycles.at(jnp.append(log_factors, 0.0))[track.kinds]
    found = solve(equations, Problem(rates, track.length, jnp.exp(log_initiation), cycles.release_time))
    profile = found.states.sum(0) * jnp.where(found.solved, 1.0, jnp.nan)
    shares = jnp.where(track.used, profile, 1.0) / (profile * track.used).sum()
    return jnp.log(shares * track.counts.sum()), jnp.log(profile.sum() / track.length), jnp.log(found.flux)


expected = compiled(_expected, ("equations",))


@partial(compiled, static=("equations",))
def expected_on_grid(equations: Equations, cycles: Cycles, track: Track, log_factors: Any, log_initiations: Any) -> Any:
    """Return what `expected` does for each of several initiation rates."""
    return jax.vmap(partial(_expected, equations, cycles, track, log_factors))(log_initiations)


@partial(compiled, static=("equations",))
def scoring(equations: Equations, cycles: Cycles, track: Track, point: Any, size: Any) -> tuple[Array, Array]:
    """Return the gradient of a gene's loss and its Fisher information, in the log factors and then ln initiation."""

    def predict(at: Any) -> tuple[Any, Any]:
        return (_expected(equations, cycles, track, at[:-1], at[-1])[:2],) * 2

    (slopes, density_slope), (log_means, log_density) = jax.jacfwd(predict, has_aux=True)(point)
    means, measured = jnp.exp(log_means), jnp.isfinite(track.log_density)
    damping = track.used / (1 + means / size)
    gradient = ((means - track.counts) * damping) @ slopes
    gradient += jnp.where(measured, log_density - track.log_density, 0) / DENSITY_ERROR**2 * density_slope
    information = slopes.T @ ((means * damping)[:, None] * slopes)
    return gradient, information + measured * jnp.outer(density_slope, density_slope) / DENSITY_ERROR**2


def gene_loss(track: Track, prediction: Any, size: float) -> np.ndarray:
    """Return minus the log likelihood of what `expected` gave, without the terms that it does not enter."""
    counts, log_means, log_density = track.counts[track.used], prediction[0][..., track.used], prediction[1]
    total = ((counts + size) * np.log1p(np.exp(log_means) / size) - counts * log_means).sum(-1)
    misfit = 0 if np.isnan(track.log_density) else ((log_density - track.log_density) / DENSITY_ERROR) ** 2 / 2
    return np.nan_to_num(total + misfit, nan=np.inf)


@partial(compiled, static=("equations",))
def free_times(equations: Equations, cycles: Cycles, log_factors: Any) -> tuple[Array, Array]:
    """Return a free ribosome's mean seconds at a codon with each log factor, and their slopes by it."""
    return jax.jvp(
        lambda at: 1 / ring.speed(equations.cycle, cycles.at(at).T, 1.0), (log_factors,), (jnp.ones_like(log_factors),)
    )
