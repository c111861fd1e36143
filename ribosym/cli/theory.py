"""The commands paper, derive and verify."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from ribosym.cli import options as o
from ribosym.errors import InputError, unknown
from ribosym.files.atomic import writable_folder, write_text

_FORMATS = ("text", "latex", "json")
_IN_JSON = (
    *("J", "k_eff", "Omega", "Q", "J_finite", "rho_star", "rho_star_equation", "J_max"),
    *("rho_minus", "rho_minus_open_equations", "rho_plus"),
    *("critical_initiation", "critical_initiation_open_equations", "critical_termination"),
    *("speed", "dwell_mean", "dwell_variance"),
)
_ACCURACY = "Against simulation"


def paper(
    out: Annotated[Path, Option(help="Folder for the report.")] = Path("paper-report"),
    full: Annotated[bool, Option("--full", help="Five times the precision, and more points.")] = False,
    seed: o.Seed = 0,
    as_json: o.AsJson = False,
) -> None:
    """Derive, simulate and report every result of Basu and Chowdhury's paper."""
    writable_folder(out)
    from ribosym.model.result import with_error
    from ribosym.report.paper import write_report

    with o.working():
        summary = write_report(out, full=full, seed=seed)
    theory, true, onset = summary["mean_field"], summary["true_maximum"], summary["true_onset"]
    lines = [
        "Equations: " + ", ".join(f"{count} {verdict}" for verdict, count in summary["verdict_counts"].items()),
        f"Maximal flux: mean field {theory['flux_max']:.4f} /s, simulation "
        f"{with_error(true['flux'], true['flux_stderr'])} /s",
        f"Onset of saturation: Eqs. 33–34 {theory['critical_initiation']:.2f} /s, Eqs. 20–26 "
        f"{theory['critical_initiation_open_equations']:.2f} /s, simulation "
        f"{with_error(onset['position'], onset['position_stderr'])} /s",
        "{simulations} simulations, crr and cysK included, by the {engine} engine: {hops:.2g} hops".format(
            **summary["statistics"]
        ),
        f"Open {out / 'report.html'}, or compile {out / 'report.tex'}",
    ]
    o.emit(as_json, summary, "\n".join(lines))


def derive(
    form: Annotated[str, Option("--format", help="text, latex or json.")] = "text",
    quantity: Annotated[list[str] | None, Option(help="Print only this result, as J or rho_star. Repeatable.")] = None,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    document: o.Document = False,
    plot: Annotated[Path | None, Option(help="Write a diagram of the scheme.", rich_help_panel="Output")] = None,
    as_json: o.AsJson = False,
) -> None:
    """Print the theory of a scheme. Rates and ell stay symbols."""
    if form not in _FORMATS:
        raise InputError(unknown("format", form, _FORMATS))
    model = o.model_from(scheme, ell, settings)
    from ribosym.model import tex
    from ribosym.symbolic import theory as symbolic

    theory, notes = symbolic.derive(model), []
    chosen = [theory.require(name) for name in quantity or ()]
    if theory["rho_star"] is None and not chosen:
        notes.append(
            "rho_star has no closed form here. It solves rho_star_equation, and `ribosym phase` finds it by autodiff."
        )
    o.draw(model, plot)
    if as_json or form == "json":
        found = {name: theory[name] for name in quantity or _IN_JSON}
        o.emit(True, {name: formula and formula.python() for name, formula in found.items()}, "", notes)
    elif form == "latex":
        body = "\n".join(formula.latex() for formula in chosen) or f"{model.scheme.latex()}\n\n{theory.latex()}"
        o.emit(False, {}, tex.document(body) if document else body, notes)
    else:
        o.emit(False, {}, "\n\n".join(map(repr, chosen)) or str(theory), notes)


def verify(
    claims: Annotated[
        str | None, Argument(metavar="[CLAIMS.toml]", help="A claims file, or basu-chowdhury for the paper's.")
    ] = None,
    quantity: Annotated[
        str | None, Option(help="J, k_eff, rho_star, J_max, rho_minus, P_<state>, dwell_mean, …")
    ] = None,
    formula: Annotated[str | None, Option(help="Plain maths or LaTeX.")] = None,
    define: Annotated[
        list[str] | None, Option(metavar="NAME=FORMULA", help="Name a part of the formula. Repeatable.")
    ] = None,
    where: Annotated[
        list[str] | None, Option(metavar="NAME=FORMULA", help="Substitute on both sides. Repeatable.")
    ] = None,
    limit: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Take a limit, as k_eff=oo. Repeatable.")
    ] = None,
    scheme: o.SchemeName = None,
    ell: Annotated[int | None, Option(help="Judge for this ell only, not for all.", rich_help_panel="Model")] = None,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="NAME=VALUE", help="Judge for this value of a rate only.", rich_help_panel="Model"),
    ] = None,
    over: Annotated[
        str | None,
        Option(help="Also compare with simulation over density, initiation or a rate.", rich_help_panel=_ACCURACY),
    ] = None,
    span: Annotated[
        tuple[float, float] | None, Option("--range", metavar="LOW HIGH", help="Its range.", rich_help_panel=_ACCURACY)
    ] = None,
    tolerance: Annotated[float, Option(help="Relative error that counts as good.", rich_help_panel=_ACCURACY)] = 0.05,
    length: Annotated[int, Option(help="Codons simulated.", rich_help_panel=_ACCURACY)] = 300,
    density: Annotated[float | None, Option(help="Fixed density, when over a rate.", rich_help_panel=_ACCURACY)] = None,
    initiation: Annotated[float | None, Option(help="Or a fixed initiation rate.", rich_help_panel=_ACCURACY)] = None,
    method: Annotated[
        str, Option(help="'simulation' is short for --over density.", rich_help_panel=_ACCURACY)
    ] = "mean-field",
    seed: o.Seed = 0,
    precision: o.Precision = None,
    time: o.Time = None,
    plot: o.Plot = None,
    latex: o.Latex = None,
    document: o.Document = False,
    as_json: o.AsJson = False,
) -> None:
    """Prove or refute formulas, and measure them against simulation."""
    from ribosym.verify.claims import Claim, load_claims
    from ribosym.verify.verdicts import verify_claims

    if claims and not (quantity or formula or define or where or limit):
        named, listed = load_claims(claims)
    elif quantity and formula is not None and not claims:
        conditions = o.assignments("--define", define), o.assignments("--where", where), o.assignments("--limit", limit)
        named, listed = None, [Claim(quantity, formula, "", *conditions)]
    else:
        raise InputError("give either a claims file, or --quantity and --formula")
    if method not in ("mean-field", "simulation"):
        raise InputError(unknown("method", method, ("mean-field", "simulation")))
    model = o.model_from(scheme or named, ell, settings)
    fixed = {name: repr(model.rates[name]) for name in o.assignments("--set", settings)} | (
        {} if ell is None else {"ell": str(ell)}
    )
    listed = [
        replace(
            c,
            substitutions={
                **c.substitutions,
                **{k: v for k, v in fixed.items() if k not in (*c.substitutions, *c.limits)},
            },
        )
        for c in listed
    ]
    over = over or ("density" if plot or method == "simulation" else None)
    if plot and len(listed) > 1:
        raise InputError("--plot draws one claim, but the file has several")
    with o.working(plot, latex=latex):
        try:
            verdicts = verify_claims(model, listed)
        except InputError as error:
            raise InputError(f"{claims}: {error}" if claims else str(error)) from None
        rows, lines = [verdict.to_dict() for verdict in verdicts], list(map(repr, verdicts))
        for index, claim in enumerate(listed if over else ()):
            from ribosym.stochastic.replicas import Simulation
            from ribosym.verify.accuracy import accuracy

            simulation = Simulation(seed=seed, precision=precision, time=time)
            found = accuracy(
                model,
                claim,
                over=str(over),
                span=span,
                tolerance=tolerance,
                length=length,
                density=density,
                initiation=initiation,
                simulation=simulation,
            )
            rows[index]["accuracy"] = found.to_dict()
            lines[index] += f"\n  {found}"
            o.draw(found, plot)
    if latex:
        write_text(latex, verdicts.latex(document=document))
    o.emit(as_json, {"claims": rows}, "\n".join(lines))
    raise Exit(0 if all(verdict.holds for verdict in verdicts) else 1)
