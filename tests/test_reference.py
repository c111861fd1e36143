import numpy as np
import pytest
import reference
from oracles import within_errors

import ribosym as rs


def test_closed_forms():
    theory, found = rs.derive(rs.Model()), rs.phase(rs.Model())
    expected = reference.K_EFF, reference.RHO_STAR, reference.FLUX_MAX
    assert [theory[name].value() for name in ("k_eff", "rho_star", "J_max")] == pytest.approx(expected, rel=1e-13)
    assert (found.rho_star, found.flux_max) == pytest.approx(expected[1:], rel=1e-12)


@pytest.mark.parametrize(("ell", "ribosomes", "mean_field", "flux", "stderr"), reference.RINGS)
def test_ring(ell, ribosomes, mean_field, flux, stderr):
    model = rs.Model(ell=ell)
    assert rs.ring(model, density=ribosomes / 300).flux == pytest.approx(mean_field, rel=1e-12)
    run = rs.ring(model, length=300, ribosomes=ribosomes, method=rs.Simulation(precision=4e-4))
    assert within_errors(run.flux, run.flux_stderr, flux, stderr)


@pytest.mark.parametrize(("case", "mean_field", "simulated"), reference.OPEN)
def test_open(case, mean_field, simulated, request):
    name, ell, initiation, termination = case
    model, lattice = rs.Model(ell=ell), {"length": 300}
    if name:
        source = request.getfixturevalue("public_data") / "as-found" / "ecoli_odd_cds.fna" if name == "lacI" else name
        (gene,) = rs.read_genes(source, only=[name])
        lattice = {"site_rates": rs.ecoli_trna().site_rates(model, gene)}
    solved = rs.open_lattice(model, initiation=initiation, termination=termination, **lattice)
    assert (solved.flux, solved.density, *solved.profile[[0, 99, -1]]) == pytest.approx(mean_field, rel=1e-10)
    run = rs.open_lattice(model, initiation=initiation, termination=termination, method="simulation", **lattice)
    flux, stderr, density = simulated
    assert within_errors(run.flux, run.flux_stderr, flux, stderr)
    # The reference has no error for its density. A run as long as it, without our control variates, has at most this.
    assert within_errors(run.density, run.density_stderr, density, 1.5 * density * stderr / flux + run.density_stderr)


@pytest.mark.parametrize(("case", "profile"), reference.EXACT)
def test_exact(case, profile):
    length, ell, ribosomes, configurations, flux = case
    lattice = rs.Ring(length, ribosomes) if ribosomes else rs.Open(length, 0.7, 3.0)
    (found,) = rs.sweep([(rs.Model(ell=ell), lattice)], "exact")
    assert found.flux == pytest.approx(flux, rel=1e-12)
    assert found.run["configurations"] == configurations
    np.testing.assert_allclose(found.profile, profile, rtol=1e-9)
