"""Random schemes, and answers reached without ribosym's own algebra or solvers."""

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import null_space

from ribosym import Scheme, Transition

rates = st.floats(-1, 1).map(lambda exponent: 10.0**exponent)

# Two steps into different states, a waiting state that can be left, and names that SymPy or Python would claim.
AWKWARD = Scheme(
    "awkward",
    [
        Transition("a", "b", "beta"),
        Transition("b", "a", "N", step=True),
        Transition("b", "c", "lambda"),
        Transition("c", "a", "x0"),
        Transition("c", "b", "S", step=True),
    ],
    {"beta": 1.5, "N": 2.0, "lambda": 3.0, "x0": 0.4, "S": 4.0},
)


@st.composite
def schemes(draw, most_states=6):
    """A cycle with a step, and extra transitions, steps and shared rate names at random."""
    size = draw(st.integers(1, most_states))
    state, first_step = st.integers(0, size - 1), draw(st.integers(0, size - 1))
    links = [(k, (k + 1) % size, k == first_step) for k in range(size)]
    links += [
        (a, b, step or a == b)
        for a, b, step in draw(st.lists(st.tuples(state, state, st.sampled_from([False, False, True])), max_size=4))
    ]
    links = list(dict.fromkeys(links))
    names = [f"r{draw(st.sampled_from([k, k, k, 0]))}" for k in range(len(links))]
    moves = [Transition(f"s{a}", f"s{b}", name, step) for (a, b, step), name in zip(links, names, strict=True)]
    return Scheme("random", moves, {name: draw(rates) for name in dict.fromkeys(names)})


def ring_state(scheme, density, ell):
    """Return the flux and the densities of the states, from the null space of the master equation."""
    free, index = (1 - ell * density) / (1 + density - ell * density), scheme.states.index
    matrix = np.zeros((len(scheme.states),) * 2)
    for move in scheme.transitions:
        rate = scheme.rates[move.rate] * (free if move.step else 1)
        matrix[index(move.target), index(move.source)] += rate
        matrix[index(move.source), index(move.source)] -= rate
    (weights,) = (
        null_space(np.vstack([matrix, np.zeros(len(matrix))]), rcond=1e-11).T if len(matrix) > 1 else [np.ones(1)]
    )
    states = density * weights / weights.sum()
    return sum(free * scheme.rates[m.rate] * states[index(m.source)] for m in scheme.transitions if m.step), states


def open_change(scheme, ell, lattice, states):
    """Return dP/dt of Eqs. 20–26 for any scheme with finite termination; `states` is indexed (site, state)."""
    index, profile = scheme.states.index, np.pad(states.sum(1), (0, ell))
    holes = 1 - np.array([profile[site : site + ell].sum() for site in range(lattice.length + 1)])
    free, change = holes[1:] / (holes[1:] + profile[ell:]), np.zeros_like(states)
    change[0, 0] += lattice.initiation * holes[0]
    for move in scheme.transitions:
        flow = lattice.site_rates.get(move.rate, scheme.rates[move.rate]) * states[:, index(move.source)]
        if move.step:
            change[:-1, index(move.source)] -= (flow * free)[:-1]
            change[1:, index(move.target)] += (flow * free)[:-1]
        else:
            change[:, index(move.source)] -= flow
            change[:, index(move.target)] += flow
    for state in {move.source for move in scheme.transitions if move.step}:
        change[-1, index(state)] -= lattice.termination * states[-1, index(state)]
    return change


def within_errors(value, stderr, truth, truth_stderr=0.0):
    """Whether every value is within four combined standard errors of the truth, rounding apart."""
    return bool(np.all(np.abs(np.subtract(value, truth)) <= 4 * np.hypot(stderr, truth_stderr) + 1e-12))
