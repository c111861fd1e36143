"""A claim, read in the symbols of a theory, and its two sides made ready to compare."""

import re

import sympy as sp

from ribosym.errors import InputError, unknown
from ribosym.model import tex
from ribosym.symbolic.formula import as_python
from ribosym.symbolic.notation import ELL, INITIATION, RHO, TERMINATION
from ribosym.symbolic.theory import Theory
from ribosym.symbolic.typeset import Typesetter
from ribosym.verify import bounds
from ribosym.verify.claims import Claim
from ribosym.verify.lexer import FormulaError, lexemes
from ribosym.verify.reader import located, read_formula

_INFINITY = ("oo", "inf", "infinity", "∞", r"\infty")
_ALIASES = {"omega_alpha": INITIATION, "omega_beta": TERMINATION, "l": ELL}
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9]{0,39}(_[A-Za-z0-9]{1,40}){0,3}")
_LARGEST_COUNT = 10_000


class _AnyName(frozenset[str]):
    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and _NAME.fullmatch(name) is not None and name not in ("sqrt", "exp", "log", "ln")


def _plain_name(text: str) -> str | None:
    r"""Return the ASCII name of one symbol, however it is written (\Omega_{h2}, ρ), or None if it is something else."""
    try:
        tokens = list(lexemes(text[:200], _AnyName()))
    except FormulaError:
        return None
    return tokens[0].text if [token.kind for token in tokens] == ["NAME"] else None


class Statement:
    """Reading happens here, so a fault in any text is raised before a proof begins."""

    def __init__(self, theory: Theory, claim: Claim) -> None:
        self.theory, self.notation = theory, theory.notation
        self.target = theory.require(claim.quantity)
        self.length, self.ribosomes = self.notation.symbol("L"), self.notation.symbol("N")
        self.drawn = dict(self.notation.tex)
        self._symbols = self._free_symbols()
        self._names = dict.fromkeys([*self._symbols, *theory])
        self._meanings: dict[sp.Symbol, sp.Expr] = {}  # of the user's definitions, and of quantities used by name
        self._overrides: dict[sp.Symbol, sp.Symbol] = {}
        self._extents: dict[sp.Symbol, bounds.Extent] = {}
        for name in claim.symbols:
            self._declare(name)
        for text in claim.substitutions.values():
            if (
                (bare := _plain_name(text))
                and bare not in self._names
                and bare not in map(_plain_name, claim.definitions)
            ):
                self._declare(bare)
        for name, text in claim.definitions.items():
            self._define(name, text)
        self.substitutions = {
            self._variable(name): self._condition(name, text) for name, text in claim.substitutions.items()
        }
        self.limits = {
            self._variable(name): sp.oo if text.strip().lower() in _INFINITY else self._condition(name, text)
            for name, text in claim.limits.items()
        }
        self.formula = self._read_equation(claim.formula)
        self._check_size()

    def _free_symbols(self) -> dict[str, sp.Expr]:
        notation, expression = self.notation, self.target.expression
        inner = set().union(*(notation.definitions[name].free_symbols for name in notation.names_in(expression)))
        general = [RHO, ELL, INITIATION, TERMINATION, self.length, self.ribosomes]
        used = sorted(expression.free_symbols | inner, key=str)
        named = [symbol for symbol in notation.definitions if symbol.name.startswith(("Omega", "omega_eff", "k_eff"))]
        symbols = {symbol.name: symbol for symbol in (*notation.rates.values(), *general, *named, *used)}
        spellings = _ALIASES | ({"lambda_": symbols["lambda"]} if "lambda" in symbols else {})
        return symbols | {name: symbol for name, symbol in spellings.items() if name not in symbols}

    def _new_name(self, text: str) -> str:
        if (name := _plain_name(text)) is None:
            raise InputError(f"{text[:60]!r} is not the name of one symbol")
        known = self._symbols.get(name)
        if known is not None and name not in _ALIASES and known not in self.notation.definitions:
            raise InputError(f"'{name}' already has a meaning, so it cannot be defined. Substitute it instead")
        return name

    def _declare(self, text: str) -> None:
        self._add(self._new_name(text), positive=True)

    def _add(self, name: str, **assumptions: bool) -> sp.Symbol:
        self._symbols[name] = symbol = sp.Dummy(name, **assumptions)
        self._names[name], self.drawn[symbol] = None, tex.symbol(name)
        return symbol

    def _define(self, text: str, formula: str) -> None:
        name, value = self._new_name(text), self._read(formula, f"the definition of {text[:40]}")
        ours = self._symbols.get(name)
        if ours is None and name in self.theory and (quantity := self.theory[name]):
            ours = quantity.expression
        symbol = self._add(name)
        self._meanings[symbol] = value
        if ours in self.notation.definitions:
            self._overrides[ours] = symbol

    def _meaning(self, name: str) -> sp.Expr:
        if name not in self._symbols:
            quantity = self.theory.require(name)
            self.drawn = self.notation.tex | self.drawn
            if quantity.expression.is_Atom:
                return quantity.expression
            symbol = self._add(name)
            self._meanings[symbol], self.drawn[symbol] = quantity.expression, f"{{{quantity.symbol}}}"
        return self._symbols[name]

    def _read(self, text: str, what: str, start: int = 0, end: int | None = None) -> sp.Expr:
        try:
            return read_formula(text, self._names, self._meaning, start, end)
        except InputError as error:
            raise InputError(f"{what}{', ' if str(error).startswith('at position') else ': '}{error}") from None

    def _variable(self, text: str) -> sp.Symbol:
        name = _plain_name(text) or text
        symbol = self._meaning(name) if name in self._names else None
        if symbol is None:
            raise InputError(unknown("symbol", text, self._symbols))
        if not symbol.is_Symbol or symbol in self._meanings:
            raise InputError(f"'{name}' stands for a formula, so it cannot be substituted or taken to a limit")
        return symbol

    def _condition(self, name: str, text: str) -> sp.Expr:
        value = self._read(text, f"the value of {name[:40]}")
        if value.is_negative:
            raise InputError(f"{name} cannot be negative")
        if (
            self._variable(name) in (ELL, self.length, self.ribosomes)
            and value.is_number
            and not (value.is_Integer and 0 < value <= _LARGEST_COUNT)
        ):
            raise InputError(f"{name} must be a whole number from 1 to {_LARGEST_COUNT:,}")
        return value

    def _read_equation(self, text: str) -> sp.Expr:
        """Read "right side", "J = right side", "1/k_eff = right side" or, for an equation, "left side = 0"."""
        signs = [match.start() for match in re.finditer("=", text[: bounds.MAX_CHARACTERS + 1])]
        if len(signs) > 1:
            raise located(text, FormulaError("a second '='. Give one formula for each claim", signs[1]))
        right = self._read(text, "the formula", signs[0] + 1 if signs else 0)
        if not signs:
            return right
        if self.target.symbol == "0":
            return self._read(text, "the formula", 0, signs[0]) - right
        label = re.sub(
            r"\\(?:begin|label)\s*\{[^{}]*\}|(?<=[\w}*])\s*(\\left)?\([^()]*\)|[&$]|\\\[", "", text[: signs[0]]
        ).strip()
        if inverse := re.fullmatch(r"\\[dt]?frac\s*\{1\}\s*\{(.*)\}|1\s*/(.*)|(.*)(?:\^\{-1\}|(?:\^|\*\*)-1)", label):
            label, right = next(filter(None, inverse.groups()), ""), 1 / right
        name = _plain_name(label)
        ours = re.sub(r"[\s{}]", "", self.target.symbol) == re.sub(r"[\s{}]", "", label)
        related = name is not None and (
            name not in self._names or self.target.name.startswith(name) or name[0] == "P" == self.target.name[0]
        )
        if not (
            ours
            or related
            or (name and self._meaning(name) == self.target.expression)
            or re.fullmatch(r"\{?\\(math)?cal\W*\w\}*", label)
        ):
            raise located(text, FormulaError(f"the left side is not {self.target.name}. Give the right side alone", 0))
        return right

    def _check_size(self) -> None:
        """Measure the formula with all its definitions and conditions written out, without writing them out."""
        conditions = {symbol: value for symbol, value in (self.substitutions | self.limits).items() if value != sp.oo}
        for _ in range(2):
            for symbol, value in self._meanings.items():
                if symbol.name not in self.theory or symbol in self._overrides.values() or value.count_ops() < 200:
                    self._extents[symbol] = bounds.extent(value, self._extents)
            self._extents |= {symbol: bounds.extent(value, self._extents) for symbol, value in conditions.items()}
            conditions = {}
        bounds.extent(self.formula, self._extents)

    def _written_out(self, expression: sp.Expr, *, users: bool, keep: frozenset[sp.Symbol]) -> sp.Expr:
        """Expand names; with `users`, the user's definitions also replace ours inside our other names."""
        meanings = self.notation.definitions | self._meanings | (self._overrides if users else {})
        for _ in range(len(meanings) + 2):
            if not (names := (expression.free_symbols & meanings.keys()) - keep):
                return expression
            expression = expression.xreplace({name: meanings[name] for name in names})
        raise InputError("the definitions refer to one another in a circle")

    def sides(self, *, named: bool = False) -> tuple[sp.Expr, sp.Expr]:
        """Return the derived side and the user's under the claim's conditions; `named` keeps k_eff and Ω as symbols."""
        keep = frozenset(self.substitutions | self.limits)
        if named:
            keep |= {
                name for name in self.notation.definitions if name.name.startswith(("Omega", "k_eff", "omega_eff"))
            } - self._overrides.keys()
        values = {
            symbol: self._written_out(value, users=True, keep=keep) for symbol, value in self.substitutions.items()
        }
        pair = [
            self._written_out(side, users=users, keep=keep)
            for side, users in ((self.target.expression, False), (self.formula, True))
        ]
        used = set().union(*(side.free_symbols for side in (*pair, *values.values())))
        if self.length in self.limits or RHO in values:
            pair = [side.xreplace({self.ribosomes: RHO * self.length}) for side in pair]
        elif {RHO, self.ribosomes} <= used:
            pair = [side.xreplace({RHO: self.ribosomes / self.length}) for side in pair]
        for symbol, value in values.items():
            pair = [side.xreplace({symbol: value}) for side in pair]
        if any(side.free_symbols & {s for s, value in values.items() if not value.has(s)} for side in pair):
            raise InputError("a substitution brings back a symbol that an earlier one removed. Swap their order")
        for symbol, value in self.limits.items():
            point = self._written_out(value, users=True, keep=keep)
            pair = [sp.limit(side, symbol, point) if side.has(symbol) else side for side in pair]
        if self.target.symbol == "0":  # an equation holds up to a factor
            pair = [side / side.xreplace({RHO: 1 / (2 * values.get(ELL, ELL))}) for side in pair]
        return pair[0], pair[1]

    @property
    def as_read(self) -> str:
        """The formula as it was understood, in plain text."""
        return as_python(self.formula)

    @property
    def as_read_latex(self) -> str:
        """The formula as it was understood, as LaTeX for math mode."""
        return Typesetter(self.notation.tex | self.drawn).doprint(self.formula)

    @property
    def conditions(self) -> tuple[str, ...]:
        """The definitions that the formula uses, then its substitutions and limits, in plain text."""
        used = self.formula.free_symbols | set(self._overrides.values())
        for symbol in reversed(self._meanings):
            used |= self._meanings[symbol].free_symbols if symbol in used else set()
        defined = {
            s: v
            for s, v in self._meanings.items()
            if s in used and (s.name not in self.theory or v != self.theory.require(s.name).expression)
        }
        equal = [f"{symbol.name} = {as_python(value)}" for symbol, value in (defined | self.substitutions).items()]
        return (
            *equal,
            *(f"{symbol.name} → {as_python(value).replace('oo', '∞')}" for symbol, value in self.limits.items()),
        )
