"""Figures of fits, and of a formula against simulation."""

import numpy as np
from matplotlib.figure import Figure

from ribosym.fit.profile import ProfileFit
from ribosym.fit.result import Fit
from ribosym.report.style import COLOURS, DENSITY, FLUX, PER_SECOND, new_figure, rate_label
from ribosym.verify.accuracy import Accuracy


def _variable(name: str) -> dict[str, str]:
    if name in ("density", "row"):
        return {"xlabel": DENSITY if name == "density" else name}
    return {"xlabel": f"{rate_label(name)} {PER_SECOND}", "xscale": "log"}


def draw_accuracy(found: Accuracy) -> Figure:
    """Draw a formula and the simulation, with the formula's error beneath."""
    figure = new_figure(4.8, 4.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    top.plot(found.positions, found.formula, label="formula")
    top.errorbar(
        found.positions, found.simulated, found.simulated_stderr, fmt="o", color=COLOURS[1], label="simulation"
    )
    top.set_ylabel(FLUX if found.quantity.startswith("J") else f"{found.quantity} (per codon)")
    top.legend()
    bottom.axhspan(-100 * found.tolerance, 100 * found.tolerance, color="0.9", label="tolerance")
    bottom.errorbar(found.positions, 100 * found.error, 100 * found.error_stderr, fmt="o-", linewidth=0.7)
    bottom.set(ylabel="error of formula (%)", **_variable(found.over))
    bottom.legend(loc="upper left")
    return figure


def draw_fit(fit: Fit) -> Figure:
    """Draw each kind of data with the fitted model, and the residuals beneath."""
    figure = new_figure(4.6 * len(fit.curves), 4.4)
    columns = figure.subplots(2, len(fit.curves), sharex="col", height_ratios=(2, 1), squeeze=False).T
    for (top, bottom), (kind, curve) in zip(columns, fit.curves.items(), strict=True):
        bottom.axhline(0, color="0.6", linewidth=0.7)
        if kind == "flux":
            variable, positions = next(iter(curve.items()))
            order = np.argsort(positions)
            top.errorbar(positions, curve["measured"], curve["stderr"], fmt="o", label="data")
            top.plot(
                positions[order],
                curve["fitted"][order],
                "-" if len(set(positions)) == len(order) else "_",
                label=f"fit ({fit.method})",
            )
            top.set_ylabel(FLUX)
            bottom.plot(positions, curve["residual"], "o")
            bottom.set(ylabel="residual\n(standard errors)", **_variable(variable))
        else:
            times = curve["dwell"]
            top.hist(times, min(60, int(np.sqrt(len(times))) + 1), density=True, color=COLOURS[5], label="data")
            top.plot(times, curve["density"], color=COLOURS[1], label="fit")
            top.set_ylabel(f"probability density {PER_SECOND}")
            bottom.plot(times, (np.arange(len(times)) + 0.5) / len(times) - curve["cumulative"], linewidth=0.8)
            bottom.set(xlabel="dwell time (s)", ylabel="residual of the\ncumulative share")
        top.legend()
    return figure


def draw_profile_fit(fit: ProfileFit) -> Figure:
    """Draw the codon times, and the residuals of many genes or the site times of one."""
    figure = new_figure(7.4, 5)
    top, bottom = figure.subplots(2)
    codons = sorted(fit.codon_times, key=fit.codon_times.__getitem__)
    top.errorbar(codons, [fit.codon_times[c] for c in codons], [fit.codon_times_stderr[c] for c in codons], fmt="o")
    top.axhline(1, color="0.6", linewidth=0.7)
    top.tick_params(axis="x", labelrotation=90, labelsize=6.5)
    top.set(ylabel="relative time at codon", xlim=(-1, len(codons)))
    if "site_time" in fit.curves:
        times = fit.curves["site_time"]
        bottom.errorbar(np.arange(1, len(times) + 1), times, fit.curves["site_time_stderr"], fmt=".", elinewidth=0.5)
        bottom.set(xlabel="codon", ylabel="relative time at site")
    else:
        bottom.hexbin(
            fit.curves["expected"],
            fit.curves["residual"],
            xscale="log",
            bins="log",
            gridsize=(70, 24),
            cmap="cividis",
            linewidths=0.1,
        )
        figure.colorbar(bottom.collections[0], label="sites")
        bottom.set(xlabel="expected count", ylabel="Pearson residual")
    return figure
