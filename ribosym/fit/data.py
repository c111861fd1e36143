"""Measured fluxes and dwell times, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ribosym.errors import InputError, unknown
from ribosym.files.tables import read_table
from ribosym.model.checks import checked_number, checked_rate
from ribosym.model.frozen import FrozenMap, frozen_array, set_fields
from ribosym.model.lattice import Lattice, Open, Ring, check_fits
from ribosym.model.scheme import Model

MAX_FLUX_ROWS = 10_000
MAX_DWELLS = 1_000_000
_CONDITIONS = ("density", "length", "ribosomes", "initiation", "termination")


@dataclass(frozen=True)
class Condition:
    """Where a flux was measured: on a `lattice`, or else on an infinite ring of this `density`, with `rates` set."""

    lattice: Lattice | None
    density: float
    rates: Mapping[str, float]


def _column(name: str, values: Any, size: int | None = None) -> np.ndarray:
    try:
        array = np.asarray(values, float)
        return frozen_array(np.broadcast_to(array, (array.size if size is None else size,)))
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a number for each row" + f", of which there are {size}" * bool(size)
        ) from None


@dataclass(frozen=True, eq=False, repr=False)
class FluxData:
    """Fluxes in 1/s with optional standard errors. Without them, all are taken to have the same relative error.

    `conditions` maps `density`, or `length` and `ribosomes`, or `length`, `initiation` and perhaps `termination`, and
    the name of any rate that was set, to one value or one for each row. NaN leaves a cell empty.
    """

    flux: Any
    conditions: Mapping[str, Any]
    stderr: Any = None
    source: str = "flux data"
    lines: Sequence[int] = field(default=())
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        flux = _column("flux", self.flux)
        if not 0 < len(flux) <= MAX_FLUX_ROWS:
            raise InputError(f"{self.source} must have 1 to {MAX_FLUX_ROWS:,} rows, not {len(flux):,}")
        conditions = FrozenMap({name: _column(name, values, len(flux)) for name, values in self.conditions.items()})
        set_fields(
            self,
            flux=flux,
            conditions=conditions,
            stderr=None if self.stderr is None else _column("stderr", self.stderr, len(flux)),
        )

    def fault(self, row: int, problem: object) -> InputError:
        """Return the error for a problem in one row."""
        return InputError(f"{self.source}, row {self.lines[row] if self.lines else row + 1}: {problem}")

    def _condition(self, model: Model, row: int) -> Condition | None:
        cells = {name: float(values[row]) for name, values in self.conditions.items() if not np.isnan(values[row])}
        rates = {name: checked_rate(name, cells.pop(name)) for name in model.rates if name in cells}
        counts = {name: int(cells[name]) if cells[name].is_integer() else cells[name] for name in cells}
        lattice: Lattice | None = None
        density = checked_number("density", cells.get("density", 0.0))
        if {"length", "initiation"} <= cells.keys() and "ribosomes" not in cells:
            lattice = Open(counts["length"], cells["initiation"], cells.get("termination"))  # type: ignore[arg-type]
        elif cells.keys() & {"initiation", "termination"} or not (
            "density" in cells or {"length", "ribosomes"} <= cells.keys()
        ):
            raise InputError("a row needs density, or length and ribosomes, or length and initiation")
        elif "length" in cells:
            lattice = Ring(counts["length"], counts.get("ribosomes", round(density * cells["length"])))  # type: ignore[arg-type]
            if "density" in cells and abs(density - lattice.ribosomes / lattice.length) > 0.01 * density:
                raise InputError(
                    f"the density {density} is not that of {lattice.ribosomes} ribosomes on {lattice.length} sites"
                )
            density = lattice.ribosomes / lattice.length
        if density * model.ell > 1 + 1e-9 and not lattice:
            raise InputError(f"the density {density} is above 1/ell = {1 / model.ell:.6g}")
        changed = Model(model.scheme, model.ell, rates)
        if lattice:
            check_fits(changed, lattice)
        if not (lattice.initiation if isinstance(lattice, Open) else 0 < density * model.ell < 1 - 1e-9):
            return None
        checked_number("flux", self.flux[row], zero=self.stderr is not None)
        if self.stderr is not None:
            checked_number("stderr", self.stderr[row], zero=False)
        return Condition(lattice, density, rates)

    def rows(self, model: Model) -> dict[int, Condition]:
        """Return the condition of each row on which something moves; the others have flux 0 whatever the rates."""
        for name in self.conditions.keys() - {*_CONDITIONS, *model.rates}:
            raise InputError(f"{self.source}: {unknown('column', name, (*_CONDITIONS, *model.rates))}")
        found = {}
        for row in range(len(self.flux)):
            try:
                if condition := self._condition(model, row):
                    found[row] = condition
            except InputError as error:
                raise self.fault(row, error) from None
        if not found:
            raise InputError(f"{self.source} has no row on which ribosomes move")
        return found

    def __repr__(self) -> str:
        return f"FluxData({len(self.flux)} rows of {', '.join(self.conditions)})"


def read_flux(path: str | Path, model: Model) -> FluxData:
    """Read the columns `flux`, an optional `stderr`, and the conditions of `FluxData`."""
    table = read_table(path, ("flux", "stderr", "flux_stderr", *_CONDITIONS, *model.rates))
    conditions = {name: table.numbers(name, gaps=True) for name in (*_CONDITIONS, *model.rates) if name in table}
    stderr = next((table.numbers(name) for name in ("stderr", "flux_stderr") if name in table), None)
    notes = (
        (f"These columns of {path} were not used: {', '.join(table.other_columns)}.",) if table.other_columns else ()
    )
    return FluxData(table.numbers("flux"), conditions, stderr, str(path), table.lines, notes)


@dataclass(frozen=True, eq=False, repr=False)
class DwellData:
    """Dwell times of free ribosomes in seconds. Dwells shorter than `threshold` go undetected, and are left out."""

    times: Any
    threshold: float = 0.0
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        times, threshold = _column("dwell", self.times), checked_number("threshold", self.threshold)
        for row in np.flatnonzero(~(np.isfinite(times) & (times > 0)))[:1]:
            checked_number(f"the dwell in row {row + 1}", times[row], zero=False)
        kept = times[times >= threshold]
        if not 2 <= len(kept) <= MAX_DWELLS:
            raise InputError(
                f"a fit needs 2 to {MAX_DWELLS:,} dwell times at or above the threshold, not {len(kept):,}"
            )
        dropped = (f"{len(times) - len(kept)} dwell times below the threshold were left out.",) * (
            len(kept) < len(times)
        )
        set_fields(self, times=frozen_array(kept), threshold=threshold, notes=(*self.notes, *dropped))

    def __repr__(self) -> str:
        return f"DwellData({len(self.times):,} times, threshold {self.threshold:g} s)"


def read_dwell(path: str | Path, *, threshold: float = 0.0) -> DwellData:
    """Read the column `dwell`, in seconds."""
    return DwellData(read_table(path, ("dwell",)).numbers("dwell", positive=True), threshold)
