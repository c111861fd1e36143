"""Fitting rates to fluxes and dwell times."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from ribosym import progress
from ribosym.errors import InputError
from ribosym.fit import identify, search, simulated
from ribosym.fit.data import DwellData, FluxData
from ribosym.fit.likelihood import Likelihood, Local, likelihood_of
from ribosym.fit.result import Estimate, Fit
from ribosym.model import tex
from ribosym.model.checks import checked_count
from ribosym.model.lattice import Open
from ribosym.model.scheme import Model
from ribosym.runtime import compiled
from ribosym.solve import Method, checked_method, method_name
from ribosym.stochastic import dwell
from ribosym.stochastic.replicas import Simulation

_LEAST_SCATTER = 1e-6
_POOR_FIT = 1e-3
_dwell_curves = compiled(dwell.density_and_survival, ("cycle",))


def _centred(likelihood: Likelihood) -> Likelihood:
    """Move the starting rates to the data's scale of time, if that is far from the scheme's."""
    terms, model = likelihood.terms, likelihood.model
    if terms.dwells is not None:
        ratio = dwell.effort(model.scheme.cycle, terms.fixed[None])[0][0] / terms.dwells.mean()
    else:
        assert terms.flux is not None
        ratio = np.nanmedian(terms.flux.measured / likelihood.flux(terms.centre))
    far = np.isfinite(ratio) and ratio > 0 and abs(np.log(ratio)) > 2
    return likelihood._replace(terms=terms._replace(centre=terms.centre + np.log(ratio))) if far else likelihood


def _degrees_of_freedom(likelihood: Likelihood, best: Local) -> int:
    return len(likelihood.rows) - identify.Information(best).rank * (likelihood.terms.dwells is None)


def _with_scatter(likelihood: Likelihood, best: Local, floor: Any) -> tuple[Likelihood, Local]:
    """Give rows without a standard error the relative one that their scatter about the fit shows."""
    for _ in range(3):
        rows = likelihood.terms.flux
        if rows is None or not rows.relative.any():
            break
        spare = rows.relative.sum() - identify.Information(best).rank * rows.relative.mean() * (
            likelihood.terms.dwells is None
        )
        if spare < 1:
            raise InputError("without a stderr column, the fit needs more rows than free rates to estimate the errors")
        scatter = np.sqrt(((best.residuals * rows.sigma)[rows.relative] ** 2).sum() / spare)
        likelihood = likelihood.with_flux(sigma=np.where(rows.relative, np.maximum(scatter, floor), rows.sigma))
        best = search.minimise(likelihood, best.point)[0]
    return likelihood, best


def _flux_summary(likelihood: Likelihood, best: Local) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    rows, spare = likelihood.terms.flux, _degrees_of_freedom(likelihood, best)
    assert rows is not None
    goodness: dict[str, float] = {"points": len(rows.measured), "degrees_of_freedom": spare}
    if rows.relative.any():
        goodness["relative_scatter"] = float(rows.sigma[rows.relative].mean())
    else:
        goodness["chi_squared"] = float((best.residuals**2).sum())
        goodness |= {"p_value": float(stats.chi2.sf(goodness["chi_squared"], spare))} if spare > 0 else {}
    conditions = [condition for _, _, condition in likelihood.rows]
    axes = {
        "density": [c.density or np.nan for c in conditions],
        "initiation": [c.lattice.initiation if isinstance(c.lattice, Open) else np.nan for c in conditions],
    } | {name: [c.rates.get(name, np.nan) for c in conditions] for name in likelihood.model.rates}
    usable = {name: values for name, values in axes.items() if np.isfinite(values).all()}
    axis = max(usable, key=lambda name: len(set(usable[name])), default="row")
    curves = {
        axis: np.array(usable.get(axis, np.arange(len(conditions)) + 1.0)),
        "measured": rows.measured,
        "fitted": likelihood.flux(best.point),
    }
    return goodness, curves | {
        "stderr": rows.sigma * np.where(rows.relative, rows.measured, 1),
        "residual": best.residuals,
    }


def _dwell_summary(likelihood: Likelihood, model: Model) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    times = np.sort(likelihood.terms.dwells)
    rates = np.array(list(model.rates.values()))
    density, survival = map(
        np.asarray, _dwell_curves(model.scheme.cycle, rates, np.append(times, likelihood.terms.threshold))
    )
    shorter = 1 - survival[:-1] / survival[-1]
    test = stats.kstest(shorter, "uniform")
    goodness = {"points": len(times), "kolmogorov_smirnov": float(test.statistic), "p_value": float(test.pvalue)}
    return goodness, {"dwell": times, "density": density[:-1] / survival[-1], "cumulative": shorter}


def _estimates(
    likelihood: Likelihood, optima: list[Local], quantile: float, known_open: dict[int, str]
) -> dict[str, Any]:
    best, information = optima[0], identify.Information(optima[0])
    reasons = identify.open_parameters(likelihood, optima, information, quantile) | known_open
    covariance, drawn = information.covariance, tex.rate_symbols(likelihood.model.rates)
    estimates: dict[str, Estimate] = {}
    for index, group in enumerate(likelihood.groups):
        progress.report("profiling", index, len(likelihood.groups))
        if index in reasons:
            continue
        if (ends := search.profile_interval(likelihood, best, index, covariance, quantile)) is None:
            reasons[index] = "the data bound it on one side only"
            continue
        value = float(np.exp(best.point[index]))
        interval = float(np.exp(ends[0])), float(np.exp(ends[1]))
        estimates |= {
            name: Estimate(value, value * float(np.sqrt(covariance[index, index])), interval, "1/s", drawn[name])
            for name in group
        }
    combinations = identify.fixed_combinations(likelihood, optima, information, sorted(reasons), quantile)
    for found in combinations[: len(reasons) - 1 if known_open else None]:
        interval = (
            found.value * float(np.exp(-quantile * found.log_stderr)),
            found.value * float(np.exp(quantile * found.log_stderr)),
        )
        estimates[found.name] = Estimate(
            found.value, found.value * found.log_stderr, interval, found.unit, found.symbol
        )
    fixed = {name: index for index, group in enumerate(likelihood.groups) for name in group if index not in reasons}
    return {
        "estimates": estimates,
        "unidentifiable": {name: reasons[index] for index in sorted(reasons) for name in likelihood.groups[index]},
        "correlations": {
            a: {b: float(covariance[i, j] / np.sqrt(covariance[i, i] * covariance[j, j])) for b, j in fixed.items()}
            for a, i in fixed.items()
        },
    }


def fit_rates(
    model: Model,
    data: FluxData | DwellData | Sequence[FluxData | DwellData],
    free: Sequence[str],
    *,
    method: Method = "mean-field",
    starts: int = 6,
    seed: int = 0,
    check: bool = True,
) -> Fit:
    """Fit the `free` rates by maximum likelihood to fluxes, dwell times or both; the others keep the model's values.

    "omega_h1=omega_h2" in `free` ties two rates. With the method "simulation" or a `Simulation`, fluxes come from the
    true process and its Monte Carlo error enters the result. Otherwise `check` simulates at the optimum, and adds a
    warning to the notes if the mean field's error exceeds the data's. `seed` places the random `starts`.
    """
    sets, method = list(data) if isinstance(data, Sequence) else [data], checked_method(method)
    if method == "exact":
        raise InputError("fits use the method mean-field or simulation")
    starts, seed = checked_count("starts", starts, 1, 1000), checked_count("seed", seed, 0, 2**64 - 1)
    likelihood = _centred(likelihood_of(model, sets, free))
    notes = [note for item in sets for note in item.notes]
    optima = search.optima(likelihood, starts, seed)
    rows = likelihood.terms.flux
    if rows is not None and rows.relative.any():
        likelihood, best = _with_scatter(likelihood, optima[0], _LEAST_SCATTER)
        optima = search.refitted(likelihood, [best, *optima[1:]])
    confounded: dict[int, str] = {}
    if rows is not None and isinstance(method, Simulation):
        # Noise in the simulated slopes could make rates that the mean field confounds look separable.
        information = identify.Information(optima[0])
        blind = (
            k for k, direction in enumerate(np.eye(len(likelihood.groups))) if np.isinf(information.stderr(direction))
        )
        confounded = dict.fromkeys(
            blind, "the flux tells it from other rates only through small corrections to the mean field"
        )
        likelihood, best, noise = simulated.through_simulation(likelihood, optima[0], method)
        likelihood, best = _with_scatter(likelihood, best, np.maximum(noise, _LEAST_SCATTER))
        optima = search.refitted(likelihood, [best])
        notes.append(f"The errors include those of the simulations, which are {np.median(noise):.2%} of each flux.")
        if any(condition.lattice is None for _, _, condition in likelihood.rows):
            notes.append(
                "Rows with a bare density were simulated on rings of 300 sites or a little more. Give the length, if "
                "it is known."
            )
    elif rows is not None and check:
        notes += simulated.approximation_warning(likelihood, optima[0].point, seed)
    estimated_scatter = rows is not None and rows.relative.any() and likelihood.terms.dwells is None
    quantile = float(
        stats.t.ppf(0.975, _degrees_of_freedom(likelihood, optima[0])) if estimated_scatter else stats.norm.ppf(0.975)
    )
    found = _estimates(likelihood, optima, quantile, confounded)
    rates, unsure = likelihood.rates(optima[0].point), found["unidentifiable"]
    source = f"Fitted by ribosym: {', '.join(rates)}." + f" The data leave open: {', '.join(unsure)}." * bool(unsure)
    illustrative = [
        name for name in model.rates if name in unsure or (name in model.scheme.illustrative and name not in rates)
    ]
    scheme = replace(
        model.scheme,
        rates={**model.rates, **rates},
        source=f"{source} {model.scheme.source}"[:2000],
        illustrative=illustrative,
    )
    fitted, summaries = Model(scheme, model.ell), {}
    if rows is not None:
        summaries["flux"] = _flux_summary(likelihood, optima[0])
    if likelihood.terms.dwells is not None:
        summaries["dwell"] = _dwell_summary(likelihood, fitted)
    goodness, curves = ({kind: summary[k] for kind, summary in summaries.items()} for k in (0, 1))
    for kind, (measures, _) in summaries.items():
        if measures.get("p_value", 1) < _POOR_FIT:
            notes.append(
                f"Warning: the model does not describe the {kind} data (p = {measures['p_value']:.1g}), so the errors "
                "are too small."
            )
    used = method_name(method) if rows is not None else "exact"
    return Fit(model=fitted, method=used, goodness=goodness, curves=curves, notes=tuple(notes), **found)  # type: ignore[arg-type]
