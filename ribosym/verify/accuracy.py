"""How good a formula is: its error against exact simulation over a range."""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import sympy as sp

from ribosym.errors import InputError, unknown
from ribosym.model.checks import checked_count, checked_number
from ribosym.model.lattice import Lattice, Open, Ring
from ribosym.model.result import plain
from ribosym.model.scheme import Model
from ribosym.solve import ring_at, sweep
from ribosym.stochastic.replicas import Simulation
from ribosym.stochastic.turning import flux_maximum
from ribosym.symbolic.notation import ELL, INITIATION, RHO
from ribosym.symbolic.theory import derive
from ribosym.verify.claims import Claim
from ribosym.verify.sampling import evaluate
from ribosym.verify.statement import Statement


@dataclass(frozen=True, eq=False, repr=False)
class Accuracy:
    """A formula's values beside the `simulated` ones at each of the `positions` along `over`."""

    quantity: str
    over: str
    tolerance: float
    positions: np.ndarray
    formula: np.ndarray
    simulated: np.ndarray
    simulated_stderr: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """The formula's relative error."""
        return self.formula / self.simulated - 1

    @property
    def error_stderr(self) -> np.ndarray:
        """The standard error of that."""
        return np.abs(self.formula) * self.simulated_stderr / self.simulated**2

    @property
    def within(self) -> list[tuple[float, float]]:
        """The ends of each run of points whose error, plus two standard errors, is within the tolerance."""
        good = np.abs(self.error) + 2 * self.error_stderr <= self.tolerance
        runs = (list(run) for inside, run in groupby(range(len(good)), good.__getitem__) if inside)
        return [(float(self.positions[run[0]]), float(self.positions[run[-1]])) for run in runs]

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        names = (
            "quantity",
            "over",
            "tolerance",
            "within",
            "positions",
            "formula",
            "simulated",
            "simulated_stderr",
            "error",
            "error_stderr",
        )
        return plain({name: getattr(self, name) for name in names})

    def __repr__(self) -> str:
        worst = np.abs(self.error).argmax()
        ranges = " and ".join(f"from {low:.4g} to {high:.4g}" for low, high in self.within)
        where = f"for {self.over} {ranges}" if ranges else f"at no {self.over} that was tried"
        return (
            f"{self.quantity} is within {100 * self.tolerance:g}% of simulation {where}; the largest error is "
            f"{self.error[worst]:+.1%} ± {self.error_stderr[worst]:.1%}, at {self.over} {self.positions[worst]:.4g}"
        )


def _cases(
    model: Model,
    over: str,
    span: tuple[float, float] | None,
    points: int,
    length: int,
    density: float | None,
    initiation: float | None,
) -> tuple[np.ndarray, list[tuple[Model, Lattice]]]:
    if span and not checked_number("the range", span[0], zero=over == "density") < checked_number("the range", span[1]):
        raise InputError("the range must run from low to high")
    if over == "density":
        low, high = span or (0, 1 / model.ell)
        counts = np.arange(1, (Ring(length, 0).length - 1) // model.ell + 1)
        counts = counts[(counts >= low * length - 1e-9) & (counts <= high * length + 1e-9)]
        if not len(counts):
            raise InputError(f"no whole number of ribosomes on {length} sites has a density in that range")
        counts = counts[np.unique(np.linspace(0, len(counts) - 1, points).round().astype(int))]
        return counts / length, [(model, Ring(length, int(count))) for count in counts]
    if over != "initiation" and over not in model.rates:
        raise InputError(unknown("variable", over, ["density", "initiation", *model.rates]))
    centre = model.rates.get(over) or derive(model).require("speed").value() / model.ell
    values = np.geomspace(*(span or (centre / 30, centre * 30)), points)
    if over == "initiation":
        return values, [(model, Open(length, value)) for value in values]
    lattice = Open(length, initiation) if initiation else Ring(*ring_at(density or 0.0, length))
    return values, [(Model(model.scheme, model.ell, {over: value}), lattice) for value in values]


def accuracy(
    model: Model,
    claim: Claim,
    *,
    over: str = "density",
    span: tuple[float, float] | None = None,
    tolerance: float = 0.05,
    length: int = 300,
    density: float | None = None,
    initiation: float | None = None,
    points: int = 24,
    simulation: Simulation | None = None,
) -> Accuracy:
    """Compare a formula for J, a state's density, rho_star or J_max with the true process on `length` codons.

    `over` is "density" (on a ring), "initiation" (on an open lattice, where `rho` is the simulated mean density) or a
    rate; the last needs a fixed `density` or `initiation`, except for the maximum.
    """
    statement, options = Statement(derive(model), claim), simulation or Simulation()
    states = {
        statement.notation.state_name(stem, state): state for stem in ("P", "Pfinite") for state in model.scheme.states
    }
    peak = claim.quantity in ("rho_star", "J_max")
    if not (peak or claim.quantity in ("J", "J_finite", *states)):
        raise InputError(f"simulation measures J, the states' densities, rho_star and J_max, but not {claim.quantity}")
    if peak and over not in model.rates:
        raise InputError(
            f"{claim.quantity} depends on the rates alone: compare it over one of {', '.join(model.rates)}"
        )
    if over in model.rates and not (peak or density or initiation):
        raise InputError(f"a comparison over {over} needs a density or an initiation rate")
    if statement.limits or any(not value.is_number for value in statement.substitutions.values()):
        raise InputError("a claim with limits or symbolic substitutions cannot be simulated. Set the rates instead")
    fixed = {symbol.name: float(value) for symbol, value in statement.substitutions.items()}
    if over in fixed or fixed.keys() - {"ell", *model.rates}:
        raise InputError("to be simulated, a claim may fix only ell, and rates other than the one that is varied")
    model = Model(model.scheme, int(fixed.pop("ell", model.ell)), fixed)
    positions, cases = _cases(model, over, span, checked_count("points", points, 2, 1000), length, density, initiation)
    if peak:
        found = [flux_maximum(case, length, options) for case, _ in cases]
        measured = [
            (f.position, f.position_stderr) if claim.quantity == "rho_star" else (f.flux, f.flux_stderr) for f in found
        ]
        densities = [f.position for f in found]
    else:
        runs, state = sweep(cases, options), states.get(claim.quantity)
        measured = [
            (r.occupancy[state], (r.occupancy_stderr or {})[state]) if state else (r.flux, r.flux_stderr or 0.0)
            for r in runs
        ]
        densities = [run.density for run in runs]
    formula, values = statement.sides()[1], []
    for (case, lattice), rho, position in zip(cases, densities, positions, strict=True):
        point: dict[sp.Symbol, float] = {statement.notation.rates[name]: value for name, value in case.rates.items()}
        point |= {RHO: rho, ELL: case.ell, statement.length: length, statement.ribosomes: rho * length}
        value = evaluate(formula, point | ({INITIATION: lattice.initiation} if isinstance(lattice, Open) else {}))
        if value is None or value.imag or abs(value) > 1e300:
            raise InputError(
                f"the formula has no real value at {over} {position:g}, or uses a symbol that has none there"
            )
        values.append(float(value.real))
    simulated, errors = np.array(measured).T
    if not simulated.all():
        raise InputError(f"the simulated {claim.quantity} is 0, so a relative error has no meaning")
    return Accuracy(
        claim.quantity,
        over,
        checked_number("tolerance", tolerance, zero=False),
        positions,
        np.array(values),
        simulated,
        errors,
    )
