"""A ring, simulated one hop of each ribosome in turn, with replicas in the last axis.

Ribosome n follows ribosome n − 1. If it began g holes behind, it can make hop m once its leader has made hop m − g.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ribosym.stochastic.events import EventEngine
from ribosym.stochastic.passage import PassageEngine
from ribosym.stochastic.tally import TILE, Loop, Setup, Tally, plain_loop


class RingState(NamedTuple):
    """A circular record of the latest hops: when each was made and in which state it ended; and their number."""

    departures: Array
    states: Any
    hops: Array


def memory_for(length: int, ell: int) -> int:
    """Return how many past hops a ring must remember: enough, and the same power of two for any number of ribosomes."""
    # The oldest hop needed lies holes + 2 × ribosomes back.
    return 1 << (length * (2 if ell == 1 else 1) + TILE).bit_length()


def sites_of(setup: Setup, hops: Any) -> Array:
    """Return the site, from 0, that each of these hops leaves."""
    return (hops // setup.ribosomes - hops % setup.ribosomes * setup.length // setup.ribosomes) % setup.length


@dataclass(frozen=True)
class RingSimulator:
    """A round is one tile of hops. The ring has at least one ribosome and one hole."""

    engine: PassageEngine | EventEngine
    memory: int

    def start(self, setup: Setup, crowding: Any) -> RingState:
        """Start evenly spaced, but hold one ribosome for `crowding` seconds, so that the others queue behind it."""
        lanes = len(setup.keys[0])
        held = (jnp.arange(self.memory) == self.memory - setup.ribosomes)[:, None]
        return RingState(held * crowding * jnp.ones(lanes), self.engine.first_state((self.memory, lanes)), jnp.int64(0))

    def table(self, setup: Setup) -> Array:
        """Return the engine's table for this lattice."""
        return self.engine.table(setup.rates, None)

    def _present(self, setup: Setup, state: RingState) -> Array:
        """Return the mean over ribosomes of the time of their latest hop."""
        latest = (state.hops - 1 - jnp.arange(self.memory)) % self.memory < setup.ribosomes
        return jnp.where(latest[:, None], state.departures, 0.0).sum(0) / setup.ribosomes

    def hop_tile(self, setup: Setup, table: Array, state: RingState) -> tuple[RingState, Array, Array]:
        """Make the next tile of hops; also return the site and the engine's channels of each."""
        engine, count = self.engine, setup.ribosomes
        hops = state.hops + jnp.arange(TILE)
        ribosome, sites = hops % count, sites_of(setup, hops)
        gaps = ribosome * setup.length // count - (ribosome - 1) * setup.length // count - setup.ell
        leaders = hops - gaps * count - 1 + (ribosome == 0) * count
        slots = (jnp.stack([hops - count, leaders, hops], axis=1) % self.memory).astype(jnp.uint32)
        rows = jnp.broadcast_to(table, (TILE, *table.shape[1:])) if len(table) == 1 else table[sites]
        epoch = state.hops // TILE
        drawn = engine.prepare(rows, setup.keys, epoch, jnp.arange(TILE) + (epoch >> 32) * TILE)

        def hop(past: tuple[Array, Any], site: tuple[Any, Array]) -> tuple[tuple[Array, Any], Any]:
            before, leader, now = site[1]
            arrival, inner_state = jax.tree.map(lambda values: values[before], past)
            departure, inner_state, record = engine.leave(site[0], arrival, inner_state, past[0][leader] + setup.lag)
            new = departure, inner_state
            return jax.tree.map(lambda old, row: lax.dynamic_update_index_in_dim(old, row, now, 0), past, new), record

        (departures, states), records = lax.scan(hop, (state.departures, state.states), (drawn, slots))
        counted = engine.tally(drawn, departures[slots[:, 0]], departures[slots[:, 1]] + setup.lag, records)
        return RingState(departures, states, state.hops + TILE), sites, counted

    def advance(self, setup: Setup, state: RingState, rounds: Any, loop: Loop = plain_loop) -> tuple[RingState, Tally]:
        """Make this many tiles of hops, which must be enough to visit every site if the rates vary."""
        table, lanes = self.table(setup), state.departures.shape[1]
        uniform = len(table) == 1

        def body(carry: tuple[RingState, Array, Array]) -> tuple[RingState, Array, Array]:
            state, sites, counted = self.hop_tile(setup, table, carry[0])
            if uniform:
                return state, carry[1] + counted.sum(0), carry[2] + TILE
            return state, carry[1].at[sites].add(counted), carry[2].at[sites].add(1.0)

        began = self._present(setup, state)
        empty = jnp.zeros((len(table), self.engine.channels, lanes)), jnp.zeros(len(table))
        state, channels, visits = loop(body, (state, *empty), rounds)
        ended, passed = self._present(setup, state), rounds * TILE / setup.length
        # A stretch ends with some sites visited once more than others. Weighting each site by its own count keeps
        # a slow site from biasing all replicas alike. The one row of a uniform ring stands for all sites together.
        weights = 1.0 if uniform else (passed / jnp.maximum(visits, 1))[:, None]
        residence, blocked, states, luck = self.engine.summary(setup.rates, None, channels, visits[:, None], weights)
        control = setup.ribosomes * (ended - began) - (residence / weights).sum(0) if luck is None else luck.sum(0)
        seconds = residence.sum(0) / setup.ribosomes
        tally = Tally(jnp.full(lanes, passed), seconds, residence, blocked, states, control[None] / setup.ribosomes)
        return state._replace(departures=state.departures - ended), tally
