"""A scheme drawn as a cycle of states."""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from ribosym.model.scheme import Scheme
from ribosym.report.style import COLOURS, new_figure, rate_label


def draw_scheme(scheme: Scheme) -> Figure:
    """Put the states on a circle, clockwise from the top. Steps are the thick arrows."""
    count = len(scheme.states)
    size = max(3.4, 0.42 * count)
    figure = new_figure(size, size)
    axes = figure.subplots()
    axes.set(xlim=(-1.55, 1.55), ylim=(-1.5, 1.5), aspect="equal")
    axes.set_axis_off()
    angles = np.pi / 2 - 2 * np.pi * np.arange(count) / count
    places = dict(zip(scheme.states, np.column_stack([np.cos(angles), np.sin(angles)]) * (count > 1), strict=True))
    box = {"boxstyle": "round,pad=0.45", "facecolor": "#EAF3FA", "edgecolor": COLOURS[0]}
    boxes = {
        state: axes.text(x, y, state, ha="center", va="center", bbox=box, parse_math=False)
        for state, (x, y) in places.items()
    }
    bundles = defaultdict(list)
    course: dict[str, Any]
    for move in scheme.transitions:
        bundles[move.source, move.target, move.step].append(rate_label(move.rate))
    for (source, target, step), labels in bundles.items():
        start, end = places[source], places[target]
        if source == target:
            outward = start if count > 1 else np.array([0.0, 1.0])
            sideways = np.array([outward[1], -outward[0]])
            corners = [start, start + 0.55 * outward - 0.4 * sideways, start + 0.55 * outward + 0.4 * sideways, start]
            ends = [corners[0] + 0.25 * (corners[1] - start), *corners[1:3], start + 0.25 * (corners[2] - start)]
            course, middle = {"path": Path(ends, [Path.MOVETO, *[Path.CURVE4] * 3])}, start + 0.55 * outward
        else:
            bend = 0.55 if step and (source, target, False) in bundles else 0.2
            left = np.array([start[1] - end[1], end[0] - start[0]])
            middle = (start + end) / 2 + left * (bend / 2 + 0.45 / size / np.linalg.norm(left))
            patches = {"patchA": boxes[source].get_bbox_patch(), "patchB": boxes[target].get_bbox_patch()}
            course = {"posA": tuple(start), "posB": tuple(end), "connectionstyle": f"arc3,rad={-bend}", **patches}
        colour = COLOURS[1] if step else "black"
        axes.add_patch(
            FancyArrowPatch(
                **course, arrowstyle="-|>", mutation_scale=11, color=colour, linewidth=1 + 1.2 * step, zorder=4
            )
        )
        axes.text(middle[0], middle[1], " + ".join(labels), ha="center", va="center", color=colour, fontsize=10)
    axes.text(0, -1.42, "thick arrow: one codon on, if the way is free", ha="center", color=COLOURS[1], fontsize=8)
    return figure
