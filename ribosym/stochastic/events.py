"""The event-driven engine, exact in continuous time for any scheme.

A ribosome never feels the one behind it. So ribosomes can be simulated one after another, each knowing until when its
leader blocks each site: it fires one transition at a time, with its steps switched off until then. No list of
events is kept, and an event costs the same on any lattice.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ribosym.model.cycle import Cycle
from ribosym.stochastic.draws import Keys, exponential, threefry, uniform

MAX_EVENTS_PER_HOP = 1_000_000
_INSTANT = 1e200


@dataclass(frozen=True)
class EventEngine:
    """Its table has one row a site: the rate of each transition."""

    cycle: Cycle
    name: ClassVar[str] = "events"

    @property
    def channels(self) -> int:
        """Seconds blocked, the luck of the draws (mean zero), and seconds in each state."""
        return 2 + len(self.cycle.states)

    def table(self, rates: Array, ends: tuple[Any, Any] | None) -> Array:
        """Build the table from rates by site; `ends` is the length and release time of an open lattice."""
        moves = self.cycle.transitions
        table = rates[:, np.array([self.cycle.rate_names.index(move.rate) for move in moves])]
        if ends is None:
            return table
        length, release_time = ends
        site = jnp.arange(len(rates))[:, None]
        steps = np.array([move.step for move in moves])
        shares = np.array([1 / max(1, sum(s.source == move.source for s in self.cycle.steps)) for move in moves])
        release = shares / jnp.maximum(release_time, 1 / _INSTANT)
        return jnp.where(site >= length, 0.0, jnp.where((site == length - 1) & steps, release, table))

    def prepare(self, rows: Array, keys: Keys, epoch: Array, slots: Array) -> tuple[Array, Keys]:
        """Give each hop of a tile its rates and a key of its own, since it needs an unknown number of draws."""
        return rows, threefry(keys, epoch, slots[:, None])

    def leave(self, drawn: Any, arrival: Array, state: Array, blocked_until: Array) -> tuple[Array, Array, Array]:
        """Return when the ribosome leaves the site, its state then, and its channels."""
        rates, keys = drawn
        states, moves = self.cycle.states, self.cycle.transitions
        sources = np.array([states.index(move.source) for move in moves])
        wait = blocked_until - arrival
        can_step = np.isin(states, self.cycle.waiting_states)

        def fire(carry: Any) -> Any:
            count, clock, state, active, record = carry
            blocked = clock < wait
            words = threefry(keys, count, jnp.zeros((), jnp.uint32))
            total, bounds = jnp.zeros_like(clock), []
            for k, move in enumerate(moves):
                total += jnp.where((state == sources[k]) & ~(blocked & move.step), rates[k], 0.0)
                bounds.append(total)
            # Each draw is below 1, so the first bound above it belongs to a transition that is switched on.
            drawn_rate = uniform(words[1], jnp.float64) * total
            chosen = sum(((drawn_rate >= bound).astype(jnp.int32) for bound in bounds), jnp.zeros_like(state))
            delay = (exponential(words[0]) + 1e-30) / total
            freed = blocked & (clock + delay >= wait)
            later = jnp.where(active, jnp.where(freed, wait, clock + delay), clock)
            fired = active & ~freed
            waiting = jnp.asarray(can_step)[state]
            luck = jnp.where(active & ~blocked, delay - 1 / total, 0.0)
            spent = jnp.where(state == jnp.arange(len(states))[:, None], later - clock, 0.0)
            record += jnp.concatenate([jnp.where(blocked & waiting, later - clock, 0.0)[None], luck[None], spent])
            for k, move in enumerate(moves):
                state = jnp.where(fired & (chosen == k), states.index(move.target), state)
                if move.step:
                    active &= ~(fired & (chosen == k))
            return count + 1, later, state, active, record

        def unfinished(carry: tuple[Array, ...]) -> Array:
            return carry[3].any() & (carry[0] < MAX_EVENTS_PER_HOP)

        real_site = jnp.broadcast_to(rates.sum() > 0, arrival.shape)
        start = jnp.uint32(0), jnp.zeros_like(arrival), state, real_site, jnp.zeros((self.channels, len(arrival)))
        _, clock, state, stuck, record = lax.while_loop(unfinished, fire, start)
        return jnp.where(stuck, jnp.nan, arrival + clock), state, record

    def tally(self, drawn: Any, arrivals: Array, blocked_until: Array, records: Array) -> Array:
        """Return the channels of each hop of a tile."""
        return records

    def summary(
        self, rates: Array, ends: Any, channels: Array, visits: Any, weights: Any
    ) -> tuple[Array, Array, Array, Array]:
        """Return the weighted seconds at each site, blocked at each site and in each state, and each site's luck."""
        weighted = channels * jnp.asarray(weights)[..., None]
        return weighted[:, 2:].sum(1), weighted[:, 0], weighted[:, 2:].sum(0), weighted[:, 1]

    def first_state(self, shape: tuple[int, ...]) -> Array:
        """Return the state in which ribosomes start."""
        return jnp.zeros(shape, jnp.int32)
