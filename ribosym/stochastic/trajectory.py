"""The paths of single ribosomes in steady traffic."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from ribosym.errors import InputError
from ribosym.model.checks import checked_number
from ribosym.model.lattice import Lattice, Ring, check_fits, moves
from ribosym.model.scheme import Model
from ribosym.runtime import compiled
from ribosym.stochastic.open import OpenSimulator
from ribosym.stochastic.replicas import Replicas, Simulation
from ribosym.stochastic.ring import RingSimulator
from ribosym.stochastic.simulate import warm_up
from ribosym.stochastic.tally import TILE, Setup

MAX_HOPS = 5_000_000
_ROUNDS_PER_CALL = 16


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """Every stay of a ribosome at a site (from 1) that overlaps the time from 0 to `duration`, in seconds."""

    model: Model
    lattice: Lattice
    duration: float
    ribosome: np.ndarray
    site: np.ndarray
    arrival: np.ndarray
    departure: np.ndarray

    def dwell_times(self) -> np.ndarray:
        """Return the length of each stay that began within the duration."""
        return (self.departure - self.arrival)[self.arrival >= 0]

    def headways(self, snapshots: int = 500) -> np.ndarray:
        """Return the distances in codons from each ribosome to the one ahead, at evenly spaced times."""
        distances = []
        for time in np.linspace(0, self.duration, snapshots):
            sites = np.sort(self.site[(self.arrival <= time) & (time < self.departure)])
            distances.append(
                np.diff(np.append(sites, sites[0] + self.lattice.length) if isinstance(self.lattice, Ring) else sites)
            )
        return np.concatenate(distances)

    def __repr__(self) -> str:
        return f"Trajectory({len(self.site):,} stays in {self.duration:g} s)"


@partial(compiled, static=("simulator",))
def _open_paths(simulator: OpenSimulator, setup: Setup, state: Any) -> tuple[Any, Any]:
    """Return, for the next ribosomes of one replica, the time of entry and of leaving each site."""
    table = simulator.table(setup)

    def send(old: Any, _: Any) -> tuple[Any, Any]:
        new, _, times = simulator.send(
            setup, table, old, jnp.zeros((len(table), simulator.engine.channels, len(old.opened)))
        )
        return new, jnp.append(old.opened[0] + times[0, 0], new.departures[:, 0])

    return lax.scan(send, state, length=_ROUNDS_PER_CALL)


@partial(compiled, static=("simulator",))
def _ring_paths(simulator: RingSimulator, setup: Setup, state: Any) -> tuple[Any, Any]:
    """Return the ribosome, site, arrival and departure of the next hops of one replica."""
    table = simulator.table(setup)

    def tile(old: Any, _: Any) -> tuple[Any, Any]:
        new, sites, _ = simulator.hop_tile(setup, table, old)
        hops = old.hops + jnp.arange(TILE)
        times = [new.departures[(hops - back) % simulator.memory, 0] for back in (setup.ribosomes, 0)]
        return new, jnp.stack([hops % setup.ribosomes, sites + 1, *times], axis=1)

    state, rows = lax.scan(tile, state, length=_ROUNDS_PER_CALL)
    return state, rows.reshape(-1, 4)


def trajectory(model: Model, lattice: Lattice, duration: float, *, seed: int = 0) -> Trajectory:
    """Simulate `duration` seconds of steady traffic exactly, and keep every hop."""
    check_fits(model, lattice)
    checked_number("duration", duration, zero=False)
    length = lattice.length
    if not moves(model, lattice):
        raise InputError("nothing moves on this lattice, so there is no trajectory")
    replicas = Replicas(model, lattice, Simulation(seed=seed), 0, None)
    tally = warm_up(replicas, 0.01)
    if (hops := duration * length * tally.passed.sum() / tally.seconds.sum()) > MAX_HOPS:
        raise InputError(f"{duration:g} s would hold {hops:.2g} hops, over the limit of {MAX_HOPS:,}. Ask for less")
    setup, state = replicas.first_group()
    parts: list[np.ndarray] = []
    begin, reached = 0.0, -math.inf
    while reached < begin + duration:
        if isinstance(lattice, Ring):
            state, rows = _ring_paths(replicas.simulator, setup, state)
            parts.append(np.asarray(rows))
            calls = math.ceil(lattice.ribosomes / len(rows))
            if len(parts) >= calls:
                begin = np.concatenate(parts[:calls])[: lattice.ribosomes, 2].max()
                reached = np.concatenate(parts[-calls:])[-lattice.ribosomes :, 3].min()
        else:
            state, rows = _open_paths(replicas.simulator, setup, state)
            times = np.asarray(rows)[:, : length + 1]
            ribosome, site = np.indices((_ROUNDS_PER_CALL, length))
            columns = ribosome + len(parts) * _ROUNDS_PER_CALL, site + 1, times[:, :-1], times[:, 1:]
            parts.append(np.stack(columns, axis=-1).reshape(-1, 4))
            begin, reached = parts[0][length - 1, 3], times[-1, 0]
    stays = np.concatenate(parts) - [0, 0, begin, begin]
    stays = stays[(stays[:, 3] > 0) & (stays[:, 2] <= duration)]
    return Trajectory(
        model, lattice, float(duration), stays[:, 0].astype(int), stays[:, 1].astype(int), *stays[:, 2:].T
    )
