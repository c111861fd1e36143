"""Whether a claim's algebra is right."""

import html
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import sympy as sp

from ribosym import progress
from ribosym.errors import InputError
from ribosym.model import tex
from ribosym.model.result import plain
from ribosym.model.scheme import Model
from ribosym.symbolic.notation import ELL
from ribosym.symbolic.theory import derive
from ribosym.verify import sampling
from ribosym.verify.bounds import OutOfTime, deadline
from ribosym.verify.claims import Claim
from ribosym.verify.proof import is_zero
from ribosym.verify.statement import Statement

SECONDS = 20.0
_LEAST_POINTS = 30
_USUAL = {"initiation": 0.3, "termination": 0.2, "Delta_t": 0.001, "alpha": 0.0003, "P_step": 0.01}
# What SymPy raises when a limit or a factorisation is beyond it.
_BEYOND_SYMPY = (
    OutOfTime,
    RecursionError,
    NotImplementedError,
    ArithmeticError,
    sp.PolynomialError,
    sp.PoleError,
    TypeError,
)


@dataclass(frozen=True, repr=False, kw_only=True)
class Verdict:
    """`verdict` is "proved" (symbolically), "supported" (by high-precision agreement only), "refuted" or "undecided".

    `as_read` is the formula as it was understood. A `counterexample` has `parameters`, and the `derived` and the
    `claimed` value there; the latter is None if it is not a real number.
    """

    name: str
    quantity: str
    verdict: str
    reason: str
    as_read: str
    as_read_latex: str
    conditions: tuple[str, ...] = ()
    counterexample: Mapping[str, Any] | None = None

    @property
    def holds(self) -> bool:
        """Whether the claim is proved or supported."""
        return self.verdict in ("proved", "supported")

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        return plain({entry.name: value for entry in fields(self) if (value := getattr(self, entry.name)) is not None})

    def _repr_latex_(self) -> str:
        return f"${self.as_read_latex}$: {self.verdict}"

    def __repr__(self) -> str:
        lines = [f"{self.name}: {self.verdict} ({self.reason})", f"  read as: {self.quantity} = {self.as_read}"]
        if self.conditions:
            lines.append(f"  with: {'; '.join(self.conditions)}")
        if found := self.counterexample:
            lines.append("  at: " + ", ".join(f"{name} = {value:g}" for name, value in found["parameters"].items()))
            claimed = "no real number" if found["claimed"] is None else f"{found['claimed']:.12g}"
            lines.append(f"  derived: {found['derived']:.12g}, formula: {claimed}")
        return "\n".join(lines)


class Verdicts(list[Verdict]):
    """A list of verdicts that typesets as a table."""

    _HEADER = ("Claim", "Quantity", "Verdict", "Evidence")

    def _rows(self) -> list[tuple[str, ...]]:
        return [(verdict.name, verdict.quantity, verdict.verdict, verdict.reason) for verdict in self]

    def latex(self, *, document: bool = False) -> str:
        """Return a longtable, which needs that package and array, or a whole `document`."""
        rows = [[tex.escape(cell).replace(r"\_", r"\_\allowbreak{}") for cell in row] for row in self._rows()]
        columns = "".join(
            rf">{{\raggedright\arraybackslash}}p{{{share}\linewidth}}" for share in (0.3, 0.22, 0.1, 0.27)
        )
        table = tex.tabular(columns, self._HEADER, rows, "longtable")
        return tex.document(table) if document else table

    def _repr_html_(self) -> str:
        rows = ("".join(f"<td>{html.escape(cell)}</td>" for cell in row) for row in self._rows())
        header = "".join(f"<th>{cell}</th>" for cell in self._HEADER)
        return f"<table><tr>{header}</tr><tr>{'</tr><tr>'.join(rows)}</tr></table>"

    def __repr__(self) -> str:
        return "\n".join(map(repr, self))


def _search(
    statement: Statement, derived: sp.Expr, claimed: sp.Expr, seconds: float
) -> tuple[int, sampling.Difference | None]:
    """Return at how many points the sides agree, and the most telling point where they do not."""
    model = statement.theory.model
    usual = {ELL: model.ell} | {statement.notation.rates[name]: value for name, value in model.rates.items()}
    symbols = derived.free_symbols | claimed.free_symbols
    usual = {symbol: _USUAL[symbol.name] for symbol in symbols if symbol.name in _USUAL} | usual
    agreed, worst = 0, None
    with suppress(OutOfTime, RecursionError), deadline(seconds):
        for point in sampling.points(symbols, usual, statement.substitutions, statement.length, statement.ribosomes):
            outcome = sampling.compare_at(derived, claimed, point)
            if isinstance(outcome, bool):
                agreed += outcome
            elif worst is None or outcome.relative > worst.relative:
                worst = outcome
                if worst.relative > 1e-5:
                    break
    return agreed, worst


def _proved(statement: Statement, derived: sp.Expr, claimed: sp.Expr, seconds: float) -> bool:
    ell = statement.substitutions.get(ELL, ELL)
    if not (statement.substitutions or statement.limits):
        # An identity in k_eff and Ω is short for any scheme, and holds whatever they stand for.
        with suppress(*_BEYOND_SYMPY), deadline(seconds / 4):
            if is_zero(
                sp.Add(*(sign * side for sign, side in zip((1, -1), statement.sides(named=True), strict=True))), ell
            ):
                return True
    with suppress(*_BEYOND_SYMPY), deadline(seconds):
        return is_zero(derived - claimed, ell)
    return False


def _judge(statement: Statement, seconds: float) -> dict[str, Any]:
    try:
        with deadline(seconds):
            derived, claimed = statement.sides()
    except _BEYOND_SYMPY:
        return {"verdict": "undecided", "reason": "its limits or substitutions could not be worked out in time"}
    if any(side.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.Limit) for side in (derived, claimed)):
        return {"verdict": "undecided", "reason": "a side has no finite value under these conditions"}
    agreed, difference = _search(statement, derived, claimed, seconds)
    if difference:
        parameters = {symbol.name: float(value) for symbol, value in difference.point.items()}
        example = {"parameters": parameters, "derived": difference.derived, "claimed": difference.claimed}
        reason = f"relative difference {difference.relative:.2g} at a counterexample"
        return {"verdict": "refuted", "reason": reason, "counterexample": example}
    if agreed and _proved(statement, derived, claimed, seconds):
        return {"verdict": "proved", "reason": "the difference is identically 0"}
    if agreed >= _LEAST_POINTS:
        return {
            "verdict": "supported",
            "reason": f"equal to {sampling.DIGITS - 20} digits at {agreed} points, but no proof was found",
        }
    return {"verdict": "undecided", "reason": f"no proof, and only {agreed} points could be compared"}


def verify_claims(model: Model, claims: Iterable[Claim], *, seconds: float = SECONDS) -> Verdicts:
    """Judge claims against the model's derived theory, for all positive rates and every ℓ.

    All claims are read before any is judged. Each stage of a judgement (limits, sampling, proof) gets `seconds`.
    """
    theory, statements = derive(model), []
    claims = list(claims)
    for number, claim in enumerate(claims, 1):
        try:
            statements.append(Statement(theory, claim))
        except InputError as error:
            raise InputError(f"claim {number}: {error}" if len(claims) > 1 else str(error)) from None
    verdicts = Verdicts()
    for claim, statement in zip(claims, statements, strict=True):
        read: dict[str, Any] = {
            "as_read": statement.as_read,
            "as_read_latex": statement.as_read_latex,
            "conditions": statement.conditions,
        }
        verdicts.append(
            Verdict(name=claim.name or claim.quantity, quantity=claim.quantity, **read | _judge(statement, seconds))
        )
        progress.report("verifying", len(verdicts), len(claims))
    return verdicts


def verify_formula(model: Model, quantity: str, formula: str) -> Verdict:
    """Judge whether a derived quantity equals a formula in plain maths or LaTeX; `verify_claims` takes conditions."""
    return verify_claims(model, [Claim(quantity, formula)])[0]
