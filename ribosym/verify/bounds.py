"""Limits on the size of users' formulas, and on the time spent on them."""

import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import sympy as sp

from ribosym.errors import InputError

MAX_CHARACTERS = 50_000
MAX_DEPTH = 60
MAX_EXPONENT = 64
MAX_DEGREE = 50_000
MAX_SIZE = 200_000
MAX_ARGUMENT = 1_000


class OutOfTime(BaseException):
    """Not an Exception, so that SymPy's own handlers let it pass."""


@contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Raise OutOfTime at the first function call past the deadline. Unlike a signal, this works in any thread."""
    end, previous = time.monotonic() + seconds, sys.getprofile()

    def watch(frame: Any, event: str, argument: Any) -> None:
        # An exception in a generator's clean-up would be swallowed, and the watch would end with it.
        if event == "call" and time.monotonic() > end and not frame.f_code.co_flags & 0x20:
            raise OutOfTime

    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(previous)


class Extent(NamedTuple):
    """How large an expression is once written out. `degree` counts digits too; `special` marks exp and the like."""

    size: int = 1
    degree: int = 1
    depth: int = 0
    special: bool = False
    largest: float = 0.0


def extent(expression: sp.Expr, standing_for: Mapping[sp.Symbol, Extent]) -> Extent:
    """Measure an expression whose symbols may stand for others, and refuse it if it is over a limit."""
    if expression.is_Rational:
        return Extent(degree=1 + (expression.p * expression.q).bit_length() // 3, largest=min(abs(expression), 10**9))
    if expression.is_Atom:
        return standing_for.get(expression, Extent())
    parts = [extent(argument, standing_for) for argument in expression.args]
    plain_power = expression.is_Pow and expression.exp.is_Rational
    special = not (expression.is_Add or expression.is_Mul or plain_power)
    degree = sum(part.degree for part in parts)
    if plain_power:
        degree = parts[0].degree * int(abs(expression.exp) + 1)
    elif special:
        check_argument(parts[-1], bounded=not isinstance(expression, sp.log))
        degree = parts[0].degree * (MAX_ARGUMENT if expression.is_Pow else 1)
    found = Extent(
        1 + sum(part.size for part in parts),
        degree,
        1 + max(part.depth for part in parts),
        special or any(part.special for part in parts),
        max(part.largest for part in parts),
    )
    if found.depth > MAX_DEPTH:
        raise InputError(f"the formula is nested more than {MAX_DEPTH} deep")
    if found.size > MAX_SIZE or found.degree > MAX_DEGREE:
        raise InputError("the formula's powers or definitions make it too large to write out")
    return found


def check_argument(argument: Extent, *, bounded: bool = True) -> None:
    """Refuse an exponent, or the argument of exp or a factorial, that could make a number too large to hold."""
    if argument.special:
        raise InputError("exponentials, logarithms and factorials cannot be nested in one another")
    if bounded and (argument.largest > MAX_ARGUMENT or argument.degree > 60):
        raise InputError(f"an exponent or a factorial must be short, with numbers up to {MAX_ARGUMENT:,}")
