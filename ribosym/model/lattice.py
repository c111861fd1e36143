"""The mRNA: a ring or an open lattice, with rates that may differ from site to site."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ribosym.errors import InputError, unknown
from ribosym.files.tables import read_table
from ribosym.model.checks import MAX_LENGTH, MAX_RATE, MIN_RATE, checked_count, checked_rate
from ribosym.model.frozen import FrozenMap, frozen_array, set_fields
from ribosym.model.scheme import Model

_POSITION_COLUMNS = ("site", "position", "codon_number")


def _checked_site_rates(site_rates: Mapping[str, Any], length: int) -> FrozenMap[np.ndarray]:
    checked = {}
    for name, given in site_rates.items():
        try:
            values = frozen_array(given)
        except (TypeError, ValueError):
            raise InputError(f"the site rates of {name} must be numbers") from None
        if values.shape != (length,):
            raise InputError(f"{name} has {values.size} site rates, but the lattice has {length} sites")
        for site in np.flatnonzero(~((values == 0) | ((values >= MIN_RATE) & (values <= MAX_RATE))))[:1]:
            checked_rate(f"{name} at site {site + 1}", values[site])
        checked[name] = values
    return FrozenMap(checked)


@dataclass(frozen=True, eq=False)
class Ring:
    """`length` codons in a circle, with a fixed number of `ribosomes`."""

    length: int
    ribosomes: int
    site_rates: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        length = checked_count("length", self.length, 1, MAX_LENGTH)
        set_fields(self, length=length, ribosomes=checked_count("ribosomes", self.ribosomes, 0, MAX_LENGTH))
        set_fields(self, site_rates=_checked_site_rates(self.site_rates, length))


@dataclass(frozen=True, eq=False)
class Open:
    """`length` codons entered at the rate `initiation` and left at `termination` (None: at once), in 1/s."""

    length: int
    initiation: float
    termination: float | None = None
    site_rates: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        length = checked_count("length", self.length, 1, MAX_LENGTH)
        set_fields(self, length=length, initiation=checked_rate("initiation", self.initiation))
        set_fields(self, termination=checked_termination(self.termination))
        set_fields(self, site_rates=_checked_site_rates(self.site_rates, length))

    @property
    def release_time(self) -> float:
        """The mean wait for release in seconds: 0 if it is instant."""
        return 0.0 if self.termination is None else 1 / self.termination


Lattice = Ring | Open


def checked_termination(rate: float | None) -> float | None:
    """Return a positive rate, or None for instant release."""
    return None if rate is None or rate == np.inf else checked_rate("termination", rate, zero=False)


def check_fits(model: Model, lattice: Lattice) -> None:
    """Refuse a lattice on which this model cannot run."""
    cycle = model.scheme.cycle
    for name in lattice.site_rates:
        if name not in cycle.rate_names:
            raise InputError(f"site rates: {unknown('rate', name, cycle.rate_names)}")
    if isinstance(lattice, Ring) and lattice.ribosomes * model.ell > lattice.length:
        raise InputError(
            f"{lattice.ribosomes} ribosomes of {model.ell} codons do not fit on a ring of length {lattice.length}: "
            f"at most {lattice.length // model.ell} do"
        )
    if any((values == 0).any() for values in lattice.site_rates.values()):
        patterns, sites = np.unique(rate_table(model, lattice) == 0, axis=0, return_index=True)
        for pattern, site in zip(patterns, sites, strict=True):
            try:
                cycle.check_running([name for name, zero in zip(cycle.rate_names, pattern, strict=True) if zero])
            except InputError as error:
                raise InputError(f"at site {site + 1}, {error}") from None


def moves(model: Model, lattice: Lattice) -> bool:
    """Whether there is any flux: false for an empty lattice and a full ring."""
    return 0 < lattice.ribosomes * model.ell < lattice.length if isinstance(lattice, Ring) else lattice.initiation > 0


def rate_table(model: Model, lattice: Lattice) -> np.ndarray:
    """Return the rates in 1/s with one row a site and one column a rate, in the scheme's order."""
    rates = {**model.rates, **lattice.site_rates}
    return np.stack([np.broadcast_to(rates[name], lattice.length) for name in model.rates], axis=1)


def parameter_names(model: Model, lattice: Lattice | None) -> tuple[str, ...]:
    """Name every rate that the flux depends on: the scheme's, then `initiation` and a finite `termination`."""
    if not isinstance(lattice, Open):
        return tuple(model.rates)
    return (*model.rates, "initiation") + (() if lattice.termination is None else ("termination",))


def read_site_rates(path: str | Path, model: Model) -> dict[str, np.ndarray]:
    """Read a table with one row a codon and one column for each rate that varies."""
    table = read_table(path, (*model.rates, *_POSITION_COLUMNS, "codon"))
    for name, first_cell in table.other_columns.items():
        # Remarks may stay, but a column of numbers is likely a misspelt rate.
        if re.fullmatch(r"[\d.,]+([eE][+-]?\d+)?", first_cell):
            raise InputError(f"{path}: {unknown('rate', name, model.rates)}")
    order = np.arange(len(table))
    for name in _POSITION_COLUMNS:
        if name in table and name not in model.rates:
            positions = table.numbers(name, whole=True)
            order = np.argsort(positions)
            for wrong in np.flatnonzero(positions[order] != np.arange(1, len(table) + 1))[:1]:
                raise table.fault(order[wrong], f"expected {name} {wrong + 1}; sites count from 1, without gaps")
    rates = {name: table.numbers(name)[order] for name in model.rates if name in table}
    if not rates:
        raise InputError(f"{path} has no column named after a rate: {', '.join(model.rates)}")
    return rates
