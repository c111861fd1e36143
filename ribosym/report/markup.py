"""The report's text, with $…$ for mathematics, as LaTeX or as HTML that needs no script and no font."""

import re
from functools import cache
from html import escape
from typing import Any

import ziamath
from jinja2 import Environment, PackageLoader, StrictUndefined

from ribosym.model import tex


@cache
def _svg(formula: str, inline: bool = True) -> str:
    drawing = ziamath.Latex(formula, size=17, inline=inline).svg()
    box = re.search(r'viewBox="\S+ (\S+) \S+ (\S+)"', drawing)
    assert box is not None
    depth = float(box[1]) + float(box[2])
    return drawing.replace(
        "<svg ", f'<svg role="img" aria-label="{escape(formula)}" style="vertical-align:{-depth:.1f}px" ', 1
    )


def _html_equations(block: str) -> str:
    rows = []
    for line in block.splitlines()[1:-1]:
        left, right = line.removesuffix(r" \\").split("&")
        rows.append(f"<tr><td>{_svg(left, False) if left else ''}</td><td>{_svg(right, False)}</td></tr>")
    return f'<table class="equations">{"".join(rows)}</table>'


def render(template: str, **content: object) -> str:
    """Fill report.tex or report.html. In both, the `text` filter escapes, and `equations` takes an align* block."""
    marks: dict[str, Any]
    filters: dict[str, Any]
    if template.endswith(".tex"):
        marks = {
            "variable_start_string": "<<",
            "variable_end_string": ">>",
            "block_start_string": "<%",
            "block_end_string": "%>",
        }
        filters = {"text": tex.with_maths, "equations": str}
    else:
        marks, filters = {}, {"text": lambda text: tex.mixed(text, escape, _svg), "equations": _html_equations}
    environment = Environment(
        loader=PackageLoader("ribosym.report"), undefined=StrictUndefined, trim_blocks=True, **marks
    )
    environment.filters.update(filters)
    return environment.get_template(template).render(content)
