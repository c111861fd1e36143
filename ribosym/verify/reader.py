"""Reading a formula into SymPy objects. The text is parsed by a grammar and is never executed."""

from collections.abc import Callable, Collection
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import sympy as sp
from lark import Lark, Token, Transformer, v_args
from lark.exceptions import UnexpectedToken

from ribosym.errors import InputError
from ribosym.verify import bounds
from ribosym.verify.lexer import FormulaError, Lexeme, lexemes

_GRAMMAR = """
    sum: term ((PLUS | MINUS) term)*
    term: signed ((TIMES | OVER) signed)*
    ?signed: product | (PLUS | MINUS) signed -> sign
    product: power+
    ?power: counted | counted POWER exponent -> raised
    ?exponent: power | (PLUS | MINUS) exponent -> sign
    ?counted: atom | atom BANG -> factorial
    atom: NUMBER -> number
        | NAME -> name
        | OPEN sum CLOSE -> group
        | FRAC atom atom -> fraction
        | (FUNCTION | ROOT) atom -> function
    %declare PLUS MINUS TIMES OVER POWER BANG NUMBER NAME OPEN CLOSE FRAC FUNCTION ROOT
"""
_CLOSING = {"(": ")", "[": "]", "{": "}", "\\{": "\\}"}
_READ_SECONDS = 20.0


class _Part(NamedTuple):
    """A value, marked for the ambiguity checks: `loose` if a product without signs, `numeral` if led by a number."""

    value: sp.Expr
    position: int
    loose: bool = False
    numeral: bool = False
    bracketed: bool = False


def _at(position: int, check: Callable[[], Any]) -> None:
    try:
        check()
    except InputError as error:
        raise FormulaError(str(error), position) from None


def _inverse(part: _Part) -> sp.Expr:
    if part.value == 0:
        raise FormulaError("division by zero", part.position)
    return 1 / part.value


@v_args(inline=True)
class _Builder(Transformer):
    """Builds values while the parser runs. A token's `value` is its lexeme, or for a name its meaning and place."""

    def number(self, token: Token) -> _Part:
        text, position = token.value.text, token.value.position
        if text == "e":
            return _Part(sp.E, position)
        if len(text) > 100 or abs(int(text.lower().partition("e")[2] or 0)) > 300:
            raise FormulaError("a number may have up to 100 digits and an exponent up to 300", position)
        return _Part(sp.Rational(*Fraction(text).as_integer_ratio()), position, numeral=True)

    def name(self, token: Token) -> _Part:
        return token.value

    def group(self, opening: Token, inside: _Part, closing: Token) -> _Part:
        if _CLOSING[opening.value.text] != closing.value.text:
            raise FormulaError(
                f"'{closing.value.text}' does not match the '{opening.value.text}' before it", closing.value.position
            )
        return _Part(inside.value, opening.value.position, bracketed=True)

    def fraction(self, token: Token, above: _Part, below: _Part) -> _Part:
        return _Part(above.value * _inverse(below), token.value.position)

    def function(self, token: Token, argument: _Part) -> _Part:
        name, position = token.value.text.lstrip("\\"), token.value.position
        if name in ("exp", "log", "ln"):
            if not argument.bracketed:
                raise FormulaError(f"ambiguous: put the argument of {name} in brackets", argument.position)
            _at(position, lambda: bounds.check_argument(bounds.extent(argument.value, {}), bounded=name == "exp"))
            return _Part((sp.exp if name == "exp" else sp.log)(argument.value), position)
        order = int(name.partition("[")[2].strip(" ]\t\n") or 2)
        if order < 2:
            raise FormulaError("the order of a root must be at least 2", position)
        return self._power(argument.value, sp.Rational(1, order), position)

    def factorial(self, argument: _Part, token: Token) -> _Part:
        _at(token.value.position, lambda: bounds.check_argument(bounds.extent(argument.value, {})))
        return argument._replace(value=sp.factorial(argument.value))

    def _power(self, base: sp.Expr, exponent: sp.Expr, position: int) -> _Part:
        if exponent.is_Rational and max(abs(exponent), exponent.q / 100) > bounds.MAX_EXPONENT:
            raise FormulaError(f"an exponent may be at most {bounds.MAX_EXPONENT}, with up to three decimals", position)
        _at(position, lambda: bounds.extent(sp.Pow(base, exponent, evaluate=False), {}))
        return _Part(base**exponent, position)

    def raised(self, base: _Part, token: Token, exponent: _Part) -> _Part:
        return base._replace(value=self._power(base.value, exponent.value, token.value.position).value)

    def sign(self, token: Token, operand: _Part) -> _Part:
        return operand._replace(value=-operand.value) if token.type == "MINUS" else operand

    def product(self, *factors: _Part) -> _Part:
        for factor in factors[1:]:
            if factor.numeral:
                raise FormulaError(
                    "ambiguous: a number follows a factor. Write * or \\cdot, or add braces", factor.position
                )
        return _Part(sp.Mul(*(factor.value for factor in factors)), factors[0].position, loose=len(factors) > 1)

    def term(self, first: _Part, *rest: Any) -> _Part:
        factors = [first.value]
        for operator, operand in zip(rest[::2], rest[1::2], strict=True):
            if operator.type == "OVER" and operand.loose:
                raise FormulaError("ambiguous: a/b c may mean (a/b) c or a/(b c). Add parentheses", operand.position)
            factors.append(_inverse(operand) if operator.type == "OVER" else operand.value)
        return _Part(sp.Mul(*factors), first.position)

    def sum(self, first: _Part, *rest: Any) -> _Part:
        terms = (self.sign(operator, operand).value for operator, operand in zip(rest[::2], rest[1::2], strict=True))
        return _Part(sp.Add(first.value, *terms), first.position)


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="sum", parser="lalr", lexer="basic", transformer=_Builder())


def _parse(tokens: list[Lexeme], meaning: Callable[[str], sp.Expr], end: int) -> sp.Expr:
    parser, opened = _parser().parse_interactive(), []
    for lexeme in tokens:
        if lexeme.kind == "OPEN":
            opened.append(lexeme)
            if len(opened) > bounds.MAX_DEPTH:
                raise FormulaError(f"brackets are nested more than {bounds.MAX_DEPTH} deep", lexeme.position)
        elif lexeme.kind == "CLOSE":
            del opened[-1:]
        token = Token(lexeme.kind, "")
        token.value = _Part(meaning(lexeme.text), lexeme.position) if lexeme.kind == "NAME" else lexeme
        try:
            parser.feed_token(token)
        except UnexpectedToken:
            raise FormulaError(f"unexpected '{lexeme.text[:30]}'", lexeme.position) from None
    if opened:
        raise FormulaError(f"this '{opened[-1].text}' is never closed", opened[-1].position)
    try:
        return parser.feed_eof().value
    except UnexpectedToken:
        raise FormulaError("the formula ends too soon" if tokens else "the formula is empty", end) from None


def located(text: str, error: FormulaError) -> InputError:
    """Return the error with its position and a pointer under the place."""
    first = max(error.position - 40, 0)
    excerpt = "".join(character if character.isprintable() else " " for character in text[first : error.position + 30])
    return InputError(f"at position {error.position + 1}: {error}\n  {excerpt}\n  {' ' * (error.position - first)}^")


def read_formula(
    text: str, names: Collection[str], meaning: Callable[[str], sp.Expr], start: int = 0, end: int | None = None
) -> sp.Expr:
    """Read text[start:end], whose symbols must be among `names`; `meaning` gives the SymPy object for each."""
    if len(text) > bounds.MAX_CHARACTERS:
        raise InputError(f"the formula has {len(text):,} characters; the limit is {bounds.MAX_CHARACTERS:,}")
    try:
        tokens = list(lexemes(text, names, start, end))
        # Looking a name up may start a derivation, which the deadline is not meant for.
        meanings = {token.text: meaning(token.text) for token in tokens if token.kind == "NAME"}
        with bounds.deadline(_READ_SECONDS):
            expression = _parse(tokens, meanings.__getitem__, len(text[:end]))
            bounds.extent(expression, {})
    except FormulaError as error:
        raise located(text, error) from None
    except (bounds.OutOfTime, RecursionError):
        raise InputError("the formula is too large or too deeply nested to read") from None
    if expression.has(sp.zoo, sp.nan, sp.oo, -sp.oo, sp.I):
        raise InputError("the formula has no finite real value")
    return expression
