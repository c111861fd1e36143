"""Where the true flux peaks and where it saturates, as roots of simulated derivatives."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ribosym.errors import ConvergenceError, InputError
from ribosym.model.lattice import Lattice, Open, Ring
from ribosym.model.scheme import Model
from ribosym.stochastic.replicas import DEFAULT_PRECISION, Replicas, Simulation, engine_name
from ribosym.stochastic.simulate import warm_up

SATURATED = 0.01  # d ln J / d ln initiation at the onset of saturation


class Point(NamedTuple):
    """The flux in 1/s and a logarithmic slope of it at `position`, a density or an initiation rate."""

    position: float
    flux: float
    flux_stderr: float
    slope: float
    slope_stderr: float


class Landmark(NamedTuple):
    """A density or an initiation rate, and the true flux there, interpolated between the two nearest runs."""

    position: float
    position_stderr: float
    flux: float
    flux_stderr: float


def slope_at(model: Model, lattice: Lattice, options: Simulation, stream: int = 0) -> Point:
    """Return d ln J / d ln initiation of an open lattice, or d ln J / d ln density of a ring at fixed N.

    Density is no rate, but it has a pathwise derivative too. The chain of events that sets the pace passes from a
    leader to its follower r times a second, and each time gains the gap between them. So dv/d(gap) = r, and
    d ln J / d ln ρ = 1 − r/J. Delaying each such passage by a lag slows the flux by r per second of lag.
    """
    if engine_name(model, options.engine) != "passage":
        raise InputError("this needs pathwise derivatives, which only the passage-time engine has")
    precision = options.precision or DEFAULT_PRECISION
    replicas = Replicas(model, lattice, options, stream, None)
    warm_up(replicas, precision)
    settled = replicas.rounds_done
    replicas.track_slopes([-1 if isinstance(lattice, Ring) else len(model.rates)])
    replicas.advance(settled, "warming up derivatives")
    ribosomes = 0.05 / precision**2 / options.replicas
    tally, slopes = replicas.advance(
        max(settled, math.ceil(ribosomes * lattice.length / replicas.hops_per_round)), "differentiating"
    )
    regression = replicas.regression(tally)
    flux = regression.ratio(tally.passed, tally.seconds)
    if isinstance(lattice, Ring):
        position, slope = (
            lattice.ribosomes / lattice.length,
            regression.ratio(tally.passed - slopes.seconds[0], tally.passed),
        )
    else:
        position, slope = lattice.initiation, regression.ratio(-slopes.seconds[0], tally.seconds)
    return Point(position, *map(float, (flux.value, flux.stderr, slope.value, slope.stderr)))


def _crossing(point_at: Callable[[int], Point], low: int, high: int, level: float) -> Landmark:
    """Bisect a falling slope on a grid, then interpolate; the flux follows the slope from the nearer run."""
    points: dict[int, Point] = {}
    while high - low > 1:
        middle = (low + high) // 2
        points[middle] = point_at(middle)
        low, high = (middle, high) if points[middle].slope > level else (low, middle)
    if low not in points or high not in points:
        raise ConvergenceError("the slope of the flux does not cross its mark within the range that can be simulated")
    left, right = points[low], points[high]
    drop, width = left.slope - right.slope, right.position - left.position
    share = (left.slope - level) / drop
    position = left.position + share * width
    stderr = width / drop * math.hypot((1 - share) * left.slope_stderr, share * right.slope_stderr)
    near = left if share < 0.5 else right
    flux = near.flux * (position / near.position) ** ((near.slope + level) / 2)
    # A straight line between two runs misses the curvature; a tenth of their distance allows for that.
    return Landmark(position, math.hypot(stderr, width / 10), flux, near.flux_stderr)


def flux_maximum(model: Model, length: int = 300, options: Simulation | None = None) -> Landmark:
    """Return the density at which the true flux on a ring of about this length is largest, and that flux."""
    most = (Ring(length, 0).length - 1) // model.ell
    return _crossing(
        lambda count: slope_at(model, Ring(length, count), options or Simulation(), count), 0, most + 1, 0.0
    )


def saturation_onset(model: Model, length: int = 300, options: Simulation | None = None) -> Landmark:
    """Return the initiation rate beyond which 1% more of it gives under 0.01% more true flux, and the flux there."""
    rates = np.array([rate for rate in model.rates.values() if rate])
    grid = np.exp(np.arange(math.log(rates.min() / model.ell / 100), math.log(100 * rates.max()), 0.05)).clip(
        1e-15, 1e15
    )
    return _crossing(
        lambda k: slope_at(model, Open(length, grid[k]), options or Simulation(), k), -1, len(grid), SATURATED
    )
