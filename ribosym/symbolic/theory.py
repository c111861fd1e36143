"""Everything that is derived from a model, by name, and computed when it is first asked for."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial

import sympy as sp

from ribosym.errors import InputError, unknown
from ribosym.model import tex
from ribosym.model.scheme import Model
from ribosym.symbolic import dwell, master
from ribosym.symbolic.formula import Formula, Section, align
from ribosym.symbolic.notation import INITIATION, RHO, Notation
from ribosym.symbolic.traffic import Traffic

Recipe = tuple[str, str, str, Callable[[], sp.Expr | None]]
RING, MAXIMUM, ENDS, DWELL = "Steady state on a ring", "Maximum of the flux", "Open ends", "A free ribosome"
STATES, FINITE, ELASTICITIES = "Densities of the states", "A finite ring", "Elasticities of the flux"
HYPERBOLA = "Michaelis–Menten form"
_PRINTED = (RING, STATES, FINITE, MAXIMUM, ENDS, DWELL, HYPERBOLA, ELASTICITIES)


class Theory(Mapping[str, Formula | None]):
    """The mean-field theory of a model: `theory["J"]` is a `Formula`, or None where the scheme has no such result."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.notation = Notation(model.scheme.cycle)
        self._traffic = Traffic(self.notation)
        self._recipes = self._named_results() | self._results_by_state() | self._results_by_rate()
        self._formulas: dict[str, Formula | None] = {}

    def _named_results(self) -> dict[str, Recipe]:
        notation, traffic = self.notation, self._traffic
        counted, closed, drawn = traffic.counted, traffic.closed, notation.tex
        length, ribosomes = traffic.size.values()
        alpha, interval = notation.symbol("alpha"), notation.symbol("Delta_t", r"\Delta t")
        step_chance = notation.symbol("P_step", r"P_{\omega}")
        behind_gap = counted.behind_gap_finite.subs(ribosomes, RHO * length)
        mean = 1 / traffic.speed(sp.S.One)
        if traffic.has_closed_form:
            mean = 1 / traffic.step_rate + (1 / traffic.k_eff if traffic.k_eff else 0)

        def randomness() -> sp.Expr:
            variance = notation.define("dwell_variance", self.require("dwell_variance").expression, r"\sigma^{2}")
            return variance / notation.define("dwell_mean", mean, r"\langle t \rangle") ** 2

        def reaction() -> sp.Expr:
            left = sp.Function("left")
            decay = left(interval).diff(interval) + notation.symbol("k") * left(interval)
            return 1 - sp.dsolve(decay, ics={left(0): 1}).rhs

        def printed(name: str, expression: sp.Expr | None) -> str:
            return drawn[expression] if expression in notation.definitions else drawn[notation.symbol(name)]

        per_step = partial(traffic.rho_minus, alpha, behind_gap, step_chance)
        return {
            "J": (RING, "J", "flux in 1/s, for L → ∞", lambda: traffic.flux),
            "k_eff": (
                RING,
                printed("k_eff", traffic.k_eff),
                "rate of the chemistry between two steps",
                lambda: traffic.k_eff,
            ),
            "Omega": (RING, printed("Omega", traffic.delay), "step rate over that rate", lambda: traffic.delay),
            "Q": (RING, drawn[traffic.free], "probability that the way is free", lambda: traffic.free),
            "Z": (FINITE, printed("Z", None), "arrangements of N rods on L sites", lambda: counted.arrangements),
            "Q_finite": (
                FINITE,
                drawn[traffic.free_finite],
                "Q for N ribosomes on L sites",
                lambda: traffic.free_finite,
            ),
            "J_finite": (
                FINITE,
                "J_{L}",
                "flux of N ribosomes on L sites",
                lambda: ribosomes / length * traffic.speed(traffic.free_finite),
            ),
            "blocked_finite": (
                "",
                r"P(\underline{1}|\ell+1)",
                "probability of a ribosome ℓ ahead",
                lambda: counted.blocked_finite,
            ),
            "behind_gap_finite": (
                "",
                r"\mathcal{P}",
                "probability of a ribosome behind ℓ holes",
                lambda: counted.behind_gap_finite,
            ),
            "rho_star_equation": (
                MAXIMUM,
                "0",
                "The first line is where dJ/dρ vanishes",
                lambda: traffic.maximum_equation,
            ),
            "rho_star": (MAXIMUM, r"\rho^{*}", "density of maximal flux", partial(closed, "rho_star")),
            "J_max": (MAXIMUM, r"J_{\mathrm{max}}", "maximal flux", partial(closed, "flux_max")),
            "rho_minus": (
                ENDS,
                r"\rho_{-}",
                "entrance density by the paper's argument, for L → ∞",
                partial(traffic.rho_minus, INITIATION, counted.behind_gap),
            ),
            "rho_minus_per_step": (
                "",
                r"\rho_{-}",
                "the same at finite L, in probabilities per time step",
                lambda: per_step() if traffic.has_closed_form else None,
            ),
            "critical_initiation": (
                ENDS,
                r"\omega_{\alpha}^{*}",
                "where that density reaches the maximum",
                partial(closed, "initiation_star"),
            ),
            "rho_minus_open_equations": (
                ENDS,
                r"\rho_{-}^{\mathrm{open}}",
                "entrance density by the open equations",
                lambda: traffic.rho_minus_open,
            ),
            "critical_initiation_open_equations": (
                ENDS,
                r"\omega_{\alpha}^{*\,\mathrm{open}}",
                "where that density reaches the maximum",
                lambda: traffic.initiation_star_open,
            ),
            "rho_plus": (ENDS, r"\rho_{+}", "density behind slow termination", lambda: traffic.rho_plus),
            "critical_termination": (
                ENDS,
                r"\omega_{\beta}^{*}",
                "where that density reaches the maximum",
                lambda: traffic.termination_star,
            ),
            "speed": (DWELL, "v", "codons per second", lambda: traffic.speed(sp.S.One)),
            "dwell_mean": (DWELL, r"\langle t \rangle", "mean time at a codon", lambda: mean),
            "dwell_variance": (DWELL, r"\sigma^{2}", "its variance", partial(dwell.variance, notation, mean)),
            "randomness": (DWELL, "r", "variance over squared mean", randomness),
            "dwell_laplace": (
                DWELL,
                r"\tilde{f}(s)",
                "Laplace transform of its density",
                partial(dwell.laplace_transform, notation),
            ),
            "reaction_probability": ("", "P_{k}", "chance that a reaction of rate k occurs within Δt", reaction),
            "reaction_rate": (
                "",
                r"\omega",
                "slope of that chance at Δt = 0",
                lambda: reaction().diff(interval).subs(interval, 0),
            ),
        }

    def _results_by_state(self) -> dict[str, Recipe]:
        notation, traffic = self.notation, self._traffic
        length, ribosomes = traffic.size.values()

        def density(state: str, total: sp.Expr, free: sp.Expr) -> sp.Expr:
            return total * traffic.share(state, free)

        recipes: dict[str, Recipe] = {}
        for state in notation.cycle.states:
            drawn = notation.state_tex("P", state)
            for stem, section, about, total, free in (
                ("P", STATES, "ribosomes per codon in each state, for L → ∞", RHO, traffic.free),
                ("Pfinite", "", "density in this state on a finite ring", ribosomes / length, traffic.free_finite),
                ("Pfree", "", "probability of this state for a free ribosome", sp.S.One, sp.S.One),
            ):
                recipes[notation.state_name(stem, state)] = section, drawn, about, partial(density, state, total, free)
            for place, site in master.PLACES.items():
                left = rf"\frac{{d{drawn}({site})}}{{dt}}"
                recipes[notation.state_name(f"d{place}", state)] = (
                    "",
                    left,
                    "the change of the probability of each state at a site",
                    partial(master.rate_of_change, notation, place, state),
                )
        return recipes

    def _results_by_rate(self) -> dict[str, Recipe]:
        notation, traffic = self.notation, self._traffic

        def constant(rate: str, index: int) -> sp.Expr | None:
            found = dwell.michaelis_menten(notation, rate)
            return None if found is None else found[index]

        def hyperbola(rate: str) -> sp.Expr | None:
            if (found := dwell.michaelis_menten(notation, rate)) is None:
                return None
            x, half = notation.rates[rate], notation.define(f"KM_{rate}", found.half_saturation, "K_{M}")
            base = notation.define(f"v0_{rate}", found.v_0, "v_{0}")
            return base + (found.v_max - base) * x / (half + x)

        recipes: dict[str, Recipe] = {}
        for name, rate in notation.rates.items():
            section = HYPERBOLA if name == self.model.scheme.codon_rate else ""
            recipes[f"michaelis_menten_{name}"] = section, "v", "speed of a free ribosome", partial(hyperbola, name)
            drawn = rf"\varepsilon_{{{notation.tex[rate]}}}"
            recipes[f"elasticity_{name}"] = (
                ELASTICITIES,
                drawn,
                "the share of control over the flux, d ln J / d ln rate, at fixed density",
                partial(traffic.elasticity, name),
            )
            for index, (stem, symbol) in enumerate((("vmax", r"v_{\mathrm{max}}"), ("KM", "K_{M}"), ("v0", "v_{0}"))):
                about = f"in v = v0 + (vmax − v0) {name} / (KM + {name})"
                recipes[f"{stem}_{name}"] = "", symbol, about, partial(constant, name, index)
        return recipes

    def __getitem__(self, name: str) -> Formula | None:
        if name not in self._formulas:
            _, symbol, description, derive = self._recipes[name]
            expression, values = derive(), {**self.model.rates, "ell": self.model.ell}
            found = (
                None if expression is None else Formula(name, symbol, description, expression, self.notation, values)
            )
            self._formulas[name] = found
        return self._formulas[name]

    def __contains__(self, name: object) -> bool:
        return name in self._recipes

    def __iter__(self) -> Iterator[str]:
        return iter(self._recipes)

    def __len__(self) -> int:
        return len(self._recipes)

    def require(self, name: str) -> Formula:
        """Return a result, or raise InputError if the name is unknown or the scheme has no such formula."""
        if name not in self:
            raise InputError(unknown("quantity", name, self))
        if (formula := self[name]) is None:
            raise InputError(f"the scheme '{self.model.scheme.name}' has no closed form for {name}")
        return formula

    def master_equations(self, boundary: str = "ring") -> Section:
        """Return dP/dt of every state on the "ring", or on the "open" lattice with its first and last site."""
        if boundary not in ("ring", "open"):
            raise InputError(unknown("boundary", boundary, ("ring", "open")))
        cycle = self.notation.cycle
        rows = [(boundary, state) for state in cycle.states]
        if boundary == "open":
            entered = dict.fromkeys((cycle.states[0], *cycle.arrival_states))
            rows = [("first", state) for state in entered] + rows + [("last", s) for s in cycle.waiting_states]
        formulas = [self.require(self.notation.state_name(f"d{place}", state)) for place, state in rows]
        return Section(
            f"Master equations, {boundary}", formulas, self.notation.names_in(*(f.expression for f in formulas))
        )

    def sections(self) -> Iterator[Section]:
        """Yield the results that are printed, by topic."""
        yield from map(self.master_equations, ("ring", "open"))
        seen: set[sp.Symbol] = set()
        for title in _PRINTED:
            found = (self[name] for name, recipe in self._recipes.items() if recipe[0] == title)
            if formulas := [formula for formula in found if formula]:
                shown = {formula.symbol for formula in formulas}
                names = self.notation.names_in(*(formula.expression for formula in formulas))
                yield Section(
                    title, formulas, [n for n in names if n not in seen and self.notation.tex[n] not in shown]
                )
                seen.update(names)

    def latex(self, *, document: bool = False) -> str:
        """Return all results as a LaTeX fragment, or as a whole `document`."""
        parts = [
            f"\\subsection*{{{tex.escape(s.title)}}}\n{tex.with_maths(s.legend)}\n{s.latex()}" for s in self.sections()
        ]
        return tex.document("\n\n".join(parts)) if document else "\n\n".join(parts)

    def _repr_latex_(self) -> str:
        formulas = [formula for name in ("J", "rho_star", "J_max", "rho_minus") if (formula := self[name])]
        return align(formulas, self.notation.names_in(*(formula.expression for formula in formulas)))

    def __str__(self) -> str:
        return "\n\n".join(map(repr, self.sections()))

    def __repr__(self) -> str:
        return f"Theory({self.model!r})"


@lru_cache(maxsize=32)
def derive(model: Model) -> Theory:
    """Return the symbolic mean-field theory of a model. Its rates and ℓ stay symbols."""
    return Theory(model)
