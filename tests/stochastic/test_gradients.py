import jax
import numpy as np
import pytest
from oracles import within_errors

import ribosym as rs
from ribosym.stochastic.sensitivity import perturbations
from ribosym.stochastic.turning import slope_at


@pytest.mark.parametrize("lattice", [rs.Open(7, 0.7, 3.0), rs.Open(7, 5.0, 0.4), rs.Ring(9, 2)])
def test_pathwise_derivatives_match_differences_of_the_master_equation(lattice):
    model = rs.Model(ell=3, rates={"omega_p": 6.0})
    (run,) = rs.sweep([(model, lattice)], "simulation", elasticities=True)
    assert sum(run.elasticities.values()) == pytest.approx(1, abs=1e-5)
    for name, sides in perturbations(model, lattice, 1e-4):
        up, down = rs.sweep(sides, "exact")
        assert within_errors(run.elasticities[name], run.elasticities_stderr[name], np.log(up.flux / down.flux) / 2e-4)
        assert run.elasticities_stderr[name] < 0.003
        if isinstance(lattice, rs.Open):
            assert within_errors(
                run.profile_derivatives[name], run.profile_derivatives_stderr[name], (up.profile - down.profile) / 2e-4
            )


def test_reverse_mode_gives_the_sensitivity_to_each_codon():
    model, options = (
        rs.Model("two-state", 2),
        {"initiation": 2.0, "site_rates": {"k": [2, 3, 1, 0.6, 4, 2, 2]}, "site_elasticities": True},
    )
    run, exact = (rs.open_lattice(model, method=method, **options) for method in ("simulation", "exact"))
    for name in model.rates:
        assert within_errors(
            run.site_elasticities[name], run.site_elasticities_stderr[name], exact.site_elasticities[name]
        )
    assert run.site_elasticities_stderr["k"].max() < 0.005


def test_other_schemes_get_finite_differences_and_say_so():
    model, options = rs.Model("proofreading", 2), {"length": 5, "initiation": 4.0, "elasticities": True}
    run, exact = (rs.open_lattice(model, method=method, **options) for method in ("simulation", "exact"))
    assert "central differences" in run.notes[0]
    for name, value in exact.elasticities.items():
        assert within_errors(run.elasticities[name], run.elasticities_stderr[name], value)
    with pytest.raises(rs.InputError, match="differentiable"):
        rs.open_lattice(model, length=5, initiation=4.0, method="simulation", site_elasticities=True)
    with jax.enable_x64(True), pytest.raises(rs.InputError, match="biased"):
        rs.pure.simulate_open(model, 5, 4.0)


@pytest.mark.parametrize("boundary", ["open", "ring"])
def test_pure_simulators_inside_jit_and_grad(boundary, float64):
    model = rs.Model("two-state", 2)

    def simulated(log_k):
        rates = {"k": 1.7 * jax.numpy.exp(log_k)}
        return (
            rs.pure.simulate_open(model, 6, 2.0, rates)
            if boundary == "open"
            else rs.pure.simulate_ring(model, 7, 2, rates)
        )

    run, slopes = jax.jit(lambda at: jax.jvp(simulated, (at,), (1.0,)))(0.0)
    (exact,) = rs.sweep([(model, rs.Open(6, 2.0) if boundary == "open" else rs.Ring(7, 2))], "exact", elasticities=True)
    assert within_errors(run.flux, run.flux_stderr, exact.flux)
    assert within_errors(run.profile, np.std(run.replica_profile, axis=1) / 32**0.5, exact.profile)
    assert within_errors(slopes.flux, np.std(slopes.replica_flux) / 32**0.5, exact.elasticities["k"] * exact.flux)


def test_density_derivative_finds_the_known_maximum_of_rods():
    model = rs.Model("tasep", 4)
    point = slope_at(model, rs.Ring(200, 20), rs.Simulation())
    # Exactly, J = N g / (L (g + N − 1)) with g holes; this is d ln J / d ln ρ as L changes.
    assert within_errors(point.slope, point.slope_stderr, 1 - 200 / 120 + 200 / 139, 0.002)
    found = rs.flux_maximum(model, 200)
    assert within_errors(found.position, found.position_stderr, 1 / 6)
