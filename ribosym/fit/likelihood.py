"""The likelihood of fluxes and dwell times, as a JAX function of the logs of the free rates."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ribosym.errors import InputError, unknown
from ribosym.fit.data import Condition, DwellData, FluxData
from ribosym.meanfield import ring
from ribosym.meanfield.equations import Equations, Problem
from ribosym.meanfield.open import solve
from ribosym.model.lattice import Open
from ribosym.model.scheme import Model
from ribosym.runtime import compiled
from ribosym.stochastic.dwell import density_and_survival

REACH = np.log(1e5)  # how far a log rate may move from the centre; a rate that runs off stops here


class Shape(NamedTuple):
    """What a compiled likelihood is specific to. `sites` is the longest open lattice, or 0."""

    equations: Equations
    sites: int


class FluxTerms(NamedTuple):
    """One entry a row, with the rings first. `set_rates` is NaN where a row leaves a rate alone.

    `offset` and `slopes` correct the log of the mean-field flux to that of the true process, around `anchor`;
    further away the correction levels off.
    """

    set_rates: Any
    density: Any
    free: Any
    ends: Any  # length, initiation and release time of the open rows
    measured: Any
    sigma: Any
    relative: Any  # whether residuals and sigma are in ln flux
    offset: Any
    slopes: Any
    anchor: Any


class Terms(NamedTuple):
    """`ties[r, p]` is 1 if rate r is parameter p; the other rates keep their `fixed` values."""

    fixed: Any
    ties: Any
    centre: Any
    flux: FluxTerms | None
    dwells: Any
    threshold: Any


def rates_at(terms: Terms, point: Any) -> Array:
    """Return all of the scheme's rates."""
    return jnp.where(terms.ties.any(1), jnp.exp(terms.ties @ point), terms.fixed)


def predicted_flux(shape: Shape, terms: Terms, point: Any) -> Array:
    """Return the flux of each row; NaN where the open equations were not solved."""
    rows = terms.flux
    assert rows is not None
    rates, rings = jnp.where(jnp.isnan(rows.set_rates), rates_at(terms, point), rows.set_rates), len(rows.density)
    flux = rows.density * ring.speed(shape.equations.cycle, rates[:rings].T, rows.free)

    def open_flux(row_rates: Array, ends: Array) -> Array:
        found = solve(shape.equations, Problem(jnp.tile(row_rates, (shape.sites, 1)), *ends))
        return found.flux * jnp.where(found.solved, 1.0, jnp.nan)

    if shape.sites:
        flux = jnp.concatenate([flux, jax.vmap(open_flux)(rates[rings:], rows.ends)])
    return flux * jnp.exp(rows.offset + rows.slopes @ jnp.tanh(point - rows.anchor))


def parts(shape: Shape, terms: Terms, point: Any) -> tuple[Array, Array]:
    """Return the fluxes' residuals in standard errors, and the log density of each dwell time."""
    residuals = log_densities = jnp.zeros(0)
    if rows := terms.flux:
        flux = predicted_flux(shape, terms, point)
        residuals = (
            jnp.where(rows.relative, jnp.log(jnp.maximum(rows.measured, 1e-300) / flux), rows.measured - flux)
            / rows.sigma
        )
    if terms.dwells is not None:
        density, survival = density_and_survival(
            shape.equations.cycle, rates_at(terms, point), jnp.append(terms.dwells, terms.threshold)
        )
        log_densities = jnp.log(density[:-1] + 1e-150) - jnp.log(survival[-1] + 1e-100)
    return residuals, log_densities


def loss(shape: Shape, terms: Terms, point: Any) -> Array:
    """Return minus the log likelihood, up to a constant; infinite where it cannot be computed."""
    residuals, log_densities = parts(shape, terms, jnp.clip(point, terms.centre - REACH, terms.centre + REACH))
    total = (residuals**2).sum() / 2 - log_densities.sum()
    return jnp.where(jnp.isnan(total), jnp.inf, total)


class Local(NamedTuple):
    """The loss near a point. `root`ᵀ `root` is the Fisher information."""

    point: Any
    loss: Any
    gradient: Any
    root: Any
    residuals: Any


@partial(compiled, static=("shape",))
def _local(shape: Shape, terms: Terms, point: Any) -> Local:
    slopes, (residuals, log_densities) = jax.jacfwd(lambda at: (parts(shape, terms, at),) * 2, has_aux=True)(point)
    padded = jnp.concatenate([*slopes, jnp.zeros((len(point), len(point)))])
    total = (residuals**2).sum() / 2 - log_densities.sum()
    return Local(point, total, residuals @ slopes[0] - slopes[1].sum(0), jnp.linalg.qr(padded, mode="r"), residuals)


_predicted_flux = compiled(predicted_flux, ("shape",))


@partial(compiled, static=("shape",))
def _log_flux_slopes(shape: Shape, terms: Terms, point: Any) -> Array:
    return jax.jacfwd(lambda at: jnp.log(predicted_flux(shape, terms, at)))(point)


class Likelihood(NamedTuple):
    """A model's data as arrays. `groups` names the rates of each parameter, and `rows` the flux rows in use."""

    model: Model
    groups: tuple[tuple[str, ...], ...]
    rows: tuple[tuple[FluxData, int, Condition], ...]
    shape: Shape
    terms: Terms

    def local(self, point: np.ndarray) -> Local:
        """Return the loss with its gradient and information."""
        return jax.device_get(
            _local(self.shape, self.terms, np.clip(point, self.terms.centre - REACH, self.terms.centre + REACH))
        )

    def flux(self, point: np.ndarray) -> np.ndarray:
        """Return the predicted flux of each row."""
        return np.asarray(_predicted_flux(self.shape, self.terms, point))

    def log_flux_slopes(self, point: np.ndarray) -> np.ndarray:
        """Return d ln flux / d ln rate of each row, by parameter."""
        return np.asarray(_log_flux_slopes(self.shape, self.terms, point))

    def rates(self, point: np.ndarray) -> dict[str, float]:
        """Return the free rates by name."""
        return {name: float(np.exp(value)) for group, value in zip(self.groups, point, strict=True) for name in group}

    def with_flux(self, **changes: Any) -> "Likelihood":
        """Return a copy with other `FluxTerms`."""
        assert self.terms.flux is not None
        return self._replace(terms=self.terms._replace(flux=self.terms.flux._replace(**changes)))


def _groups(model: Model, free: Sequence[str]) -> tuple[tuple[str, ...], ...]:
    entries = free.split(",") if isinstance(free, str) else free
    groups = tuple(tuple(name.strip() for name in entry.split("=")) for entry in entries if entry.strip())
    names = [name for group in groups for name in group]
    if not names:
        raise InputError(f"name at least one free rate, among {', '.join(model.rates)}")
    for name in names:
        if name not in model.rates:
            raise InputError(unknown("rate", name, model.rates))
        if names.count(name) > 1:
            raise InputError(f"the rate {name} is listed as free twice")
    return groups


def _flux_terms(model: Model, rows: Sequence[tuple[FluxData, int, Condition]], parameters: int) -> FluxTerms:
    rings = [condition for _, _, condition in rows if not isinstance(condition.lattice, Open)]
    lattices = [condition.lattice for _, _, condition in rows if isinstance(condition.lattice, Open)]
    with jax.enable_x64(True):
        free = [
            float(ring.free_chance(c.density, float(model.ell), c.lattice and float(c.lattice.length))) for c in rings
        ]
    return FluxTerms(
        set_rates=np.array([[condition.rates.get(name, np.nan) for name in model.rates] for _, _, condition in rows]),
        density=np.array([condition.density for condition in rings]),
        free=np.array(free),
        ends=np.array([[lattice.length, lattice.initiation, lattice.release_time] for lattice in lattices]),
        measured=np.array([data.flux[row] for data, row, _ in rows]),
        sigma=np.array([0.01 if data.stderr is None else data.stderr[row] for data, row, _ in rows]),
        relative=np.array([data.stderr is None for data, _, _ in rows]),
        offset=np.zeros(len(rows)),
        slopes=np.zeros((len(rows), parameters)),
        anchor=np.zeros(parameters),
    )


def likelihood_of(model: Model, data: Sequence[FluxData | DwellData], free: Sequence[str]) -> Likelihood:
    """Check the data against the model, and lay them out as arrays. In `free`, "a=b" ties two rates."""
    groups = _groups(model, free)
    dwells = [item for item in data if isinstance(item, DwellData)]
    if not data or len(dwells) > 1 or not all(isinstance(item, FluxData | DwellData) for item in data):
        raise InputError("a fit takes FluxData, one DwellData, or both")
    rows = [(item, *row) for item in data if isinstance(item, FluxData) for row in item.rows(model).items()]
    rows.sort(key=lambda row: isinstance(row[2].lattice, Open))
    slowest = min(rate for rate in model.rates.values() if rate)
    terms = Terms(
        fixed=np.array(list(model.rates.values())),
        ties=np.array([[float(name in group) for group in groups] for name in model.rates]),
        centre=np.log([model.rates[group[0]] or slowest / 10 for group in groups]),
        flux=_flux_terms(model, rows, len(groups)) if rows else None,
        dwells=dwells[0].times if dwells else None,
        threshold=dwells[0].threshold if dwells else 0.0,
    )
    sites = max((row[2].lattice.length for row in rows if isinstance(row[2].lattice, Open)), default=0)
    return Likelihood(model, groups, tuple(rows), Shape(Equations(model.scheme.cycle, model.ell), sites), terms)
