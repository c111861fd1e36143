"""An open lattice, simulated one ribosome after another, with replicas in the last axis.

Sites are worked in tiles: first all random numbers of the tile, then the short sequential scan.
Times are float64 and relative to a recent entry.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ribosym.model.checks import MAX_ELL
from ribosym.stochastic.draws import exponential, threefry
from ribosym.stochastic.events import EventEngine
from ribosym.stochastic.passage import PassageEngine
from ribosym.stochastic.tally import TILE, Loop, Setup, Tally, plain_loop

_NEVER = -1e300


class OpenState(NamedTuple):
    """When the latest ribosome left each site and cleared the entrance, and how many have been sent."""

    departures: Array
    opened: Array
    ribosomes: Array


@dataclass(frozen=True)
class OpenSimulator:
    """A round is one ribosome. `for_reverse_mode` makes the lattice one tile, so that all loops have fixed counts."""

    engine: PassageEngine | EventEngine
    for_reverse_mode: bool = False

    def start(self, setup: Setup, crowding: Any) -> OpenState:
        """Start behind a phantom leader that takes `crowding` seconds a site: 0 gives an empty lattice."""
        lanes = jnp.ones(len(setup.keys[0]))
        sites = jnp.arange(len(setup.rates) + MAX_ELL + TILE)
        return OpenState((sites - (setup.ell - 1))[:, None] * crowding * lanes, 0 * lanes, jnp.uint32(0))

    def table(self, setup: Setup) -> Array:
        """Return the engine's table for this lattice."""
        return self.engine.table(setup.rates, (setup.length, setup.release_time))

    def send(self, setup: Setup, table: Array, state: OpenState, channels: Array) -> tuple[OpenState, Array, Array]:
        """Send one ribosome, adding to the engine's channels; also return its wait, entry time and transit time."""
        engine = self.engine
        tile, tiles = (len(table), 1) if self.for_reverse_mode else (TILE, (setup.length + TILE - 1) // TILE)
        wait = exponential(threefry(setup.keys, state.ribosomes, jnp.uint32(2**32 - 1))[0]).astype(float)
        entered = state.opened + wait * setup.initiation_time

        def leader(departures: Array, first: Any) -> Array:
            ahead = lax.dynamic_slice_in_dim(departures, first + setup.ell, tile)
            return jnp.where((first + jnp.arange(tile) + setup.ell < setup.length)[:, None], ahead, _NEVER)

        def hop(ribosome: tuple[Array, Any], site: Any) -> tuple[Any, Any]:
            departure, inner_state, record = engine.leave(site[0], *ribosome, site[1])
            return (departure, inner_state), (departure, record)

        def cross(index: Any, carry: tuple[Any, Array, Array, Array]) -> tuple[Any, Array, Array, Array]:
            ribosome, blocked_until, departures, channels = carry
            first = index * tile
            rows = lax.dynamic_slice_in_dim(table, first, tile)
            drawn = engine.prepare(rows, setup.keys, state.ribosomes, first + jnp.arange(tile))
            moved, (left, records) = lax.scan(hop, ribosome, (drawn, blocked_until))
            counted = engine.tally(drawn, jnp.concatenate([ribosome[0][None], left[:-1]]), blocked_until, records)
            counted += lax.dynamic_slice_in_dim(channels, first, tile)
            departures = lax.dynamic_update_slice_in_dim(departures, left, first, 0)
            # Reading ahead for the next tile, after the write, lets XLA update the long array in place.
            return (
                moved,
                leader(departures, first + tile),
                departures,
                lax.dynamic_update_slice_in_dim(channels, counted, first, 0),
            )

        start = (entered, engine.first_state(wait.shape)), leader(state.departures, 0), state.departures, channels
        (finished, _), _, departures, channels = lax.fori_loop(0, tiles, cross, start)
        opened = departures[setup.ell - 1]
        times = jnp.stack([entered - state.opened, opened - entered, finished - entered])
        return OpenState(departures, opened, state.ribosomes + 1), channels, times

    def advance(
        self, setup: Setup, state: OpenState, rounds: Any, loop: Loop = plain_loop, table: Array | None = None
    ) -> tuple[OpenState, Tally]:
        """Send this many ribosomes. The time between entries is counted with the known means of the random waits."""
        rows = self.table(setup) if table is None else table
        lanes = len(state.opened)

        def body(carry: tuple[OpenState, Array, Array]) -> tuple[OpenState, Array, Array]:
            state, channels, times = self.send(setup, rows, *carry[:2])
            return state, channels, carry[2] + times

        empty = jnp.zeros((len(rows), self.engine.channels, lanes))
        state, channels, (waits, entering, transit) = loop(body, (state, empty, jnp.zeros((3, lanes))), rounds)
        ends = setup.length, setup.release_time
        residence, blocked, states, luck = self.engine.summary(setup.rates, ends, channels, rounds, 1.0)
        entrance = (jnp.arange(len(rows)) < setup.ell)[:, None]
        expected_waits, at_entrance = rounds * setup.initiation_time, (residence * entrance).sum(0)
        controls = [
            waits - expected_waits,
            entering - at_entrance if luck is None else (luck * entrance).sum(0),
            transit - residence.sum(0) if luck is None else luck.sum(0),
        ]
        tally = Tally(
            jnp.full(lanes, rounds, float),
            expected_waits + at_entrance,
            residence,
            blocked,
            states,
            jnp.stack(controls),
        )
        return OpenState(state.departures - state.opened, 0 * state.opened, state.ribosomes), tally
