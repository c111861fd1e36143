import jax
import numpy as np
import pytest

import ribosym as rs
from ribosym.meanfield import extremal


def test_autodiff_maximum_equals_the_symbolic_one_over_random_rates(float64):
    model, rng = rs.Model(), np.random.default_rng(0)
    rates, ell = 10 ** rng.uniform(-2, 3, (500, 6)), rng.integers(1, 41, 500).astype(float)
    found = jax.jit(jax.vmap(lambda r, e: extremal.rho_star(model.scheme.cycle, r, e)))(rates, ell)
    closed = rs.pure.lambdify(rs.derive(model)["rho_star"], *model.rates, "ell")(*rates.T, ell)
    np.testing.assert_allclose(found, closed, rtol=1e-11)


def test_maximum_is_differentiable(float64):
    closed = rs.pure.lambdify(rs.derive(rs.Model())["rho_star"], "k_2")
    assert jax.jit(jax.grad(lambda k: rs.pure.rho_star(rs.Model(), {"k_2": k})))(2.4) == pytest.approx(
        float(jax.grad(closed)(2.4)), rel=1e-8
    )


@pytest.mark.parametrize("scheme", ["basu-chowdhury", "seven-state"])
def test_numbers_equal_the_closed_forms_and_the_solved_entrance(scheme):
    model = rs.Model(scheme, 12 if scheme == "basu-chowdhury" else 3)
    theory, found = rs.derive(model), rs.phase(model, initiation=0.2, termination=0.1).to_dict()
    for name in (
        "critical_initiation",
        "critical_initiation_open_equations",
        "critical_termination",
        "rho_minus",
        "rho_minus_open_equations",
        "rho_plus",
    ):
        assert found[name] == pytest.approx(theory[name].value(initiation=0.2, termination=0.1), rel=1e-10), name
    assert rs.open_lattice(model, length=128, initiation=0.2).profile[20] == pytest.approx(
        found["rho_minus_open_equations"], rel=1e-4
    )


def test_phases_and_the_queue_agree_with_the_solved_open_equations():
    model = rs.Model()
    critical = rs.phase(model)
    assert (critical.critical_initiation, critical.critical_initiation_open_equations) == pytest.approx(
        (0.62, 0.99), abs=0.005
    )
    exit_rate = critical.critical_termination_open_equations
    for initiation, termination, expected in [
        (0.3, None, "low-density"),
        (0.8, 5.0, "low-density"),
        (0.1, 0.2, "low-density"),
        (1.0, 0.2, "high-density"),
        (3.0, 0.9 * exit_rate, "high-density"),
        (3.0, 1.1 * exit_rate, "maximal-current"),
    ]:
        found = rs.phase(model, initiation=initiation, termination=termination)
        solved = rs.open_lattice(model, length=4000, initiation=initiation, termination=termination)
        bulk = solved.profile[1800:2200].mean()
        saturated = solved.flux > critical.flux_max * (1 - 1e-5)
        assert (
            found.phase
            == expected
            == ("maximal-current" if saturated else "low-density" if bulk < found.rho_star else "high-density")
        )
        if expected == "high-density":
            # The formula for ρ₊ is exact as termination → 0 only: the queue is a little less dense than it says.
            assert found.rho_star < bulk < found.rho_plus


def test_flux_of_the_queue_density_is_exact_for_slow_release_or_single_sites():
    def error(termination):
        theory, solved = (
            rs.derive(rs.Model()),
            rs.open_lattice(rs.Model(), length=500, initiation=3.0, termination=termination),
        )
        return theory["J"].value(rho=theory["rho_plus"].value(termination=termination)) / solved.flux - 1

    assert error(0.002) / error(0.001) == pytest.approx(4, rel=0.02)
    one_site = rs.Model(ell=1)
    queue = rs.open_lattice(one_site, length=300, initiation=9.0, termination=0.5).profile[150]
    assert rs.derive(one_site)["rho_plus"].value(termination=0.5) == pytest.approx(queue, rel=1e-12)


def test_plane_of_the_simplest_model_is_the_textbook_one():
    model = rs.Model("tasep", 1)
    plane = rs.phase_plane(model, "initiation", "termination", x_range=(0.05, 2), y_range=(0.06, 1.9), points=12)
    alpha, beta = np.meshgrid(plane.x.rates, plane.y.rates)
    for criterion, tolerance in (("paper", 1e-8), ("open equations", 2e-4)):
        assert (plane.phases[criterion] == np.where(np.minimum(alpha, beta) > 0.5, 2, beta < alpha)).all()
        x, y = plane.boundaries[criterion][:, :2].T
        assert np.minimum(np.abs(x - y), np.abs(np.minimum(x, y) - 0.5)).max() < tolerance
    assert rs.plot(plane).axes[0].get_xscale() == "log"
