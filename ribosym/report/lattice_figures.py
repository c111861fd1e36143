"""Figures of steady states, traffic, genes and phases."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ribosym import pure
from ribosym.genes.analysis import GeneResult
from ribosym.meanfield.phases import CRITERIA, PHASES, Axis, PhasePlane
from ribosym.model import tex
from ribosym.model.lattice import Open, Ring
from ribosym.model.result import SteadyState
from ribosym.report.style import COLOURS, DENSITY, FLUX, PER_SECOND, new_figure, rate_label
from ribosym.stochastic.trajectory import Trajectory

_PHASE_COLOURS = ("#CFE6F5", "#F6CDB0", "#F0F0F0")
_BOUNDARY_STYLES: dict[str, Any] = {
    "open equations": ("-", "black", "open equations"),
    "paper": ("--", COLOURS[1], "Eqs. 33–34"),
}


def _band(axes: Axes, values: np.ndarray, stderr: np.ndarray | None, label: str, colour: str) -> None:
    sites = np.arange(1, len(values) + 1)
    axes.plot(sites, values, color=colour, linewidth=1, drawstyle="steps-mid")
    if stderr is not None:
        axes.fill_between(
            sites,
            values - 1.96 * stderr,
            values + 1.96 * stderr,
            color=colour,
            alpha=0.3,
            linewidth=0,
            step="mid",
            label="95% band",
        )
        axes.legend(loc="best")
    axes.set_ylabel(label)
    axes.set_ylim(bottom=min(0, values.min()), top=1.1 * values.max() or 1)


def _stacked(panels: list[tuple[np.ndarray, np.ndarray | None, str]], title: str) -> Figure:
    figure = new_figure(6.4, 0.7 + 1.6 * len(panels))
    rows = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, panel, colour in zip(rows, panels, COLOURS, strict=False):
        _band(axes, *panel, colour)
    rows[0].set_title(title, parse_math=False)
    rows[-1].set_xlabel("codon")
    return figure


def _profile_panels(state: SteadyState) -> list[tuple[np.ndarray, np.ndarray | None, str]]:
    assert state.profile is not None
    blocked = [] if state.blocked is None else [(state.blocked, None, "share of time\nblocked")]
    return [(state.profile, state.profile_stderr, "ribosomes\nper codon"), *blocked]


def draw_state(state: SteadyState) -> Figure:
    """Draw the profile and the time blocked; for a uniform ring, its place on the mean-field curve J(ρ)."""
    if state.lattice is not None and (isinstance(state.lattice, Open) or state.lattice.site_rates):
        return _stacked(_profile_panels(state), f"{state.method}: flux {state.flux:.4g} per second")
    figure = new_figure(4.4, 3.2)
    axes, densities = figure.subplots(), np.linspace(0, 1 / state.model.ell, 400)
    with jax.enable_x64(True):
        axes.plot(densities, pure.ring_flux(state.model, densities), label=r"mean field, $L \to \infty$")
    axes.errorbar(
        state.density, state.flux, state.flux_stderr, fmt="o", color=COLOURS[1], label=f"this ring ({state.method})"
    )
    axes.set(xlabel=DENSITY, ylabel=FLUX, xlim=(0, None), ylim=(0, None))
    axes.legend()
    return figure


def draw_gene(result: GeneResult) -> Figure:
    """Draw a gene's profile, its time blocked, its codon rates and the sensitivity of the flux to each codon."""
    name = result.state.model.scheme.codon_rate
    errors = result.limits.site_elasticities_stderr
    panels = [
        *_profile_panels(result.state),
        (result.lattice.site_rates[name], None, f"{rate_label(name)} {PER_SECOND}"),
        (
            result.codon_elasticities,
            errors[name] if errors else None,
            rf"$d\ln J\,/\,d\ln {tex.symbol(name)}$" + f"\n({result.limits.method})",
        ),
    ]
    return _stacked(
        panels, f"{result.gene.name}: {result.flux:.4g} proteins per second, limited by {result.limited_by}"
    )


def draw_genes(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the flux of many genes against their length, or against initiation if that varies."""
    figure = new_figure(4.8, 3.4)
    axes, swept = figure.subplots(), len({row["initiation"] for row in rows}) > 1
    key, label = (
        ("initiation", rf"initiation rate $\omega_\alpha$ {PER_SECOND}") if swept else ("codons", "length (codons)")
    )
    for stage, colour, marker in zip(("initiation", "elongation", "termination"), COLOURS, "os^", strict=False):
        if points := [(row[key], row["flux"]) for row in rows if row["limited_by"] == stage]:
            axes.scatter(
                [x for x, _ in points],
                [y for _, y in points],
                s=5 if len(rows) > 200 else 16,
                color=colour,
                marker=marker,
                linewidths=0,
                label=f"limited by {stage}",
            )
    axes.set(xscale="log", xlabel=label, ylabel=FLUX)
    axes.legend()
    return figure


def draw_traffic(paths: Trajectory) -> Figure:
    """Draw a space-time plot, and the distributions of dwell times and headways."""
    figure = new_figure(7, 5.2)
    axes = figure.subplot_mosaic("aab;aac")
    length, dwells = paths.lattice.length, paths.dwell_times()
    window = min(paths.duration, 400 * np.median(dwells)) if len(dwells) else paths.duration
    order = np.lexsort((paths.arrival, paths.ribosome))
    shown = order[paths.arrival[order] < window]
    breaks = np.flatnonzero((np.diff(paths.ribosome[shown]) != 0) | (np.diff(paths.site[shown]) < 0)) + 1
    lines = [
        np.column_stack(
            [np.repeat(paths.site[run], 2), np.column_stack([paths.arrival[run], paths.departure[run]]).ravel()]
        )
        for run in np.split(shown, breaks)
    ]
    axes["a"].add_collection(LineCollection(lines, colors=COLOURS[0], linewidths=0.6))
    axes["a"].set(
        xlim=(0, length + 1), ylim=(0, window), xlabel="codon", ylabel="time (s)", title="ribosomes in space and time"
    )
    if len(dwells):
        times = np.linspace(0, np.quantile(dwells, 0.995), 200)
        weights = np.full(len(dwells), 1 / (len(dwells) * times[-1] / 40))
        axes["b"].hist(
            dwells, np.linspace(0, times[-1], 41).tolist(), weights=weights, color=COLOURS[5], label="in traffic"
        )
        if not paths.lattice.site_rates:
            with jax.enable_x64(True):
                axes["b"].plot(times, pure.dwell_density(paths.model, times), color="black", label="free (theory)")
        axes["b"].legend()
    axes["b"].set(xlabel="dwell time (s)", ylabel=f"probability density {PER_SECOND}")
    if len(headways := paths.headways()):
        low, high = paths.model.ell, int(np.quantile(headways, 0.99)) + 1
        edges = np.arange(low, high + 1 + (width := 1 + (high - low) // 60), width) - 0.5
        axes["c"].hist(
            headways, edges.tolist(), weights=np.full(len(headways), 1 / len(headways) / width), color=COLOURS[2]
        )
    axes["c"].set(
        xlabel="headway (codons)", ylabel="probability", title="on the ring" * isinstance(paths.lattice, Ring)
    )
    return figure


def _axis_label(axis: Axis) -> str:
    name = axis.label.removeprefix("P_") if axis.probability else axis.label
    symbol = " = ".join(map(tex.symbol, name.split("=")))
    if not axis.probability:
        return f"{name} " * (name in ("initiation", "termination")) + f"${symbol}$ {PER_SECOND}"
    return (
        f"${symbol}$" if name in ("alpha", "beta") else f"$P_{{{symbol}}}$"
    ) + r" (probability per $\Delta t$ = 1 ms)"


def _chained(points: np.ndarray) -> np.ndarray:
    """Order the points of a boundary along it: from one end, always to the nearest that is left."""
    logs = np.log(points)
    order = [int(np.linalg.norm(logs - logs.mean(0), axis=1).argmax())]
    while len(order) < len(points):
        distances = np.linalg.norm(logs - logs[order[-1]], axis=1)
        distances[order] = np.inf
        order.append(int(distances.argmin()))
    return points[order]


def _meeting(lines: list[np.ndarray]) -> list[np.ndarray]:
    """Join three boundaries where they meet, which is between the points of the grid."""
    if len(lines) < 3:
        return lines
    lines = list(
        min(
            product(*((line, line[::-1]) for line in lines)),
            key=lambda ends: np.log([line[0] for line in ends]).var(0).sum(),
        )
    )
    return [np.vstack([np.median([line[0] for line in lines], axis=0), line]) for line in lines]


def draw_plane(plane: PhasePlane) -> Figure:
    """Shade the phases by the open equations, and draw the boundaries by those and by the paper's argument."""
    figure = new_figure(4.8, 4.1)
    axes, x, y, phases = figure.subplots(), plane.x, plane.y, plane.phases[CRITERIA[0]]
    axes.set(xscale="log", yscale="log", xlabel=_axis_label(x), ylabel=_axis_label(y))
    axes.pcolormesh(
        x.shown(x.rates), y.shown(y.rates), phases, cmap=ListedColormap(_PHASE_COLOURS), vmin=0, vmax=2, rasterized=True
    )
    axes.set(xlim=x.shown(x.rates[[0, -1]]), ylim=y.shown(y.rates[[0, -1]]))
    handles: list[Any] = [
        Patch(facecolor=_PHASE_COLOURS[k], edgecolor="grey", linewidth=0.4, label=PHASES[k]) for k in np.unique(phases)
    ]
    for criterion, rows in plane.boundaries.items():
        style, colour, label = _BOUNDARY_STYLES[criterion]
        pairs = rows[:, 2] + rows[:, 3]
        for points in _meeting([_chained(rows[pairs == pair, :2]) for pair in np.unique(pairs)]):
            axes.plot(x.shown(points[:, 0]), y.shown(points[:, 1]), style, color=colour)
        label += r" and $\rho_+$" * ("termination" in x.names + y.names and criterion == "paper")
        handles += [Line2D([], [], linestyle=style, color=colour, label=label)] * bool(len(rows))
    figure.legend(handles=handles, loc="outside upper center", ncols=3)
    return figure
