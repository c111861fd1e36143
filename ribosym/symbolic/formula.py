"""A derived result, with the named sub-expressions that keep it short."""

import keyword
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import sympy as sp
from sympy.printing.str import StrPrinter

from ribosym.errors import InputError, unknown
from ribosym.model import tex
from ribosym.symbolic.notation import Notation
from ribosym.symbolic.typeset import LINE_WIDTH, Typesetter


class _Python(StrPrinter):
    def __init__(self, spelling: Mapping[str, str]) -> None:
        super().__init__({"order": "none"})
        self.spelling = spelling

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.spelling.get(expr.name) or expr.name + "_" * keyword.iskeyword(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Pow(self, expr: sp.Expr, rational: bool = False) -> str:
        if expr.exp.is_Integer and expr.exp < -1:
            return f"1/{super()._print_Pow(1 / expr)}"
        return super()._print_Pow(expr)

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return sorted(expr.args, key=lambda term: term.could_extract_minus_sign())


def as_python(expression: sp.Expr, spelling: Mapping[str, str] | None = None) -> str:
    """Return Python source. A rate named like a keyword gains an underscore: lambda_."""
    return _Python(spelling or {}).doprint(expression)


def _sides(left: str, right: sp.Expr, inverse: str) -> tuple[str, sp.Expr]:
    """Turn a rate that is the inverse of a sum of times around, as the paper does for k_eff."""
    if right.is_Pow and right.exp == -1 and right.base.is_Add and all(term.has(sp.Pow) for term in right.base.args):
        return inverse.format(left), right.base
    return left, right


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """`name` = `expression`, a SymPy expression in rates and named sub-expressions such as k_eff.

    The formula of an equation, such as that for ρ*, is the side that equals zero.
    """

    name: str
    symbol: str
    description: str
    expression: sp.Expr
    _notation: Notation
    _values: Mapping[str, float] = field(default_factory=dict)

    @property
    def definitions(self) -> dict[sp.Symbol, sp.Expr]:
        """The named sub-expressions that it uses, outermost first."""
        return {symbol: self._notation.definitions[symbol] for symbol in self._notation.names_in(self.expression)}

    @property
    def expanded(self) -> sp.Expr:
        """The expression in rates alone."""
        return self._notation.expand(self.expression)

    def python(self) -> str:
        """Return the expanded expression as Python source."""
        return as_python(self.expanded)

    def with_values(self, keep: Iterable[str] = (), **given: float) -> sp.Expr:
        """Return the expanded expression with the model's rates and ℓ, or those `given`, put in for all but `keep`."""
        known = {symbol.name: symbol for symbol in self._notation.tex if symbol not in self._notation.definitions}
        kept, values, expanded = set(keep), {**self._values, **given}, self.expanded
        for name in {*kept, *given} - known.keys():
            raise InputError(unknown("symbol", name, known))
        if missing := sorted({symbol.name for symbol in expanded.free_symbols} - kept - values.keys()):
            raise InputError(f"{self.name} needs a value for {', '.join(missing)}")
        return expanded.xreplace(
            {known[name]: sp.Float(value, 40) for name, value in values.items() if name not in kept}
        )

    def value(self, **given: float) -> float:
        """Evaluate at the model's rates and ℓ; give `rho`, `initiation` or whatever else it needs or should change."""
        result = self.with_values((), **given).evalf(30)
        if not result.is_real:
            raise InputError(f"{self.name} has no finite value at these parameters")
        return float(result)

    def latex(self, *, definitions: bool = True, document: bool = False, width: float = LINE_WIDTH) -> str:
        """Return an align* block, or a whole `document`. Lines are broken at about `width` letters."""
        block = align([self], self.definitions if definitions else (), width)
        return tex.document(block) if document else block

    def _repr_latex_(self) -> str:
        return self.latex()

    def __repr__(self) -> str:
        return "\n".join(text_lines([self], self.definitions))


def _equations(formulas: list[Formula], names: Iterable[sp.Symbol], drawn: bool) -> list[tuple[str, sp.Expr]]:
    notation = formulas[0]._notation
    names, pairs = list(names), []
    for formula in formulas:
        # A formula that is itself a named sub-expression would read "k_eff = k_eff".
        if formula.expression in notation.definitions and notation.tex[formula.expression] == formula.symbol:
            names.append(formula.expression)
        else:
            left = formula.symbol if drawn or formula.symbol == "0" else notation.text.get(formula.name, formula.name)
            pairs.append((left, formula.expression))
    for name in dict.fromkeys(names):
        pairs.append(
            (notation.tex[name] if drawn else notation.text.get(name.name, name.name), notation.definitions[name])
        )
    return [_sides(left, right, r"\frac{{1}}{{{}}}" if drawn else "1/{}") for left, right in pairs]


def align(formulas: list[Formula], names: Iterable[sp.Symbol], width: float = LINE_WIDTH) -> str:
    """Typeset formulas of one theory, followed by the definitions of `names`."""
    return Typesetter(formulas[0]._notation.tex, width).align(_equations(formulas, names, drawn=True))


def text_lines(formulas: list[Formula], names: Iterable[sp.Symbol]) -> list[str]:
    """Write formulas of one theory as plain text, followed by the definitions of `names`."""
    spelling = formulas[0]._notation.text
    return [f"{left} = {as_python(right, spelling)}" for left, right in _equations(formulas, names, drawn=False)]


@dataclass(frozen=True, eq=False, repr=False)
class Section:
    """The `formulas` of one topic, such as a system of master equations, and the `names` that they bring in."""

    title: str
    formulas: list[Formula]
    names: list[sp.Symbol]

    @property
    def legend(self) -> str:
        """What the symbols mean, as text with $…$ around mathematics."""
        if len(descriptions := {formula.description for formula in self.formulas}) == 1:
            text = descriptions.pop()
            return f"{text[0].upper()}{text[1:]}."
        return (
            "; ".join(f"${f.symbol}$: {f.description}" if f.symbol != "0" else f.description for f in self.formulas)
            + "."
        )

    def latex(self, *, document: bool = False) -> str:
        """Return an align* block, or a whole `document`."""
        block = align(self.formulas, self.names)
        return tex.document(block) if document else block

    def _repr_latex_(self) -> str:
        return self.latex()

    def __repr__(self) -> str:
        return "\n  ".join([self.title, *text_lines(self.formulas, self.names)])
