"""Time to derive the state probabilities of a reversible cycle, beside the kda package."""

import networkx
import numpy as np
import sympy
from kda import calculations, graph_utils
from timing import timed

import ribosym as rs


def rate_matrix(size: int) -> np.ndarray:
    neighbours = np.roll(np.eye(size), 1, 0) + np.roll(np.eye(size), -1, 0)
    return neighbours * np.random.default_rng(0).uniform(1, 3, (size, size))


def with_ribosym(rates: np.ndarray) -> list[rs.Formula]:
    """Derive each state's density in traffic, and the flux."""
    links = [(int(a), int(b)) for a, b in np.argwhere(rates)]
    moves = [rs.Transition(str(a), str(b), f"k{a}_{b}", step=(a, b) == (len(rates) - 1, 0)) for a, b in links]
    theory = rs.derive(rs.Model(rs.Scheme("cycle", moves, {f"k{a}_{b}": rates[a, b] for a, b in links})))
    return [theory.require(name) for name in (*(f"P_{state}" for state in range(len(rates))), "J")]


def with_kda(rates: np.ndarray) -> list[sympy.Expr]:
    graph = networkx.MultiDiGraph()
    graph_utils.generate_edges(
        graph, rates, np.array([[f"k{a}_{b}" for b in range(len(rates))] for a in range(len(rates))])
    )
    return calculations.calc_state_probs(graph, key="name", output_strings=True)


def main() -> None:
    rates = rate_matrix(12)
    ours, theirs = timed(with_ribosym, rates), timed(with_kda, rates)
    values = {sympy.Symbol(f"k{a}_{b}"): rates[a, b] for a, b in np.argwhere(rates)}
    for formula, expression in zip(ours.result, theirs.result, strict=False):
        np.testing.assert_allclose(formula.value(rho=1e-15) / 1e-15, float(expression.xreplace(values)), rtol=1e-10)
    print(
        f"12 states: ribosym {ours.wall:.2f} s, kda {theirs.wall:.2f} s, {theirs.wall / ours.wall:.1f} × as fast, same "
        "probabilities"
    )
    print(f"20 states: ribosym {timed(with_ribosym, rate_matrix(20)).wall:.2f} s")


if __name__ == "__main__":
    main()
