"""Run the examples of the manual, and the scripts in derivations/ and examples/."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import pytest

import ribosym as rs

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = (
        (page, re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)) for page in PAGES
    )
    return [pytest.param(text, id=f"{page.stem}-{index}") for page, texts in found for index, text in enumerate(texts)]


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run_and_print(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out


@pytest.mark.parametrize("transcript", blocks("console"))
def test_commands_print_what_the_manual_shows(transcript, cli):
    for entry in transcript.split("$ ribosym ")[1:]:
        command, *shown = entry.splitlines()
        outcome = cli("", *shlex.split(command))
        assert outcome.status == ("refuted" in entry), outcome.err
        for line in shown:
            assert line in outcome.out


def test_the_tutorials_scheme_is_the_example_file(tmp_path):
    ((text,),) = (block.values for block in blocks("toml"))
    (tmp_path / "shown.toml").write_text(text)
    shown, kept = rs.load_scheme("shown.toml"), rs.load_scheme("examples/pausing.toml")
    assert (shown.transitions, shown.rates) == (kept.transitions, kept.rates)


@pytest.mark.parametrize(
    "script",
    [*sorted(ROOT.glob("derivations/*.py")), ROOT / "examples/custom_loss.py", ROOT / "examples/posterior.py"],
    ids=lambda path: path.stem,
)
def test_scripts_pass_their_own_checks(script, capsys):
    runpy.run_path(str(script))
    assert capsys.readouterr().out


def test_example_data_fit_the_rate_that_made_them():
    runpy.run_path("examples/make_data.py")
    found = rs.fit_rates(
        rs.Model(), [rs.read_flux("flux.csv", rs.Model()), rs.read_dwell("dwell.csv")], ["k_2"], check=False
    ).estimates["k_2"]
    assert abs(found.value - 3) < 4 * found.stderr


def test_the_api_page_lists_exactly_the_public_names():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    listed = {name for line in page.splitlines() if line.startswith("|") for name in re.findall(r"`(\w+)`", line)}
    assert listed - {"converged"} | {"InputError", "ConvergenceError", "pure"} == {*rs.__all__, *rs.pure.__all__}
