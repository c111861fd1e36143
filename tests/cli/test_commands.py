import math
import signal
import subprocess
import sys

import pytest
import reference

METHODS = ["mean-field", "simulation", "exact"]


def test_derive_gives_python_expressions(cli):
    found = cli("derive --format json").json
    names = {"omega_a": 25, "omega_p": 0.0028, "omega_h1": 10, "k_2": 2.4, "omega_g": 25, "omega_h2": 10}
    names |= {"rho": 0.02, "ell": 12, "initiation": 0.6207264642, "sqrt": math.sqrt}
    values = [eval(found[key], names) for key in ("J", "k_eff", "rho_star", "J_max", "rho_minus", "dwell_mean")]
    expected = [
        reference.RINGS[0][2],
        reference.K_EFF,
        reference.RHO_STAR,
        reference.FLUX_MAX,
        reference.RHO_STAR,
        1 / reference.K_EFF + 0.1,
    ]
    assert values == pytest.approx(expected)
    assert cli("derive --scheme tasep --json").json["k_eff"] is None


def test_verify_exit_status_and_fixed_values(cli, tmp_path):
    command = "verify --scheme tasep --quantity J --formula q*rho*(1-rho) --json"
    refuted = cli(command)
    assert (refuted.status, refuted.json["claims"][0]["verdict"]) == (1, "refuted")
    assert cli(command, "--ell", 1).status == 0
    (tmp_path / "claims.toml").write_text(
        "scheme = 'two-state'\n[[claims]]\nquantity = 'k_eff'\nformula = 'k'\n[[claims]]\nquantity = 'J'\nformula "
        "= 'kk'\n"
    )
    assert "claims.toml: claim 2: the formula, at position 1" in cli("verify claims.toml").err


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "lattice",
    [
        "ring --length 24 --ribosomes 0",
        "ring --length 24 --ribosomes 2",
        "ring --length 12 --ribosomes 1",
        "open --length 9 --initiation 0",
    ],
)
def test_nothing_moves_on_an_empty_or_full_lattice(cli, lattice, method):
    found = cli(f"{lattice} --method {method} --json").json
    assert found["flux"] == 0
    assert sum(found["occupancy"].values()) == pytest.approx(found["density"])


@pytest.mark.parametrize("method", METHODS)
def test_short_lattice_without_rejection(cli, tmp_path, method):
    (tmp_path / "rates.csv").write_text("site,k_2\n3,4\n1,1\n2,2\n")
    found = cli(
        f"open --initiation 2 --termination 5 --set omega_p=0 --site-rates rates.csv --method {method} --json "
        "--plot p.png"
    ).json
    stays = [0.28 + 1, 0.28 + 0.5, 0.38 + 0.25]
    assert found["flux"] == pytest.approx(1 / (0.5 + sum(stays)), rel=1e-6)
    assert found["profile"] == pytest.approx([found["flux"] * stay for stay in stays], rel=1e-6)


def test_ring_forms(cli):
    assert cli("ring --density 0.08333333333333333 --json").json["flux"] == 0
    finite = cli("ring --length 300 --ribosomes 6 --json --plot ring.png --traffic traffic.png").json
    assert finite["flux"] > finite["flux_infinite_length"] == pytest.approx(reference.RINGS[0][2])
    assert cli("ring --density 0.075 --method simulation --json").json["length"] == 320


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("ring --density 0.01 --set k_2=-1", "k_2 must not be negative"),
        ("ring --density 0.01 --set k_2=nan", "k_2 must be a finite"),
        ("ring --density 0.01 --set k_2=0", "'3' is absorbing with k_2 at 0"),
        ("ring --density 0.01 --set k2=1", "Did you mean 'k_2'"),
        ("ring --density 0.01 --set k_2", "NAME=VALUE"),
        ("ring --density 0.09", "above 1/ell"),
        ("ring --density nan", "finite"),
        ("ring --length 300 --ribosomes 26", "at most 25"),
        ("ring --length 300", "needs either"),
        ("ring --density 0.01 --ell 0", "ell must be between"),
        ("ring --density 0.01 --method magic", "unknown method"),
        ("ring --density 0.01 --scheme tsaep", "Did you mean 'tasep'"),
        ("ring --density 0.01 --plot figure.doc", "end its name in"),
        ("open --length 300 --initiation -1", "initiation must not be negative"),
        ("open --length 300 --initiation 1 --termination 0", "termination must be positive"),
        ("open --length 999999999 --initiation 1", "200,000"),
        ("open --length 300 --initiation 1 --method simulation --precision 0", "precision"),
        ("open --length 300 --initiation 1 --method simulation --seed -1", "seed"),
        (
            "open --length 300 --initiation 1 --method simulation --scheme proofreading --engine passage",
            "events engine",
        ),
        ("open --length 3 --initiation 1 --site-rates file", "unknown rate 'omega_b'"),
        ("phase --plane omega_a nothing", "unknown rate 'nothing'"),
        ("paper --out file/report", "cannot write to the folder"),
        ("genes missing.fa --initiation 1", "cannot read missing.fa"),
        ("genes file --initiation 1", "is not FASTA"),
        ("genes ATGTAATAATAA --initiation 1", "stop codon TAA at codon 2"),
        ("genes crr --initiation 1 --gene lacZ", "no gene named lacZ"),
        ("genes crr --initiation 1 --growth-rate 3", "1.07"),
        ("genes crr", "need an initiation rate"),
        ("verify --quantity flux --formula 1", "unknown quantity"),
        ("verify", "give either"),
    ],
)
def test_bad_input_exits_2_and_names_the_cause(cli, tmp_path, command, cause):
    (tmp_path / "file").write_text("omega_a,omega_b\n1,1\n")
    outcome = cli(command, "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_no_convergence_exits_3(cli):
    assert cli("open --scheme tasep --ell 1 --length 128 --initiation 0.2 --termination 0.2")[:2] == (3, "")


def test_long_run_shows_progress_and_stops_at_ctrl_c():
    command = [
        sys.executable,
        "-m",
        "ribosym",
        "open",
        "--length=300",
        "--initiation=1",
        "--method=simulation",
        "--precision=2e-6",
    ]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stderr.readline().startswith(("warming up", "simulating"))
            process.send_signal(signal.SIGINT)
            assert process.wait(30) == 130
            assert "Traceback" not in process.stderr.read()
        finally:
            process.kill()
