"""The report on Basu and Chowdhury's paper, as LaTeX, HTML, figures and numbers."""

import base64
import csv
import io
import json
from collections import Counter
from pathlib import Path
from typing import Any

from ribosym import progress
from ribosym.files.atomic import writable_folder, write_text
from ribosym.model import tex
from ribosym.report.experiments import Experiments, run_experiments
from ribosym.report.findings import findings, paper_verdicts
from ribosym.report.markup import render
from ribosym.report.paper_figures import Exhibit, exhibits
from ribosym.report.style import save, styled
from ribosym.symbolic.theory import derive
from ribosym.version import __version__

FORMAT_VERSION = 1
_PAPER_SECONDS = 5000  # five million steps of 1 ms


def _write_exhibit(folder: Path, exhibit: Exhibit) -> dict[str, Any]:
    for suffix in ("pdf", "png"):
        save(exhibit.figure, folder / f"{exhibit.name}.{suffix}")
    table = io.StringIO()
    columns = [*dict.fromkeys(key for row in exhibit.rows for key in row), "format_version"]
    writer = csv.DictWriter(table, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(row | {"format_version": FORMAT_VERSION} for row in exhibit.rows)
    write_text(folder / f"{exhibit.name}.csv", table.getvalue())
    png = base64.b64encode((folder / f"{exhibit.name}.png").read_bytes()).decode()
    return {
        "name": exhibit.name,
        "title": exhibit.title,
        "caption": exhibit.caption,
        "png": png,
        "width": round(115 * exhibit.figure.get_figwidth()),
    }


def _statistics(done: Experiments) -> dict[str, Any]:
    runs = [run.run or {} for curves in done.flux_curves.values() for curve in curves for run in curve.runs]
    return {
        "engine": runs[0]["engine"],
        "simulations": len(runs),
        "hops": sum(run["hops"] for run in runs),
        "least_measured_seconds": min(run["time"] for run in runs),
        "precision": done.options.precision,
        "seed": done.options.seed,
    }


def write_report(folder: str | Path, *, full: bool = False, seed: int = 0) -> dict[str, Any]:
    """Write report.tex, report.html, summary.json and each figure as PDF, PNG and CSV; return the summary."""
    folder = writable_folder(folder)
    done = run_experiments(full=full, seed=seed)
    model, statistics = done.model, _statistics(done)
    with progress.listening(None):
        verdicts = paper_verdicts(model)
        found = findings(done, verdicts)
    figures: list[dict[str, Any]] = []
    with styled():
        for exhibit in exhibits(done):
            progress.report("drawing", len(figures), len(done.flux_curves) + len(done.planes) + 2)
            figures.append(_write_exhibit(folder, exhibit))
    counts = Counter(verdict.verdict for verdict in verdicts)
    content = {
        "title": "Ribosome traffic after Basu and Chowdhury, derived and checked",
        "byline": (
            f"Made by ribosym {__version__}, with seed {seed}. Equations and figures are numbered as in the paper."
        ),
        "method": (
            "The theory below is derived from the five-state cycle alone, and checked by exact simulation in "
            "continuous time. Rates are "
            "those of the paper's Table I and $\\ell = 12$, unless a figure says otherwise. Each of the "
            f"{statistics['simulations']} simulated points has a relative standard error of at most "
            f"{100 * statistics['precision']:g}%, from "
            f"at least {statistics['least_measured_seconds']:,.0f} s of steady traffic; the paper measured "
            f"{_PAPER_SECONDS:,} s."
        ),
        "rates": [(f"${tex.symbol(name)}$", f"{value:g}") for name, value in model.rates.items()],
        "rate_table": model.scheme.latex(),
        "findings": found,
        "derivations": [(section.title, section.legend, section.latex()) for section in derive(model).sections()],
        "verdict_note": (
            "Each equation that states a result is compared with the derivation: "
            + ", ".join(f"{count} {verdict}" for verdict, count in counts.items())
            + ". Where an equation holds only under a condition, it has one row with the condition and one without. "
            "Eqs. 32 and 35 are definitions."
        ),
        "verdicts": verdicts,
        "verdict_table": verdicts.latex(),
        "figures": figures,
    }
    progress.report("typesetting", 0, 1)
    write_text(folder / "report.tex", tex.document(render("report.tex", **content)))
    write_text(folder / "report.html", render("report.html", **content))
    true_peak = done.maxima[model.ell]
    summary = {
        "format_version": FORMAT_VERSION,
        "ribosym_version": __version__,
        "verdict_counts": dict(counts),
        "mean_field": done.critical.to_dict(),
        "true_maximum": true_peak._asdict(),
        "true_onset": done.onsets[model.rates["omega_a"]]._asdict(),
        "statistics": statistics,
        "findings": dict(found),
        "claims": [verdict.to_dict() for verdict in verdicts],
    }
    write_text(folder / "summary.json", json.dumps(summary, indent=1, allow_nan=False))
    return summary
