"""What the data leave open, and which combinations of rates they do fix."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp

from ribosym.errors import InputError
from ribosym.fit.likelihood import REACH, Likelihood, Local
from ribosym.model import tex
from ribosym.symbolic.theory import derive

WIDEST_STDERR = 1.0  # in ln rate
_NULL = 1e-7


class Information:
    """The Fisher information at an optimum, split into directions that the data see and ones that they cannot."""

    def __init__(self, best: Local) -> None:
        # Scaling each parameter to unit effect exposes a degeneracy even with a rate as idle as ω_p.
        self._scales = np.maximum(np.linalg.norm(best.root, axis=0), 1e-100)
        silent = self._scales < 1e-13 * self._scales.max()
        _, sizes, directions = np.linalg.svd(np.where(silent, 0, best.root / self._scales))
        seen = sizes > _NULL
        self._blind = directions[~seen]
        root = directions[seen].T / sizes[seen] / self._scales[:, None]
        self.covariance = root @ root.T

    @property
    def rank(self) -> int:
        """The number of independent combinations that have an effect."""
        return len(self._scales) - len(self._blind)

    def independent(self, gradients: list[np.ndarray]) -> bool:
        """Whether no function with one of these gradients follows from the others."""
        rows = np.array(gradients) / self._scales
        return np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True), 1e-3) == len(rows)

    def stderr(self, gradient: np.ndarray) -> float:
        """Return the standard error of a function of the log rates with this gradient; infinite if it is not fixed."""
        scaled = gradient / self._scales
        if np.linalg.norm(self._blind @ scaled) > 1e-4 * np.linalg.norm(scaled):
            return np.inf
        return float(np.sqrt(max(gradient @ self.covariance @ gradient, 0)))


class Combination(NamedTuple):
    """A function of the rates, with the standard error of its log."""

    name: str
    symbol: str
    unit: str
    value: float
    log_stderr: float


def open_parameters(
    likelihood: Likelihood, optima: list[Local], information: Information, quantile: float
) -> dict[int, str]:
    """Return the reason why each open parameter is open."""
    best, reasons = optima[0], {}
    for index, direction in enumerate(np.eye(len(best.point))):
        stderr = information.stderr(direction)
        if np.isinf(stderr):
            reasons[index] = "the data depend on it only together with other rates, or not at all"
        elif stderr > WIDEST_STDERR or abs(best.point[index] - likelihood.terms.centre[index]) > REACH - 1e-6:
            reasons[index] = "the data are too weak to fix even its order of magnitude"
        elif any(abs(rival.point[index] - best.point[index]) > quantile * stderr for rival in rivals(optima, quantile)):
            reasons[index] = "a different value fits as well, as when two steps of the cycle change places"
    return reasons


def rivals(optima: list[Local], quantile: float) -> list[Local]:
    """Return the other minima that the data cannot reject."""
    return [found for found in optima[1:] if found.loss - optima[0].loss < quantile**2 / 2]


def _candidates(likelihood: Likelihood, names: list[str]) -> Iterator[tuple[str, str, str, sp.Expr]]:
    """Yield what the symbolic form says that data may depend on, then plain sums of times, ratios and products."""
    rates = {name: sp.Symbol(name, positive=True) for name in names}
    drawn = tex.rate_symbols(likelihood.model.rates)
    with suppress(InputError):  # a scheme too large for formulas
        theory = derive(likelihood.model)
        varied = dict.fromkeys(name for _, _, condition in likelihood.rows for name in condition.rates)
        wanted = [f"{stem}_{name}" for name in varied for stem in ("vmax", "KM")] + ["k_eff", "dwell_mean"]
        for name in wanted:
            if name not in likelihood.model.rates and (formula := theory[name]):
                yield name, formula.symbol, "s" if name == "dwell_mean" else "1/s", formula.expanded
    for group in dict.fromkeys([tuple(names), *combinations(names, 2)] if len(names) > 1 else []):
        times = sum(1 / rates[name] for name in group)
        yield " + ".join(f"1/{name}" for name in group), " + ".join(f"1/{drawn[name]}" for name in group), "s", times
    for a, b in combinations(names, 2):
        yield f"{a}/{b}", f"{drawn[a]}/{drawn[b]}", "", rates[a] / rates[b]
        yield f"{a}*{b}", f"{drawn[a]} {drawn[b]}", "1/s²", rates[a] * rates[b]


def _ranked(
    likelihood: Likelihood, optima: list[Local], information: Information, unsure: list[int], quantile: float
) -> Iterator[tuple[Combination, np.ndarray]]:
    """Yield the slowest, the next slowest, … of rates that the data fix except for their order."""
    best, others = optima[0], rivals(optima, quantile)
    swapping = [k for k in unsure if any(abs(rival.point[k] - best.point[k]) > 0.01 for rival in others)]
    names = [likelihood.groups[k][0] for k in swapping]
    listed, drawn = ", ".join(names), ", ".join(map(tex.rate_symbols(likelihood.model.rates).get, names))  # type: ignore[arg-type]
    for rank, index in enumerate(sorted(swapping, key=best.point.__getitem__) if len(swapping) > 1 else []):
        gradient = np.eye(len(best.point))[index]
        stderr = information.stderr(gradient)
        if all(abs(np.sort(rival.point[swapping])[rank] - best.point[index]) <= stderr for rival in others):
            stem = "min" if rank == 0 else "max" if rank == len(swapping) - 1 else f"rank{rank + 1}"
            yield (
                Combination(
                    f"{stem}({listed})", rf"\mathrm{{{stem}}}({drawn})", "1/s", float(np.exp(best.point[index])), stderr
                ),
                gradient,
            )


def fixed_combinations(
    likelihood: Likelihood, optima: list[Local], information: Information, unsure: list[int], quantile: float
) -> list[Combination]:
    """Return independent functions of the open parameters that the data fix to 25%, at every rival optimum too."""
    symbols = {name: sp.Symbol(name, positive=True) for name in likelihood.model.rates}

    def value_at(expression: sp.Expr, point: np.ndarray) -> sp.Float:
        rates = {**likelihood.model.rates, **likelihood.rates(point)}
        return expression.xreplace({symbols[name]: sp.Float(value, 40) for name, value in rates.items()})

    def measured(name: str, symbol: str, unit: str, expression: sp.Expr) -> tuple[Combination, np.ndarray]:
        value = value_at(expression, optima[0].point)
        slopes = (sum(symbols[rate] * expression.diff(symbols[rate]) for rate in group) for group in likelihood.groups)
        gradient = np.array([float(value_at(slope, optima[0].point) / value) for slope in slopes])
        stderr = information.stderr(gradient)
        if any(
            abs(value_at(expression, rival.point) / value - 1) > 1.5 * quantile * stderr
            for rival in rivals(optima, quantile)
        ):
            stderr = np.inf
        return Combination(name, symbol, unit, float(value), stderr), gradient

    found: list[Combination] = []
    known = [np.eye(len(likelihood.groups))[k] for k in range(len(likelihood.groups)) if k not in unsure]
    candidates = (
        measured(*candidate) for candidate in _candidates(likelihood, [likelihood.groups[k][0] for k in unsure])
    )
    for source in (_ranked(likelihood, optima, information, unsure, quantile), candidates) if unsure else ():
        for combination, gradient in source:
            if 0 < combination.log_stderr < WIDEST_STDERR / 4 and information.independent([*known, gradient]):
                found.append(combination)
                known.append(gradient)
    return found
