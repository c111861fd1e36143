import math
from itertools import combinations

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AWKWARD, ring_state, schemes
from scipy.integrate import quad

import ribosym as rs
from ribosym.symbolic.bridge import to_jax


@settings(max_examples=40)
@given(schemes(), st.integers(1, 15), st.floats(0.02, 0.98))
def test_flux_and_states_equal_the_null_space(scheme, ell, coverage):
    theory, rho = rs.derive(rs.Model(scheme, ell)), coverage / ell
    flux, states = ring_state(scheme, rho, ell)
    assert theory["J"].value(rho=rho) == pytest.approx(flux, rel=1e-8)
    assert [theory[f"P_{state}"].value(rho=rho) for state in scheme.states] == pytest.approx(
        states, rel=1e-7, abs=1e-12
    )
    assert sum(theory[f"elasticity_{name}"].value(rho=rho) for name in scheme.rates) == pytest.approx(1)
    if theory["rho_star"]:
        peak = theory["rho_star"].value()
        nearby = [ring_state(scheme, peak + shift * (1 / ell - peak), ell)[0] for shift in (-0.01, 0, 0.01)]
        assert nearby[0] < nearby[1] > nearby[2]
        assert theory["J_max"].value() == pytest.approx(nearby[1], rel=1e-8)


@settings(max_examples=12)
@given(schemes(4))
def test_dwell_moments_follow_from_the_transform_and_the_hyperbola_is_the_speed(scheme):
    theory = rs.derive(rs.Model(scheme))
    transform = theory["dwell_laplace"].with_values(["s"])
    (s,) = transform.free_symbols
    zeroth, first, second = (float(transform.diff(s, order).subs(s, 0)) for order in range(3))
    assert (zeroth, -first, second - first**2) == pytest.approx(
        (1, theory["dwell_mean"].value(), theory["dwell_variance"].value())
    )
    for name in scheme.rates:
        if formula := theory[f"michaelis_menten_{name}"]:
            assert formula.value() == pytest.approx(1 / theory["dwell_mean"].value())


def test_lambdified_numbers_equal_the_null_space_for_awkward_names():
    flux, states = ring_state(AWKWARD, 0.2, 3)
    found = rs.ring(rs.Model(AWKWARD, 3), density=0.2, elasticities=True)
    assert (found.flux, *found.occupancy.values()) == pytest.approx((flux, *states), rel=1e-12)
    theory = rs.derive(rs.Model(AWKWARD, 3))
    assert dict(found.elasticities) == pytest.approx(
        {name: theory[f"elasticity_{name}"].value(rho=0.2) for name in AWKWARD.rates}
    )
    names = {name + "_" * (name == "lambda"): value for name, value in AWKWARD.rates.items()}
    assert eval(theory["J"].python(), names | {"rho": 0.2, "ell": 3}) == pytest.approx(flux)
    assert theory["rho_star"] is None
    assert theory["rho_star_equation"].value(rho=rs.phase(rs.Model(AWKWARD, 3)).rho_star) == pytest.approx(0, abs=1e-8)
    assert theory["J_finite"].value(L=10, N_=2) == pytest.approx(
        rs.ring(rs.Model(AWKWARD, 3), length=10, ribosomes=2).flux
    )


def test_counting_equals_enumeration():
    length, count, ell = 13, 3, 3
    theory = rs.derive(rs.Model(ell=ell))
    lines = [c for c in combinations(range(length - ell + 1), count) if min(np.diff(c)) >= ell]
    assert theory["Z"].value(L=length, N=count) == pytest.approx(len(lines))
    rings = [c for c in lines if c[0] == 0]
    assert theory["Q_finite"].value(L=length, N=count) == pytest.approx(np.mean([c[1] > ell for c in rings]))


@pytest.mark.parametrize("ell", [1, 4, 12])
def test_rod_limit_of_both_critical_rates(ell):
    theory = rs.derive(rs.Model("tasep", ell))
    for name in ("critical_initiation", "critical_initiation_open_equations", "critical_termination"):
        assert theory[name].value() == pytest.approx(1 / (1 + math.sqrt(ell)))
    assert theory["k_eff"] is None


def test_dwell_density_at_equal_and_at_far_apart_rates(float64):
    times = np.array([0, 0.01, 0.5, 3, 40])
    equal = rs.pure.dwell_density(rs.Model("two-state", rates={"k": 2, "gamma": 2}), times)
    np.testing.assert_allclose(equal, 4 * times * np.exp(-2 * times), rtol=1e-10)
    apart = rs.pure.dwell_density(rs.Model("two-state", rates={"k": 1e-4, "gamma": 1e5}), times * 1e4)
    np.testing.assert_allclose(apart, 10 / (1e5 - 1e-4) * (np.exp(-times) - np.exp(-1e9 * times)), rtol=1e-9)


def test_dwell_density_has_the_derived_transform(float64):
    import jax

    model = rs.Model(AWKWARD)
    density = jax.jit(lambda t: rs.pure.dwell_density(model, t))
    transform = quad(lambda t: float(density(t)) * math.exp(-0.7 * t), 0, 60)[0]
    assert transform == pytest.approx(rs.derive(model)["dwell_laplace"].value(s=0.7), rel=1e-8)


def test_twenty_reversible_states():
    pairs = [
        (rs.Transition(k, (k + 1) % 20, f"f{k}", k == 19), rs.Transition((k + 1) % 20, k, f"b{k}")) for k in range(20)
    ]
    moves = [move for pair in pairs for move in pair]
    scheme = rs.Scheme("long", moves, {move.rate: 1 + 0.1 * index for index, move in enumerate(moves)})
    assert rs.derive(rs.Model(scheme))["J"].value(rho=0.05) == pytest.approx(ring_state(scheme, 0.05, 12)[0], rel=1e-9)


def test_too_many_terms_are_refused_while_numbers_still_work():
    moves = [rs.Transition(a, b, "k", (a, b) == (7, 0)) for a in range(8) for b in range(8) if a != b]
    model = rs.Model(rs.Scheme("dense", moves, {"k": 2.0}))
    with pytest.raises(rs.InputError, match="over the limit"):
        rs.derive(model)
    assert rs.ring(model, density=0.05).flux == pytest.approx(ring_state(model.scheme, 0.05, 12)[0])


def test_bridge_executes_no_name_and_survives_huge_integers(float64):
    hostile, unused = sp.Symbol("print(1/0)"), sp.Symbol("x0")
    assert to_jax([hostile, unused], 10**30 * hostile**2 + sp.sqrt(hostile))(4.0, 7.0) == pytest.approx(1.6e31)
    assert rs.pure.lambdify(rs.derive(rs.Model())["J"], "rho", "ell")(0.02, 12) == pytest.approx(0.028599642297751065)
