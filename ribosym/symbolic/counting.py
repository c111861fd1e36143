"""Exclusion by counting: the chances of a neighbour when all arrangements of rods are equally likely."""

from functools import cache
from typing import NamedTuple

import sympy as sp

from ribosym.symbolic.notation import ELL, RHO

LENGTH, RIBOSOMES = sp.Dummy("L", positive=True), sp.Dummy("N", positive=True)
HOLES, AHEAD = sp.Dummy("h", positive=True), sp.Dummy("ahead", positive=True)


class Exclusion(NamedTuple):
    """Probabilities on a ring of LENGTH sites with RIBOSOMES rods, and their limits at fixed RHO."""

    arrangements: sp.Expr
    blocked_finite: sp.Expr
    free_finite: sp.Expr
    behind_gap_finite: sp.Expr
    free: sp.Expr
    behind_gap: sp.Expr
    free_locally: sp.Expr


def arrangements(length: sp.Expr, ribosomes: sp.Expr) -> sp.Expr:
    """Return Z(L, N, ℓ), the number of orderings of N rods and the L − Nℓ holes between them."""
    holes = length - ribosomes * ELL
    return sp.binomial(ribosomes + holes, ribosomes).rewrite(sp.factorial)


def _ratio(numerator: sp.Expr, denominator: sp.Expr) -> sp.Expr:
    quotient = (numerator / denominator).replace(sp.factorial, lambda n: sp.gamma(sp.expand(n + 1)))
    return sp.cancel(sp.expand_func(quotient))


def _infinite(finite: sp.Expr) -> sp.Expr:
    inverse_length = sp.Dummy()
    scaled = finite.subs(RIBOSOMES, RHO * LENGTH).subs(LENGTH, 1 / inverse_length)
    return sp.cancel(sp.cancel(scaled).subs(inverse_length, 0))


def in_holes(expression: sp.Expr) -> sp.Expr:
    """Rewrite a function of ρ and ℓ in ρ and the density of holes, 1 − ℓρ, in which it is shortest."""
    return sp.factor(expression.subs(ELL, (1 - HOLES) / RHO))


def without_holes(expression: sp.Expr) -> sp.Expr:
    """Write the density of holes as 1 − ℓρ again, keeping the grouping."""
    return expression.xreplace({HOLES: 1 - ELL * RHO})


@cache
def exclusion() -> Exclusion:
    """Derive Eqs. 11–13 and 29–30, and from them the local closure of the open equations.

    `free_locally` is Q with the hole density HOLES and the ribosome density AHEAD taken at the site ℓ ahead.
    """
    length, ribosomes = LENGTH, RIBOSOMES
    blocked = _ratio(arrangements(length - 2 * ELL, ribosomes - 2), arrangements(length - ELL, ribosomes - 1))
    behind = _ratio(arrangements(length - 2 * ELL, ribosomes - 1), arrangements(length - ELL, ribosomes))
    free = in_holes(_infinite(1 - blocked))
    return Exclusion(
        arrangements(length, ribosomes),
        blocked,
        sp.cancel(1 - blocked),
        behind,
        without_holes(free),
        without_holes(in_holes(_infinite(behind))),
        free.subs(RHO, AHEAD),
    )
