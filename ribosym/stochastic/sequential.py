"""The paper's random-sequential update, with a fixed time step.

In each Δt, L sites are picked at random, and a transition at a picked site occurs with probability 1 − exp(−ωΔt).
Picks that can change nothing are skipped here, which leaves the law of the process as it is. The result differs from
continuous time by order ωΔt.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ribosym.model.cycle import Cycle
from ribosym.model.scheme import PAPER_TIME_STEP
from ribosym.stochastic.draws import threefry, uniform
from ribosym.stochastic.events import EventEngine
from ribosym.stochastic.tally import Setup, Tally


class SequentialState(NamedTuple):
    """Ribosomes sit in a circular list of slots, each behind the one before; an empty slot has site −1."""

    sites: Array
    states: Array
    arrived: Array
    changed: Array
    newest: Array
    picks: Array


@dataclass(frozen=True)
class SequentialSimulator:
    """A round is one pick among the `slots` and the entrance."""

    cycle: Cycle
    slots: int
    ring: bool

    def start(self, setup: Setup, crowding: Any) -> SequentialState:
        """Start packed if `crowding` is positive, and otherwise empty or, on a ring, evenly spaced."""
        rank = jnp.arange(self.slots)[::-1]
        sites = jnp.where(crowding > 0, rank * setup.ell, rank * setup.length // self.slots if self.ring else -1)
        if not self.ring:
            sites = jnp.where(sites < setup.length - 1, sites, -1)
        zeros = jnp.zeros(self.slots)
        state = SequentialState(sites, zeros.astype(int), zeros, zeros, jnp.array(self.slots - 1), jnp.array(0))
        return jax.tree.map(lambda value: jnp.stack([value] * len(setup.keys[0])), state)

    def chances(self, setup: Setup) -> tuple[Array, Array, Array]:
        """Return the probability per pick of each transition at each site, of entry, and the most for any pick."""
        instant = (setup.release_time == 0) & (not self.ring)
        ends = None if self.ring else (setup.length, jnp.where(instant, jnp.inf, setup.release_time))
        table = -jnp.expm1(-PAPER_TIME_STEP * EventEngine(self.cycle).table(setup.rates, ends))
        entry = 0.0 if self.ring else -jnp.expm1(-PAPER_TIME_STEP / setup.initiation_time)
        leaving = np.array([[move.source == state for state in self.cycle.states] for move in self.cycle.transitions])
        return table, jnp.asarray(entry), jnp.maximum((table @ leaving).max(), entry)

    def advance(self, setup: Setup, state: SequentialState, rounds: Any) -> tuple[SequentialState, Tally]:
        """Make this many picks in every replica."""
        states, moves = self.cycle.states, self.cycle.transitions
        sources = jnp.array([states.index(move.source) for move in moves])
        targets = jnp.array([states.index(move.target) for move in moves])
        steps = jnp.array([move.step for move in moves])
        waiting = jnp.array([name in self.cycle.waiting_states for name in states])
        table, entry, most = self.chances(setup)
        choices = self.slots + (not self.ring)
        tick, last = PAPER_TIME_STEP / (choices * most), len(table) - 1
        instant = (setup.release_time == 0) & (not self.ring)

        def pick(
            keys: Any, carry: tuple[SequentialState, Array, Array, Array]
        ) -> tuple[SequentialState, Array, Array, Array]:
            old, hops, residence, in_state = carry
            words = threefry(keys, old.picks, old.picks >> 32)
            choice, chance = (
                (uniform(words[0], jnp.float64) * choices).astype(int),
                uniform(words[1], jnp.float64) * most,
            )
            behind = old.sites[old.newest]
            enters = (choice == self.slots) & (chance < entry) & ((behind < 0) | (behind >= setup.ell))
            slot = jnp.where(choice == self.slots, (old.newest + 1) % self.slots, choice)
            site, inner = old.sites[slot], old.states[slot]
            ahead = (site + setup.ell) % setup.length if self.ring else site + setup.ell
            allowed = (sources == inner) & ~(steps & (old.sites[(slot - 1) % self.slots] == ahead))
            bounds = jnp.cumsum(jnp.where(allowed, table[jnp.clip(site, 0, last)], 0.0))
            move = jnp.argmax(chance < bounds)
            fires = (choice < self.slots) & (site >= 0) & (chance < bounds[-1])
            stepped = fires & steps[move]
            new_site = jnp.where(enters, 0, site + stepped)
            new_inner = jnp.where(enters, 0, jnp.where(fires, targets[move], inner))
            released = instant & (new_site == setup.length - 1) & waiting[new_inner] & (fires | enters)
            new_site = (
                new_site % setup.length if self.ring else jnp.where(released | (new_site == setup.length), -1, new_site)
            )
            now = old.picks.astype(float)
            residence = residence.at[jnp.clip(site, 0, last)].add(
                (stepped | (released & fires)) * (now - old.arrived[slot])
            )
            new = SequentialState(
                old.sites.at[slot].set(new_site),
                old.states.at[slot].set(new_inner),
                old.arrived.at[slot].set(jnp.where(stepped | enters, now, old.arrived[slot])),
                old.changed.at[slot].set(jnp.where(fires | enters, now, old.changed[slot])),
                jnp.where(enters, slot, old.newest),
                old.picks + 1,
            )
            return new, hops + stepped + released, residence, in_state.at[inner].add(fires * (now - old.changed[slot]))

        lanes = len(setup.keys[0])
        start = state, jnp.zeros(lanes), jnp.zeros((lanes, len(table))), jnp.zeros((lanes, len(states)))
        state, hops, residence, in_state = lax.fori_loop(
            0, rounds, lambda _, old: jax.vmap(pick)(setup.keys, old), start
        )
        seconds = jnp.full(lanes, rounds * tick)
        return state, Tally(
            hops / setup.length, seconds, tick * residence.T, 0 * residence.T, tick * in_state.T, jnp.zeros((1, lanes))
        )
