import contextlib
import random
import sys

import pytest
from oracles import AWKWARD

import ribosym as rs
from ribosym.verify.bounds import OutOfTime, deadline
from ribosym.verify.statement import Statement

MODEL = rs.Model()
EQ_17 = r"\frac{\omega_{h2} \rho (1- \rho {\ell})}{(1+\rho-\rho {\ell})+ \Omega_{h2}(1-\rho {\ell})}"
EQ_19 = r"\sqrt{\biggl(\frac{1+\Omega_{h2}}{\ell}\biggr)} \biggl[\frac{1}{\sqrt{{\ell}(1+\Omega_{h2})}+1}\biggr]"
TIMES = "1/omega_g + 1/k_2 + 1/omega_h1 + 1/omega_a"


def judged(quantity, formula, model=MODEL, **conditions):
    return rs.verify_claims(model, [rs.Claim(quantity, formula, **conditions)])[0]


@pytest.mark.parametrize(
    ("quantity", "formula"),
    [
        ("J", EQ_17),
        ("rho_star", EQ_19),
        ("J", f"\\begin{{eqnarray}} \\label{{a}}\nJ(\\rho) &=& {EQ_17}\\,, % a remark\n\\end{{eqnarray}}"),
        ("rho_star", rf"$\rho^{{*}} = {EQ_19}.$"),
        ("J", "ω_h2 ρ(1−ρℓ)/((1+ρ−ρℓ)+Ω(1−ρℓ))"),
        ("J", "omega_h2*rho*(1-rho*ell)/(1+rho-rho*ell+omega_h2/k_eff*(1-rho*ell))"),
        ("J", r"\left( \dfrac1{k_{\rm eff}\,\rho} + \frac{1}{\omega_\mathrm{h2} \cdot Q\rho} \right)^{-1}"),
        ("k_eff", f"1/k_eff = {TIMES} + omega_p/(omega_a omega_h1)"),
        ("J_max", "1/(ell/speed + 1/omega_h2 + 2 sqrt(ell/(speed*omega_h2)))"),
        ("rho_star", "1/(ell + √(ell/(1 + Omega)))"),
        ("dwell_mean", "k_eff⁻¹ + 0.5e1/(5*omega_h2)"),
        ("P_3", "J/k2"),
    ],
)
def test_right_formulas_are_proved(quantity, formula):
    assert judged(quantity, formula).verdict == "proved"


def single_changes(formula):
    swaps = {
        r"\rho": r"\ell",
        r"\ell": r"\rho",
        r"\Omega": r"\omega",
        r"\omega_{h2}": r"\omega_{h1}",
        "+": "-",
        "-": "+",
        "1": "2",
        r"\sqrt": "",
    }
    for old, new in swaps.items():
        for place in range(len(formula)):
            if formula.startswith(old, place):
                yield formula[:place] + new + formula[place + len(old) :]


@pytest.mark.parametrize(("quantity", "formula"), [("J", EQ_17), ("rho_star", EQ_19)])
def test_every_single_symbol_change_is_refuted_at_a_real_counterexample(quantity, formula):
    verdicts = rs.verify_claims(MODEL, [rs.Claim(quantity, changed) for changed in single_changes(formula)])
    assert len(verdicts) > 10
    for verdict in verdicts:
        assert verdict.verdict == "refuted", verdict
        example = verdict.counterexample
        assert example["derived"] == pytest.approx(rs.derive(MODEL)[quantity].value(**example["parameters"]))
        assert example["claimed"] != pytest.approx(example["derived"], rel=1e-7)


def test_tiny_errors_are_refuted():
    assert judged("k_eff", f"1/({TIMES})").counterexample["claimed"] == pytest.approx(1 / (0.04 + 1 / 2.4 + 0.1 + 0.04))
    assert judged("J", EQ_17, definitions={"k_{eff}": f"1/({TIMES})"}).verdict == "refuted"
    assert judged("J", "J*(1 + 1e-60)").verdict == "refuted"
    assert judged("J", "J*sqrt((omega_a - k_2)^2)/(omega_a - k_2)").verdict == "refuted"


def test_cancellation_does_not_refute_and_agreement_is_not_proof():
    assert judged("J", "(J + 1e140*log(rho*ell)) - 1e140*(log(rho) + log(ell))").verdict == "supported"
    assert judged("J", "J", limits={"omega_a": 0, "rho": "oo"}).verdict != "refuted"
    assert judged("dwell_mean", "1", limits={"omega_h2": 0}).verdict == "undecided"


def test_a_proof_that_takes_too_long_is_given_up():
    power = "(rho + ell + k_2 + omega_a + omega_g + omega_p)"
    claim = rs.Claim("J", f"J + {power}^64 - ({power} + 1)^64/(1 + 1/{power})^64")
    assert rs.verify_claims(MODEL, [claim], seconds=1.0)[0].verdict in ("supported", "undecided")
    with pytest.raises(OutOfTime), deadline(0.01):
        while True:
            random.Random(0)
    assert sys.getprofile() is None


def test_conditions():
    assert (
        judged("J", r"q\rho(1-\rho)", substitutions={r"\ell": 1, "omega_h2": "q"}, limits={"k_eff": "∞"}).verdict
        == "proved"
    )
    assert judged("J", r"\omega_{h2}\rho(1-\rho)", substitutions={"ell": 1}).verdict == "refuted"
    assert judged("k_eff", f"1/({TIMES})", substitutions={"omega_p": 0}).verdict == "proved"
    assert judged("J_finite", EQ_17, limits={"L": "oo"}).verdict == "proved"
    assert (
        judged("J", "w rho h/(rho + g h)", definitions={"h": "1 - ell rho", "g": "1 + Omega", "w": "omega_h2"}).verdict
        == "proved"
    )


@pytest.mark.parametrize("scheme", ["basu-chowdhury", "tasep", "proofreading", "seven-state", AWKWARD])
def test_what_is_printed_reads_back_as_proved(scheme):
    model = rs.Model(scheme)
    formulas = [
        formula
        for name in ("J", "k_eff", "rho_star", "rho_minus", "dwell_variance")
        if (formula := rs.derive(model)[name])
    ]
    printed = rs.verify_claims(model, [rs.Claim(formula.name, formula.python()) for formula in formulas])
    typeset = rs.verify_claims(model, [rs.Claim(verdict.quantity, verdict.as_read_latex) for verdict in printed])
    assert {verdict.verdict for verdict in printed + typeset} == {"proved"}


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        (r"\frac{\omega_{h3}}{2}", "position 7: unknown symbol 'omega_h3'"),
        ("rho/2 ell", "position 5: ambiguous"),
        (r"\rho^12", "position 6: ambiguous"),
        ("rho 2", "position 5: ambiguous"),
        ("log rho^2", "ambiguous"),
        ("0,5*rho", "position 2.*point"),
        ("rho % 2", "position 5"),
        ("(rho]", "does not match"),
        ("2*(rho", "position 3.*never closed"),
        ("rho +", "ends too soon"),
        ("rho/(ell - ell)", "division by zero"),
        ("k_eff = rho", "left side is not J"),
        ("J = rho = 1", "second '='"),
        ("__import__('os').system('touch x')", "position 1"),
        ("9^9^9^9", "at most 64"),
        ("(((rho+1)^60+1)^60+1)^60", "too large"),
        ("exp(exp(exp(99)))", "cannot be nested"),
        ("99999999!", "factorial"),
        ("1e999999999", "exponent up to 300"),
        ("(" * 500 + "rho" + ")" * 500, "nested more than 60"),
        ("rho+" * 20_000, "limit is 50,000"),
    ],
    ids=lambda value: value[:25],
)
def test_faults_are_named_with_their_place(formula, message):
    with pytest.raises(rs.InputError, match=message):
        judged("J", formula)


def test_definitions_cannot_blow_up():
    doubling = {"d0": "rho + 1"} | {f"d{k}": f"d{k - 1}*(d{k - 1} + 1)" for k in range(1, 60)}
    with pytest.raises(rs.InputError, match="too large"):
        judged("J", "d59", definitions=doubling)


def test_fuzzed_formulas_give_a_reading_or_a_clean_error():
    rng, theory, read = random.Random(0), rs.derive(MODEL), []
    pieces = [
        *"()[]{}^_+-*/=!.,0129 ρℓ²√\\%&$",
        r"\frac",
        r"\sqrt",
        r"\sqrt[3]",
        r"\left",
        r"\rho",
        "ell",
        "k_2",
        "exp(",
        "log(",
        "e^",
        "1e300",
        "J",
        "Z",
        "\0",
    ]
    for index in range(3000):
        text = rng.choice([EQ_17, EQ_19, TIMES, "rho", ""])
        for _ in range(rng.randint(1, 4)):
            place = rng.randint(0, len(text))
            text = text[:place] + rng.choice(pieces) + text[place + rng.choice([0, 0, 1, 4]) :]
        with contextlib.suppress(rs.InputError):
            read.append(Statement(theory, rs.Claim("J", text)).as_read_latex)
            if index % 5 == 0:
                assert judged("J", text).verdict in ("proved", "supported", "refuted", "undecided")
    assert len(read) > 100


def test_the_papers_claims():
    scheme, claims = rs.load_claims("basu-chowdhury")
    verdicts = rs.verify_claims(rs.Model(scheme), claims)
    doubtful = ("finite L", "the text describes", "in traffic", "by Eq. 36", "as stated", "against the open")
    for verdict in verdicts:
        assert verdict.verdict == ("refuted" if any(words in verdict.name for words in doubtful) else "proved"), verdict


def test_accuracy_separates_exact_from_approximate_formulas():
    exact = rs.accuracy(rs.Model("tasep"), rs.Claim("J_finite", "J_finite"), tolerance=0.01, points=8)
    assert exact.within == [(1 / 300, 24 / 300)]
    approximate = rs.accuracy(MODEL, rs.Claim("J", EQ_17))
    assert approximate.within == [(1 / 300, 18 / 300)]
    assert approximate.error[21] == pytest.approx(0.09677276 / 0.08818433 - 1, abs=0.005)
    assert len(rs.plot(approximate).axes) == 2
