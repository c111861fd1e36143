"""The symbols of one scheme, how each is typeset, and what the named ones stand for."""

import re

import sympy as sp

from ribosym.model import tex
from ribosym.model.cycle import Cycle

RHO, ELL, INITIATION, TERMINATION = sp.symbols("rho ell initiation termination", positive=True)


class Notation:
    """Hands out the symbols of a derivation, and keeps them apart from the user's rates."""

    def __init__(self, cycle: Cycle) -> None:
        self.cycle = cycle
        self.rates = {name: sp.Symbol(name, positive=True) for name in cycle.rate_names}
        fixed = {symbol: tex.symbol(symbol.name) for symbol in (INITIATION, TERMINATION)}
        self._rate_tex = tex.rate_symbols([*self.rates, INITIATION.name, TERMINATION.name])
        # The order of this mapping is the order of factors in print.
        self.tex = {self.rates[name]: self._rate_tex[name] for name in self.rates} | fixed
        self.tex |= {ELL: r"\ell", RHO: r"\rho"}
        self.definitions: dict[sp.Symbol, sp.Expr] = {}
        self.text: dict[str, str] = {}  # how plain text spells a name that is no good to read, as in P_5(i-1)

    def symbol(self, name: str, drawn: str | None = None) -> sp.Symbol:
        """Return a symbol of the theory. If a rate has its name it gains an underscore, and in print a tilde."""
        drawn = drawn or tex.symbol(name)
        symbol = sp.Symbol(name + "_" if name in self.rates else name, positive=True)
        self.tex.setdefault(symbol, rf"\widetilde{{{drawn}}}" if drawn in self._rate_tex.values() else drawn)
        return symbol

    def define(self, name: str, value: sp.Expr, drawn: str | None = None) -> sp.Expr:
        """Give `value` a name, unless it is already as short as one."""
        if sp.sympify(value, strict=True).is_Atom:
            return value
        symbol = self.symbol(name, drawn)
        self.definitions[symbol] = value
        return symbol

    def state_name(self, stem: str, state: str) -> str:
        """Return the ASCII name of a quantity of one state, as P_5; awkward states go by their number."""
        plain = re.fullmatch(r"[A-Za-z0-9]+(_[A-Za-z0-9]+)*", state) and not state.startswith("state")
        return f"{stem}_{state if plain else f'state{self.cycle.states.index(state) + 1}'}"

    def state_tex(self, stem: str, state: str) -> str:
        """Return the symbol of a quantity of one state."""
        return f"{tex.symbol(stem)}_{{{tex.state_label(state)}}}"

    def names_in(self, *expressions: sp.Expr) -> list[sp.Symbol]:
        """Return the named sub-expressions that these depend on, outermost first."""
        used = set().union(*(expression.free_symbols for expression in expressions))
        found = []
        for symbol in reversed(self.definitions):
            if symbol in used:
                found.append(symbol)
                used |= self.definitions[symbol].free_symbols
        return found

    def expand(self, expression: sp.Expr, keep: frozenset[sp.Symbol] = frozenset()) -> sp.Expr:
        """Replace named sub-expressions, except those in `keep`, by what they stand for."""
        while names := (expression.free_symbols & self.definitions.keys()) - keep:
            expression = expression.xreplace({name: self.definitions[name] for name in names})
        return expression
