import subprocess
import sys

import jax
import numpy as np

import ribosym
from ribosym.runtime import use_compilation_cache


def test_jax_compiles_batched_reductions_correctly(float64):
    """jax 0.10.2 gets one of these rows wrong on the CPU (its issue 39103)."""
    rng = np.random.default_rng(0)
    matrix, rows = rng.normal(size=(3, 3)), rng.normal(size=(16_385, 3))
    found = jax.jit(jax.vmap(lambda row: ((matrix @ row) ** 2).sum()))(rows)
    np.testing.assert_allclose(found, ((rows @ matrix.T) ** 2).sum(1), rtol=1e-10)


def test_help_imports_neither_jax_nor_sympy():
    code = "import sys; from ribosym.cli.main import run; run(['--help']); run(['fit', 'flux', '--help']); "
    subprocess.run(
        [sys.executable, "-c", code + "assert not {'jax', 'sympy'} & set(sys.modules)"], check=True, capture_output=True
    )


def test_everyday_calls_leave_float32_on():
    assert ribosym.ring(ribosym.Model(), density=0.05).flux > 0
    assert jax.numpy.zeros(1).dtype == np.float32


def test_every_public_name_has_a_docstring():
    for name in ribosym.__all__:
        assert getattr(ribosym, name).__doc__, name


def test_cache_is_refused_where_others_can_write_or_we_cannot(tmp_path, monkeypatch):
    before = jax.config.jax_compilation_cache_dir
    try:
        monkeypatch.setenv("RIBOSYM_CACHE", str(tmp_path))
        folder = use_compilation_cache()
        assert folder.parent == tmp_path
        folder.chmod(0o777)
        assert use_compilation_cache() is None
        (tmp_path / "file").touch()
        monkeypatch.setenv("RIBOSYM_CACHE", str(tmp_path / "file"))
        assert use_compilation_cache() is None
    finally:
        jax.config.update("jax_compilation_cache_dir", before)
