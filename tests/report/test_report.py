import csv
import json
import re

import pytest
import reference
from oracles import AWKWARD, within_errors

import ribosym as rs
from ribosym.model.scheme import SHIPPED

FIGURES = (
    "fig4",
    "fig5",
    "fig6",
    "fig7",
    "fig8",
    "fig9a",
    "fig9b",
    "fig11",
    "fig12",
    "three-phases",
    "traffic",
    "scheme",
)


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    rs.write_report(folder)
    return folder


def test_report_has_its_figures_and_the_right_numbers(report):
    assert all((report / f"{name}.{suffix}").stat().st_size for name in FIGURES for suffix in ("pdf", "png", "csv"))
    rows = list(csv.DictReader((report / "fig9a.csv").read_text().splitlines()))
    for (gene, _, initiation, _), _, (flux, stderr, _) in reference.OPEN[6:10]:
        (row,) = (r for r in rows if (r["series"], r["kind"], float(r["x"])) == (gene, "simulated flux", initiation))
        assert within_errors(float(row["y"]), float(row["y_stderr"]), flux, stderr)
    summary = json.loads((report / "summary.json").read_text())
    assert summary["statistics"]["engine"] == "passage"
    assert summary["statistics"]["least_measured_seconds"] > 5000
    assert 18 / 300 < summary["true_maximum"]["position"] < 24 / 300
    assert 0.3 < summary["true_onset"]["position"] < 1
    names = " ".join(claim["name"].partition(":")[0] for claim in summary["claims"])
    assert set(range(1, 41)) - set(map(int, re.findall(r"\d+", names))) <= {32, 35}
    assert "60%, belongs to $k_{2}$" in summary["findings"]["The rate-limiting step"]


def test_page_needs_no_network(report):
    page = (report / "report.html").read_text(encoding="utf-8")
    assert not re.search(r'(src|href)="(?!data:|#)|<script|url\(|@import', page)
    assert page.count("<img") == len(FIGURES)


def test_report_compiles(report, compile_tex):
    compile_tex(report / "report.tex")


HOSTILE = rs.Scheme(
    r"\input{x} 100% & $",
    [
        rs.Transition(r"\end{", "E·P #1 $_^~", "k1"),
        rs.Transition("E·P #1 $_^~", "核", "k_1"),
        rs.Transition("核", r"\end{", "Q", True),
    ],
    {"k1": 1, "k_1": 2e-7, "Q": 3},
)
REVERSIBLE = rs.Scheme(
    "reversible",
    moves := [
        rs.Transition(a, b, f"{name}{k}", name == "f" and k == 5)
        for k in range(6)
        for a, b, name in ((k, (k + 1) % 6, "f"), ((k + 1) % 6, k, "b"))
    ],
    {move.rate: 1 for move in moves},
)


@pytest.mark.parametrize(
    "scheme", [*SHIPPED, AWKWARD, HOSTILE, REVERSIBLE], ids=lambda scheme: getattr(scheme, "name", scheme)[:12]
)
def test_latex_of_a_scheme_compiles_without_overfull_lines(scheme, cli, compile_tex, tmp_path):
    rs.Model(scheme).scheme.save(tmp_path / "scheme.toml")
    outcome = cli("derive --scheme scheme.toml --format latex --document --plot scheme.svg")
    assert outcome.status == 0
    compile_tex(outcome.out)


def test_latex_keeps_the_papers_names_and_escapes_the_users(compile_tex):
    block = rs.derive(rs.Model())["J"].latex()
    assert r"\Omega_{h2} &= \frac{\omega_{h2}}{k_{\mathrm{eff}}}" in block
    assert r"\frac{1}{k_{\mathrm{eff}}} &= \frac{1}{\omega_{a}} + " in block
    verdicts = rs.verify_claims(rs.Model(), [rs.Claim("J", "rho", name=r"[a] \input{/etc/passwd} 5% & ρ_1")])
    assert r"\input" not in verdicts.latex()
    compile_tex(verdicts.latex(document=True))
    compile_tex(rs.derive(rs.Model()).master_equations("open").latex(document=True))
