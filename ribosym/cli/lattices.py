"""The commands ring, open and phase."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ribosym.cli import options as o
from ribosym.errors import InputError

if TYPE_CHECKING:
    from ribosym.model.result import SteadyState
    from ribosym.model.scheme import Model
    from ribosym.solve import Method

_TRAFFIC_CYCLES = 4000
_PLANE_INITIATION = 0.3


def _described(state: "SteadyState") -> str:
    from ribosym.model.result import with_error

    lines = [
        f"method     {state.method}" + (f", {state.lattice}" if state.lattice else ", infinite ring"),
        f"flux       {with_error(state.flux, state.flux_stderr)} /s",
        f"density    {with_error(state.density, state.density_stderr)} per codon (coverage {state.coverage:.4g})",
    ]
    for title, values, errors in (
        ("density by state", state.occupancy, state.occupancy_stderr),
        ("elasticities, d ln J / d ln rate", state.elasticities, state.elasticities_stderr),
    ):
        if values:
            lines += [
                title,
                *(f"  {name:<12} {with_error(value, (errors or {}).get(name))}" for name, value in values.items()),
            ]
    if state.run and "engine" in state.run:
        lines.append(
            "{engine} engine: {hops:,} hops, {time:.4g} s measured in {replicas} replicas, seed {seed}".format(
                **state.run
            )
        )
    return "\n".join(lines)


def _draw_traffic(state: "SteadyState", path: Path | None, seed: int) -> None:
    if path:
        from ribosym.stochastic.trajectory import MAX_HOPS, trajectory

        if state.lattice is None or not state.flux:
            raise InputError("--traffic needs a lattice of finite length on which ribosomes move")
        duration = min(_TRAFFIC_CYCLES * state.density, MAX_HOPS / 2 / state.lattice.length) / state.flux
        o.draw(trajectory(state.model, state.lattice, duration, seed=seed), path)


def ring(
    density: Annotated[float | None, Option(help="Ribosomes per codon; alone, the mean field takes L → ∞.")] = None,
    length: Annotated[int | None, Option(help="Codons on the ring.")] = None,
    ribosomes: Annotated[int | None, Option(help="Ribosomes on the ring.")] = None,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    site_rates: o.SiteRates = None,
    method: o.MethodName = "mean-field",
    seed: o.Seed = 0,
    precision: o.Precision = None,
    time: o.Time = None,
    engine: o.Engine = "auto",
    elasticities: o.Elasticities = False,
    plot: o.Plot = None,
    traffic: o.Traffic = None,
    as_json: o.AsJson = False,
) -> None:
    """Flux of ribosomes on a ring."""
    model = o.model_from(scheme, ell, settings)
    from ribosym import solve
    from ribosym.model.lattice import read_site_rates

    with o.working(plot, traffic):
        state = solve.ring(
            model,
            density=density,
            length=length,
            ribosomes=ribosomes,
            site_rates=read_site_rates(site_rates, model) if site_rates else None,
            method=o.method_from(method, seed, precision, time, engine),
            elasticities=elasticities,
        )
        o.draw(state, plot)
        _draw_traffic(state, traffic, seed)
    data, text = state.to_dict(), _described(state)
    if state.lattice:
        data |= {"length": state.lattice.length, "ribosomes": round(state.density * state.lattice.length)}
        if state.method == "mean-field":
            data["flux_infinite_length"] = solve.ring(model, density=state.density).flux
            text += f"\nflux for L → ∞ at this density: {data['flux_infinite_length']:.8g} /s"
    o.emit(as_json, data, text, state.notes)


def open_lattice(
    initiation: Annotated[float, Option(help="Initiation rate in 1/s.")],
    length: Annotated[int | None, Option(help="Codons; by default the rows of --site-rates.")] = None,
    termination: o.Termination = None,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    site_rates: o.SiteRates = None,
    method: o.MethodName = "mean-field",
    seed: o.Seed = 0,
    precision: o.Precision = None,
    time: o.Time = None,
    engine: o.Engine = "auto",
    elasticities: o.Elasticities = False,
    site_elasticities: Annotated[
        bool,
        Option("--site-elasticities", help="Add the elasticities at each codon to --json.", rich_help_panel="Output"),
    ] = False,
    plot: o.Plot = None,
    traffic: o.Traffic = None,
    as_json: o.AsJson = False,
) -> None:
    """Flux and density profile of an open mRNA."""
    model = o.model_from(scheme, ell, settings)
    from ribosym import solve
    from ribosym.model.lattice import read_site_rates

    rates = read_site_rates(site_rates, model) if site_rates else None
    if rates and length is not None and length != (rows := len(next(iter(rates.values())))):
        raise InputError(f"{site_rates} has {rows} rows, but --length is {length}. It needs one row for each codon")
    with o.working(plot, traffic):
        state = solve.open_lattice(
            model,
            length=length,
            initiation=initiation,
            termination=termination,
            site_rates=rates,
            method=o.method_from(method, seed, precision, time, engine),
            elasticities=elasticities,
            site_elasticities=site_elasticities,
        )
        o.draw(state, plot)
        _draw_traffic(state, traffic, seed)
    o.emit(as_json, state.to_dict(), _described(state), state.notes)


def _true_landmarks(model: "Model", length: int, method: "Method") -> tuple[dict[str, float], list[str]]:
    from ribosym.model.result import with_error
    from ribosym.stochastic.turning import flux_maximum, saturation_onset

    if isinstance(method, str):
        raise InputError("phases belong to long lattices, which the exact method cannot solve. Use simulation")
    peak, onset = flux_maximum(model, length, method), saturation_onset(model, length, method)
    found = {"rho_star": peak[:2], "flux_max": peak[2:], "saturation_onset": onset[:2]}
    data = {
        name + suffix: value
        for name, pair in found.items()
        for suffix, value in zip(("", "_stderr"), pair, strict=True)
    }
    return data, [f"{'simulated ' + name:<38}{with_error(*pair)}" for name, pair in found.items()]


def phase(
    initiation: Annotated[float | None, Option(help="Initiation rate in 1/s.")] = None,
    termination: o.Termination = None,
    plane: Annotated[
        tuple[str, str] | None,
        Option(
            metavar="X Y",
            help="Map the phases over two rates, as 'initiation termination', 'alpha P_omega_a' or 'omega_h omega_a'.",
        ),
    ] = None,
    x_range: Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="Range of X, in 1/s.")] = None,
    y_range: Annotated[tuple[float, float] | None, Option(metavar="LOW HIGH", help="Range of Y, in 1/s.")] = None,
    scheme: o.SchemeName = None,
    ell: o.Ell = None,
    settings: o.Settings = None,
    method: Annotated[
        str, Option(help="'simulation' adds the true maximum and onset of saturation.", rich_help_panel="Method")
    ] = "mean-field",
    length: Annotated[int, Option(help="Codons simulated.", rich_help_panel="Method")] = 300,
    seed: o.Seed = 0,
    precision: o.Precision = None,
    plot: o.Plot = None,
    as_json: o.AsJson = False,
) -> None:
    """Flux maximum, critical rates and phase diagrams, in the mean field for L → ∞."""
    model = o.model_from(scheme, ell, settings)
    from ribosym.meanfield import phases

    with o.working(plot):
        point = phases.phase(model, initiation=initiation, termination=termination)
        data, notes = point.to_dict(), list(point.notes)
        shown = {name: value for name, value in data.items() if value is not None and name != "notes"}
        lines = [
            f"{name:<38}{value if isinstance(value, str) else format(value, '.8g')}" for name, value in shown.items()
        ]
        if method != "mean-field":
            data["simulated"], true_lines = _true_landmarks(model, length, o.method_from(method, seed, precision, None))
            lines += true_lines
        if plane or plot:
            x, y = plane or ("initiation", "termination")
            if initiation is None and not {x, y} & {"initiation", "P_initiation", "alpha"}:
                initiation = _PLANE_INITIATION
                notes.append(f"The plane is drawn at initiation {initiation} /s; give --initiation for another.")
            found = phases.phase_plane(
                model, x, y, initiation=initiation, termination=termination, x_range=x_range, y_range=y_range
            )
            data["plane"] = found.to_dict()
            lines.append(f"{found}; see --plot, or --json for its boundaries")
            o.draw(found, plot)
    o.emit(as_json, data, "\n".join(lines), notes)
