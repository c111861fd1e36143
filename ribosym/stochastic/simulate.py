"""A steady state by simulation: warm up until the start is forgotten, then measure until the precision is met."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ribosym.errors import ConvergenceError
from ribosym.model.lattice import Lattice, Ring, rate_table
from ribosym.model.result import SteadyState
from ribosym.model.scheme import PAPER_TIME_STEP, Model
from ribosym.stochastic import sensitivity
from ribosym.stochastic.estimates import Estimate, added
from ribosym.stochastic.replicas import DEFAULT_PRECISION, Replicas, Simulation
from ribosym.stochastic.tally import Tally

_MAX_DOUBLINGS = 18
_PATIENCE = 1e10  # hops
_ENOUGH_RIBOSOMES = 512  # a replica, for its mean to be near Gaussian
_MAX_ROUNDS = 2**31
_DIFFERENCE_STEP = 0.05  # in ln rate


def _watched(replicas: Replicas, tally: Tally) -> Estimate:
    """Estimate what must settle: the flux, and the number of ribosomes on all sites and on the first half."""
    half = tally.residence[: (replicas.lattice.length + 1) // 2]
    return replicas.regression(tally).ratio(
        np.stack([tally.passed, tally.residence.sum(0), half.sum(0)]), tally.seconds
    )


def warm_up(replicas: Replicas, precision: float) -> Tally:
    """Run blocks of doubling length until the two starts agree, within their errors or well within the precision."""
    replicas.advance(replicas.first_rounds, "warming up")
    for _ in range(_MAX_DOUBLINGS):
        tally = replicas.advance(replicas.rounds_done, "warming up")
        watched = _watched(replicas, tally)
        allowed = np.maximum(2.5 * watched.gap_stderr, precision * np.array([0.3, 1, 1]) * watched.value)
        agreed = np.abs(watched.gap) <= allowed
        # On a very long gene a queue can go on creeping long after the flux has settled. The error bars then say so.
        if agreed.all() or (agreed[0] and 2 * tally.passed.sum() * replicas.lattice.length > _PATIENCE):
            return tally
    raise ConvergenceError(
        "replicas that began empty and jammed still differ after the longest warm-up. The lattice is near a "
        "phase boundary, or very long: ask for less precision"
    )


def _stderr(estimate: Estimate, floor: Any, unsettled: Any) -> np.ndarray:
    """Add the size of one event too rare to have been seen, and half of any gap left between the two starts."""
    return np.sqrt(estimate.stderr**2 + floor**2 + unsettled * (estimate.gap / 2) ** 2)


def _flux(replicas: Replicas, tally: Tally) -> tuple[float, float]:
    flux = replicas.regression(tally).ratio(tally.passed, tally.seconds)
    # In very light traffic few ribosomes ever meet, and one that catches up is held for a few stays at a site.
    one_meeting = 3 * tally.residence.sum() / replicas.lattice.length / max(tally.passed.sum(), 1) / tally.seconds.sum()
    return float(flux.value), float(_stderr(flux, flux.value * (one_meeting + 1e-12), flux.remembers_start))


def _measure(replicas: Replicas, options: Simulation, last_block: Tally) -> tuple[Tally, int]:
    settled = replicas.rounds_done
    enough = math.ceil(_ENOUGH_RIBOSOMES * settled / 2 / max(last_block.passed.mean(), 1))
    tally, rounds = None, min(settled, max(enough, settled // 8))
    if options.time is not None:
        rounds = math.ceil(options.time / last_block.seconds.sum() * settled / 2)
    while True:
        if replicas.rounds_done + rounds > _MAX_ROUNDS * (1 if replicas.hops_per_round else 1000):
            raise ConvergenceError("this run would take over 2³¹ rounds a replica. Ask for less precision or time")
        tally = added(tally, replicas.advance(rounds, "simulating"))
        done = replicas.rounds_done - settled
        if options.time is not None:
            missing = options.time / tally.seconds.sum()
            if missing <= 1.02:
                return tally, done
        else:
            flux, stderr = _flux(replicas, tally)
            missing = (stderr / (flux * (options.precision or DEFAULT_PRECISION))) ** 2 if flux else 4.0
            if missing <= 1:
                return tally, done
            # Overshooting makes a stop on a luckily small error rare, which would bias the error bars.
            missing = min(1.4 * missing, 100.0)
        rounds = math.ceil(done * (missing - 1))


def _state(model: Model, replicas: Replicas, tally: Tally) -> dict[str, Any]:
    lattice, length = replicas.lattice, replicas.lattice.length
    regression, count = replicas.regression(tally), max(tally.passed.sum(), 1)
    unsettled = _watched(replicas, tally).remembers_start[1:].any()
    residence, blocked = tally.residence[:length], tally.blocked[:length]
    if len(residence) < length:
        residence, blocked = (np.broadcast_to(rows / length, (length, rows.shape[1])) for rows in (residence, blocked))
    fields: dict[str, Any] = dict(zip(("flux", "flux_stderr"), _flux(replicas, tally), strict=True))
    for name, seconds in (("density", residence.mean(0)), ("profile", residence), ("occupancy", tally.states / length)):
        estimate = regression.ratio(seconds, tally.seconds)
        fields[name] = np.clip(estimate.value, 0, 1)
        fields[f"{name}_stderr"] = _stderr(estimate, estimate.value / count, unsettled)
    if isinstance(lattice, Ring):
        fields["density"], fields["density_stderr"] = lattice.ribosomes / length, 0.0
        if not lattice.site_rates:
            fields["profile"], fields["profile_stderr"] = np.full(length, fields["density"]), np.zeros(length)
    for name in ("occupancy", "occupancy_stderr"):
        fields[name] = dict(zip(model.scheme.states, fields[name], strict=True))
    notes = []
    if unsettled and fields["density_stderr"] > 0.01 * fields["density"]:
        notes.append("Replicas that began free and jammed still differ in density; its errors include half of the gap.")
    if replicas.engine == "sequential":
        shortfall = max(rate_table(model, lattice).max(), getattr(lattice, "initiation", 0)) * PAPER_TIME_STEP / 2
        note = (
            f"The time step of {PAPER_TIME_STEP} s slows the fastest rate by about {shortfall:.2%}; the errors do not "
            "include that."
        )
        return fields | {"notes": (*notes, note)}
    return fields | {"blocked": blocked.sum(1) / np.maximum(residence.sum(1), 1e-300), "notes": tuple(notes)}


def _by_differences(
    model: Model, lattice: Lattice, options: Simulation, stream: int, threads: int | None
) -> dict[str, Any]:
    """Estimate elasticities from independent runs on both sides of each rate, where paths are not differentiable."""
    values, errors = {}, {}
    for index, (name, sides) in enumerate(sensitivity.perturbations(model, lattice, _DIFFERENCE_STEP)):
        up, down = (
            simulate(*side, options, stream=stream + ((2 * index + k + 1) << 64), threads=threads)
            for k, side in enumerate(sides)
        )
        values[name] = math.log(up.flux / down.flux) / (2 * _DIFFERENCE_STEP)
        errors[name] = math.hypot(*((run.flux_stderr or 0) / run.flux for run in (up, down))) / (2 * _DIFFERENCE_STEP)
    return {"elasticities": values, "elasticities_stderr": errors}


def simulate(
    model: Model,
    lattice: Lattice,
    options: Simulation,
    *,
    elasticities: bool = False,
    site_elasticities: bool = False,
    stream: int = 0,
    threads: int | None = None,
) -> SteadyState:
    """Simulate a lattice on which something moves. `stream` makes runs that share a seed independent."""
    replicas = Replicas(model, lattice, options, stream, threads)
    if site_elasticities:
        sensitivity.check_site_elasticities(replicas)
    last_block = warm_up(replicas, options.precision or DEFAULT_PRECISION)
    settled = replicas.rounds_done
    tally, rounds = _measure(replicas, options, last_block)
    run = {
        "engine": replicas.engine,
        "seed": options.seed,
        "replicas": options.replicas,
        "time": float(tally.seconds.sum()),
        "hops": round(tally.passed.sum() * lattice.length * replicas.rounds_done / rounds),
        "warm_up_share": settled / replicas.rounds_done,
    }
    result = SteadyState(model=model, lattice=lattice, method="simulation", run=run, **_state(model, replicas, tally))
    if site_elasticities:
        result = replace(result, **sensitivity.by_site(model, replicas, options, stream, settled, rounds, threads))
    if elasticities and replicas.engine == "passage":
        return replace(result, **sensitivity.along_paths(model, replicas, settled, rounds))
    if elasticities:
        note = (
            f"The {replicas.engine} engine has no pathwise derivative. Elasticities are central differences "
            "over ±5% of "
            "each rate, so they are averages over that range, and profile derivatives are not given."
        )
        return replace(result, notes=(*result.notes, note), **_by_differences(model, lattice, options, stream, threads))
    return result
