"""What a fit of rates found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ribosym.model import tex
from ribosym.model.result import plain, with_error
from ribosym.model.scheme import Model

_UNITS = {"1/s": r"$\mathrm{s}^{-1}$", "s": "s", "1/s²": r"$\mathrm{s}^{-2}$", "": ""}


@dataclass(frozen=True)
class Estimate:
    """A value with its standard error and 95% interval: by profile likelihood for a rate, else by the delta method."""

    value: float
    stderr: float
    interval: tuple[float, float]
    unit: str
    symbol: str

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        return {"value": self.value, "stderr": self.stderr, "interval": list(self.interval), "unit": self.unit}

    def bounds(self) -> list[str]:
        """Return the interval's ends, to as many decimals as the standard error is given."""
        return [with_error(end, self.stderr).partition(" ")[0] for end in self.interval]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """`estimates` holds the rates that the data fix, and the combinations that they fix of those that they do not.

    The latter rates are the keys of `unidentifiable`, with the reason. `model` has the fitted rates; its scheme marks
    the open ones as illustrative, since they hold just one of the values that fit. `curves` is what a figure draws.
    """

    model: Model
    method: str
    estimates: Mapping[str, Estimate]
    unidentifiable: Mapping[str, str]
    correlations: Mapping[str, Mapping[str, float]]
    goodness: Mapping[str, Mapping[str, float]]
    curves: Mapping[str, Mapping[str, np.ndarray]]
    status: str = "converged"
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        estimates = {name: estimate.to_dict() for name, estimate in self.estimates.items()}
        rest = {name: getattr(self, name) for name in ("correlations", "goodness", "method", "status", "notes")}
        return plain(
            {"estimates": estimates, "unidentifiable": list(self.unidentifiable), "reasons": self.unidentifiable} | rest
        )

    def latex(self, *, document: bool = False) -> str:
        """Return the estimates as a LaTeX table, or as a whole `document`."""
        rows = [
            [
                f"${e.symbol}$",
                "$" + with_error(e.value, e.stderr, r"\pm") + "$",
                " to ".join(e.bounds()),
                _UNITS[e.unit],
            ]
            for e in self.estimates.values()
        ]
        drawn = tex.rate_symbols(self.model.rates)
        rows += [[f"${drawn[name]}$", "not identifiable", "", ""] for name in self.unidentifiable]
        table = tex.tabular("llll", ["Parameter", "Estimate", r"95\% interval", "Unit"], rows)
        return tex.document(table) if document else table

    def _repr_latex_(self) -> str:
        rows = [
            f"{e.symbol} &= " + with_error(e.value, e.stderr, r"\pm") + r"\;" + _UNITS[e.unit].strip("$")
            for e in self.estimates.values()
        ]
        rows += [rf"{tex.symbol(name)} &\quad \text{{not identifiable}}" for name in self.unidentifiable]
        return "\\begin{align*}\n" + " \\\\\n".join(rows) + "\n\\end{align*}"

    def __repr__(self) -> str:
        lines = [
            f"{name} = {with_error(e.value, e.stderr)} {e.unit}  (95%: {' to '.join(e.bounds())})"
            for name, e in self.estimates.items()
        ]
        lines += [f"{name} is unidentifiable: {reason}" for name, reason in self.unidentifiable.items()]
        lines += [
            f"{kind}: " + ", ".join(f"{key} {value:.4g}" for key, value in found.items())
            for kind, found in self.goodness.items()
        ]
        return "\n".join(lines)
