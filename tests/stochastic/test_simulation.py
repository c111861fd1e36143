import os
import subprocess
import sys

import jax
import jax.extend
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import AWKWARD, schemes, within_errors

import ribosym as rs
from ribosym.stochastic import draws, replicas
from ribosym.stochastic.open import OpenSimulator
from ribosym.stochastic.passage import chain_of


def solved(model, lattice, method):
    return rs.sweep([(model, lattice)], method)[0]


def assert_agrees(run, exact):
    assert within_errors(run.flux, run.flux_stderr, exact.flux)
    assert within_errors(run.profile, run.profile_stderr, exact.profile)
    for state, density in exact.occupancy.items():
        assert within_errors(run.occupancy[state], run.occupancy_stderr[state], density)


def test_generator_is_jaxs_threefry():
    key, counters = np.array([123, 2**32 - 5], np.uint32), np.arange(200, dtype=np.uint32) * 21474836
    ours = draws.threefry(tuple(key), counters[:100], counters[100:])
    assert (np.concatenate(ours) == jax.extend.random.threefry_2x32(tuple(key), counters)).all()


SMALL = [
    rs.Open(7, 0.7, 3.0),
    rs.Open(6, 5.0, None, {"k_2": [1, 5, 2, 0.7, 9, 3]}),
    rs.Ring(9, 2, {"omega_a": np.geomspace(1, 30, 9)}),
    rs.Ring(7, 2),
]


@pytest.mark.parametrize("engine", ["passage", "events"])
@pytest.mark.parametrize("lattice", SMALL)
def test_exact_engines_agree_with_the_master_equation(engine, lattice):
    model = rs.Model(ell=3, rates={"omega_p": 8.0})
    run, exact = solved(model, lattice, rs.Simulation(engine=engine)), solved(model, lattice, "exact")
    assert_agrees(run, exact)
    np.testing.assert_allclose(run.blocked, exact.blocked, atol=0.02)


@pytest.mark.parametrize("lattice", [rs.Open(7, 0.7, 3.0), rs.Open(7, 2.0), rs.Ring(7, 2)])
def test_random_sequential_update_is_the_master_equation_with_its_probabilities(lattice):
    def discrete(rate):
        return rate and -np.expm1(-rate * 0.001) / 0.001

    model = rs.Model(ell=3)
    run = solved(model, lattice, rs.Simulation(engine="sequential", precision=2e-3))
    twin = (
        rs.Open(7, discrete(lattice.initiation), discrete(lattice.termination))
        if isinstance(lattice, rs.Open)
        else lattice
    )
    assert_agrees(
        run, solved(rs.Model(ell=3, rates={name: discrete(rate) for name, rate in model.rates.items()}), twin, "exact")
    )
    assert within_errors(
        run.flux, run.flux_stderr, solved(model, lattice, "exact").flux * (1 - 0.003), 0.001 * run.flux
    )


@settings(max_examples=10)
@given(schemes(), st.sampled_from([rs.Open(5, 1.5, 0.8), rs.Open(4, 0.6), rs.Ring(7, 2)]))
def test_random_schemes_agree_with_the_master_equation(scheme, lattice):
    model = rs.Model(scheme, 2)
    assert_agrees(solved(model, lattice, rs.Simulation(precision=3e-3)), solved(model, lattice, "exact"))


@pytest.mark.parametrize(
    ("scheme", "engine"), [("seven-state", "passage"), ("proofreading", "events"), (AWKWARD, "events")]
)
def test_engine_is_chosen_by_the_scheme(scheme, engine):
    model, lattice = rs.Model(scheme, 2), rs.Open(5, 4.0, 2.0)
    run = solved(model, lattice, "simulation")
    assert run.run["engine"] == engine
    assert_agrees(run, solved(model, lattice, "exact"))


def test_chain_with_several_back_reactions_and_equal_rates():
    links = [(1, 2, "f"), (2, 1, "b"), (2, 3, "f"), (3, 2, "b"), (3, 4, "f")]
    scheme = rs.Scheme(
        "chain", [*(rs.Transition(*link) for link in links), rs.Transition(4, 1, "f", True)], {"f": 3.0, "b": 5.0}
    )
    assert chain_of(scheme.cycle)
    assert_agrees(
        solved(rs.Model(scheme, 1), rs.Ring(4, 3), "simulation"), solved(rs.Model(scheme, 1), rs.Ring(4, 3), "exact")
    )


@pytest.mark.parametrize("engine", ["passage", "events"])
@pytest.mark.parametrize("rates", [{"k_2": [1e-5, 1e4, 1e4, 1e-5, 1e4, 1e4]}, {"omega_h2": [10, 10, 10, 10, 1e-8, 10]}])
def test_rates_nine_orders_apart(engine, rates):
    model, lattice = rs.Model(ell=2), rs.Open(6, 1.0, 3.0, rates)
    run, exact = solved(model, lattice, rs.Simulation(engine=engine)), solved(model, lattice, "exact")
    assert within_errors(run.flux, run.flux_stderr, exact.flux)
    assert within_errors(run.profile, run.profile_stderr, exact.profile)


def test_queue_behind_a_slow_last_codon_is_warmed_up():
    """The queue takes thousands of ribosomes to reach the middle; until then the density there is 0.3."""
    model, rates = rs.Model("tasep", 1), np.ones(500)
    run = rs.open_lattice(
        model, initiation=0.3, termination=0.25, site_rates={"q": rates}, method=rs.Simulation(precision=3e-3)
    )
    assert within_errors(run.flux, run.flux_stderr, 0.25 * 0.75)
    assert within_errors(run.profile[250], run.profile_stderr[250], 0.75)


@pytest.mark.parametrize(
    "lattice", [rs.Open(12, 0.2, 0.9), rs.Open(12, 0.9, 0.2), rs.Open(12, 1.0, 1.0), rs.Ring(12, 5)]
)
def test_intervals_hold_the_exact_flux(lattice):
    model = rs.Model("tasep", 1)
    exact = solved(model, lattice, "exact").flux
    runs = rs.sweep([(model, lattice)] * 120, rs.Simulation(precision=3e-3))
    scores = np.array([(run.flux - exact) / run.flux_stderr for run in runs])
    assert 0.87 <= np.mean(np.abs(scores) < 1.96) < 1  # 95% less four binomial errors
    assert abs(scores.mean()) < 4 / np.sqrt(120)


def test_seed_precision_and_time():
    def run(**options):
        return rs.open_lattice(rs.Model(), length=100, initiation=1.0, method=rs.Simulation(**options))

    assert run(seed=3).to_dict() == run(seed=3).to_dict() != run(seed=4).to_dict()
    assert solved(rs.Model(), rs.Open(100, 1.0), rs.Simulation(seed=3)).flux == run(seed=3).flux
    assert run(precision=2e-4).flux_stderr <= 2e-4 * run(precision=2e-4).flux
    assert run(time=1e6).run["time"] == pytest.approx(1e6, rel=0.05)


def test_a_sweep_compiles_once(monkeypatch):
    traces, advance = [], OpenSimulator.advance
    monkeypatch.setattr(OpenSimulator, "advance", lambda *arguments: traces.append(1) or advance(*arguments))
    scheme = rs.Scheme("fresh", [rs.Transition(1, 1, "traced_once", True)], {"traced_once": 1.0})
    cases = [
        (rs.Model(scheme, ell, {"traced_once": ell / 2}), rs.Open(40 * ell, 0.1 * ell, [None, 1.0][ell % 2]))
        for ell in range(1, 7)
    ]
    assert len(rs.sweep(cases, rs.Simulation(precision=0.01))) == 6
    assert len(traces) == 1


def test_several_devices_give_the_same_numbers():
    code = (
        "import jax, ribosym as rs; from ribosym.stochastic.replicas import Replicas\n"
        "options = rs.Simulation(replicas=128)\n"
        "states = Replicas(rs.Model('tasep'), rs.Open(50, 1.0), options, 0, None)._states\n"
        "assert len({state.departures.device for state in states}) == len(jax.devices()) == 4\n"
        "print(repr(rs.open_lattice(rs.Model('tasep'), length=50, initiation=1.0, method=options).flux))"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    spread = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True, check=True)
    assert (
        float(spread.stdout)
        == rs.open_lattice(rs.Model("tasep"), length=50, initiation=1.0, method=rs.Simulation(replicas=128)).flux
    )


@pytest.mark.parametrize("engine", ["passage", "events", "sequential"])
@pytest.mark.parametrize("lattice", [rs.Open(300, 1.0), rs.Ring(300, 20)])
def test_kernels_lower_for_cuda(engine, lattice, float64):
    simulator, setup = (
        replicas.simulator_of(rs.Model(), lattice, engine),
        replicas.setup_of(rs.Model(), lattice, draws.replica_keys(0, 0, 64)),
    )
    kernel = jax.jit(lambda setup, rounds: simulator.advance(setup, simulator.start(setup, 0.0), rounds)[1].residence)
    assert "stablehlo.while" in jax.export.export(kernel, platforms=["cuda"])(setup, 10).mlir_module()


@pytest.mark.parametrize("lattice", [rs.Open(300, 1.0), rs.Ring(300, 22)])
def test_trajectories_exclude_and_obey_littles_law(lattice):
    paths, steady = rs.trajectory(rs.Model(), lattice, 4000), solved(rs.Model(), lattice, "simulation")
    assert paths.headways().min() == 12
    present = (np.minimum(paths.departure, 4000) - np.maximum(paths.arrival, 0)).sum() / 4000 / 300
    assert present == pytest.approx(steady.density, rel=1e-9 if isinstance(lattice, rs.Ring) else 0.03)
    assert paths.dwell_times().mean() == pytest.approx(steady.density / steady.flux, rel=0.04)
