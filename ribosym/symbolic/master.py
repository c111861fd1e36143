"""The mean-field master equations of a scheme (Eqs. 4–8 and 20–26 for the five-state cycle)."""

import sympy as sp

from ribosym.symbolic.counting import AHEAD, HOLES, exclusion
from ribosym.symbolic.notation import INITIATION, TERMINATION, Notation

PLACES = {"ring": "i", "open": "i", "first": "1", "last": "L"}


def _symbol(notation: Notation, name: str, drawn: str, text: str) -> sp.Symbol:
    symbol = notation.symbol(name, drawn)
    notation.text[symbol.name] = text
    return symbol


def _probability(notation: Notation, stem: str, state: str, site: str) -> sp.Symbol:
    drawn, text = f"{notation.state_tex('P', state)}({site})", f"{notation.state_name('P', state)}({site})"
    return _symbol(notation, notation.state_name(stem, state), drawn, text)


def _covered(notation: Notation, name: str, offset: str) -> sp.Symbol:
    drawn, text = rf"\sum_{{s=1}}^{{\ell}} P({offset}s)", f"sum(P({offset}s), s=1..ell)"
    return _symbol(notation, f"covered_{name}", drawn, text)


def _free(notation: Notation, place: str, name: str, site: str) -> sp.Expr:
    """Return the chance that a ribosome at `site` may step: unknown on the ring, the local closure elsewhere."""
    if place == "ring":
        return _symbol(notation, f"Q_{name}", rf"Q(\underline{{{site}}}|{site}+\ell)", f"Q({site})")
    ahead = _symbol(notation, f"ahead_{name}", rf"P({site}+\ell)", f"P({site}+ell)")
    closure = exclusion().free_locally.xreplace({HOLES: 1 - _covered(notation, name, f"{site}+"), AHEAD: ahead})
    free = _symbol(notation, f"Qopen_{name}", f"Q({site})", f"Q({site})")
    notation.definitions[free] = closure
    return free


def rate_of_change(notation: Notation, place: str, state: str) -> sp.Expr:
    """Return dP/dt of a state on the "ring", or at an "open", "first" or "last" site of the open lattice.

    In the symbols' names, p is the probability at this site and prev that at the site before.
    """
    cycle, site = notation.cycle, PLACES[place]
    tag = "" if site == "i" else place
    here = {name: _probability(notation, "p" + tag, name, site) for name in cycle.states}
    notation.text[notation.state_name(f"d{place}", state)] = f"d{notation.text[here[state].name]}/dt"
    change = sp.S.Zero
    for move in cycle.transitions:
        rate = notation.rates[move.rate]
        if not move.step:
            change += rate * here[move.source] * ((move.target == state) - (move.source == state))
            continue
        if move.target == state and place != "first":
            before = _probability(notation, "prev" + tag, move.source, f"{site}-1")
            change += rate * before * _free(notation, place, "prev" + tag, f"{site}-1")
        if move.source == state and place != "last":
            change -= rate * here[state] * _free(notation, place, tag or "here", site)
    if place == "first" and state == cycle.states[0]:
        change += INITIATION * (1 - _covered(notation, "entry", ""))
    if place == "last" and state in cycle.waiting_states:
        change -= TERMINATION * here[state]
    return sp.collect(change, here[state], sp.factor_terms)
