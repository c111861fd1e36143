"""The structure of a kinetic scheme, without the values of its rates."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property

from ribosym.errors import InputError
from ribosym.model.frozen import set_fields

MAX_STATES = 40
MAX_TRANSITIONS = 200
MAX_NAME = 40
RESERVED = ("rho", "ell", "initiation", "termination", "sqrt", "exp", "log", "ln")
_RATE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*")


@dataclass(frozen=True)
class Transition:
    """A move from state `source` to `target` at the named `rate`. A `step` also advances one codon, if free to."""

    source: str
    target: str
    rate: str
    step: bool = False

    def __post_init__(self) -> None:
        for state in (self.source, self.target):
            if type(state) not in (str, int) or not 0 < len(str(state).strip()) <= MAX_NAME:
                raise InputError(f"a state's name must be 1 to {MAX_NAME} characters, not {str(state)[:60]!r}")
            if not str(state).isprintable():
                raise InputError(f"the state {state!r} has a control character in its name")
        set_fields(self, source=str(self.source).strip(), target=str(self.target).strip())
        if not isinstance(self.rate, str) or len(self.rate) > MAX_NAME or not _RATE_NAME.fullmatch(self.rate):
            raise InputError(
                f"{str(self.rate)[:60]!r} is not a rate name: use up to {MAX_NAME} ASCII letters, digits and inner "
                "underscores, as in omega_a, and give the value under [rates]"
            )
        if self.rate in RESERVED:
            raise InputError(f"a rate cannot be called '{self.rate}', which has a meaning of its own. Rename it")
        if not isinstance(self.step, bool):
            raise InputError(f"step must be true or false, not {str(self.step)[:40]!r}")
        if self.source == self.target and not self.step:
            raise InputError(f"the transition from '{self.source}' to itself does nothing unless it is a step")


def reachable(start: Iterable[str], links: Collection[tuple[str, str]]) -> set[str]:
    """Return the states that `links` lead to from `start`, those included."""
    seen = set(start)
    while new := {target for source, target in links if source in seen} - seen:
        seen |= new
    return seen


@dataclass(frozen=True)
class Cycle:
    """States and transitions. It is hashable, so derivations and compiled code are cached by it."""

    transitions: tuple[Transition, ...]

    def __post_init__(self) -> None:
        if len(self.transitions) > MAX_TRANSITIONS or len(self.states) > MAX_STATES:
            raise InputError(f"a scheme may have at most {MAX_STATES} states and {MAX_TRANSITIONS} transitions")
        if not self.steps:
            raise InputError("the scheme has no step: mark the transition that moves the ribosome with step = true")
        for index, move in enumerate(self.transitions):
            if move in self.transitions[:index]:
                raise InputError(f"the transition from '{move.source}' to '{move.target}' is listed twice")
        reached = reachable(self.states[:1], [(move.source, move.target) for move in self.transitions])
        for state in self.states:
            if state not in reached:
                raise InputError(f"state '{state}' is unreachable from the first state, '{self.states[0]}'")
        self.check_running(())

    def check_running(self, zero_rates: Collection[str]) -> None:
        """Refuse if, with these rates at zero, a ribosome could stop stepping or never see its first state again."""
        active = [move for move in self.transitions if move.rate not in zero_rates]
        cause = f" with {' and '.join(zero_rates)} at 0" if zero_rates else ""
        for state in self.states:
            if not any(move.source == state for move in active):
                raise InputError(f"state '{state}' is absorbing{cause}: no transition leaves it")
        backwards = [(move.target, move.source) for move in active]
        stepping = reachable([move.source for move in active if move.step], backwards)
        returning = reachable(self.states[:1], backwards)
        for allowed, goal in ((stepping, "a step"), (returning, f"the first state, '{self.states[0]}'")):
            if trapped := ", ".join(f"'{state}'" for state in self.states if state not in allowed):
                raise InputError(f"the states {trapped} are absorbing{cause}: no path leads from them to {goal}")

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The states in order of appearance; a ribosome enters in the first."""
        return tuple(dict.fromkeys(state for move in self.transitions for state in (move.source, move.target)))

    @cached_property
    def rate_names(self) -> tuple[str, ...]:
        """The rates in order of appearance."""
        return tuple(dict.fromkeys(move.rate for move in self.transitions))

    @cached_property
    def steps(self) -> tuple[Transition, ...]:
        """The transitions that move the ribosome."""
        return tuple(move for move in self.transitions if move.step)

    @cached_property
    def waiting_states(self) -> tuple[str, ...]:
        """The states that have a step."""
        return tuple(dict.fromkeys(move.source for move in self.steps))

    @cached_property
    def arrival_states(self) -> tuple[str, ...]:
        """The states in which a step can leave a ribosome at its new codon."""
        return tuple(dict.fromkeys(move.target for move in self.steps))
