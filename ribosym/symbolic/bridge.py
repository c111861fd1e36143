"""The one bridge from SymPy to JAX."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import Any, NamedTuple

import sympy as sp

from ribosym.model.cycle import Cycle
from ribosym.symbolic.counting import AHEAD, HOLES, LENGTH, RIBOSOMES, exclusion
from ribosym.symbolic.elimination import OUTSIDE, balance, site_edges, times_at_site
from ribosym.symbolic.notation import ELL, RHO

Function = Callable[..., Any]
Steps = Sequence[tuple[sp.Symbol, sp.Expr]]


def to_jax(arguments: Sequence[sp.Symbol], result: Any, steps: Steps = ()) -> Function:
    """Lambdify `result`, an expression or a list of them, after the assignments in `steps`.

    Every symbol is renamed first, because lambdify executes names. Arguments must be floats.
    """
    safe = {symbol: sp.Symbol(f"v{k}") for k, symbol in enumerate([*arguments, *(name for name, _ in steps)])}

    def renamed(expression: sp.Expr) -> sp.Expr:
        huge = {n: sp.Float(n, 17) for n in expression.atoms(sp.Rational) if max(abs(n.p), n.q) >= 2**31}
        if loose := expression.free_symbols - safe.keys():
            raise ValueError(f"no argument for {sorted(map(str, loose))}")
        return expression.xreplace(safe | huge)

    program = [(safe[name], renamed(value)) for name, value in steps]
    outputs = [renamed(item) for item in result] if isinstance(result, list) else renamed(result)
    inputs = [safe[symbol] for symbol in arguments]
    return sp.lambdify(inputs, outputs, modules="jax", cse=lambda body: (program, body), docstring_limit=0)


class Closures(NamedTuple):
    """The chances of exclusion, as JAX functions."""

    free: Function  # (density, ell)
    free_finite: Function  # (length, ribosomes, ell)
    behind_gap: Function  # (density, ell)
    blocked_odds: Function  # (holes, ahead) -> (1 − Q)/Q
    holes: Function  # (blocked odds, ahead)


@cache
def closures() -> Closures:
    """Lambdify the results of counting."""
    counted, odds = exclusion(), sp.Dummy(positive=True)
    blocked_odds = sp.cancel(1 / counted.free_locally - 1)
    return Closures(
        to_jax([RHO, ELL], counted.free),
        to_jax([LENGTH, RIBOSOMES, ELL], counted.free_finite),
        to_jax([RHO, ELL], counted.behind_gap),
        to_jax([HOLES, AHEAD], blocked_odds),
        to_jax([odds, AHEAD], sp.solve(blocked_odds - odds, HOLES, simplify=False)[0]),
    )


class Kinetics(NamedTuple):
    """Mean seconds per codon in each state, as JAX functions whose first arguments are the scheme's rates.

    `arrivals` weighs the `entries`, the states in which a ribosome can reach a codon.
    """

    entries: tuple[str, ...]
    ring: Function  # (*rates, free) -> times
    site: Function  # (*rates, free, *arrivals) -> times, then the arrivals at the next codon
    last_site: Function  # (*rates, release time, *arrivals) -> times


@lru_cache(maxsize=64)
def kinetics(cycle: Cycle) -> Kinetics:
    """Derive and lambdify what the mean field needs to know of a scheme."""
    rates = {name: sp.Dummy() for name in cycle.rate_names}
    free, release = sp.Dummy(), sp.Dummy()
    entries = tuple(dict.fromkeys((cycle.states[0], *cycle.arrival_states)))
    arrivals = {state: sp.Dummy() for state in entries}
    steps: list[tuple[sp.Symbol, sp.Expr]] = []

    def name(value: sp.Expr) -> sp.Expr:
        if value.is_Atom:
            return value
        steps.append((sp.Dummy(), value))
        return steps[-1][0]

    def finish(arguments: list[sp.Symbol], outputs: list[sp.Expr]) -> Function:
        function = to_jax([*rates.values(), *arguments], outputs, steps)
        steps.clear()
        return function

    def stepping(times: dict[str, sp.Expr], into: Sequence[str]) -> sp.Expr:
        return sp.Add(*(free * rates[move.rate] * times[move.source] for move in cycle.steps if move.target in into))

    moves = [(move.source, move.target, rates[move.rate] * (free if move.step else 1)) for move in cycle.transitions]
    weights = balance(moves, cycle.states, name)
    speed = name(stepping(weights, entries))
    ring = finish([free], [weights[state] / speed for state in cycle.states])

    times = times_at_site(cycle, site_edges(cycle, rates, free), arrivals, name)
    site = finish([free, *arrivals.values()], [*times.values(), *(stepping(times, [state]) for state in entries)])

    # In the waiting states time is counted in release times, so that instant release is 0 and not a limit.
    clock = {state: release if state in cycle.waiting_states else 1 for state in cycle.states}
    moves = [(m.source, m.target, rates[m.rate] * clock[m.source]) for m in cycle.transitions if not m.step]
    times = times_at_site(cycle, moves + [(state, OUTSIDE, sp.S.One) for state in cycle.waiting_states], arrivals, name)
    last_site = finish([release, *arrivals.values()], [times[state] * clock[state] for state in cycle.states])
    return Kinetics(entries, ring, site, last_site)
