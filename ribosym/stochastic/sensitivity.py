"""Derivatives of the true process, taken along the simulated paths."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ribosym import progress
from ribosym.errors import InputError
from ribosym.model.lattice import Lattice, Open, parameter_names
from ribosym.model.scheme import Model
from ribosym.runtime import compiled, in_threads
from ribosym.stochastic.draws import replica_keys
from ribosym.stochastic.estimates import Regression
from ribosym.stochastic.open import OpenSimulator
from ribosym.stochastic.passage import PassageEngine
from ribosym.stochastic.replicas import GROUP, Replicas, Simulation, setup_of
from ribosym.stochastic.tally import EXTRA_CHANGES, Setup, checkpointed_loop, perturbed

_LEAST_RIBOSOMES = 1024  # a replica; the flux may be precise long before its derivatives are


def along_paths(model: Model, replicas: Replicas, warm_up: int, rounds: int) -> dict[str, Any]:
    """Carry on a finished run in forward mode, and return elasticities and profile derivatives for every rate."""
    names, length = parameter_names(model, replicas.lattice), replicas.lattice.length
    replicas.track_slopes(range(len(names)))
    replicas.advance(warm_up, "warming up derivatives")
    least = math.ceil(_LEAST_RIBOSOMES * length / replicas.hops_per_round)
    tally, slopes = replicas.advance(max(rounds, warm_up, least), "differentiating")
    regression = replicas.regression(tally)
    flux = regression.ratio(-slopes.seconds, tally.seconds)
    fields = {
        "elasticities": flux.value,
        "elasticities_stderr": np.hypot(flux.stderr, np.abs(flux.value) / tally.passed.sum()),
    }
    if len(tally.residence) >= length:
        profile = regression.ratio_slope(
            tally.residence[:length], tally.seconds, slopes.residence[:, :length], slopes.seconds[:, None]
        )
        fields |= {"profile_derivatives": profile.value, "profile_derivatives_stderr": profile.stderr}
    return {field: dict(zip(names, values, strict=True)) for field, values in fields.items()}


def check_site_elasticities(replicas: Replicas) -> None:
    """Refuse, before any simulation, to give site elasticities where they would be biased."""
    if replicas.engine != "passage" or not isinstance(replicas.lattice, Open):
        raise InputError(
            "simulated elasticities of single codons need an open lattice and the passage-time engine, whose paths are "
            "differentiable. For this case use the mean field"
        )


@partial(compiled, static=("engine", "warm_up", "rounds"))
def _site_slopes(engine: PassageEngine, setup: Setup, warm_up: int, rounds: int) -> tuple[Any, Any, Any]:
    """Return each replica's measured seconds, its controls, and the slopes by the log of each rate at each site."""
    simulator = OpenSimulator(engine, for_reverse_mode=True)

    def seconds(table: Any) -> tuple[Any, Any]:
        state = simulator.advance(setup, simulator.start(setup, 0.0), warm_up, checkpointed_loop, table)[0]
        tally = simulator.advance(setup, state, rounds, checkpointed_loop, table)[1]
        elapsed = tally.seconds + tally.controls[0] + tally.controls[1]
        return elapsed.sum(), (elapsed, tally.controls)

    def table_of(changes: Any) -> Any:
        return simulator.table(perturbed(setup, changes))

    # Each replica gets its own copy of the table, so that one backward pass gives every replica's slopes.
    neutral = jnp.zeros(setup.rates.shape[1] + EXTRA_CHANGES)
    slopes, (elapsed, controls) = jax.grad(seconds, has_aux=True)(table_of(neutral) * jnp.ones(len(setup.keys[0])))
    return (
        elapsed,
        controls,
        jnp.einsum("isr,isk->kir", slopes, jax.jacfwd(table_of)(neutral)[:, :, 0, :-EXTRA_CHANGES]),
    )


def by_site(
    model: Model, replicas: Replicas, options: Simulation, stream: int, warm_up: int, rounds: int, threads: int | None
) -> dict[str, Any]:
    """Return d ln J / d ln rate for every rate at every site, from one pass of reverse mode."""
    lattice, engine = replicas.lattice, PassageEngine(model.scheme.cycle)
    # Powers of two keep the number of compilations small.
    counts = [1 << (count - 1).bit_length() for count in (max(warm_up, 256), max(rounds, _LEAST_RIBOSOMES))]

    def run(keys: np.ndarray) -> Any:
        return jax.device_get(_site_slopes(engine, setup_of(model, lattice, keys), *counts))

    progress.report("differentiating by codon", 0, 1)
    groups = np.split(replica_keys(options.seed, stream, options.replicas), options.replicas // GROUP, axis=1)
    elapsed, controls, slopes = (
        np.concatenate(parts, axis=-1) for parts in zip(*in_threads(run, groups, threads), strict=True)
    )
    found = Regression(controls, replicas.crowded).ratio(-slopes[:, : lattice.length], elapsed)
    fields = {"site_elasticities": found.value, "site_elasticities_stderr": found.stderr}
    return {field: dict(zip(model.rates, values, strict=True)) for field, values in fields.items()}


def perturbations(model: Model, lattice: Lattice, step: float) -> Iterator[tuple[str, list[tuple[Model, Lattice]]]]:
    """Yield each rate's name with the model and lattice in which it is exp(step) and exp(−step) times as large."""

    def changed(name: str, factor: float) -> tuple[Model, Lattice]:
        if name in lattice.site_rates:
            return model, replace(lattice, site_rates={**lattice.site_rates, name: lattice.site_rates[name] * factor})
        if name in model.rates:
            return Model(model.scheme, model.ell, {name: model.rates[name] * factor}), lattice
        return model, replace(lattice, **{name: getattr(lattice, name) * factor})

    for name in parameter_names(model, lattice):
        yield name, [changed(name, math.exp(sign * step)) for sign in (1, -1)]
