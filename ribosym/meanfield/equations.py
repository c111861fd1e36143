"""The steady state of the open equations (Eqs. 20–26), with the internal states eliminated.

The flux J is the same at every site, so the density at a site is J times a ribosome's mean time there, which
depends on its odds u = (1 − Q)/Q of being blocked. The unknowns are ln u at each site and ln J, and each equation
says that holes and ribosomes add up to one in a window of ℓ sites. In this form a jam with almost no holes loses
no precision. If steps lead to several states, the shares that arrive in each are unknowns too.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ribosym.model.cycle import Cycle
from ribosym.symbolic.bridge import closures, kinetics


class Problem(NamedTuple):
    """`rates` has one row a site and one column a rate. Rows from `length` on are padding, and must be valid rates."""

    rates: Any
    length: Any
    initiation: Any
    release_time: Any
    arrivals: Any = None  # given only to equations with `known_arrivals`


@dataclass(frozen=True)
class Equations:
    """The equations of one scheme and ℓ. Their unknowns are one flat vector: `block` entries a site, then ln J."""

    cycle: Cycle
    ell: int
    known_arrivals: bool = False

    @property
    def mixed(self) -> bool:
        """Whether the state in which ribosomes arrive depends on the traffic."""
        return len(self.cycle.arrival_states) > 1 and not self.known_arrivals

    @property
    def block(self) -> int:
        """The number of unknowns at a site."""
        return 1 + len(kinetics(self.cycle).entries) * self.mixed

    def plain_arrivals(self, sites: int) -> Array:
        """Return arrivals in the first state at site 1, and elsewhere in the state to which the first step leads."""
        entries = kinetics(self.cycle).entries
        later = entries.index(self.cycle.arrival_states[0])
        return jax.nn.one_hot(jnp.where(jnp.arange(sites) == 0, 0, later), len(entries))

    def fixed_arrivals(self, problem: Problem) -> Array:
        """Return the arrivals, where they are not unknowns."""
        return problem.arrivals if self.known_arrivals else self.plain_arrivals(len(problem.rates))

    def at_site(self, rates: Array, odds: Array, arrivals: Array) -> tuple[list[Array], list[Array]]:
        """Return the time in each state at sites before the last, and the arrivals at the following sites."""
        outputs = kinetics(self.cycle).site(*rates.T, 1 / (1 + odds), *arrivals.T)
        outputs = jnp.broadcast_arrays(*outputs, odds)[:-1]
        return outputs[: len(self.cycle.states)], outputs[len(self.cycle.states) :]

    def state_times(self, problem: Problem, odds: Array, arrivals: Array) -> Array:
        """Return the mean seconds in each state (first axis) at each site, which are 0 in the padding."""
        site = jnp.arange(len(odds))
        inner = self.at_site(problem.rates, odds, arrivals)[0]
        last = kinetics(self.cycle).last_site(*problem.rates.T, problem.release_time, *arrivals.T)
        pairs = zip(inner, last, strict=True)
        return jnp.stack([jnp.where(site < problem.length - 1, a, (site == problem.length - 1) * b) for a, b in pairs])

    def ahead(self, values: Array) -> Array:
        """Return at each site the value ℓ sites on."""
        return jnp.pad(values, (0, self.ell))[self.ell :]

    def blockable(self, problem: Problem, arrivals: Array) -> Array:
        """Mark the sites that can have a ribosome ℓ ahead."""
        return self.ahead(self.state_times(problem, jnp.zeros(len(arrivals)), arrivals).sum(0)) > 1e-30

    def unpack(self, problem: Problem, unknowns: Array, blockable: Array) -> tuple[Array, Array, Array]:
        """Return the flux, the odds and the arrivals."""
        blocks = unknowns[:-1].reshape(-1, self.block)
        arrivals = blocks[:, :-1] if self.mixed else self.fixed_arrivals(problem)
        return jnp.exp(unknowns[-1]), jnp.where(blockable, jnp.exp(blocks[:, -1]), 0.0), arrivals

    def residual(self, problem: Problem, unknowns: Array, blockable: Array) -> Array:
        """Return the errors, ordered so that the Jacobian is banded but for the column of ln J."""
        flux, odds, arrivals = self.unpack(problem, unknowns, blockable)
        profile = flux * self.state_times(problem, odds, arrivals).sum(0)
        log_odds = unknowns[self.block - 1 : -1 : self.block]
        holes = closures().holes(jnp.exp(log_odds), self.ahead(profile))
        windows = jax.lax.reduce_window(profile, 0.0, jax.lax.add, (self.ell,), (1,), ((0, self.ell),))
        entry = flux / problem.initiation + windows[0] - 1
        balance = jnp.append(entry, jnp.where(blockable, holes + windows[1:] - 1, log_odds))
        if not self.mixed:
            return balance
        leaving = jnp.stack(self.at_site(problem.rates, odds, arrivals)[1], axis=1)
        carried = arrivals - jnp.concatenate([self.plain_arrivals(1), leaving[:-1]])
        return jnp.append(jnp.column_stack([carried, balance[:-1]]).ravel(), balance[-1])

    @property
    def lower(self) -> int:
        """The number of diagonals below the main one."""
        return 2 * self.block - 1

    def jacobian(self, problem: Problem, unknowns: Array, blockable: Array) -> tuple[Array, Array]:
        """Return the band and the last column, from one derivative for each diagonal."""
        width, size = self.lower + self.ell * self.block, len(unknowns)
        colours = jnp.append(jnp.arange(size - 1) % width, width)
        derivative = jax.linearize(lambda values: self.residual(problem, values, blockable), unknowns)[1]
        sums = jax.vmap(derivative, in_axes=1, out_axes=1)(jax.nn.one_hot(colours, width + 1))
        columns = jnp.arange(size)[:, None] - self.lower + jnp.arange(width)
        return jnp.take_along_axis(sums, columns % width, axis=1), sums[:, -1]
