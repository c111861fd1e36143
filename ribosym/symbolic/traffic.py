"""The mean-field flux of a scheme on a ring, its maximum, and the densities that open ends impose."""

from functools import cache, cached_property
from typing import NamedTuple

import sympy as sp

from ribosym.symbolic import counting, trees
from ribosym.symbolic.counting import HOLES, LENGTH, RIBOSOMES
from ribosym.symbolic.notation import ELL, INITIATION, RHO, TERMINATION, Notation

_STEP, _CYCLE = sp.Dummy("omega", positive=True), sp.Dummy("one_plus_Omega", positive=True)


class ClosedForms(NamedTuple):
    """Results for a time per codon of (Ω + 1/Q)/ω, in the placeholders for ω and 1 + Ω."""

    flux: sp.Expr
    maximum_equation: sp.Expr
    rho_star: sp.Expr
    flux_max: sp.Expr
    rho_minus_open: sp.Expr
    initiation_star: sp.Expr
    initiation_star_open: sp.Expr


@cache
def closed_forms() -> ClosedForms:
    """Derive J(ρ), then its maximum and the onset of maximal current, once for all schemes of this form."""
    counted = counting.exclusion()
    speed = _STEP / (_CYCLE - 1 + 1 / counting.in_holes(counted.free))
    flux = counting.without_holes(sp.factor(RHO * speed))
    slope = sp.fraction(sp.factor(sp.diff(flux, RHO) / _STEP))[0]
    # With root = √(ℓ(1 + Ω)) the roots are rational, and the physical one is seen to leave holes for every root > 0.
    root = sp.Dummy(positive=True)
    rational = {_CYCLE: root**2 / ELL}
    roots = [sp.factor(r) for r in sp.roots(sp.factor(slope.subs(rational)).as_numer_denom()[0], RHO)]
    (rho_star,) = [r for r in roots if r.is_positive and sp.factor(1 - ELL * r).is_positive]

    def at_maximum(expression: sp.Expr) -> sp.Expr:
        return sp.factor(expression.subs(rational).subs(RHO, rho_star)).subs(root, sp.sqrt(ELL * _CYCLE))

    supply = flux / (1 - ELL * RHO)
    return ClosedForms(
        flux,
        sp.collect(sp.expand(slope), RHO, sp.factor),
        at_maximum(RHO),
        at_maximum(flux),
        solve_linear(INITIATION - supply, RHO),
        at_maximum(counted.behind_gap * _STEP / _CYCLE),
        at_maximum(supply),
    )


def solve_linear(equation: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
    """Solve `equation` = 0, whose numerator is linear in `unknown`, grouping terms by the initiation rate."""
    slope, offset = sp.Poly(sp.fraction(sp.cancel(equation))[0], unknown).all_coeffs()
    if offset.subs(dict.fromkeys(offset.free_symbols, 1)) > 0:
        slope, offset = -slope, -offset
    return sp.factor(-offset) / sp.collect(slope, INITIATION, sp.factor)


class Traffic:
    """The derivation for one scheme. `has_closed_form` says that the time per codon is 1/k_eff + 1/(ωQ)."""

    def __init__(self, notation: Notation) -> None:
        self.notation, self.cycle = notation, notation.cycle
        self.weights = trees.weights(self.cycle)
        self.size = {LENGTH: notation.symbol("L"), RIBOSOMES: notation.symbol("N")}
        self.counted = counting.Exclusion(*(item.xreplace(self.size) for item in counting.exclusion()))
        stepping, total = trees.by_free(self.weights.stepping), trees.by_free(self.weights.total)
        self.has_closed_form = len(stepping) == 2 and len(total) <= 2
        self.k_eff: sp.Expr | None = None
        self.delay: sp.Expr | None = None
        if self.has_closed_form:
            self.step_rate = notation.define("omega_eff", 1 / self._time(self.weights, 0))
            self.delay = sp.S.Zero
            if len(total) == 2:
                self.k_eff = notation.define("k_eff", 1 / self._time(self.weights, 1))
                subscript = self.step_rate.name.partition("_")[2] if self.step_rate in notation.rates.values() else ""
                self.delay = notation.define(f"Omega_{subscript}".strip("_"), self.step_rate / self.k_eff)
            self._per_step = self.step_rate * trees.FREE
            self._per_time = 1 + self.delay * trees.FREE
        else:
            self._per_step, self._per_time = self._named_polynomial("a", stepping), self._named_polynomial("b", total)

        self.free = notation.define("Q", self.counted.free)
        self.free_finite = notation.define("Q_finite", self.counted.free_finite, "Q_{L}")

    @staticmethod
    def _time(weights: trees.Weights, power: int) -> sp.Expr:
        """Return the part of the time per codon that goes as 1/Q (power 0) or does not depend on Q (power 1)."""
        stepping = trees.by_free(weights.stepping)[1]
        summands = weights.states.values() if trees.is_small(weights.total) else [weights.total]
        parts = (trees.by_free(weight)[power : power + 1] for weight in summands)
        return sp.Add(*(trees.quotient(part[0], stepping) for part in parts if part))

    def _named_polynomial(self, stem: str, coefficients: list[sp.Expr]) -> sp.Expr:
        named = (self.notation.define(f"{stem}_{k}", value.as_expr()) for k, value in enumerate(coefficients))
        return sp.Add(*(name * trees.FREE**k for k, name in enumerate(named)))

    def speed(self, free: sp.Expr) -> sp.Expr:
        """Return a ribosome's speed in codons per second when its way is free with this probability."""
        return (self._per_step / self._per_time).xreplace({trees.FREE: free})

    def share(self, state: str, free: sp.Expr) -> sp.Expr:
        """Return the share of ribosomes that are in `state`."""
        weight = self.weights.states[state]
        if not self.has_closed_form:
            return (weight.as_expr() / self._per_time).xreplace({trees.FREE: free})
        stepping = trees.by_free(self.weights.stepping)[1]
        times = [trees.quotient(part, stepping) for part in trees.by_free(weight)]
        above = sp.Add(*(trees.compact(time) * free**power for power, time in enumerate(times)))
        return self.step_rate * above / self._per_time.xreplace({trees.FREE: free})

    def elasticity(self, rate: str) -> sp.Expr:
        """Return d ln J / d ln rate at fixed density."""
        stepping, total = self.weights.stepping, self.weights.total
        x = stepping.ring.gens[self.cycle.rate_names.index(rate)]
        gain, loss = x * stepping.diff(x), x * total.diff(x)
        if len(stepping) == 1:
            saved = total * stepping.degree(x) - loss
            found = self.speed(trees.FREE) * trees.compact(trees.quotient(saved, stepping))
        else:
            found = gain.as_expr() / stepping.as_expr() - loss.as_expr() / total.as_expr()
        return found.xreplace({trees.FREE: self.free})

    def closed(self, name: str) -> sp.Expr | None:
        """Return a field of `ClosedForms` in this scheme's symbols, or None if the scheme has another form."""
        if self.delay is None:
            return None
        return getattr(closed_forms(), name).xreplace({_STEP: self.step_rate, _CYCLE: 1 + self.delay})

    @cached_property
    def flux(self) -> sp.Expr:
        """J(ρ) for L → ∞."""
        return self.closed("flux") if self.has_closed_form else RHO * self.speed(self.free)

    @cached_property
    def maximum_equation(self) -> sp.Expr:
        """The numerator of dJ/dρ."""
        if self.has_closed_form:
            return self.closed("maximum_equation")
        above, below = self._per_step, self._per_time
        slope = sp.collect(sp.expand(above.diff(trees.FREE) * below - above * below.diff(trees.FREE)), trees.FREE)
        return (above * below + RHO * slope * sp.factor(self.counted.free.diff(RHO))).xreplace({trees.FREE: self.free})

    def rho_minus(self, entry: sp.Expr, behind_gap: sp.Expr, step: sp.Expr | None = None) -> sp.Expr:
        """Solve entry = P(a ribosome behind ℓ holes) × its free speed for ρ (Eqs. 32–33), with `step` in place of ω."""
        hopping, time = sp.Dummy(positive=True), sp.Dummy(positive=True)
        solution = solve_linear(INITIATION - behind_gap * hopping / time, RHO)
        above, below = (side.xreplace({trees.FREE: sp.S.One}) for side in (self._per_step, self._per_time))
        return solution.xreplace({INITIATION: entry, hopping: above if step is None else step, time: below})

    @cached_property
    def entry_lag(self) -> sp.Expr | None:
        """The extra time at site 1 if steps do not lead to the first state; None if it depends on the traffic."""
        cycle = self.cycle
        if cycle.arrival_states == cycle.states[:1]:
            return sp.S.Zero
        if len(cycle.waiting_states) > 1 or len(cycle.arrival_states) > 1:
            return None
        lag = self._time(trees.weights(cycle, cycle.states[0]), 1) - self._time(self.weights, 1)
        return self.notation.define("delta", lag)

    @cached_property
    def rho_minus_open(self) -> sp.Expr | None:
        """The uniform density that solves the open equations at the entrance: ω_α(1 − ℓρ) = J(ρ)."""
        solution = self.closed("rho_minus_open")
        if solution is None or self.entry_lag is None:
            return None
        return solution.xreplace({INITIATION: INITIATION / (1 + INITIATION * self.entry_lag)})

    @cached_property
    def initiation_star_open(self) -> sp.Expr | None:
        """The initiation rate at which that density reaches ρ*."""
        rate = self.closed("initiation_star_open")
        if rate is None or self.entry_lag is None:
            return None
        return rate if self.entry_lag == 0 else 1 / (1 / rate - self.entry_lag)

    @cached_property
    def exit_rate(self) -> sp.Expr | None:
        """The termination rate that carries the flux of a queue of density ρ, if there is one waiting state.

        With each rod shrunk to a point, the last site is like any other, so it holds a waiting ribosome with the
        probability P_wait/(holes + ρ). Release must then match the bulk flux, which is P_wait Q times the step rate.
        """
        if len(self.cycle.waiting_states) > 1:
            return None
        stepping = sp.Add(*(self.notation.rates[move.rate] for move in self.cycle.steps))
        return stepping * counting.without_holes(sp.cancel(counting.in_holes(self.counted.free) * (HOLES + RHO)))

    @cached_property
    def rho_plus(self) -> sp.Expr | None:
        """The density of the queue behind slow termination."""
        return None if self.exit_rate is None else solve_linear(TERMINATION - self.exit_rate, RHO)

    @cached_property
    def termination_star(self) -> sp.Expr | None:
        """The termination rate at which that density falls to ρ*."""
        if self.exit_rate is None or self.delay is None:
            return None
        return sp.factor(self.exit_rate.subs(RHO, closed_forms().rho_star)).xreplace({_CYCLE: 1 + self.delay})
