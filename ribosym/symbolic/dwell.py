"""One free ribosome: its dwell time at a codon, and how its speed depends on each rate."""

from typing import NamedTuple

import sympy as sp

from ribosym.symbolic import trees
from ribosym.symbolic.elimination import OUTSIDE, site_edges, times_at_site
from ribosym.symbolic.notation import Notation

_MULTIPLY_OUT_UP_TO_TERMS = 40
_FACTOR_UP_TO_TRANSITIONS = 9


def _mean_time(weight: sp.Expr, weights: trees.Weights) -> sp.Expr:
    return trees.quotient(trees.unblocked(weight), trees.unblocked(weights.stepping))


def variance(notation: Notation, mean: sp.Expr) -> sp.Expr:
    """Return the variance of the dwell time.

    Its second moment is twice the sum over states of the time spent there, τ, times the time that then remains, m.
    """
    cycle = notation.cycle
    steady = trees.weights(cycle)
    spent = {state: _mean_time(weight, steady) for state, weight in steady.states.items()}
    restarted = {state: trees.weights(cycle, state) for state in cycle.states}
    remaining = {state: _mean_time(weights.total, weights) for state, weights in restarted.items()}
    plain = all(len(trees.unblocked(weights.stepping)) == 1 for weights in (steady, *restarted.values()))
    if plain and len(steady.total) ** 2 <= 4 * _MULTIPLY_OUT_UP_TO_TERMS:
        result = sp.expand(2 * sum(spent[s] * remaining[s] for s in cycle.states) - sum(spent.values()) ** 2)
        if len(sp.Add.make_args(result)) <= _MULTIPLY_OUT_UP_TO_TERMS:
            return result

    def named(stem: str, times: dict[str, sp.Expr], state: str) -> sp.Expr:
        return notation.define(notation.state_name(stem, state), times[state], notation.state_tex(stem, state))

    return sp.Add(*(2 * named("tau", spent, s) * named("m", remaining, s) for s in cycle.states)) - mean**2


def laplace_transform(notation: Notation) -> sp.Expr:
    """Return E[exp(−s t)] of the dwell time: the chance of stepping before a clock of rate s rings."""
    cycle, rates, s = notation.cycle, notation.rates, notation.symbol("s")
    arrivals = {cycle.arrival_states[0]: sp.S.One}
    if len(cycle.arrival_states) > 1:
        steady = trees.weights(cycle)
        waiting = {state: _mean_time(steady.states[state], steady) for state in cycle.waiting_states}
        for state in cycle.arrival_states:
            share = sp.Add(*(rates[move.rate] * waiting[move.source] for move in cycle.steps if move.target == state))
            arrivals[state] = notation.define(notation.state_name("pi", state), share, notation.state_tex("pi", state))
    small = len(cycle.transitions) <= _FACTOR_UP_TO_TRANSITIONS
    names: list[sp.Expr] = []

    def name(value: sp.Expr) -> sp.Expr:
        if small:
            return sp.factor(value)
        if sp.count_ops(value) > 12:
            names.append(notation.define(f"g_{len(names) + 1}", value))
            return names[-1]
        return value

    edges = site_edges(cycle, rates, sp.S.One) + [(state, OUTSIDE, s) for state in cycle.states]
    times = times_at_site(cycle, edges, arrivals, name)
    transform = sp.Add(*(rates[move.rate] * times[move.source] for move in cycle.steps))
    return sp.factor(transform) if small else transform


class MichaelisMenten(NamedTuple):
    """The speed is v_0 + (v_max − v_0) x / (K_M + x) in the rate x."""

    v_max: sp.Expr
    half_saturation: sp.Expr
    v_0: sp.Expr


def michaelis_menten(notation: Notation, rate: str) -> MichaelisMenten | None:
    """Return the constants of the free speed in one rate, or None if the speed is no hyperbola in it."""
    steady = trees.weights(notation.cycle)
    above, below = trees.unblocked(steady.stepping), trees.unblocked(steady.total)
    x = above.ring.gens[notation.cycle.rate_names.index(rate)]
    if above.degree(x) > 1 or below.degree(x) != 1 or not below.coeff_wrt(x, 0):
        return None
    (above_0, above_1), (below_0, below_1) = ([side.coeff_wrt(x, k) for k in (0, 1)] for side in (above, below))
    if not above_1:
        return MichaelisMenten(sp.S.Zero, trees.quotient(below_0, below_1), trees.quotient(above_0, below_0))
    v_max = notation.define(f"vmax_{rate}", 1 / trees.quotient(below_1, above_1), r"v_{\mathrm{max}}")
    v_0 = trees.quotient(above_0, below_0) if above_0 else sp.S.Zero
    return MichaelisMenten(v_max, v_max * trees.compact(trees.quotient(below_0, above_1)), v_0)
