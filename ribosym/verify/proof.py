"""Proving that an expression is zero by exact polynomial arithmetic, without `simplify`."""

from collections import Counter
from functools import cache
from math import prod

import sympy as sp
from sympy.polys.rings import PolyElement, PolyRing

from ribosym.symbolic.notation import ELL, RHO

Quotient = tuple[PolyElement, Counter[PolyElement]]  # a numerator, and the factors of the denominator


def _sign(polynomial: sp.Expr, ell: sp.Expr) -> int:
    """Return ±1 if the coefficients show one sign for all positive symbols with ℓ ≥ 1 and ρ < 1/ℓ, else 0."""
    gap, excess = sp.Dummy(positive=True), sp.Dummy(positive=True)
    inside = polynomial.xreplace({RHO: 1 / (ell + gap)}).xreplace({ELL: 1 + excess})
    above, below = (sp.expand(side) for side in sp.fraction(sp.together(inside)))
    return 0 if not below.is_positive else 1 if above.is_positive else -1 if above.is_negative else 0


def _split_root(power: sp.Pow, ell: sp.Expr, roots: dict[sp.Expr, sp.Symbol]) -> sp.Expr:
    """Write a square root as a product of symbols, each the root of one irreducible polynomial or prime."""

    def root(radicand: sp.Expr) -> sp.Symbol:
        return roots.setdefault(sp.expand(radicand), sp.Dummy(nonnegative=True))

    above, below = sp.fraction(sp.together(power.base))
    if not _sign(below, ell):
        return root(above * below) ** power.exp.p / sp.Abs(below) ** power.exp.p
    coefficient, factors = sp.factor_list(above * below)
    found, unsigned = _sign(below, ell) / below, sp.S.One
    for factor, times in factors:
        if sign := _sign(factor, ell):
            found, coefficient = found * root(sign * factor) ** times, coefficient * sign**times
        else:
            unsigned *= factor**times
    for prime, times in sp.factorrat(abs(coefficient), limit=1000).items():
        found *= root(sp.Integer(prime)) ** times
    unsigned *= sp.sign(coefficient)
    return (found if unsigned == 1 else found * root(unsigned)) ** power.exp.p


def is_zero(expression: sp.Expr, ell: sp.Expr = ELL) -> bool:
    """Return True if the expression is shown to vanish identically. False means only that no proof was found."""
    roots: dict[sp.Expr, sp.Symbol] = {}
    opaque: dict[sp.Expr, sp.Symbol] = {}

    @cache
    def algebraic(node: sp.Expr) -> sp.Expr:
        if node.is_Symbol or node.is_Rational:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(algebraic, node.args))
        if node.is_Pow and node.exp.is_Rational and node.exp.q == 2:
            return algebraic(_split_root(sp.Pow(algebraic(node.base), node.exp, evaluate=False), ell, roots))
        key = sp.Tuple(sp.Symbol(node.func.__name__), *map(sp.cancel, node.args)) if node.args else node
        return opaque.setdefault(key, sp.Dummy())

    expression = algebraic(expression)
    symbols = expression.free_symbols.union(roots.values(), *(radicand.free_symbols for radicand in roots))
    ring = PolyRing(sorted(symbols, key=sp.default_sort_key) or [RHO], sp.QQ)
    generators = dict(zip(ring.symbols, ring.gens, strict=True))

    def multiplied(factors: Counter[PolyElement]) -> PolyElement:
        return prod((factor**times for factor, times in factors.items()), start=ring.one)

    @cache
    def quotient(node: sp.Expr) -> Quotient:
        if node.is_Atom:
            return generators[node] if node.is_Symbol else ring(node), Counter()
        if node.is_Pow:
            (above, below), times = quotient(node.base), abs(int(node.exp))
            if node.exp < 0:
                if not above:
                    raise ZeroDivisionError
                above, below = multiplied(below) / above.LC, Counter([above.monic()])
            return above**times, Counter({factor: count * times for factor, count in below.items()})
        parts = [quotient(part) for part in node.args]
        if node.is_Mul:
            return prod((above for above, _ in parts), start=ring.one), sum((below for _, below in parts), Counter())
        common: Counter[PolyElement] = Counter()
        for _, below in parts:
            common |= below
        return sum((above * multiplied(common - below) for above, below in parts), ring.zero), common

    try:
        numerator = quotient(expression)[0]
    except ZeroDivisionError:
        return False
    for radicand, symbol in reversed(roots.items()):
        x, square = generators[symbol], quotient(radicand)[0]
        powers = range(numerator.degree(x) + 1 if numerator else 0)
        numerator = sum((numerator.coeff_wrt(x, k) * square ** (k // 2) * x ** (k % 2) for k in powers), ring.zero)
    return not numerator
