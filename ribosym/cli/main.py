"""The ribosym command, and its exit statuses."""

import io
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from ribosym.cli import fits, genes, lattices, theory
from ribosym.errors import ConvergenceError, InputError
from ribosym.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (theory.paper, theory.derive, theory.verify, lattices.ring):
    app.command()(command)
app.command("open")(lattices.open_lattice)
app.command()(lattices.phase)
app.command()(genes.genes)
fit = typer.Typer(no_args_is_help=True, help="Fit rates or codon times to data.")
for subcommand in (fits.flux, fits.dwell, fits.profile):
    fit.command()(subcommand)
app.add_typer(fit, name="fit")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ribosym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Ribosome traffic on mRNA: derive, verify, simulate exactly, and fit. Rates are in 1/s.

    Exit status: 0 done, 1 a claim is refuted or undecided, 2 bad input, 3 no convergence.
    """


def run(arguments: list[str] | None = None) -> int:
    """Run one command and return its exit status."""
    try:
        app(arguments, prog_name="ribosym")
    except (InputError, ConvergenceError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except SystemExit as end:
        return int(end.code or 0)
    return 0


class _Interrupted(BaseException):
    """Ctrl-C, in a form that no library on the way up takes for its own."""


def _interrupt(*_: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    raise _Interrupted


def main() -> None:
    """The console entry point."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    warnings.formatwarning = lambda message, *_: f"note: {message}\n"
    signal.signal(signal.SIGINT, _interrupt)
    try:
        sys.exit(run())
    except _Interrupted:
        print("interrupted", file=sys.stderr, flush=True)
        # Files are closed by now; a normal exit would wait for any compilation under way in another thread.
        os._exit(130)
