"""Comparing two expressions at many points, in high precision."""

import random
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import mpmath
import sympy as sp

from ribosym.symbolic.notation import ELL, RHO

POINTS = 60
DIGITS = 150
Point = dict[sp.Symbol, Fraction]


class Difference(NamedTuple):
    """A point where two sides differ; `claimed` is None if it is not real there."""

    point: Point
    derived: float
    claimed: float | None
    relative: float


def evaluate(expression: sp.Expr, point: Mapping[sp.Symbol, Any], digits: int = 30) -> Any:
    """Return the value as an mpmath number, or None where it is undefined."""
    context = mpmath.mp.clone()
    context.dps = digits
    functions = {sp.exp: context.exp, sp.log: context.log, sp.factorial: context.factorial, sp.Abs: abs}
    known: dict[sp.Expr, Any] = {sp.E: +context.e, sp.pi: +context.pi, sp.I: context.j}
    known |= {
        symbol: context.mpf(Fraction(value).numerator) / Fraction(value).denominator for symbol, value in point.items()
    }

    def value_of(node: sp.Expr) -> Any:
        if node not in known:
            if node.is_Rational:
                known[node] = context.mpf(node.p) / node.q
            elif node.is_Add or node.is_Mul:
                known[node] = (context.fsum if node.is_Add else context.fprod)([value_of(part) for part in node.args])
            else:
                known[node] = (context.power if node.is_Pow else functions[node.func])(*map(value_of, node.args))
        return known[node]

    try:
        result = value_of(expression)
    except (ZeroDivisionError, ValueError, OverflowError, KeyError):
        return None
    return result if context.isfinite(result) else None


def _short(value: float) -> Fraction:
    return Fraction(f"{value:.3g}")


def points(
    symbols: set[sp.Symbol],
    usual: Mapping[sp.Symbol, Any],
    fixed: Mapping[sp.Symbol, sp.Expr],
    length: sp.Symbol,
    ribosomes: sp.Symbol,
) -> Iterator[Point]:
    """Yield the model's own values, then seeded random ones over ever wider ranges, never on a full lattice."""
    rng = random.Random(0)

    def count(symbol: sp.Symbol, drawn: int) -> int:
        return int(fixed[symbol]) if symbol in fixed and fixed[symbol].is_Integer else drawn

    for index in range(POINTS):
        decades = 1 + 5 * index / POINTS
        point = {symbol: _short(10 ** rng.uniform(-decades, decades)) for symbol in sorted(symbols, key=str)}
        point |= {
            symbol: _short(rng.uniform(0.01, 0.99))
            for symbol in point
            if symbol.name.startswith(("covered_", "ahead_"))
        }
        ell = count(ELL, rng.choice([1, 2, 3, rng.randint(4, 40), rng.randint(4, 40)]) if index else usual[ELL])
        rods = count(ribosomes, rng.randint(2, 40))
        sites = count(length, (rods + 1) * ell + rng.randint(1, 300))
        if length in fixed and ribosomes not in fixed:
            rods = rng.randint(1, max((sites - 1) // ell, 1))
        coverage = (
            rng.choice([rng.uniform(0.01, 0.99), 10 ** rng.uniform(-4, -1), rng.uniform(0.9, 0.99)]) if index else 0.6
        )
        point |= {ELL: Fraction(ell), RHO: _short(coverage / ell), length: Fraction(sites), ribosomes: Fraction(rods)}
        if not index:
            point |= {symbol: Fraction(str(value)) for symbol, value in usual.items() if value and symbol != ELL}
        yield {symbol: value for symbol, value in point.items() if symbol in symbols}


def compare_at(derived: sp.Expr, claimed: sp.Expr, point: Point) -> Difference | bool:
    """Return the difference at a point, or else whether both sides are defined there and agree.

    A difference counts only if it stays the same at twice the precision, so cancellation cannot refute a formula.
    """
    ours, theirs = (evaluate(side, point, DIGITS) for side in (derived, claimed))
    if ours is None or theirs is None:
        return False
    if abs(ours - theirs) <= abs(ours) * 10.0 ** (20 - DIGITS):
        return True
    finer = [evaluate(side, point, 2 * DIGITS) for side in (derived, claimed)]
    if None in finer or abs(finer[0]) > 1e300 or finer[0].imag:
        return False
    gap = finer[0] - finer[1]
    if abs(gap - (ours - theirs)) >= 1e-6 * abs(gap):
        return bool(abs(gap) <= 1e-50 * abs(ours - theirs))
    real = not theirs.imag and abs(theirs) < 1e300
    return Difference(
        point, float(ours.real), float(theirs.real) if real else None, float(abs(gap) / max(abs(ours), abs(theirs)))
    )
