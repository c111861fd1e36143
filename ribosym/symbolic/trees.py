"""Steady states by the matrix-tree theorem: sums of positive terms, with no equation to solve or simplify."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from ribosym.errors import InputError
from ribosym.model.cycle import Cycle

MAX_TREES = 20_000
FREE = sp.Dummy("Q", positive=True)

Edge = tuple[str, str, tuple[int, ...]]


class Weights(NamedTuple):
    """Polynomials in the rates and FREE. The mean time per step spent in a state is its weight over `stepping`."""

    states: dict[str, PolyElement]
    stepping: PolyElement

    @property
    def total(self) -> PolyElement:
        """The sum of the states' weights."""
        return sum(self.states.values(), self.stepping.ring.zero)


def _tree_count(states: tuple[str, ...], edges: list[Edge]) -> float:
    laplacian = np.zeros((len(states), len(states)))
    for source, target, _ in edges:
        laplacian[states.index(source), [states.index(source), states.index(target)]] += 1, -1
    return sum(np.linalg.det(np.delete(np.delete(laplacian, k, 0), k, 1)) for k in range(len(states)))


def _trees(joined: frozenset[str], edges: list[Edge], size: int) -> Iterator[tuple[int, ...]]:
    """Yield the factors of each spanning tree that grows from `joined`, with all edges directed towards it."""
    if len(joined) == size:
        yield ()
        return
    edges = [edge for edge in edges if edge[0] not in joined]
    while edge := next((edge for edge in edges if edge[1] in joined), None):
        for rest in _trees(joined | {edge[0]}, edges, size):
            yield edge[2] + rest
        edges = [other for other in edges if other is not edge]
        if not _leads_to(edge[0], joined, edges):
            return


def _leads_to(start: str, goal: frozenset[str], edges: list[Edge]) -> bool:
    seen = {start}
    while new := {target for source, target, _ in edges if source in seen} - seen:
        if new & goal:
            return True
        seen |= new
    return False


@lru_cache(maxsize=256)
def weights(cycle: Cycle, restart: str | None = None) -> Weights:
    """Return the steady state of one ribosome whose way is free with probability FREE.

    With `restart`, every step leads to that state, which gives the times from there to the next step.
    """
    ring = PolyRing([*(sp.Symbol(name, positive=True) for name in cycle.rate_names), FREE], sp.ZZ)
    edges = []
    for move in cycle.transitions:
        target = restart if move.step and restart else move.target
        if target != move.source:
            edges.append((move.source, target, (cycle.rate_names.index(move.rate),) + (ring.ngens - 1,) * move.step))
    if (count := _tree_count(cycle.states, edges)) > MAX_TREES + 0.5:
        raise InputError(
            f"this scheme's steady state has {count:.3g} terms, over the limit of {MAX_TREES:,} for formulas. "
            "The numerical methods still work"
        )

    def weight(root: str) -> PolyElement:
        trees = _trees(frozenset([root]), edges, len(cycle.states))
        return ring.from_dict(Counter(tuple(tree.count(k) for k in range(ring.ngens)) for tree in trees))

    found = {state: weight(state) for state in cycle.states}
    steps = (ring.gens[cycle.rate_names.index(move.rate)] * found[move.source] for move in cycle.steps)
    stepping = sum(steps, ring.zero) * ring.gens[-1]
    common = tuple(map(min, zip(*(m for p in (*found.values(), stepping) for m in p.itermonoms()), strict=True)))
    return Weights({state: p.quo_term((common, 1)) for state, p in found.items()}, stepping.quo_term((common, 1)))


def by_free(polynomial: PolyElement) -> list[PolyElement]:
    """Return the coefficients of FREE⁰, FREE¹, … in a weight."""
    free = polynomial.ring.gens[-1]
    return [polynomial.coeff_wrt(free, power) for power in range(max(polynomial.degree(free), 0) + 1)]


def unblocked(polynomial: PolyElement) -> PolyElement:
    """Return a weight at FREE = 1."""
    return sum(by_free(polynomial), polynomial.ring.zero)


def quotient(numerator: PolyElement, denominator: PolyElement) -> sp.Expr:
    """Return a ratio of weights: term by term over a plain product, which reads as a sum of times."""
    symbols = numerator.ring.symbols
    if len(denominator) == 1:
        ((below, divisor),) = denominator.items()
        terms = (
            sp.Mul(
                sp.Rational(count, divisor),
                *(s ** (a - b) for s, a, b in zip(symbols, above, below, strict=True) if a != b),
            )
            for above, count in numerator.items()
        )
        return sp.Add(*terms)
    ratio = numerator.as_expr() / denominator.as_expr()
    return sp.factor(ratio) if is_small(numerator) and is_small(denominator) else ratio


def is_small(polynomial: PolyElement) -> bool:
    """Whether SymPy can factor this in a moment; its time grows steeply with the number of symbols."""
    return len(polynomial) <= 30 and polynomial.ring.ngens <= 11


def compact(times: sp.Expr) -> sp.Expr:
    """Pull the common factor out of a short sum. On a long one that would take SymPy seconds and help nobody."""
    return sp.factor_terms(times) if len(sp.Add.make_args(times)) <= 4 and len(times.free_symbols) <= 10 else times
