"""The full master equation of a small lattice, solved to rounding."""

from collections.abc import Callable, Iterator
from math import comb, lgamma, log
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, gmres, splu

from ribosym import progress
from ribosym.errors import ConvergenceError, InputError
from ribosym.model.lattice import Lattice, Open, Ring, parameter_names, rate_table
from ribosym.model.result import SteadyState
from ribosym.model.scheme import Model

MAX_CONFIGURATIONS = 300_000
_DIRECT_UP_TO = 4_000
_INITIATION, _TERMINATION = -1, -2

Configuration = tuple[tuple[int, int], ...]  # (site, state) of each ribosome, by site


def configuration_count(model: Model, lattice: Lattice) -> int:
    """Count the arrangements of ribosomes and their states, stopping once the count is far past the limit."""
    length, ell, states = lattice.length, model.ell, len(model.scheme.states)
    if isinstance(lattice, Ring):
        count, slots = lattice.ribosomes, length - lattice.ribosomes * (ell - 1)
        if lgamma(slots + 1) - lgamma(count + 1) - lgamma(slots - count + 1) + count * log(states) > 50:
            return 10**18
        return length * comb(slots, count) // slots * states**count
    total = 0
    for count in range((length - 1) // ell + 2):
        total += comb(length - (count - 1) * (ell - 1), count) * states**count
        if total > 10**18:
            return 10**18
    return total


class _Chain(NamedTuple):
    """The reachable configurations, and for each jump its ends, its rate's column, its site and its hops."""

    configurations: list[Configuration]
    sources: np.ndarray
    targets: np.ndarray
    columns: np.ndarray
    sites: np.ndarray
    hops: np.ndarray
    rates: np.ndarray


def _blocked(configuration: Configuration, index: int, ell: int, lattice: Lattice) -> bool:
    gap = configuration[(index + 1) % len(configuration)][0] - configuration[index][0] - ell
    return (gap % lattice.length if isinstance(lattice, Ring) else gap) == 0


def _chain(model: Model, lattice: Lattice) -> _Chain:
    cycle, table, last = model.scheme.cycle, rate_table(model, lattice).tolist(), lattice.length - 1
    moves = [
        [
            (cycle.states.index(m.target), cycle.rate_names.index(m.rate), m.step)
            for m in cycle.transitions
            if m.source == state
        ]
        for state in cycle.states
    ]
    waiting = [state in cycle.waiting_states for state in cycle.states]

    def jumps(now: Configuration) -> Iterator[tuple[Configuration, int, int, int, float]]:
        if isinstance(lattice, Open) and (not now or now[0][0] >= model.ell):
            yield ((0, 0), *now), _INITIATION, 0, 0, lattice.initiation
        for index, (site, state) in enumerate(now):
            leaving = isinstance(lattice, Open) and site == last
            if isinstance(lattice, Open) and leaving and waiting[state] and lattice.termination:
                yield now[:-1], _TERMINATION, site, 1, lattice.termination
            for target, column, step in moves[state]:
                if table[site][column] and not (step and (leaving or _blocked(now, index, model.ell, lattice))):
                    after = (*now[:index], ((site + step) % lattice.length, target), *now[index + 1 :])
                    yield tuple(sorted(after)) if step else after, column, site, int(step), table[site][column]

    count = lattice.ribosomes if isinstance(lattice, Ring) else 0
    found = [tuple(sorted((-(n * lattice.length // count) % lattice.length, 0) for n in range(count)))]
    numbers, rows = {found[0]: 0}, []
    instant = isinstance(lattice, Open) and lattice.termination is None
    for source, now in enumerate(found):
        if source % 20_000 == 0:
            progress.report("listing configurations", source)
        for after, column, site, hops, rate in jumps(now):
            if instant and after[-1][0] == last and waiting[after[-1][1]]:
                after, hops = after[:-1], hops + 1
            if numbers.setdefault(after, len(found)) == len(found):
                found.append(after)
            rows.append((source, numbers[after], column, site, hops, rate))
    columns = np.array(rows).T
    sources, targets, rate_columns, sites, counts = columns[:5].astype(int)
    return _Chain(found, sources, targets, rate_columns, sites, counts, columns[5])


def _solver(matrix: sparse.csc_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return a solver: direct if small, else GMRES with Gauss–Seidel sweeps, since factors would fill in."""
    if matrix.shape[0] <= _DIRECT_UP_TO:
        return splu(matrix).solve
    lower, upper = (splu(half(matrix, format="csc"), "NATURAL", 0.0) for half in (sparse.tril, sparse.triu))
    diagonal = matrix.diagonal()
    sweep = LinearOperator(matrix.shape, lambda v: upper.solve(diagonal * lower.solve(v)), dtype=float)

    def solve(right: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(right)
        for attempt in range(60):
            progress.report("solving the master equation", attempt)
            error = right - matrix @ solution
            if np.abs(error).sum() <= 1e-14 * (abs(matrix) @ np.abs(solution)).sum():
                return solution
            solution += gmres(matrix, error, M=sweep, rtol=1e-8, restart=80, maxiter=1)[0]
        raise ConvergenceError(
            "the master equation did not converge at these rates. Use a shorter lattice, or simulate"
        )

    return solve


def _steady(chain: _Chain) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """Return the probabilities, and a function from a reward rate to each configuration's long-run advantage."""
    size = len(chain.configurations)
    if size == 1:
        return np.ones(1), np.zeros_like
    real = chain.sources != chain.targets
    sources, targets, rates = chain.sources[real], chain.targets[real], chain.rates[real]
    leaving = np.bincount(sources, rates, size)
    # Working with the chain of jumps takes the spread of the rates out of the matrix.
    jumps = sparse.csr_array((rates / leaving[sources], (sources, targets)), shape=(size, size))
    labels = connected_components(jumps, connection="strong")[1]
    closed = np.setdiff1d(labels, labels[sources[labels[sources] != labels[targets]]])
    if len(closed) > 1:
        raise InputError("this lattice has several steady states, depending on how it starts, so none is the answer")
    # Probabilities are found relative to one configuration, which must be one that is often visited.
    visits = (labels == closed[0]) * 1.0
    for _ in range(300):
        visits = (visits + visits @ jumps) / 2
    anchor = int(visits.argmax())
    others = np.arange(size) != anchor
    reduced = (sparse.eye_array(size, format="csr") - jumps)[others][:, others]
    visits = np.ones(size)
    visits[others] = _solver(reduced.T.tocsc())(jumps[[anchor]].toarray()[0, others])
    chances = np.maximum(visits, 0) / leaving
    chances /= chances.sum()

    def advantage(reward: np.ndarray) -> np.ndarray:
        found = np.zeros(size)
        found[others] = _solver(reduced.tocsc())(((reward - chances @ reward) / leaving)[others])
        return found

    return chances, advantage


def solve_exactly(model: Model, lattice: Lattice, *, elasticities: bool, site_elasticities: bool) -> SteadyState:
    """Solve a lattice on which something moves, or refuse one with too many configurations."""
    if (count := configuration_count(model, lattice)) > MAX_CONFIGURATIONS:
        raise InputError(
            f"this lattice has {'over ' * (count == 10**18)}{count:.3g} configurations; the exact method takes up to "
            f"{MAX_CONFIGURATIONS:,}. Use a shorter lattice, or simulation"
        )
    chain, cycle, length = _chain(model, lattice), model.scheme.cycle, lattice.length
    chances, advantage = _steady(chain)
    flows = chances[chain.sources] * chain.rates
    flux = flows @ chain.hops / length
    crossings = np.bincount(chain.sites, flows * (chain.hops > 0), length)[: max(length - 1, 1)]
    if np.abs(crossings / flux - 1).max() > 1e-8:
        raise ConvergenceError("the master equation lost its precision: the rates are too far apart. Simulate instead")
    states, blocked = np.zeros((length, len(cycle.states))), np.zeros(length)
    for chance, configuration in zip(chances.tolist(), chain.configurations, strict=True):
        for index, (site, state) in enumerate(configuration):
            states[site, state] += chance
            if cycle.states[state] in cycle.waiting_states and _blocked(configuration, index, model.ell, lattice):
                blocked[site] += chance
    profile = states.sum(1)
    totals = by_site = None
    if elasticities or site_elasticities:
        gain = advantage(np.bincount(chain.sources, chain.rates * chain.hops, len(chances)))
        slopes = np.zeros((len(model.rates) + 2, length))
        shares = flows * (chain.hops + gain[chain.targets] - gain[chain.sources]) / (flux * length)
        np.add.at(slopes, (chain.columns, chain.sites), shares)
        ordered = [*slopes[:-2], slopes[_INITIATION], slopes[_TERMINATION]]
        totals = {name: row.sum() for name, row in zip(parameter_names(model, lattice), ordered, strict=False)}
        by_site = dict(zip(model.rates, slopes, strict=False))
    return SteadyState(
        model=model,
        lattice=lattice,
        method="exact",
        flux=flux,
        density=profile.mean(),
        profile=profile,
        occupancy=dict(zip(cycle.states, states.mean(0), strict=True)),
        blocked=blocked / np.maximum(profile, 1e-300),
        elasticities=totals if elasticities else None,
        site_elasticities=by_site if site_elasticities else None,
        run={"configurations": count},
    )
