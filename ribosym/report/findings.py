"""The paper's verdicts, and the places where it needs care. Every number here is computed; $…$ marks mathematics."""

from collections.abc import Iterator

import numpy as np
import sympy as sp

from ribosym.genes.sequences import SHIPPED
from ribosym.meanfield.phases import CRITERIA, PHASES, phase
from ribosym.model.lattice import Open
from ribosym.model.result import SteadyState, with_error
from ribosym.model.scheme import DEFAULT_SCHEME, PAPER_TIME_STEP, Model
from ribosym.report.experiments import FIXED_INITIATION, LENGTH, UNIFORM, Experiments, gene_lattice, with_hydrolysis
from ribosym.solve import solve
from ribosym.symbolic.theory import derive
from ribosym.verify.claims import load_claims
from ribosym.verify.verdicts import Verdict, Verdicts, verify_claims

_LONG = 4000
_AGREEMENT = 1e-4  # the open flux exceeds its limit by order 1/L², about 4e-6 here
PER_S = r"$\mathrm{s}^{-1}$"


def _numerical(name: str, quantity: str, pairs: list[tuple[float, float, float]]) -> Verdict:
    """Judge (initiation, solved, claimed) triples from a long open lattice."""
    initiation, solved, claimed = max(pairs, key=lambda pair: abs(pair[2] / pair[1] - 1))
    gap = abs(claimed / solved - 1)
    example = {"parameters": {"initiation": initiation, "L": _LONG}, "derived": solved, "claimed": claimed}
    return Verdict(
        name=name,
        quantity=quantity,
        verdict="supported" if gap < _AGREEMENT else "refuted",
        reason=f"{'within' if gap < _AGREEMENT else 'off by'} {gap:.1g} of Eqs. 20–26 solved at L = {_LONG}",
        as_read="",
        as_read_latex="",
        counterexample=None if gap < _AGREEMENT else example,
    )


def paper_verdicts(model: Model) -> Verdicts:
    """Judge every equation of the paper that is a result, in the paper's order."""
    theory = derive(model)
    flux, peak = theory.require("J"), theory.require("rho_star").value()

    def principle(density: str, initiation: float) -> tuple[float, float, float]:
        entrance = theory.require(density).value(initiation=initiation)
        return initiation, solve(model, Open(_LONG, initiation)).flux, flux.value(rho=min(entrance, peak))

    chance = theory.require("reaction_probability").expression
    interval, rate = (next(s for s in chance.free_symbols if s.name == name) for name in ("Delta_t", "k"))
    as_printed = sp.limit(chance, interval, 0).diff(interval)
    extra = [
        _numerical(
            "Eqs. 27–28: extremal current, with the open equations' ρ₋",
            "open flux",
            [principle("rho_minus_open_equations", a) for a in (0.05, 0.3, 0.7, 2, 10)],
        ),
        _numerical(
            "Eq. 34: onset of maximal current",
            "open flux",
            [principle("rho_minus", theory.require("critical_initiation").value())],
        ),
        Verdict(
            name="Eq. 37 as printed, with the limit taken first",
            quantity="reaction_rate",
            verdict="proved" if as_printed == rate else "refuted",
            reason=f"the left side is {as_printed}, and the right side {rate}",
            as_read=str(as_printed),
            as_read_latex=sp.latex(as_printed),
        ),
    ]
    verdicts = verify_claims(model, load_claims(DEFAULT_SCHEME)[1]) + extra
    return Verdicts(sorted(verdicts, key=lambda verdict: int(verdict.name.split()[1].partition("–")[0].rstrip(":"))))


def _bulk(run: SteadyState) -> float:
    assert run.profile is not None
    return float(run.profile[LENGTH // 3 : 2 * LENGTH // 3].mean())


def _measured(value: float, stderr: float | None) -> str:
    return "$" + with_error(value, stderr, r"\pm") + "$"


def _ring_findings(done: Experiments, verdict: dict[str, str]) -> Iterator[tuple[str, str]]:
    model, critical, theory = done.model, done.critical, derive(done.model)
    ring, uniform, true_peak = done.flux_curves["fig4"][1], done.flux_curves["fig9a"][0], done.maxima[model.ell]
    yield (
        "Error of the mean field",
        (
            f"At Table I and $\\ell = 12$, Eq. 17 is {ring.error[ring.at(0.02)]:+.1%} off the simulated flux at $\\rho "
            "= 0.02$, "
            f"{ring.error[ring.at(22 / LENGTH)]:+.1%} at $N = 22$, near the maximum, and {ring.error[-1]:+.1%} at $N = "
            f"24$ ($L = {LENGTH}$). "
            f"On the saturated open lattice the mean field gives {uniform.predicted[-1]:.4f} {PER_S} and simulation "
            f"{_measured(uniform.flux[-1], uniform.stderr[-1])} {PER_S} ({uniform.error[-1]:+.1%}). "
            f"For $\\ell = 1$ the error reaches {done.single_site.error.max():+.1%}."
        ),
    )
    yield (
        "The true maximum",
        (
            "The simulated derivative $dJ/d\\rho$ vanishes at $\\rho$ = "
            f"{_measured(true_peak.position, true_peak.position_stderr)}, "
            f"where the flux is {_measured(true_peak.flux, true_peak.flux_stderr)} {PER_S}. The mean field has "
            "$\\rho^*$ = "
            f"{critical.rho_star:.4f} and {critical.flux_max:.4f} {PER_S}. Its root by autodiff and Eq. 19 differ by "
            f"{abs(critical.rho_star - theory.require('rho_star').value()):.0e}."
        ),
    )
    finite = theory.require("J_finite").value(L=LENGTH, N=24) / theory.require("J").value(rho=24 / LENGTH) - 1
    yield (
        "Finite rings",
        (
            f"Eq. 17 is {verdict['Eq. 17: flux, for L → ∞']} for $L \\to \\infty$, and "
            f"{verdict['Eq. 17 as following from Eqs. 13–14 at finite L']} as a consequence of Eqs. 13–14 at finite "
            "$L$: at "
            f"$N = 24$, $L = {LENGTH}$ those give a flux that differs by {finite:+.1%}. The relation $Q = 1 - \\rho$ "
            "of Appendix B is "
            f"likewise {verdict['Eq. 39 rests on Q = 1 − ρ: at finite L']} at finite $L$."
        ),
    )
    small, large = (theory.require("rho_star").value(ell=ell) for ell in (3, 12))
    yield (
        "How the peak moves with the ribosome's size",
        (
            f"From $\\ell = 3$ to $\\ell = 12$ the coverage at the maximum goes from {3 * small:.3f} to "
            f"{12 * large:.3f}, while the "
            f"number density goes from {small:.4f} to {large:.4f}."
        ),
    )
    first, second = done.flux_curves["fig5"]
    yield (
        "The two curves of Fig. 5",
        (
            f"In simulation they differ by at most {np.abs(second.flux / first.flux - 1).max():.1%} over all densities "
            "shown, and their "
            f"maxima by {second.flux.max() / first.flux.max() - 1:.1%}. The mean-field maxima are "
            f"{first.theory.max():.3f} and "
            f"{second.theory.max():.3f} {PER_S}, {second.theory.max() / first.theory.max() - 1:.0%} apart."
        ),
    )
    shares = {name: theory.require(f"elasticity_{name}").value(rho=0) for name in model.rates}
    slowest = max(shares, key=shares.__getitem__)
    yield (
        "The rate-limiting step",
        (
            f"At Table I the largest share of a free ribosome's cycle, {shares[slowest]:.0%}, belongs to "
            f"${theory.notation.tex[theory.notation.rates[slowest]]}$. The search for tRNA, $\\omega_a$, takes "
            f"{shares['omega_a']:.0%}."
        ),
    )


def _open_findings(done: Experiments, verdict: dict[str, str]) -> Iterator[tuple[str, str]]:
    model, critical, theory = done.model, done.critical, derive(done.model)
    uniform, hydrolysis, onset = (
        done.flux_curves["fig9a"][0],
        done.flux_curves["fig9b"][0],
        done.onsets[model.rates["omega_a"]],
    )
    yield (
        "The onset of maximal current",
        (
            f"Eqs. 33–34 put it at $\\omega_\\alpha$ = {critical.critical_initiation:.2f} {PER_S}. Eq. 31 leaves out "
            "blocking, and Eq. 33 is "
            f"{verdict['Eq. 33 against the open equations, Eqs. 20–26']} against Eqs. 20–26, which put it at "
            f"{critical.critical_initiation_open_equations:.2f} {PER_S}. At the former rate the simulated flux is "
            f"{1 - uniform.flux[uniform.at(critical.critical_initiation or 0)] / uniform.flux[-1]:.1%} below its "
            f"plateau. On {LENGTH} codons, "
            f"$d \\ln J / d \\ln \\omega_\\alpha$ falls to 0.01 at {_measured(onset.position, onset.position_stderr)} "
            f"{PER_S} in simulation, "
            f"and at {done.mean_field_onset:.2f} {PER_S} in the mean field."
        ),
    )
    ends = [
        (
            rate,
            _bulk(hydrolysis.runs[hydrolysis.at(rate)]),
            phase(with_hydrolysis(model, rate), initiation=FIXED_INITIATION),
        )
        for rate in (1, 100)
    ]
    present = " and ".join(PHASES[k] for k in np.unique(done.planes["fig12"].phases[CRITERIA[1]]))
    yield (
        "The phases of Fig. 12",
        (
            f"With instant release the paper's own criterion gives the phases {present} in this plane. At "
            "$\\omega_\\alpha$ = "
            f"{FIXED_INITIATION} {PER_S}, "
            + "; ".join(
                f"$\\omega_h$ = {rate} {PER_S} has a simulated bulk density of {bulk:.3f} against $\\rho^*$ = "
                f"{found.rho_star:.3f} ({found.phase})"
                for rate, bulk, found in ends
            )
            + "."
        ),
    )
    queue = solve(model, Open(LENGTH, 1.0, 0.2))
    rho_plus = theory.require("rho_plus").value(termination=0.2)
    rods = derive(Model("tasep")).require("critical_termination").value()
    yield (
        "Slow termination",
        (
            f"A high-density phase appears when release is slow. At $\\omega_\\beta$ = 0.2 {PER_S}, $\\rho_+$ = "
            f"{rho_plus:.5f} and "
            f"$J(\\rho_+)$ = {theory.require('J').value(rho=rho_plus):.4f} {PER_S}; the solved open equations have a "
            "mean density of "
            f"{queue.density:.5f} and a flux of {queue.flux:.4f} {PER_S}. The formula ends the phase at "
            "$\\omega_\\beta$ = "
            f"{critical.critical_termination:.2f} {PER_S}, and the open equations, in which the last $\\ell$ sites are "
            "never blocked, at "
            f"{critical.critical_termination_open_equations:.2f} {PER_S}. For rods without chemistry the formula gives "
            f"{rods:.4f} $q$, and "
            f"$1/(1 + \\sqrt{{\\ell}})$ is {1 / (1 + model.ell**0.5):.4f}."
        ),
    )
    step = model.rates["omega_h2"]
    chance = theory.require("reaction_probability").value(k=step, Delta_t=PAPER_TIME_STEP)
    yield (
        "The limits of Eq. 33",
        (
            "Without chemistry, $\\alpha/(1 + (\\ell - 1)\\alpha)$ is "
            f"{verdict['Eq. 33 without chemistry, as stated']} as it stands, and "
            f"{verdict['Eq. 33 without chemistry, if also L → ∞ and P_ωh = 1']} if also $L \\to \\infty$ and "
            f"$P_{{\\omega_h}} = 1$. Eq. 32 has "
            f"$\\omega_{{h2}} \\Delta t$ where Eq. 33 has $P_{{\\omega_h}}$; at Table I they differ by "
            f"{1 - chance / (step * PAPER_TIME_STEP):.1%}. Eq. 31 is "
            f"{verdict['Eq. 31: state 5 of one free ribosome']} for one free ribosome, and "
            f"{verdict['Eq. 31 for a ribosome in traffic']} in traffic."
        ),
    )
    light = solve(model, Open(LENGTH, FIXED_INITIATION))
    assert light.profile is not None
    entry = [FIXED_INITIATION * (1 - light.profile[:sites].sum()) / light.flux for sites in (model.ell, model.ell + 1)]
    yield (
        "Slips",
        (
            "The entry flux is printed with a sum from $s = 0$, which is no site. From $s = 1$ it gives "
            f"{entry[0]:.3f} times the solved flux, while "
            f"$\\ell + 1$ sites would give {entry[1]:.3f}. Eq. 26 is "
            f"{verdict['Eq. 26: last site, reading L for its N']} with $L$ for its $N$. "
            f"Eq. 37 is {verdict['Eq. 37 as printed, with the limit taken first']} with the limit inside the "
            "derivative. The closure in the text "
            f"before Eq. 20 is {verdict['Eq. 25 with the closure that the text describes']} against that of Eqs. 21 "
            "and 25, which we follow."
        ),
    )
    plateau = {
        how: [solve(model, gene_lattice(model, name, 10.0, how)).flux for name in (*SHIPPED, UNIFORM)]
        for how in ("max", "mean")
    }
    against = {
        how: " and ".join(f"{flux / fluxes[-1] - 1:+.1%}" for flux in fluxes[:-1]) for how, fluxes in plateau.items()
    }
    yield (
        "Real genes",
        (
            "The paper does not give its tRNA factors, so Fig. 9 can match in kind only. With supply divided by that "
            "of the best codon, the "
            f"saturated mean-field fluxes of crr and cysK are {against['max']} relative to a uniform mRNA. Divided by "
            f"the mean, they are {against['mean']}."
        ),
    )


def findings(done: Experiments, verdicts: list[Verdict]) -> list[tuple[str, str]]:
    """Return the title and text of each finding."""
    by_name = {verdict.name: verdict.verdict for verdict in verdicts}
    return [*_ring_findings(done, by_name), *_open_findings(done, by_name)]
