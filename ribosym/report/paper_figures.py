"""The report's figures, each with its caption and its numbers."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ribosym.meanfield.phases import PHASES, PhasePlane, phase
from ribosym.model.scheme import Model
from ribosym.report import experiments
from ribosym.report.diagram import draw_scheme
from ribosym.report.experiments import FIXED_INITIATION, LENGTH, Curve, Experiments
from ribosym.report.findings import PER_S
from ribosym.report.lattice_figures import draw_plane, draw_traffic
from ribosym.report.style import COLOURS, DENSITY, FLUX, MARKERS, PER_SECOND, new_figure

Rows = list[dict[str, Any]]
_RING = (
    f"on a ring of {LENGTH} codons. Lines: Eq. 17. Points: exact simulation, with standard errors mostly smaller than "
    "the symbols."
)
_CAPTIONS = {
    "fig4": (
        rf"Flux against density for $\ell = 3$ and $12$, {_RING} Open stars mark the mean-field maxima, and filled "
        r"stars the true ones."
    ),
    "fig5": rf"One of the two hydrolysis rates raised tenfold, {_RING}",
    "fig6": rf"The rate of tRNA binding varied, {_RING}",
    "fig7": rf"The rate of EF-G binding varied, {_RING}",
    "fig8": rf"The rate $k_2$ varied, {_RING}",
    "fig9a": "Flux of open lattices against initiation. Lines: Eqs. 20–26. Points: exact simulation. Vertical "
    "lines: the "
    "onset of "
    "saturation on the uniform mRNA. Inset: its simulated profiles.",
    "fig9b": (
        rf"The same against $\omega_h = \omega_{{h1}} = \omega_{{h2}}$, at $\omega_\alpha$ = {FIXED_INITIATION} "
        rf"{PER_S}."
    ),
    "fig11": r"Phases in the plane of $\alpha$ and $P_{\omega_a}$, shaded by the open equations. Points: where the "
    r"simulated "
    rf"elasticity to initiation falls to 0.01, on {LENGTH} codons.",
    "fig12": (
        rf"Phases in the plane of $P_{{\omega_h}}$ and $P_{{\omega_a}}$, at $\omega_\alpha$ = {FIXED_INITIATION} "
        rf"{PER_S}."
    ),
    "three-phases": (
        r"With a finite termination rate all three phases appear. The dashed lines use the formulas for $\rho_-$ and "
        r"$\rho_+$."
    ),
}


class Exhibit(NamedTuple):
    """A figure with its file `name`, and the `rows` of its CSV file."""

    name: str
    title: str
    caption: str
    figure: Figure
    rows: Rows


def _point(series: str, kind: str, x: Any, y: Any, **more: Any) -> dict[str, Any]:
    return {"series": series, "kind": kind, "x": x, "y": y, **more}


def _flux_figure(curves: list[Curve], variable: str) -> tuple[Figure, Rows]:
    figure = new_figure(5.4, 4.6)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1.1))
    rows = []
    for curve, colour, marker in zip(curves, COLOURS, MARKERS, strict=False):
        top.plot(curve.line, curve.theory, color=colour)
        top.errorbar(curve.points, curve.flux, curve.stderr, fmt=marker, color=colour, label=curve.label)
        errors = curve.predicted * curve.stderr / curve.flux**2
        bottom.errorbar(
            curve.points, 100 * curve.error, 100 * errors, fmt=f"{marker}-", color=colour, linewidth=0.6, markersize=2.5
        )
        rows += [_point(curve.name, "mean-field flux", x, y) for x, y in zip(curve.line, curve.theory, strict=True)]
        for x, run, error in zip(curve.points, curve.runs, curve.error, strict=True):
            rows.append(
                _point(curve.name, "simulated flux", x, run.flux, y_stderr=run.flux_stderr, mean_field_error=error)
            )
    top.set(ylabel=FLUX, ylim=(0, None))
    bottom.axhline(0, color="0.6", linewidth=0.7)
    bottom.set(xlabel=variable, ylabel="error of the\nmean field (%)")
    if variable == DENSITY:
        bottom.set_xlim(0, None)
    else:
        bottom.set_xscale("log")
    return figure, rows


def _maxima(axes: Axes, done: Experiments) -> Iterator[dict[str, Any]]:
    for (ell, true), colour in zip(done.maxima.items(), COLOURS, strict=False):
        predicted = phase(Model(ell=ell))
        axes.plot(predicted.rho_star, predicted.flux_max, "*", color=colour, markerfacecolor="white", markersize=10)
        axes.plot(
            true.position,
            true.flux,
            "*",
            color=colour,
            markeredgecolor="black",
            markeredgewidth=0.4,
            markersize=10,
            zorder=5,
        )
        yield _point(f"ell = {ell}", "mean-field maximum", predicted.rho_star, predicted.flux_max)
        yield _point(
            f"ell = {ell}",
            "true maximum",
            true.position,
            true.flux,
            x_stderr=true.position_stderr,
            y_stderr=true.flux_stderr,
        )


def _onsets(axes: Axes, done: Experiments) -> Iterator[dict[str, Any]]:
    true = done.onsets[done.model.rates["omega_a"]]
    for name, rate, style in (
        ("onset, Eqs. 33–34", done.critical.critical_initiation, "--"),
        ("onset, simulation", true.position, "-"),
        ("onset, Eqs. 20–26", done.critical.critical_initiation_open_equations, ":"),
    ):
        axes.axvline(rate or 0, ymin=0.55, color="0.3", linestyle=style, linewidth=0.8, label=name)
        yield {"series": name, "kind": "initiation rate", "x": rate}


def _profiles(axes: Axes, curve: Curve, values: tuple[float, ...], symbol: str) -> Iterator[dict[str, Any]]:
    inset = axes.inset_axes((0.63, 0.13, 0.35, 0.33))
    for value, colour in zip(values, ("#56B4E9", "#E69F00", "#CC79A7", "#000000"), strict=True):
        run = curve.runs[curve.at(value)]
        assert run.profile is not None and run.profile_stderr is not None
        inset.plot(np.arange(1, LENGTH + 1), run.profile, color=colour, linewidth=0.6, label=f"{value:g}")
        for site, (density, stderr) in enumerate(zip(run.profile, run.profile_stderr, strict=True), 1):
            yield _point(f"{curve.name}, at {value:g}", "simulated profile", site, density, y_stderr=stderr)
    inset.set(ylim=(0, 0.12))
    inset.set_xlabel("codon", fontsize=7, labelpad=0)
    inset.set_ylabel(r"$\rho$", fontsize=7, labelpad=1)
    inset.tick_params(labelsize=6, length=2, pad=1)
    legend = {"fontsize": 6, "title_fontsize": 6, "handlelength": 1, "labelspacing": 0.2, "borderaxespad": 0}
    inset.legend(title=f"{symbol} {PER_SECOND}", loc="center right", bbox_to_anchor=(-0.27, 0.35), **legend)


def _plane_rows(plane: PhasePlane) -> Rows:
    return [
        _point(criterion, " / ".join(PHASES[int(k)] for k in sorted(pair)), plane.x.shown(x), plane.y.shown(y))
        for criterion, rows in plane.boundaries.items()
        for x, y, *pair in rows
    ]


def _title(name: str) -> str:
    return f"Fig. {name[3:]}" if name.startswith("fig") else name.replace("-", " ").capitalize()


def exhibits(done: Experiments) -> Iterator[Exhibit]:
    """Draw the figures, numbered as in the paper, one at a time."""
    scheme = done.model.scheme
    moves = [
        {"from": m.source, "to": m.target, "rate": m.rate, "value": scheme.rates[m.rate], "step": m.step}
        for m in scheme.transitions
    ]
    yield Exhibit(
        "scheme",
        "The cycle",
        "The states of a ribosome, from which everything here is derived.",
        draw_scheme(scheme),
        moves,
    )
    variables = {
        "fig9a": rf"initiation rate $\omega_\alpha$ {PER_SECOND}",
        "fig9b": rf"hydrolysis rate $\omega_h$ {PER_SECOND}",
    }
    for name, curves in done.flux_curves.items():
        figure, rows = _flux_figure(curves, variables.get(name, DENSITY))
        top = figure.axes[0]
        if name == "fig4":
            rows += _maxima(top, done)
        elif name == "fig9a":
            rows += [
                *_onsets(top, done),
                *_profiles(top, curves[0], experiments.PROFILE_INITIATIONS, r"$\omega_\alpha$"),
            ]
        elif name == "fig9b":
            rows += _profiles(top, curves[0], experiments.PROFILE_HYDROLYSES, r"$\omega_h$")
        top.legend(loc="upper left")
        yield Exhibit(name, _title(name), _CAPTIONS[name], figure, rows)
    for name, plane in done.planes.items():
        figure, rows = draw_plane(plane), _plane_rows(plane)
        if name == "fig11":
            rates, onsets = np.array(list(done.onsets)), np.array([onset[:2] for onset in done.onsets.values()])
            x, errors, y = *plane.x.shown(onsets.T), plane.y.shown(rates)
            figure.axes[0].errorbar(x, y, xerr=errors, fmt="o", color=COLOURS[0], markersize=5, label="simulation")
            figure.axes[0].legend(loc="lower right")
            rows += [
                _point("simulation", "onset of saturation", a, b, x_stderr=e)
                for a, b, e in zip(x, y, errors, strict=True)
            ]
        yield Exhibit(name, _title(name), _CAPTIONS[name], figure, rows)
    paths = done.traffic
    stays = zip(paths.ribosome, paths.site, paths.arrival, paths.departure, strict=True)
    rows = [dict(zip(("ribosome", "site", "arrival", "departure"), stay, strict=True)) for stay in stays]
    caption = (
        rf"Ribosomes on cysK at $\omega_\alpha$ = 1 {PER_S}, with their dwell times and the distances between them."
    )
    yield Exhibit("traffic", "Traffic", caption, draw_traffic(paths), rows)
