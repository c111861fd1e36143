"""Options that several commands share, and what they turn into."""

import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ribosym.errors import InputError
from ribosym.files.atomic import check_output
from ribosym.progress import show_progress

if TYPE_CHECKING:
    from ribosym.model.scheme import Model, Scheme
    from ribosym.solve import Method

SchemeName = Annotated[
    str | None,
    Option(
        "--scheme",
        rich_help_panel="Model",
        metavar="NAME|FILE",
        help="basu-chowdhury (default), tasep, two-state, seven-state, proofreading, or a TOML file.",
    ),
]
Ell = Annotated[
    int | None, Option("--ell", rich_help_panel="Model", help="Codons that a ribosome covers (default 12).")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", rich_help_panel="Model", metavar="NAME=VALUE", help="Set a rate, in 1/s. Repeatable."),
]
SiteRates = Annotated[
    Path | None,
    Option(
        "--site-rates",
        rich_help_panel="Model",
        help="Table with one row a codon and one column for each rate that varies.",
    ),
]
Termination = Annotated[float | None, Option(help="Termination rate in 1/s (default: instant release).")]
MethodName = Annotated[str, Option("--method", rich_help_panel="Method", help="mean-field, simulation or exact.")]
Seed = Annotated[int, Option("--seed", rich_help_panel="Method", help="Seed of the random numbers.")]
Precision = Annotated[
    float | None,
    Option("--precision", rich_help_panel="Method", help="Simulate until the flux has this relative standard error."),
]
Time = Annotated[
    float | None,
    Option("--time", rich_help_panel="Method", help="Or simulate this many measured seconds, summed over replicas."),
]
Engine = Annotated[
    str, Option("--engine", rich_help_panel="Method", help="auto, passage, events, or sequential (the paper's update).")
]
Elasticities = Annotated[
    bool, Option("--elasticities", rich_help_panel="Output", help="Add d ln J / d ln rate for every rate.")
]
Plot = Annotated[Path | None, Option("--plot", rich_help_panel="Output", help="Write a figure (.png, .pdf or .svg).")]
Traffic = Annotated[
    Path | None,
    Option("--traffic", rich_help_panel="Output", help="Write a space-time plot with dwell and headway distributions."),
]
Latex = Annotated[Path | None, Option("--latex", rich_help_panel="Output", help="Write the table as LaTeX (.tex).")]
Document = Annotated[
    bool, Option("--document", rich_help_panel="Output", help="Make the LaTeX a whole document, not a fragment.")
]
AsJson = Annotated[bool, Option("--json", rich_help_panel="Output", help="Print one JSON object, and nothing else.")]


def assignments(option: str, items: Iterable[str] | None) -> dict[str, str]:
    """Split each NAME=VALUE."""
    found = {}
    for item in items or ():
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes NAME=VALUE, not {item[:60]!r}")
        found[name] = value
    return found


def model_from(scheme: "str | Scheme | None", ell: int | None, settings: list[str] | None) -> "Model":
    """Build the model of --scheme, --ell and --set."""
    from ribosym.model.scheme import DEFAULT_SCHEME, Model

    rates = {}
    for name, value in assignments("--set", settings).items():
        try:
            rates[name] = float(value)
        except ValueError:
            raise InputError(f"--set {name}: {value[:40]!r} is not a number (decimals take a point)") from None
    return Model(scheme or DEFAULT_SCHEME, 12 if ell is None else ell, rates)


def method_from(method: str, seed: int, precision: float | None, time: float | None, engine: str = "auto") -> "Method":
    """Build the method of --method and the options of a simulation."""
    from ribosym.solve import checked_method
    from ribosym.stochastic.replicas import Simulation

    simulation = Simulation(seed=seed, precision=precision, time=time, engine=engine)
    if method == "simulation":
        return simulation
    if precision is not None or time is not None or engine != "auto":
        note(f"--precision, --time and --engine apply to --method simulation only; this is {checked_method(method)}.")
    return checked_method(method)


@contextmanager
def working(*figures: Path | None, latex: Path | None = None) -> Iterator[None]:
    """Check the output files first, then work with progress shown and compiled kernels cached."""
    from ribosym.runtime import use_compilation_cache

    for path in filter(None, figures):
        check_output(path, (".png", ".pdf", ".svg"))
    if latex:
        check_output(latex, (".tex",))
    use_compilation_cache()
    with show_progress():
        yield


def draw(result: object, path: Path | None) -> None:
    """Save the figure of a result, if one was asked for."""
    if path:
        from ribosym.report.plotting import plot

        plot(result, path)


def note(text: str) -> None:
    """Print to standard error."""
    print(text, file=sys.stderr)


def emit(as_json: bool, data: dict[str, Any], text: str, notes: Iterable[str] = ()) -> None:
    """Print a result, and then its notes."""
    if as_json:
        json.dump({"format_version": 1} | data, sys.stdout, allow_nan=False)
    print("" if as_json else text, flush=True)
    for remark in notes:
        note(remark)
