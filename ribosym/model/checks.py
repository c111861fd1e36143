"""Limits, and the validation of single values at the edge."""

import math
from numbers import Integral, Real
from typing import Any

from ribosym.errors import InputError

MIN_RATE, MAX_RATE = 1e-15, 1e15
MAX_LENGTH = 200_000
MAX_ELL = 100


def checked_number(name: str, value: Any, *, zero: bool = True) -> float:
    """Return `value` as a finite float that is not negative."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {str(value)[:40]!r}")
    number: Any = value
    if number != number or abs(number) > 1e300:
        raise InputError(f"{name} must be a finite number, not {str(value)[:40]}")
    if number < 0 or (number == 0 and not zero):
        raise InputError(f"{name} must {'not be negative' if zero else 'be positive'}, but is {value}")
    return math.fabs(number)


def checked_rate(name: str, value: Any, *, zero: bool = True) -> float:
    """Return a rate in 1/s that lies within the limits."""
    rate = checked_number(f"the rate {name}", value, zero=zero)
    if rate and not MIN_RATE <= rate <= MAX_RATE:
        raise InputError(f"the rate {name} is {rate:g}; the limits are {MIN_RATE:g} to {MAX_RATE:g} per second")
    return rate


def checked_count(name: str, value: Any, least: int, most: int) -> int:
    """Return a whole number between `least` and `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {str(value)[:40]!r}")
    if not least <= int(value) <= most:
        raise InputError(f"{name} must be between {least} and {most:,}, but is {value}")
    return int(value)
