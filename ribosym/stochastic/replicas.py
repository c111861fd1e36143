"""Independent replicas of one lattice, in groups that run side by side on the cores or devices at hand."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.ndimage import uniform_filter1d

from ribosym import progress
from ribosym.errors import ConvergenceError, InputError, unknown
from ribosym.model.checks import checked_count, checked_number
from ribosym.model.lattice import Lattice, Open, Ring, rate_table
from ribosym.model.scheme import PAPER_TIME_STEP, Model
from ribosym.runtime import compiled, cores, in_threads
from ribosym.stochastic import dwell
from ribosym.stochastic.draws import replica_keys
from ribosym.stochastic.estimates import Regression, added, joined
from ribosym.stochastic.events import MAX_EVENTS_PER_HOP, EventEngine
from ribosym.stochastic.open import OpenSimulator
from ribosym.stochastic.passage import PassageEngine, chain_of
from ribosym.stochastic.ring import RingSimulator, memory_for
from ribosym.stochastic.sequential import SequentialSimulator
from ribosym.stochastic.tally import EXTRA_CHANGES, TILE, Setup, Tally, perturbed

ENGINES = ("auto", "passage", "events", "sequential")
DEFAULT_PRECISION = 1e-3
GROUP = 32
_HOPS_PER_CALL = 600_000  # for each replica; a fraction of a second, so that Ctrl-C is prompt
_MAX_MEAN_EVENTS = 10_000

Simulator = OpenSimulator | RingSimulator | SequentialSimulator


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How to simulate: until the flux has the relative standard error `precision` (default 0.001), or for `time`
    measured seconds summed over `replicas`. The same `seed` gives the same result on any number of cores.

    `engine` is "auto", "passage" (chains of states only), "events" (any scheme) or "sequential" (the paper's
    random-sequential update with Δt = 0.001 s).
    """

    seed: int = 0
    precision: float | None = None
    time: float | None = None
    engine: str = "auto"
    replicas: int = 2 * GROUP

    def __post_init__(self) -> None:
        checked_count("seed", self.seed, 0, 2**64 - 1)
        if checked_count("replicas", self.replicas, 2 * GROUP, 2**16) % (2 * GROUP):
            raise InputError(f"replicas must be a multiple of {2 * GROUP}, not {self.replicas}")
        if self.precision is not None and self.time is not None:
            raise InputError("give either a precision or a time, not both")
        if self.precision is not None and not 1e-6 <= checked_number("precision", self.precision) < 1:
            raise InputError(f"precision is a relative standard error, from 1e-06 to below 1, not {self.precision}")
        if self.time is not None:
            checked_number("time", self.time, zero=False)
        if self.engine not in ENGINES:
            raise InputError(unknown("engine", self.engine, ENGINES))


def engine_name(model: Model, wanted: str) -> str:
    """Return the engine that will run."""
    chain = chain_of(model.scheme.cycle) is not None
    if wanted == "passage" and not chain:
        raise InputError(
            f"the passage-time engine needs a chain of states whose last has the step as its only exit, and "
            f"'{model.scheme.name}' is not one. Use the events engine"
        )
    return wanted if wanted != "auto" else "passage" if chain else "events"


def padded_sites(length: int) -> int:
    """Round up to one of a few sizes. Tiles past the end of the lattice are never worked."""
    return max(512, 1 << (length - 1).bit_length())


def setup_of(model: Model, lattice: Lattice, keys: np.ndarray) -> Setup:
    """Return the lattice as the arrays that simulators take."""
    rates, length = rate_table(model, lattice), lattice.length
    rates = np.pad(rates, ((0, padded_sites(length) - length), (0, 0)), "edge")
    ell = min(model.ell, length)
    if isinstance(lattice, Open):
        return Setup(rates, length, ell, 0, 1 / lattice.initiation, lattice.release_time, tuple(keys))
    return Setup(rates if lattice.site_rates else rates[:1], length, ell, lattice.ribosomes, 0.0, 0.0, tuple(keys))


def simulator_of(model: Model, lattice: Lattice, engine: str) -> Simulator:
    """Return the simulator for a lattice and an engine's name."""
    cycle = model.scheme.cycle
    if engine == "sequential":
        slots = lattice.ribosomes if isinstance(lattice, Ring) else math.ceil(lattice.length / model.ell)
        return SequentialSimulator(cycle, slots, isinstance(lattice, Ring))
    chosen = PassageEngine(cycle) if engine == "passage" else EventEngine(cycle)
    if isinstance(lattice, Open):
        return OpenSimulator(chosen)
    return RingSimulator(chosen, memory_for(lattice.length, model.ell))


@partial(compiled, static=("simulator",))
def _start(simulator: Simulator, setup: Setup, crowding: float) -> Any:
    return simulator.start(setup, crowding)


@partial(compiled, static=("simulator",))
def _advance(simulator: Simulator, setup: Setup, state: Any, rounds: int) -> tuple[Any, Tally]:
    return simulator.advance(setup, state, rounds)


@partial(compiled, static=("simulator",))
def _advance_with_slopes(
    simulator: OpenSimulator | RingSimulator, setup: Setup, carried: Any, rounds: int
) -> tuple[Any, tuple[Tally, Tally]]:
    """Advance, carrying the derivative of the departure times in each direction along the path."""
    state, slopes, directions = carried

    def run(changes: Any, departures: Any) -> tuple[Any, Any]:
        new, tally = simulator.advance(perturbed(setup, changes), state._replace(departures=departures), rounds)
        return (new.departures, tally), (new, tally)

    def along(direction: Any, slope: Any) -> tuple[Any, Any]:
        return jax.jvp(run, (jnp.zeros(len(direction)), state.departures), (direction, slope), has_aux=True)[1:]

    (slopes, tally_slopes), (state, tally) = jax.vmap(along, out_axes=(0, None))(directions, slopes)
    return (state, slopes, directions), (tally, tally_slopes)


class Replicas:
    """Half of the replicas begin free and half crowded, so that the steady state lies between them."""

    def __init__(self, model: Model, lattice: Lattice, options: Simulation, stream: int, threads: int | None) -> None:
        self.engine = engine_name(model, options.engine)
        self.simulator = simulator_of(model, lattice, self.engine)
        self.lattice, self.rounds_done, self._with_slopes = lattice, 0, 0
        devices = jax.local_devices()
        self._threads = threads or max(cores(), len(devices))
        # An accelerator needs wide arrays; a core is fastest with arrays that fit its cache.
        groups = options.replicas // GROUP if devices[0].platform == "cpu" else 2
        keys = replica_keys(options.seed, stream, options.replicas)
        self.crowded = np.arange(options.replicas) >= options.replicas // 2
        setup = setup_of(model, lattice, keys)
        crowding = self._plan(model, setup)
        with jax.enable_x64(True):
            self._setups = [
                jax.device_put(setup._replace(keys=tuple(part)), devices[k % len(devices)])
                for k, part in enumerate(np.split(keys, groups, axis=1))
            ]
        self._states = [_start(self.simulator, s, crowding * (2 * k >= groups)) for k, s in enumerate(self._setups)]

    def _plan(self, model: Model, setup: Setup) -> float:
        """Size the rounds from the free ribosome's times, and return the crowding that jams the lattice."""
        lattice, length = self.lattice, self.lattice.length
        times, events = dwell.effort(model.scheme.cycle, rate_table(model, lattice))
        times[-1] += setup.release_time
        if self.engine == "events" and events.max() > _MAX_MEAN_EVENTS:
            raise InputError(
                f"a ribosome of this scheme makes {events.max():.2g} transitions for each step, over the limit of "
                f"{_MAX_MEAN_EVENTS:,} for simulation. Merge the states that exchange fastest"
            )
        window = setup.ell * uniform_filter1d(times, setup.ell, mode="constant").max()
        if isinstance(lattice, Ring):
            hops = 2 * lattice.ribosomes * max(length - lattice.ribosomes * model.ell, 32)
            self.hops_per_round, self.least_rounds = float(TILE), math.ceil(3 * length / TILE)
            self.first_rounds, crowding = max(math.ceil(hops / TILE), 8 * self.least_rounds), 2 * times.sum()
        else:
            self.hops_per_round, self.least_rounds = float(length), 1
            self.first_rounds, crowding = max(64, 5 * length // (4 * setup.ell)), 8 * window / setup.ell
        cost = self.hops_per_round * (1 if self.engine == "passage" else 6 * events.mean())
        if isinstance(self.simulator, SequentialSimulator):
            with jax.enable_x64(True):
                most = float(self.simulator.chances(setup)[2])
            if most > 1:
                raise InputError(
                    f"at these rates a state's chances per Δt = {PAPER_TIME_STEP} s add up to more than 1. Use "
                    "another engine"
                )
            picks = (
                (self.simulator.slots + 1)
                * most
                / PAPER_TIME_STEP
                * (times.sum() + 32 * (window + setup.initiation_time))
            )
            self.hops_per_round, self.least_rounds, self.first_rounds, cost = 0.0, 1, math.ceil(picks), 10.0
        self._rounds_per_call = max(2 * self.least_rounds, int(_HOPS_PER_CALL / cost))
        return float(crowding)

    def track_slopes(self, changes: Iterable[int]) -> None:
        """From now on also carry the derivatives by these entries of the changes that `perturbed` takes."""
        directions = np.eye(self._setups[0].rates.shape[1] + EXTRA_CHANGES)[list(changes)]
        self._with_slopes = len(directions)
        self._states = [
            (state, np.zeros((len(directions), *state.departures.shape)), directions) for state in self._states
        ]

    def first_group(self) -> tuple[Setup, Any]:
        """Return the setup and the present state of one group."""
        return self._setups[0], self._states[0]

    def advance(self, rounds: int, task: str) -> Any:
        """Run at least this many rounds and return their `Tally`, paired with its slopes if those are tracked."""
        rounds = max(rounds, self.least_rounds)
        per_call = max(2 * self.least_rounds, self._rounds_per_call // (1 + self._with_slopes))
        calls, total = math.ceil(rounds / per_call), None
        step = _advance_with_slopes if self._with_slopes else _advance

        def run(group: int) -> Any:
            self._states[group], tally = step(self.simulator, self._setups[group], self._states[group], size)
            return jax.device_get(tally)

        for call in range(calls):
            size = (call + 1) * rounds // calls - call * rounds // calls
            total = added(total, joined(list(in_threads(run, range(len(self._setups)), self._threads))))
            if not np.isfinite(jax.tree.leaves(total)[2]).all():
                raise ConvergenceError(
                    f"a blocked ribosome made over {MAX_EVENTS_PER_HOP:,} transitions at one codon. Its states "
                    "exchange "
                    "too fast for so long a wait: use the mean field, or merge those states"
                )
            progress.report(task, call + 1, calls)
        self.rounds_done += rounds
        return total

    def regression(self, tally: Tally) -> Regression:
        """Return the estimator for a tally of these replicas."""
        return Regression(tally.controls, self.crowded)
