import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import jax
import pytest
from hypothesis import HealthCheck, settings

from ribosym.cli.main import run
from ribosym.runtime import use_compilation_cache

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Share compiled kernels among this run's processes, and leave the user's cache alone."""
    base = tmp_path_factory.getbasetemp()
    os.environ["RIBOSYM_CACHE"] = str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "kernels")
    use_compilation_cache()


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def public_data():
    folder = Path(os.environ.get("RIBOSYM_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the public data sets are not here; set RIBOSYM_DATA to their folder")
    return folder


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status in (0, 1), self.err
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in a scratch folder. The first argument is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def call(command, *more):
        status = run([*command.split(), *map(str, more)])
        return Outcome(status, *capsys.readouterr())

    return call


@pytest.fixture
def compile_tex(tmp_path):
    """Compile a file or a text, and fail on any error or overfull line."""
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")

    def compile_(source):
        if isinstance(source, str):
            (tmp_path / "test.tex").write_text(source, encoding="utf-8")
            source = tmp_path / "test.tex"
        command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", source.name]
        done = subprocess.run(command, cwd=source.parent, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout[-2000:]
        assert "Overfull" not in done.stdout, done.stdout[-2000:]

    return compile_


def pytest_make_parametrize_id(val):
    """Name a test after the start of a file's content, not all of it."""
    return ascii(val[:30]) if isinstance(val, str | bytes) and len(val) > 60 else None
