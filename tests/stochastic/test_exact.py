from math import factorial

import numpy as np
import pytest
from oracles import AWKWARD, within_errors

import ribosym as rs
from ribosym.stochastic.sensitivity import perturbations


def derrida_flux(length, alpha, beta):
    """Derrida, Evans, Hakim and Pasquier, J. Phys. A 26, 1493 (1993): J = Z(L − 1)/Z(L)."""

    def weight(n):
        terms = (
            p * factorial(2 * n - 1 - p) / factorial(n) / factorial(n - p) * (beta ** (-p - 1) - alpha ** (-p - 1))
            for p in range(1, n + 1)
        )
        return sum(terms) / (1 / beta - 1 / alpha)

    return weight(length - 1) / weight(length)


@pytest.mark.parametrize(("length", "method"), [(6, "exact"), (13, "exact"), (60, "simulation")])
@pytest.mark.parametrize(("alpha", "beta"), [(0.2, 0.7), (0.9, 0.3), (0.8, 1.5)])
def test_tasep_has_the_flux_of_derrida_et_al(length, method, alpha, beta):
    found = rs.open_lattice(rs.Model("tasep", 1), length=length, initiation=alpha, termination=beta, method=method)
    assert within_errors(found.flux, found.flux_stderr or 1e-12, derrida_flux(length, alpha, beta))


@pytest.mark.parametrize("method", ["mean-field", "exact", "simulation"])
@pytest.mark.parametrize(("length", "count", "ell"), [(10, 4, 1), (17, 3, 4), (13, 1, 12), (9, 8, 1)])
def test_tasep_has_the_exact_ring_flux(method, length, count, ell):
    found = rs.ring(rs.Model("tasep", ell), length=length, ribosomes=count, method=method)
    holes = length - count * ell
    assert within_errors(found.flux, found.flux_stderr or 0, count / length * holes / (holes + count - 1))


@pytest.mark.parametrize("ell", [1, 2, 3])
def test_tasepy_series(public_data, ell):
    folder, alpha = public_data / "tasepy", 0.01
    rates = np.loadtxt(folder / "rates_L4.csv")
    found = rs.open_lattice(
        rs.Model("tasep", ell), initiation=alpha, termination=rates[-1], site_rates={"q": rates}, method="exact"
    )
    flux, profile = (
        np.loadtxt(folder / f"{name}-coeff_L4_ll{ell}.csv", delimiter=",") @ alpha ** np.arange(6)
        for name in ("current", "rho")
    )
    assert found.flux == pytest.approx(alpha * flux, rel=1e-10)
    np.testing.assert_allclose(found.profile, profile, atol=1e-10)


@pytest.mark.parametrize("ell", [1, 5])
def test_tasepy_simulations(public_data, ell):
    folder = public_data / "tasepy"
    rates, profile = np.loadtxt(folder / "rates_L50.dat"), np.loadtxt(folder / f"rho_a02_L50_ll{ell}_iter1e6.dat")
    flux = np.loadtxt(folder / f"current_a02_L50_ll{ell}_iter1e6.dat")[0]
    found = rs.open_lattice(
        rs.Model("tasep", ell),
        initiation=0.2,
        termination=rates[-1],
        site_rates={"q": rates},
        method=rs.Simulation(precision=1e-4),
    )
    # Their 10⁶ events take 10⁶/51 ribosomes along; a mean over that many exponential waits has this relative error.
    relative = (1e6 / 51) ** -0.5
    assert within_errors(found.flux, found.flux_stderr, flux, relative * flux)
    assert within_errors(found.profile, found.profile_stderr, profile, 2 * relative * profile)


@pytest.mark.parametrize("lattice", [rs.Open(5, 0.9, 1.4), rs.Open(4, 2.0), rs.Ring(7, 2, {"N": np.linspace(1, 3, 7)})])
def test_elasticities_match_finite_differences(lattice):
    model = rs.Model(AWKWARD, 2)
    (found,) = rs.sweep([(model, lattice)], "exact", elasticities=True)
    for name, sides in perturbations(model, lattice, 1e-5):
        up, down = rs.sweep(sides, "exact")
        assert found.elasticities[name] == pytest.approx(np.log(up.flux / down.flux) / 2e-5, abs=1e-8)


@pytest.mark.parametrize("lattice", [rs.Open(300, 1.0), rs.Open(200_000, 1.0), rs.Ring(200_000, 9000), rs.Ring(90, 6)])
def test_large_lattices_are_refused(lattice):
    with pytest.raises(rs.InputError, match="configurations"):
        rs.sweep([(rs.Model(), lattice)], "exact")
