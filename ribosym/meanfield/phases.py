"""The three phases of a long open lattice, at a point or over a plane of two rates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ribosym import progress
from ribosym.errors import ConvergenceError, InputError, unknown
from ribosym.meanfield import extremal, ring
from ribosym.model import tex
from ribosym.model.checks import checked_count, checked_rate
from ribosym.model.cycle import Cycle
from ribosym.model.lattice import checked_termination
from ribosym.model.result import plain
from ribosym.model.scheme import PAPER_TIME_STEP, Model
from ribosym.runtime import compiled, in_threads

PHASES = ("low-density", "high-density", "maximal-current")
CRITERIA = ("open equations", "paper")
_SPAN = 30.0
_HALVINGS = 30
_CHUNK = 128


def _at_point(cycle: Cycle, ell: int, finite_exit: bool, values: Any) -> dict[str, Any]:
    """Work out one point; `values` holds the scheme's rates, then initiation and termination."""
    rates, wait, release = values[:-2], 1 / values[-2], 1 / values[-1]
    flux = partial(ring.flux, cycle, rates, ell=ell)
    peak = extremal.rho_star(cycle, rates, ell)
    entry, paper_entry = (partial(extremal.entry_time, cycle, rates, ell, paper=paper) for paper in (False, True))
    leaving = partial(extremal.release_time, cycle, rates, ell)
    low, paper_low = (extremal.end_density(time_for, wait, peak, ell, queue=False) for time_for in (entry, paper_entry))
    high = extremal.end_density(leaving, release, peak, ell, queue=True)
    jammed = ~extremal.exit_carries(cycle, rates, ell, flux(low), release) if finite_exit else False
    paper_jammed = (high > peak) & (flux(high) < flux(paper_low))
    return {
        "rho_star": peak,
        "flux_max": flux(peak),
        "times": jnp.stack([paper_entry(peak), entry(peak), leaving(peak)]),
        "densities": jnp.stack([paper_low, low, high]),
        "phases": jnp.stack(
            [jnp.where(j, 1, jnp.where(rho < peak, 0, 2)) for j, rho in ((jammed, low), (paper_jammed, paper_low))]
        ),
        "sound": extremal.has_one_maximum(cycle, rates, ell) & jnp.isfinite(peak),
    }


@partial(compiled, static=("cycle", "ell", "finite_exit"))
def _at_points(cycle: Cycle, ell: int, finite_exit: bool, values: Any) -> dict[str, Any]:
    return jax.vmap(partial(_at_point, cycle, ell, finite_exit))(values)


def _evaluate(model: Model, values: np.ndarray) -> dict[str, np.ndarray]:
    found = jax.device_get(_at_points(model.scheme.cycle, model.ell, bool(np.isfinite(values[:, -1]).any()), values))
    if not found["sound"].all():
        raise ConvergenceError("J(ρ) has no single clear maximum at these rates, so the three phases are not defined")
    return found


_critical_release_time = compiled(extremal.critical_release_time, ("cycle", "ell"))


@dataclass(frozen=True, kw_only=True)
class Phase:
    """Critical values for L → ∞, with rates in 1/s, and the phase at the given ends.

    `critical_initiation` and `rho_minus` follow the paper's Eqs. 33–34, and `critical_termination` and `rho_plus`
    the like argument at the exit; `phase_paper` is what these imply. Fields ending in `open_equations`, and `phase`,
    follow Eqs. 20–26. A critical rate is None if no rate is enough, and an end's density None if that end is not
    given or is past its critical rate.
    """

    rho_star: float
    flux_max: float
    critical_initiation: float | None
    critical_initiation_open_equations: float | None
    critical_termination: float | None
    critical_termination_open_equations: float | None
    phase: str | None = None
    phase_paper: str | None = None
    rho_minus: float | None = None
    rho_minus_open_equations: float | None = None
    rho_plus: float | None = None
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        return plain({entry.name: getattr(self, entry.name) for entry in fields(self)})

    def _repr_latex_(self) -> str:
        return rf"$\rho^{{*}} = {tex.number(self.rho_star, 6)}, \quad J_{{\mathrm{{max}}}} = "
        rf"{tex.number(self.flux_max, 6)}\,\mathrm{{s}}^{{-1}}$"


def _values(model: Model, initiation: float | None, termination: float | None) -> np.ndarray:
    entering = np.inf if initiation is None else checked_rate("initiation", initiation)
    return np.array([*model.rates.values(), entering, checked_termination(termination) or np.inf])


def phase(model: Model, *, initiation: float | None = None, termination: float | None = None) -> Phase:
    """Return the mean-field flux maximum, by autodiff, and the critical rates; with `initiation`, the phase too."""
    values = _values(model, initiation, termination)
    found = {name: value[0] for name, value in _evaluate(model, values[None]).items()}
    solved_exit = float(_critical_release_time(model.scheme.cycle, values[:-2], model.ell, found["flux_max"]))
    critical = [1 / time if time > 0 else None for time in (*found["times"].tolist(), solved_exit)]
    ends = [rho if rho != found["rho_star"] else None for rho in found["densities"].tolist()]
    if initiation == 0:
        ends[:2] = 0.0, 0.0
    names = [PHASES[k] if initiation is not None or termination is not None else None for k in found["phases"]]
    notes = []
    if initiation is None and termination is not None:
        notes.append("No initiation rate was given, so the phase is that for unlimited initiation.")
    if len(model.scheme.cycle.arrival_states) > 1:
        notes.append(
            "Steps lead to several states, whose shares change near the ends: the open-equation values are approximate."
        )
    return Phase(
        rho_star=float(found["rho_star"]),
        flux_max=float(found["flux_max"]),
        critical_initiation=critical[0],
        critical_initiation_open_equations=critical[1],
        critical_termination=critical[2],
        critical_termination_open_equations=critical[3] and float(f"{critical[3]:.5g}"),
        phase=names[0],
        phase_paper=names[1],
        rho_minus=ends[0],
        rho_minus_open_equations=ends[1],
        rho_plus=ends[2],
        notes=tuple(notes),
    )


class Axis(NamedTuple):
    """An axis of a plane. Its `rates`, in 1/s, are given to all the `names`; `probability` shows them per Δt."""

    label: str
    names: tuple[str, ...]
    probability: bool
    rates: np.ndarray

    def shown(self, rates: np.ndarray) -> np.ndarray:
        """Convert rates to this axis's unit."""
        return -np.expm1(-rates * PAPER_TIME_STEP) if self.probability else rates


@dataclass(frozen=True, eq=False, repr=False)
class PhasePlane:
    """`phases[criterion][j, i]` indexes PHASES at the i-th x and j-th y, by the "open equations" or the "paper".

    `boundaries[criterion]` has a row (x, y, phase below, phase above) for each point found on a boundary, in 1/s.
    """

    model: Model
    x: Axis
    y: Axis
    phases: Mapping[str, np.ndarray]
    boundaries: Mapping[str, np.ndarray]

    def to_dict(self) -> dict[str, Any]:
        """Return the plain data that `--json` prints."""
        axes = {key: {"name": axis.label, "rates": axis.rates} for key, axis in (("x", self.x), ("y", self.y))}
        points = {
            criterion: [{"x": x, "y": y, "between": [PHASES[int(a)], PHASES[int(b)]]} for x, y, a, b in rows.tolist()]
            for criterion, rows in self.boundaries.items()
        }
        return plain(axes | {"phases": np.array(PHASES)[self.phases[CRITERIA[0]]], "boundaries": points})

    def __repr__(self) -> str:
        present = ", ".join(PHASES[k] for k in np.unique(self.phases[CRITERIA[0]]))
        return f"PhasePlane({self.x.label} × {self.y.label}: {present})"


def _axis(
    model: Model, label: str, centres: Mapping[str, float], span: tuple[float, float] | None, points: int
) -> Axis:
    """Read a rate's name, NAME=NAME for tied rates, a stem such as omega_h for omega_h1 and omega_h2, or P_NAME."""
    name, probability = label, False
    if label not in centres and (label in ("alpha", "beta") or label.startswith("P_")):
        name, probability = {"alpha": "initiation", "beta": "termination"}.get(label, label[2:]), True
    names: list[str] = []
    for part in name.split("="):
        matches = (
            [part]
            if part in centres
            else [rate for rate in model.rates if re.fullmatch(re.escape(part) + r"\d+", rate)]
        )
        if not matches:
            raise InputError(unknown("rate", part, centres))
        names += matches
    centre = centres[names[0]] or max(model.rates.values())
    low, high = (checked_rate(label, end, zero=False) for end in span or (centre / _SPAN, centre * _SPAN))
    if low >= high:
        raise InputError(f"the range of {label} must run from low to high")
    return Axis(label, tuple(names), probability, np.geomspace(low, high, points))


def phase_plane(
    model: Model,
    x: str,
    y: str,
    *,
    initiation: float | None = None,
    termination: float | None = None,
    x_range: tuple[float, float] | None = None,
    y_range: tuple[float, float] | None = None,
    points: int = 48,
) -> PhasePlane:
    """Map the phases over two rates, vectorised over the points, and bisect for the boundaries between them.

    An axis is a rate, `initiation` or `termination`; `a=b` ties two rates, and `omega_h` stands for omega_h1=omega_h2.
    `alpha` and `P_<rate>` show the paper's probabilities per Δt. Ranges are in 1/s, by default 30 times either way.
    """
    base = _values(model, initiation, termination)
    names = [*model.rates, "initiation", "termination"]
    turning = 1 / _evaluate(model, _values(model, None, None)[None])["times"][0, 2]
    centres = {**model.rates, "initiation": turning, "termination": turning}
    points = checked_count("points", points, 4, 500)
    axes = _axis(model, x, centres, x_range, points), _axis(model, y, centres, y_range, points)
    if set(axes[0].names) & set(axes[1].names):
        raise InputError("the two axes of a plane must be different rates")
    if initiation is None and "initiation" not in axes[0].names + axes[1].names:
        raise InputError("this plane needs an initiation rate, as one of its axes or as a value")

    def classify(coordinates: np.ndarray) -> np.ndarray:
        # Whole chunks of one size need one compilation.
        values = np.tile(base, (-(-len(coordinates) // _CHUNK) * _CHUNK, 1))
        for axis, column in zip(axes, np.resize(coordinates, (len(values), 2)).T, strict=True):
            values[:, [names.index(name) for name in axis.names]] = column[:, None]
        chunks = in_threads(partial(_evaluate, model), np.split(values, len(values) // _CHUNK))
        return np.concatenate([found["phases"] for found in chunks])[: len(coordinates)]

    grid = np.stack(np.meshgrid(axes[0].rates, axes[1].rates), axis=-1)
    labels = classify(grid.reshape(-1, 2)).reshape(points, points, 2)
    neighbours: list[tuple[Any, Any]] = [(np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])]
    crossings = [(a, b, np.nonzero(labels[a] != labels[b])) for a, b in neighbours]
    low = np.concatenate([grid[a][j, i] for a, _, (j, i, _) in crossings])
    high = np.concatenate([grid[b][j, i] for _, b, (j, i, _) in crossings])
    criteria = np.concatenate([found[2] for _, _, found in crossings])
    rows = np.zeros((0, 4))
    if len(criteria):
        own = np.arange(len(criteria)), criteria
        below = classify(low)[own]
        for halving in range(_HALVINGS):
            progress.report("locating phase boundaries", halving, _HALVINGS)
            middle = np.sqrt(low * high)
            same = (classify(middle)[own] == below)[:, None]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        rows = np.column_stack([np.sqrt(low * high), below, classify(high)[own]])
    boundaries = {criterion: rows[criteria == k] for k, criterion in enumerate(CRITERIA)}
    return PhasePlane(model, *axes, {name: labels[..., k] for k, name in enumerate(CRITERIA)}, boundaries)
