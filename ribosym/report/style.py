"""The look of figures, and saving them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.rcsetup
from matplotlib.figure import Figure

from ribosym.files.atomic import check_output, replacing
from ribosym.model import tex

SUFFIXES = (".png", ".pdf", ".svg")
# Okabe and Ito's palette, which stays distinct for colour-blind readers; markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X")
PER_SECOND = r"(s$^{-1}$)"
FLUX = f"flux $J$ {PER_SECOND}"
DENSITY = r"density $\rho$ (ribosomes per codon)"
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw in our style, without changing the user's."""
    with matplotlib.rc_context(_STYLE):
        yield


def new_figure(width: float, height: float) -> Figure:
    """Return a figure of this size in inches that belongs to no window."""
    return Figure(figsize=(width, height), layout="constrained")


def rate_label(name: str) -> str:
    """Return a rate's symbol as Matplotlib's mathtext."""
    return f"${tex.symbol(name)}$"


def save(figure: Figure, path: str | Path) -> None:
    """Write a figure atomically as PNG, PDF or SVG."""
    check_output(path, SUFFIXES)
    with styled(), replacing(path) as temporary:
        figure.savefig(temporary)
