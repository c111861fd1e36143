"""The two ways in which a request fails."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """The request cannot be answered as given; the message names the cause. Exit status 2."""


class ConvergenceError(RuntimeError):
    """A solver, simulation or fit did not reach an answer that can be trusted. Exit status 3."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Word the complaint about an unknown name, with the nearest known one and the choices."""
    choices = list(known)
    shown = str(name)[:60]
    near = difflib.get_close_matches(shown, choices, n=1)
    hint = f" Did you mean '{near[0]}'?" if near else ""
    listed = ", ".join(choices[:30]) + (", …" if len(choices) > 30 else "")
    return f"unknown {kind} {shown!r}.{hint} Known: {listed}"
