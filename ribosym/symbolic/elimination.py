"""Mean times in the states by eliminating one state after another (Grassmann, Taksar and Heyman).

The result is a short program of sums, products and quotients. It has no subtraction, so it keeps its
precision for rates of any spread, and its size is at most cubic in the number of states.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence

import sympy as sp

from ribosym.model.cycle import Cycle

OUTSIDE = ""
Namer = Callable[[sp.Expr], sp.Expr]


def balance(edges: Iterable[tuple[str, str, sp.Expr]], states: Sequence[str], name: Namer) -> dict[str, sp.Expr]:
    """Return the steady weights of `states` relative to the first. `name` may abbreviate each intermediate."""
    rates: dict[tuple[str, str], sp.Expr] = {}
    for source, target, rate in edges:
        rates[source, target] = rates.get((source, target), 0) + rate
    shares = {}
    for state in reversed(states[1:]):
        exits = {to: name(rate) for (source, to), rate in rates.items() if source == state != to}
        total = name(sp.Add(*exits.values()))
        shares[state] = {source: name(rate / total) for (source, to), rate in rates.items() if to == state != source}
        rates = {link: rate for link, rate in rates.items() if state not in link}
        for source, share in shares[state].items():
            for target, rate in exits.items():
                rates[source, target] = rates.get((source, target), 0) + share * rate
    found = {states[0]: sp.S.One}
    for state in states[1:]:
        found[state] = name(sp.Add(*(found[source] * share for source, share in shares[state].items())))
    return found


def times_at_site(
    cycle: Cycle, edges: list[tuple[str, str, sp.Expr]], arrivals: Mapping[str, sp.Expr], name: Namer
) -> dict[str, sp.Expr]:
    """Return the mean time in each state between arriving, as weighted by `arrivals`, and taking an edge to OUTSIDE."""
    entering = [(OUTSIDE, state, weight) for state, weight in arrivals.items()]
    found = balance([*edges, *entering], (OUTSIDE, *cycle.states), name)
    return {state: found[state] for state in cycle.states}


def site_edges(cycle: Cycle, rates: Mapping[str, sp.Expr], free: sp.Expr) -> list[tuple[str, str, sp.Expr]]:
    """Return the transitions at one codon, where a step leaves for OUTSIDE if the way is free."""
    return [
        (move.source, OUTSIDE, rates[move.rate] * free) if move.step else (move.source, move.target, rates[move.rate])
        for move in cycle.transitions
    ]
