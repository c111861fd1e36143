"""The passage-time engine: a ribosome's stay at a codon as a fixed sum of exponentials.

It applies if the scheme is a chain, perhaps with back reactions, that ends in a state whose only exit is the step.
Chemistry then never feels the neighbours, and the step is memoryless, so exactly

    departure = max(arrival + chemistry, blocked_until) + step,

with no branch and no rejection. The first-passage time through a chain is a sum of independent exponentials, whose
rates are the eigenvalues of the chain. Departures are continuous in the rates, which makes them differentiable.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from ribosym.model.cycle import Cycle
from ribosym.stochastic.draws import Keys, exponential, threefry


def chain_of(cycle: Cycle) -> tuple[str, ...] | None:
    """Return the states in order from arrival to the step, or None if this engine does not apply."""
    if len(cycle.steps) > 1:
        return None
    order = [cycle.steps[0].target]
    links = {(move.source, move.target) for move in cycle.transitions if not move.step}
    while onward := {target for source, target in links if source == order[-1]} - set(order):
        order.append(min(onward))
    allowed = set(pairwise(order)) | set(pairwise(reversed(order[:-1])))
    if len(order) < len(cycle.states) or order[-1] != cycle.steps[0].source or not links <= allowed:
        return None
    # Entering midway skips the earlier stages, which is only right if no back reaction leads to them.
    entry = order.index(cycle.states[0])
    return None if entry and (order[entry], order[entry - 1]) in links else tuple(order)


def _stage_means(forward: list[Array], backward: list[Array]) -> list[Array]:
    """Return the mean times of the exponentials that make up the passage through states linked both ways.

    They are the eigenvalues of the inverse generator. That is built here without subtraction, so the long times,
    which matter, keep their digits however far the rates are apart.
    """
    if len(forward) == 1:
        return [1 / forward[0]]
    rows: list[Array] = []
    for k, rate in enumerate(forward):
        row = jnp.eye(len(forward))[k] * jnp.ones_like(rate)[:, None]
        if k:  # the tiny term keeps the derivative of the root finite if the back reaction has rate 0
            row += jnp.sqrt(backward[k] + 1e-14 * rate)[:, None] * rows[-1]
        rows.append(row / jnp.sqrt(rate)[:, None])
    root = jnp.stack(rows, axis=1)
    return list(jnp.linalg.eigvalsh(root @ root.swapaxes(1, 2)).T)


@dataclass(frozen=True)
class PassageEngine:
    """Its table has one row a site: the mean of each exponential, the step's last."""

    cycle: Cycle
    name: ClassVar[str] = "passage"
    channels: ClassVar[int] = 1  # seconds blocked

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The states from arrival to the step."""
        order = chain_of(self.cycle)
        assert order is not None
        return order

    def _links(self, rates: Array) -> tuple[list[Array], list[Array], list[bool]]:
        def names(source: str, target: str) -> list[int]:
            moves = (m for m in self.cycle.transitions if (m.source, m.target, m.step) == (source, target, False))
            return [self.cycle.rate_names.index(move.rate) for move in moves]

        def total(columns: list[int]) -> Array:
            return sum((rates[:, column] for column in columns), jnp.zeros(len(rates)))

        back = [[], *(names(b, a) for a, b in pairwise(self.order))][:-1]
        return [total(names(a, b)) for a, b in pairwise(self.order)], [total(b) for b in back], [bool(b) for b in back]

    def _with_step(self, chemistry: list[Array], rates: Array, ends: tuple[Any, Any] | None) -> Array:
        step = 1 / rates[:, self.cycle.rate_names.index(self.cycle.steps[0].rate)]
        if ends is None:
            return jnp.stack([*chemistry, step], axis=1)
        length, release_time = ends
        site = jnp.arange(len(rates))
        means = jnp.stack([*chemistry, jnp.where(site == length - 1, release_time, step)], axis=1)
        skipped = (site == 0)[:, None] & (jnp.arange(len(self.order)) < self.order.index(self.cycle.states[0]))
        return jnp.where((site >= length)[:, None] | skipped, 0.0, means)

    def table(self, rates: Array, ends: tuple[Any, Any] | None) -> Array:
        """Build the table from rates by site; `ends` is the length and release time of an open lattice."""
        forward, backward, linked = self._links(rates)
        cuts = [k for k, link in enumerate(linked) if not link] + [len(linked)]
        stages = [mean for a, b in pairwise(cuts) for mean in _stage_means(forward[a:b], backward[a:b])]
        return self._with_step(stages, rates, ends)[:, :, None]

    def state_means(self, rates: Array, ends: tuple[Any, Any] | None) -> Array:
        """Return the mean seconds in each state at each site, in the scheme's order, without the time blocked."""
        forward, backward, _ = self._links(rates)
        times, returning = [], jnp.zeros(len(rates))
        for ahead, back in zip(reversed(forward), reversed(backward), strict=True):
            times.append((1 + returning) / ahead)
            returning = back * times[-1]
        return self._with_step(times[::-1], rates, ends)[:, [self.order.index(state) for state in self.cycle.states]]

    def prepare(self, rows: Array, keys: Keys, epoch: Array, slots: Array) -> tuple[Array, Array]:
        """Draw the chemistry and step times of a tile of hops, which `epoch` and `slots` identify."""
        stages = len(self.order)
        pairs = (stages + 1) // 2
        words = [word for pair in range(pairs) for word in threefry(keys, epoch, slots[:, None] * pairs + pair)]
        times = [exponential(words[k]) * rows[:, k].astype(jnp.float32) for k in range(stages)]
        return sum(times[:-1], jnp.zeros_like(times[-1])), times[-1]

    def leave(self, drawn: Any, arrival: Array, state: None, blocked_until: Array) -> tuple[Array, None, None]:
        """Return when the ribosome leaves the site."""
        chemistry, step = drawn
        return jnp.maximum(arrival + chemistry, blocked_until) + step, None, None

    def tally(self, drawn: Any, arrivals: Array, blocked_until: Array, records: None) -> Array:
        """Return the seconds blocked in each hop of a tile. The other times have known means."""
        return jnp.maximum(blocked_until - (arrivals + drawn[0]), 0.0)[:, None]

    def summary(
        self, rates: Array, ends: Any, channels: Array, visits: Any, weights: Any
    ) -> tuple[Array, Array, Array, None]:
        """Return the weighted seconds at each site, blocked at each site, and in each state."""
        means, blocked = self.state_means(rates, ends) * visits * weights, channels[:, 0] * weights
        waiting = jnp.array([state == self.order[-1] for state in self.cycle.states])
        states = means.sum(0)[:, None] + waiting[:, None] * blocked.sum(0)
        return means.sum(1)[:, None] + blocked, blocked, states, None

    def first_state(self, shape: tuple[int, ...]) -> None:
        """A ribosome needs no state here."""
