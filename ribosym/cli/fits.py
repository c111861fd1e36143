"""The commands fit flux, fit dwell and fit profile."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ribosym.cli import options as o
from ribosym.cli.genes import GeneticCode, Selenocysteine
from ribosym.errors import InputError
from ribosym.files.atomic import check_output, write_text

if TYPE_CHECKING:
    from ribosym.fit.profile import ProfileFit
    from ribosym.fit.result import Fit
    from ribosym.model.scheme import Model
    from ribosym.solve import Method

_JOINT = "Joint fits"
_FREE = "Rates to fit; a=b ties two. The others keep the scheme's values."
Free = Annotated[str, Option(metavar="NAME,NAME", help=_FREE)]
MoreFlux = Annotated[
    list[Path] | None, Option("--flux", help="Also fit this flux table. Repeatable.", rich_help_panel=_JOINT)
]
MoreDwell = Annotated[Path | None, Option("--dwell", help="Also fit these dwell times.", rich_help_panel=_JOINT)]
Threshold = Annotated[float, Option(help="Shortest dwell that can be detected, in seconds.")]
Starts = Annotated[int, Option(help="Starting points of the search.", rich_help_panel="Method")]
Check = Annotated[
    bool, Option(help="After a mean-field fit of fluxes, simulate at the optimum.", rich_help_panel="Method")
]
SchemeOut = Annotated[
    Path | None, Option("--out", help="Write the scheme with the fitted rates (.toml).", rich_help_panel="Output")
]


def _fit_rates(
    model: "Model",
    fluxes: list[Path],
    dwell: Path | None,
    threshold: float,
    free: str,
    method: "Method",
    starts: int,
    seed: int,
    check: bool,
    out: Path | None,
) -> "Fit":
    from ribosym.fit.data import DwellData, FluxData, read_dwell, read_flux
    from ribosym.fit.rates import fit_rates

    if out:
        check_output(out, (".toml",))
    data: list[FluxData | DwellData] = [read_flux(path, model) for path in fluxes]
    if dwell:
        data.append(read_dwell(dwell, threshold=threshold))
    fit = fit_rates(model, data, free, method=method, starts=starts, seed=seed, check=check)
    if out:
        fit.model.scheme.save(out)
    return fit


def _finish(fit: "Fit | ProfileFit", plot: Path | None, latex: Path | None, document: bool) -> None:
    o.draw(fit, plot)
    if latex:
        write_text(latex, fit.latex(document=document))


def flux(
    data: Annotated[
        Path, Argument(help="Columns: flux, optional stderr, and density, or length with ribosomes or initiation.")
    ],
    free: Free,
    more_flux: MoreFlux = None,
    dwell: MoreDwell = None,
    threshold: Threshold = 0.0,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    method: o.MethodName = "mean-field",
    seed: o.Seed = 0,
    precision: o.Precision = None,
    time: o.Time = None,
    starts: Starts = 6,
    check: Check = True,
    out: SchemeOut = None,
    plot: o.Plot = None,
    latex: o.Latex = None,
    document: o.Document = False,
    as_json: o.AsJson = False,
) -> None:
    """Fit rates to measured fluxes."""
    model = o.model_from(scheme, ell, settings)
    with o.working(plot, latex=latex):
        how = o.method_from(method, seed, precision, time)
        fit = _fit_rates(model, [data, *(more_flux or ())], dwell, threshold, free, how, starts, seed, check, out)
        _finish(fit, plot, latex, document)
    o.emit(as_json, fit.to_dict(), repr(fit), fit.notes)


def dwell(
    data: Annotated[Path, Argument(help="Column: dwell, in seconds.")],
    free: Free,
    threshold: Threshold = 0.0,
    fluxes: MoreFlux = None,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    seed: o.Seed = 0,
    starts: Starts = 6,
    out: SchemeOut = None,
    plot: o.Plot = None,
    latex: o.Latex = None,
    document: o.Document = False,
    as_json: o.AsJson = False,
) -> None:
    """Fit rates to the dwell times of single ribosomes."""
    model = o.model_from(scheme, ell, settings)
    with o.working(plot, latex=latex):
        fit = _fit_rates(model, fluxes or [], data, threshold, free, "mean-field", starts, seed, True, out)
        _finish(fit, plot, latex, document)
    o.emit(as_json, fit.to_dict(), repr(fit), fit.notes)


def profile(
    counts: Annotated[Path, Argument(help="Columns: gene, codon_number (from 1), count.")],
    genes: Annotated[str, Option(metavar="FILE", help="The genes' sequences.")],
    gene: Annotated[
        list[str] | None, Option(help="Fit only this gene; one alone gives a time for each site. Repeatable.")
    ] = None,
    trim: Annotated[int | None, Option(help="Codons left out at each end (default 20; 0 for one gene).")] = None,
    offset: Annotated[int, Option(help="A count at codon n belongs to a ribosome that reads codon n + offset.")] = 0,
    density: Annotated[float | None, Option(help="Measured ribosomes per codon, for every gene.")] = None,
    densities: Annotated[Path | None, Option(help="Or a table with the columns gene and density.")] = None,
    speed: Annotated[float | None, Option(help="Measured mean elongation speed, in codons per second.")] = None,
    termination: o.Termination = None,
    genetic_code: GeneticCode = None,
    selenocysteine: Selenocysteine = False,
    free: Annotated[str | None, Option(metavar="NAME,NAME", help=_FREE, rich_help_panel=_JOINT)] = None,
    fluxes: MoreFlux = None,
    dwell: MoreDwell = None,
    threshold: Threshold = 0.0,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    seed: o.Seed = 0,
    plot: o.Plot = None,
    latex: o.Latex = None,
    document: o.Document = False,
    as_json: o.AsJson = False,
) -> None:
    """Fit codon times to ribosome-profiling counts."""
    model = o.model_from(scheme, ell, settings)
    if bool(free) != bool(fluxes or dwell):
        raise InputError("counts alone fix no rate of the scheme: --free goes together with --flux or --dwell")
    from ribosym.fit.counts import read_counts, selected
    from ribosym.fit.profile import fit_profile
    from ribosym.genes.sequences import read_genes

    with o.working(plot, latex=latex):
        records = read_genes(genes, genetic_code=genetic_code, selenocysteine=selenocysteine)
        items = selected(read_counts(counts, records, densities=densities), gene or (), density)
        rates = (
            _fit_rates(model, fluxes or [], dwell, threshold, free, "mean-field", 6, seed, True, None) if free else None
        )
        fit = fit_profile(
            rates.model if rates else model,
            items,
            trim=trim,
            offset=offset,
            speed=speed,
            termination=termination,
            scheme_clock=bool(rates),
        )
        _finish(fit, plot, latex, document)
    if rates:
        o.emit(as_json, fit.to_dict() | {"rates": rates.to_dict()}, f"{rates}\n\n{fit}", (*rates.notes, *fit.notes))
    else:
        o.emit(as_json, fit.to_dict(), repr(fit), fit.notes)
