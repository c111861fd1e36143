import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AWKWARD, open_change
from scipy.integrate import solve_ivp

import ribosym as rs
from ribosym.meanfield import banded
from ribosym.stochastic.sensitivity import perturbations


def solved(model, lattice, **options):
    return rs.sweep([(model, lattice)], **options)[0]


@pytest.mark.parametrize(
    ("scheme", "initiation", "termination"), [(AWKWARD, 5.0, 0.3), (AWKWARD, 0.2, 4.0), ("seven-state", 2.0, 1.0)]
)
def test_equals_the_integrated_master_equations(scheme, initiation, termination):
    model, rng = rs.Model(scheme, 3), np.random.default_rng(1)
    lattice = rs.Open(
        14, initiation, termination, {name: value * rng.uniform(0.3, 2, 14) for name, value in model.rates.items()}
    )
    shape = 14, len(model.scheme.states)

    def change(_, flat):
        return open_change(model.scheme, 3, lattice, flat.reshape(shape)).ravel()

    states = (
        solve_ivp(change, (0, 1e5), np.zeros(np.prod(shape)), method="BDF", rtol=1e-8, atol=1e-11)
        .y[:, -1]
        .reshape(shape)
    )
    found = solved(model, lattice)
    np.testing.assert_allclose(found.profile, states.sum(1), rtol=1e-7)
    np.testing.assert_allclose(list(found.occupancy.values()), states.mean(0), rtol=1e-7)


@settings(max_examples=150)
@given(st.integers(0, 2**32), st.integers(257, 512), st.floats(0, 9))
def test_rough_and_slow_codons_converge_to_a_constant_flux(seed, length, decades):
    rng, model = np.random.default_rng(seed), rs.Model()
    binding, stepping = 25 * 10 ** rng.uniform(-2, 0, length), 10 ** rng.uniform(0, 2, length)
    binding[rng.integers(length)] = 10.0**-decades
    lattice = rs.Open(length, *10 ** rng.uniform(-2, 2, 2), {"omega_a": binding, "omega_h2": stepping})
    found = solved(model, lattice)
    holes = 1 - np.convolve(np.pad(found.profile, (0, 12)), np.ones(12), "valid")
    assert holes.min() > -1e-12
    assert lattice.initiation * holes[0] == pytest.approx(found.flux, rel=1e-9, abs=1e-11)
    chemistry = (1 + 0.0028 / 10) / binding + 1 / 10 + 1 / 2.4 + 1 / 25
    waiting = (found.profile - found.flux * chemistry)[:-1]
    ahead = np.pad(found.profile, (0, 12))[12:-1]
    np.testing.assert_allclose(
        stepping[:-1] * waiting * holes[1:-1], found.flux * (holes[1:-1] + ahead), rtol=1e-8, atol=1e-10
    )


@settings(max_examples=60)
@given(st.integers(0, 2**32))
def test_steps_into_several_states_converge_on_rough_lattices(seed):
    rng = np.random.default_rng(seed)
    lattice = rs.Open(
        128, *10 ** rng.uniform(-2, 2, 2), {name: 10 ** rng.uniform(-1, 1, 128) for name in AWKWARD.rates}
    )
    found = solved(rs.Model(AWKWARD, 3), lattice)
    assert lattice.initiation * (1 - found.profile[:3].sum()) == pytest.approx(found.flux, rel=1e-8)


@pytest.mark.parametrize(("initiation", "termination"), [(0.1, None), (5.0, None), (1.0, 0.2)])
def test_elasticities_match_finite_differences_and_sum_to_one(initiation, termination):
    model = rs.Model()
    lattice = rs.Open(300, initiation, termination, {"omega_a": np.random.default_rng(0).uniform(2, 25, 300)})
    found = solved(model, lattice, elasticities=True).elasticities
    assert sum(found.values()) == pytest.approx(1, abs=1e-10)
    for name, (up, down) in perturbations(model, lattice, 1e-5):
        assert found[name] == pytest.approx(np.log(solved(*up).flux / solved(*down).flux) / 2e-5, abs=1e-7)


def test_pure_function_has_right_first_and_second_derivatives_of_the_profile(float64):
    model = rs.Model("two-state", 2)

    def middle(k):
        return rs.pure.open_mean_field(model, 12, 2.0, {"k": k * jnp.linspace(1, 0.5, 12)}, termination=1.0).profile[5]

    both = jax.jit(lambda k: (middle(k), *jax.jvp(jax.grad(middle), (k,), (1.0,))))
    (_, slope, curvature), up, down = both(1.7), both(1.7 + 1e-5), both(1.7 - 1e-5)
    np.testing.assert_allclose([slope, curvature], [(up[k] - down[k]) / 2e-5 for k in (0, 1)], rtol=1e-6)


def test_pure_function_refuses_float32():
    with pytest.raises(rs.InputError, match="enable_x64"):
        rs.pure.open_mean_field(rs.Model(), 300, 1.0)


@pytest.mark.parametrize("length", [1, 5, 12])
def test_lattice_no_longer_than_a_ribosome_holds_one_at_a_time(length):
    model = rs.Model(rates={"omega_p": 0})
    cycle = 1 / 25 + 1 / 10 + 1 / 2.4 + 1 / 25 + 1 / 10
    assert solved(model, rs.Open(length, 0.5)).flux == pytest.approx(1 / (2 + length * cycle - 1 / 10))


def test_coexistence_line_is_an_error_and_not_a_number():
    model = rs.Model("tasep", 1)
    with pytest.raises(rs.ConvergenceError, match="equally tight"):
        solved(model, rs.Open(128, 0.2, 0.2))
    assert solved(model, rs.Open(128, 0.2, 0.2001)).profile[60] == pytest.approx(0.2)
    assert solved(model, rs.Open(128, 0.2001, 0.2)).profile[60] == pytest.approx(0.8)
    assert solved(model, rs.Open(9, 0.2, 0.2)).density == pytest.approx(0.5)


@pytest.mark.parametrize("lower", [1, 3])
def test_banded_solver_equals_a_dense_one(lower, float64):
    rng, size = np.random.default_rng(lower), 20
    band, border, right = rng.normal(size=(size + 1, lower + 4)), rng.normal(size=size + 1), rng.normal(size=size + 1)
    columns = np.arange(size + 1)[:, None] - lower + np.arange(lower + 4)
    band[(columns < 0) | (columns >= size)] = 0
    dense = np.zeros((size + 1, size + 1))
    np.add.at(dense, (np.arange(size + 1)[:, None], columns.clip(0, size)), band)
    dense[:, -1] = border
    found = jax.jit(lambda: banded.solve(banded.factorise(jnp.asarray(band), border, lower), right))()
    np.testing.assert_allclose(found, np.linalg.solve(dense, right), rtol=1e-8)
