import numpy as np
import pytest
import reference
from oracles import within_errors

import ribosym as rs

TRUTH = rs.Model()
START = rs.Model(rates={"k_2": 0.7, "omega_h2": 30})
DENSITIES = np.linspace(0.005, 0.08, 16)


def eq_17(rho, k_eff=reference.K_EFF, step=10.0):
    return step * rho * (1 - 12 * rho) / (1 + rho - 12 * rho + step / k_eff * (1 - 12 * rho))


def fluxes(seed, with_stderr=True):
    flux = eq_17(DENSITIES)
    return rs.FluxData(
        flux * (1 + 0.01 * np.random.default_rng(seed).normal(size=16)),
        {"density": DENSITIES},
        0.01 * flux if with_stderr else None,
    )


def dwells(seed, threshold=0.0):
    rng = np.random.default_rng(seed)
    times = rng.exponential(1 / 1.7, 3000) + rng.exponential(1 / 10, 3000)
    return rs.DwellData(times[times > threshold][:1500], threshold)


def holds(estimate, truth):
    return estimate.interval[0] <= truth <= estimate.interval[1]


@pytest.mark.parametrize("with_stderr", [True, False])
def test_flux_intervals_hold_the_truth(with_stderr):
    fits = [rs.fit_rates(START, fluxes(seed, with_stderr), ["k_2", "omega_h2"], check=False) for seed in range(100)]
    for name in ("k_2", "omega_h2"):
        assert 0.86 <= np.mean([holds(fit.estimates[name], TRUTH.rates[name]) for fit in fits]) < 1
        scores = [(fit.estimates[name].value - TRUTH.rates[name]) / fit.estimates[name].stderr for fit in fits]
        assert 0.75 < np.std(scores) < 1.35


@pytest.mark.parametrize("threshold", [0.0, 0.3])
def test_dwell_intervals_hold_the_truth(threshold):
    fits = [
        rs.fit_rates(rs.Model("two-state", rates={"k": 5}), dwells(seed, threshold), ["k"], starts=1)
        for seed in range(60)
    ]
    assert np.mean([holds(fit.estimates["k"], 1.7) for fit in fits]) >= 0.84
    assert within_errors(
        np.mean([fit.estimates["k"].value for fit in fits]), fits[0].estimates["k"].stderr / 60**0.5, 1.7
    )


@pytest.mark.parametrize("other", ["omega_g", "omega_p", "omega_a"])
def test_ring_flux_fixes_only_k_eff(other):
    fit = rs.fit_rates(rs.Model(rates={"k_2": 0.7}), fluxes(0), ["k_2", other], check=False)
    assert (set(fit.unidentifiable), list(fit.estimates)) == ({"k_2", other}, ["k_eff"])
    assert within_errors(fit.estimates["k_eff"].value, fit.estimates["k_eff"].stderr, reference.K_EFF)
    assert set(fit.model.scheme.illustrative) == {"k_2", other}


def test_tied_rates_and_a_rate_set_by_row():
    binding = np.tile([1.0, 25.0], 8)
    flux = eq_17(DENSITIES, 1 / (1 / 25 + 1 / 2.4 + 1 / 7 + (1 + 0.0028 / 7) / binding), 7.0)
    data = rs.FluxData(flux, {"density": DENSITIES, "omega_a": binding}, 0.001 * flux)
    fit = rs.fit_rates(START, data, "k_2,omega_h1=omega_h2", check=False)
    assert {name: estimate.value for name, estimate in fit.estimates.items()} == pytest.approx(
        {"k_2": 2.4, "omega_h1": 7, "omega_h2": 7}, rel=1e-4
    )
    assert list(rs.fit_rates(TRUTH, data, "k_2,omega_a", check=False).unidentifiable) == ["omega_a"]


def test_dwell_times_cannot_tell_the_order_of_steps_but_with_fluxes_they_can():
    model = rs.Model("two-state", rates={"k": 20, "gamma": 1})
    fit = rs.fit_rates(model, dwells(1), ["k", "gamma"])
    assert set(fit.unidentifiable) == {"k", "gamma"}
    for name, truth in (("min(k, gamma)", 1.7), ("max(k, gamma)", 10)):
        assert within_errors(fit.estimates[name].value, fit.estimates[name].stderr, truth)
    flux = eq_17(DENSITIES, 1.7)
    joint = rs.fit_rates(
        model, [dwells(1), rs.FluxData(flux, {"density": DENSITIES}, 0.02 * flux)], ["k", "gamma"], check=False
    )
    assert not joint.unidentifiable
    assert within_errors(joint.estimates["gamma"].value, joint.estimates["gamma"].stderr, 10)
    assert len(rs.plot(joint).axes) == 4


def test_a_rate_too_fast_to_matter_gets_no_number():
    flux = eq_17(DENSITIES, step=1e4)
    fit = rs.fit_rates(START, rs.FluxData(flux, {"density": DENSITIES}, 0.01 * flux), ["k_2", "omega_h2"], check=False)
    assert (list(fit.unidentifiable), fit.estimates.keys() & START.rates.keys()) == (["omega_h2"], {"k_2"})


def test_open_fluxes():
    model, rates = rs.Model("two-state", 3), np.geomspace(0.05, 5, 6)
    flux = np.array([rs.open_lattice(model, length=20, initiation=rate).flux for rate in rates])
    data = rs.FluxData(flux, {"length": 20, "initiation": rates}, 0.01 * flux)
    assert rs.fit_rates(rs.Model("two-state", 3, {"k": 9}), data, ["k"], check=False).estimates[
        "k"
    ].value == pytest.approx(1.7, rel=1e-4)


def test_simulation_removes_the_bias_of_the_mean_field():
    _, counts, _, flux, stderr = np.array(reference.RINGS[:4]).T
    data = rs.FluxData(flux, {"length": 300, "ribosomes": counts}, stderr)
    biased = rs.fit_rates(TRUTH, data, ["k_2"])
    assert biased.estimates["k_2"].value < 2.3
    assert any("mean-field flux is" in note for note in biased.notes)
    found = rs.fit_rates(TRUTH, data, ["k_2"], method=rs.Simulation(precision=1e-3)).estimates["k_2"]
    assert found.value == pytest.approx(2.4, rel=0.005)
    assert within_errors(found.value, found.stderr, 2.4)
    assert found.stderr > 1.5 * biased.estimates["k_2"].stderr


def test_command_writes_a_scheme_that_others_accept(cli, tmp_path, compile_tex):
    rows = "".join(f"{rho};{eq_17(rho, 1.2)};0.0001\n".replace(".", ",") for rho in DENSITIES)
    (tmp_path / "flux.csv").write_text("Run 7\nDensity;Flux (1/s);stderr\n" + rows + "0;0;0\n")
    found = cli(
        "fit flux flux.csv --free k_2,omega_g --no-check --out fitted.toml --plot fit.pdf --latex fit.tex "
        "--document --json"
    ).json
    assert found["estimates"]["k_eff"]["value"] == pytest.approx(1.2, rel=1e-5)
    assert cli("ring --density 0.05 --scheme fitted.toml --json").json["flux"] == pytest.approx(
        eq_17(0.05, 1.2), rel=1e-5
    )
    compile_tex(tmp_path / "fit.tex")


def test_a_fit_that_does_not_converge_exits_3(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ribosym.fit.search._RESTARTS", 1)
    (tmp_path / "flux.csv").write_text(
        "density,flux,stderr\n" + "".join(f"{rho},{eq_17(rho, 1.2)},0.0001\n" for rho in DENSITIES)
    )
    assert cli("fit flux flux.csv --free k_2,omega_h2")[:2] == (3, "")


@pytest.mark.parametrize(
    ("kind", "text", "cause"),
    [
        ("flux", "density,flux\n", "no rows"),
        ("flux", "density,flux\n0.01,0.01\n0.02,-1\n", "row 3"),
        ("flux", "density,flux\n0.01,0.01\n\n0.2,0.01\n", "row 4: the density 0.2 is above"),
        ("flux", "length,ribosomes,flux\n300,26,0.01\n", "row 2: 26 ribosomes"),
        ("flux", "length,flux\n300,0.01\n", "row 2: a row needs"),
        ("flux", "density,flux,stderr\n0.01,0.01,0\n", "row 2: stderr must be positive"),
        ("dwell", "dwell\n0.5\n-0.1\n", "row 3"),
        ("dwell", "dwell (ms)\n500\n100\n", "is in ms"),
    ],
)
def test_bad_data_name_the_row(cli, tmp_path, kind, text, cause):
    (tmp_path / "data.csv").write_text(text)
    outcome = cli(f"fit {kind} data.csv --free k_2")
    assert outcome.status == 2
    assert cause in outcome.err
