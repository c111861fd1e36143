"""Expressions as LaTeX in a physicist's order, broken to fit the line."""

import re
from collections.abc import Iterable, Mapping

import sympy as sp
from sympy.printing.latex import LatexPrinter

LINE_WIDTH = 62.0  # in widths of a letter; about 12 cm at 10 pt


def _symbol_width(drawn: str) -> float:
    def letters(text: str) -> int:
        text = re.sub(r"\\(mathrm|text|underline|widetilde|mathcal)\b", "", text)
        return len(re.sub(r"[{}^_ ]", "", re.sub(r"\\[A-Za-z]+|\\.", "x", text)))

    scripts = "".join(re.findall(r"[_^]\{(?:[^{}]|\{[^{}]*\})*\}", drawn))
    return 1.15 * letters(drawn) - 0.35 * letters(scripts) + 0.3


class Typesetter(LatexPrinter):
    """Prints symbols as `drawn` says and in its order, and positive terms first."""

    def __init__(self, drawn: Mapping[sp.Symbol, str], line_width: float = LINE_WIDTH) -> None:
        super().__init__({"order": "none"})
        self.drawn = dict(drawn)
        self.rank = {symbol: rank for rank, symbol in enumerate(drawn)}
        self.line_width = line_width
        self.abbreviations: dict[sp.Expr, sp.Symbol] = {}

    def _key(self, expression: sp.Expr) -> tuple[int, list[int]]:
        ranks = sorted(self.rank.get(symbol, len(self.rank)) for symbol in expression.free_symbols)
        return len(ranks), ranks

    def _as_ordered_terms(self, expr: sp.Expr, order: str | None = None) -> list[sp.Expr]:
        return sorted(sp.Add.make_args(expr), key=lambda term: (term.could_extract_minus_sign(), self._key(term)))

    def _print_Symbol(self, expr: sp.Symbol, style: str = "plain") -> str:
        return self.drawn[expr]

    _print_Dummy = _print_Symbol

    def _print_exp(self, expr: sp.Expr, exp: str | None = None) -> str:
        power = f"e^{{{self._print(expr.args[0])}}}"
        return power if exp is None else rf"\left({power}\right)^{{{exp}}}"

    def _product(self, factors: list[sp.Expr]) -> str:
        factors = sorted(factors, key=lambda factor: (factor.has(sp.Add), self._key(factor)))
        parts = [
            rf"\left({self._print(f)}\right)" if f.is_Add and len(factors) > 1 else self._print(f) for f in factors
        ]
        joined = (rf"\cdot {part}" if k and part[0].isdigit() else part for k, part in enumerate(parts))
        return " ".join(joined) or "1"

    def _print_Mul(self, expr: sp.Expr) -> str:
        coefficient, above, below = _fraction(expr)
        sign = "- " if coefficient < 0 else ""
        if below:
            return rf"{sign}\frac{{{self._product(above)}}}{{{self._product(below)}}}"
        lone_sum = len(above) == 1 and above[0].is_Add
        return sign + (rf"\left({self._product(above)}\right)" if lone_sum else self._product(above))

    def _print_Pow(self, expr: sp.Expr) -> str:
        return self._print_Mul(expr) if expr.exp.is_Number and expr.exp < 0 else super()._print_Pow(expr)

    def width(self, expression: sp.Expr) -> float:
        """Estimate the printed width in letters."""
        if expression.is_Symbol:
            return _symbol_width(self.drawn[expression])
        if expression.is_Atom:
            return len(str(expression)) + 0.2
        if expression.is_Add:
            return sum(self.width(term) + 2.4 for term in expression.args) - 2.4
        if expression.is_Mul or (expression.is_Pow and expression.exp.is_Number and expression.exp < 0):
            return 0.5 + max(sum(self.width(f) + 2 * f.is_Add for f in side) for side in _fraction(expression)[1:])
        return sum(self.width(argument) + 2 * argument.is_Add for argument in expression.args)

    def _shortened(self, term: sp.Expr, room: float) -> sp.Expr:
        """Abbreviate the widest sums inside a term until it fits."""
        while self.width(term) > room and (sums := list(_outer_sums(term))):
            widest = max(sums, key=self.width)
            if widest not in self.abbreviations:
                self.abbreviations[widest] = symbol = sp.Dummy(positive=True)
                self.drawn[symbol] = rf"\mathcal{{C}}_{{{len(self.abbreviations)}}}"
            term = term.xreplace({widest: self.abbreviations[widest]})
        return term

    def _lines(self, left: str, right: sp.Expr, room: float) -> list[str]:
        lines, used = [f"{left} &="], 0.0
        for index, whole in enumerate(self._as_ordered_terms(right)):
            term = self._shortened(whole, room - 4)
            if index and used + self.width(term) > room:
                lines.append(r"&\quad")
                used = 2
            printed = self._print(term)
            lines[-1] += (" + " if index and not printed.startswith("-") else " ") + printed
            used += self.width(term) + 2.4
        return lines

    def align(self, equations: Iterable[tuple[str, sp.Expr]]) -> str:
        """Return an align* block of (left side as LaTeX, right side), followed by any abbreviations it needed."""
        pending = list(equations)
        room = self.line_width + 6 - min(max(_symbol_width(left) for left, _ in pending), 22)
        lines, written = [], len(self.abbreviations)
        while pending:
            lines += self._lines(*pending.pop(0), room)
            pending += [(self.drawn[symbol], value) for value, symbol in list(self.abbreviations.items())[written:]]
            written = len(self.abbreviations)
        return "\\begin{align*}\n" + " \\\\\n".join(lines) + "\n\\end{align*}"


def _fraction(expression: sp.Expr) -> tuple[sp.Expr, list[sp.Expr], list[sp.Expr]]:
    """Split a product into its coefficient and the factors above and below the bar, with |coefficient| among them."""
    coefficient, rest = expression.as_coeff_Mul(rational=True)
    above, below = [sp.Integer(abs(coefficient.p))], [sp.Integer(coefficient.q)]
    for factor in sp.Mul.make_args(rest):
        if factor.is_Pow and factor.exp.is_Number and factor.exp < 0:
            below += sp.Mul.make_args(factor.base**-factor.exp)
        else:
            above.append(factor)
    return coefficient, [f for f in above if f != 1], [f for f in below if f != 1]


def _outer_sums(expression: sp.Expr) -> Iterable[sp.Expr]:
    for argument in expression.args:
        yield from [argument] if argument.is_Add else _outer_sums(argument)
