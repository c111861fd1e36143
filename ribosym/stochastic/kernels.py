"""The loops that drive an engine over an open lattice or a ring, with replicas in the last axis.

Hops are worked in tiles: first all random numbers of the tile, then the short sequential scan. Lengths, ℓ and counts
may be traced values, so one compilation serves a whole sweep. Times are float64, relative to a recent event.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ribosym.stochastic.draws import Keys, exponential, threefry
from ribosym.stochastic.events import EventEngine
from ribosym.stochastic.passage import PassageEngine

Engine = PassageEngine | EventEngine
TILE = 64
_NEVER = -1e300


class OpenSetup(NamedTuple):
    """`table` has room for whole tiles; `ell` is at most `length`."""

    table: Array
    length: Any
    ell: Any
    initiation_time: Array
    keys: Keys


class OpenState(NamedTuple):
    """When the latest ribosome left each site, and sums since they were last cleared."""

    departures: Array
    ribosomes: Array
    tally: Array
    elapsed: Array
    entry_waits: Array
    transit: Array


def open_start(engine: Engine, setup: OpenSetup, sites: int, held_until: Array) -> OpenState:
    """Return an empty lattice, whose last site is taken until `held_until`; a late time fills it with a jam."""
    lanes = len(setup.keys[0])
    departures = jnp.where(jnp.arange(sites)[:, None] == setup.length - 1, held_until, jnp.zeros(lanes))
    zeros = jnp.zeros(lanes)
    return OpenState(departures, jnp.uint32(0), jnp.zeros((len(setup.table), engine.channels, lanes)), zeros, zeros, zeros)


def open_ribosome(engine: Engine, setup: OpenSetup, state: OpenState, tile: int, tiles: Any) -> OpenState:
    """Send one ribosome along the lattice. `state.departures` must reach ℓ sites past the last tile."""
    opened = state.departures[setup.ell - 1]
    wait = exponential(threefry(setup.keys, state.ribosomes, jnp.uint32(2**32 - 1))[0]) * setup.initiation_time

    def hop(carry: tuple[Array, Any], site: tuple[Any, Array]) -> tuple[tuple[Array, Any], tuple[Array, Any]]:
        departure, inner_state, record = engine.leave(site[0], *carry, site[1])
        return (departure, inner_state), (departure, record)

    def cross(index: Any, carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        ribosome, departures, tally = carry
        first = index * tile
        sites = first + jnp.arange(tile)
        drawn = engine.prepare(lax.dynamic_slice_in_dim(setup.table, first, tile), setup.keys, state.ribosomes, sites)
        ahead = lax.dynamic_slice_in_dim(departures, first + setup.ell, tile)
        blocked_until = jnp.where((sites + setup.ell < setup.length)[:, None], ahead, _NEVER)
        moved, (left, records) = lax.scan(hop, ribosome, (drawn, blocked_until))
        counted = engine.tally(drawn, jnp.concatenate([ribosome[0][None], left[:-1]]), blocked_until, records)
        counted += lax.dynamic_slice_in_dim(tally, first, tile)
        return moved, *(lax.dynamic_update_slice_in_dim(a, b, first, 0) for a, b in ((departures, left), (tally, counted)))

    start = (opened + wait, engine.first_state(wait.shape)), state.departures, state.tally
    (finished, _), departures, tally = lax.fori_loop(0, tiles, cross, start)
    elapsed = state.elapsed + (departures[setup.ell - 1] - opened)
    transit = state.transit + (finished - (opened + wait))
    return OpenState(departures, state.ribosomes + 1, tally, elapsed, state.entry_waits + wait, transit)


def open_rebased(setup: OpenSetup, state: OpenState) -> OpenState:
    """Move the origin of time to the present, so that long runs lose no digits."""
    return state._replace(departures=state.departures - state.departures[setup.ell - 1])


def open_advance(engine: Engine, setup: OpenSetup, state: OpenState, ribosomes: Any) -> OpenState:
    """Send this many ribosomes along the lattice."""
    tiles = (setup.length + TILE - 1) // TILE
    state = lax.fori_loop(0, ribosomes, lambda _, old: open_ribosome(engine, setup, old, TILE, tiles), state)
    return open_rebased(setup, state)


class RingSetup(NamedTuple):
    """`table` has one row if the ring is uniform. The ring has at least one ribosome and one hole."""

    table: Array
    length: Any
    ribosomes: Any
    ell: Any
    keys: Keys


class RingState(NamedTuple):
    """Hops are numbered with each ribosome in turn; `departures` is a circular record of the latest ones."""

    departures: Array
    states: Any
    hops: Array
    tally: Array


def ring_memory(length: int, ribosomes: int, ell: int) -> int:
    """Return how many past hops a ring must remember, with a tile to spare."""
    return length - ribosomes * ell + 2 * ribosomes + TILE


def ring_start(engine: Engine, setup: RingSetup, memory: int, held_until: Array) -> RingState:
    """Return evenly spaced ribosomes, the first of which is held until `held_until`. `memory` is a power of two."""
    lanes = len(setup.keys[0])
    departures = jnp.where(jnp.arange(memory)[:, None] == memory - setup.ribosomes, held_until, jnp.zeros(lanes))
    tally = jnp.zeros((len(setup.table), engine.channels, lanes))
    return RingState(departures, engine.first_state((memory, lanes)), jnp.int64(0), tally)


def ring_sites(setup: RingSetup, hops: Any) -> Array:
    """Return the site, from 0, that each of these hops leaves. Ribosome n follows ribosome n − 1."""
    return (hops // setup.ribosomes - hops % setup.ribosomes * setup.length // setup.ribosomes) % setup.length


def ring_latest(setup: RingSetup, state: RingState) -> Array:
    """Return the mean over ribosomes of the time of their latest hop."""
    memory = len(state.departures)
    recent = (state.hops - 1 - jnp.arange(memory)) % memory < setup.ribosomes
    return jnp.where(recent[:, None], state.departures, 0.0).sum(0) / setup.ribosomes


def ring_tile(engine: Engine, setup: RingSetup, state: RingState) -> RingState:
    """Make the next TILE hops."""
    count, wrap = setup.ribosomes, len(state.departures) - 1
    hops = state.hops + jnp.arange(TILE)
    ribosome, sites = hops % count, ring_sites(setup, hops)
    # A ribosome that began g holes behind its leader can make hop m once the leader has made hop m − g.
    gaps = ribosome * setup.length // count - (ribosome - 1) * setup.length // count - setup.ell
    leaders = hops - gaps * count - 1 + (ribosome == 0) * count
    uniform = len(setup.table) == 1
    rows = jnp.broadcast_to(setup.table, (TILE, *setup.table.shape[1:])) if uniform else setup.table[sites]
    drawn = engine.prepare(rows, setup.keys, state.hops // TILE, jnp.arange(TILE) + (state.hops // TILE >> 32) * TILE)
    slots = jnp.stack([hops - count, leaders, hops], axis=1) & wrap

    def hop(carry: tuple[Array, Any], site: tuple[Any, Array]) -> tuple[tuple[Array, Any], Any]:
        (departures, states), (before, leader, now) = carry, site[1].astype(jnp.uint32)
        inner_state = jax.tree.map(lambda values: values[before], states)
        departure, inner_state, record = engine.leave(site[0], departures[before], inner_state, departures[leader])
        stored = jax.tree.map(lambda old, new: lax.dynamic_update_index_in_dim(old, new, now, 0), carry, (departure, inner_state))
        return stored, record

    (departures, states), records = lax.scan(hop, (state.departures, state.states), (drawn, slots))
    counted = engine.tally(drawn, departures[slots[:, 0]], departures[slots[:, 1]], records)
    tally = state.tally + counted.sum(0) if uniform else state.tally.at[sites].add(counted)
    return RingState(departures, states, state.hops + TILE, tally)


def ring_advance(engine: Engine, setup: RingSetup, state: RingState, tiles: Any) -> tuple[RingState, Array]:
    """Make this many tiles of hops; also return how much later the ribosomes' latest hops are, on average."""
    before = ring_latest(setup, state)
    state = lax.fori_loop(0, tiles, lambda _, old: ring_tile(engine, setup, old), state)
    after = ring_latest(setup, state)
    return state._replace(departures=state.departures - after), after - before
