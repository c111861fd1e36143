"""Files of each format version, as a release wrote them, must open in every later one. Never regenerate them."""

import json
import shutil
from pathlib import Path

import ribosym as rs

VERSION_1 = Path(__file__).parent / "stored" / "1"


def test_scheme_and_claims():
    scheme, claims = rs.load_claims(VERSION_1 / "claims.toml")
    assert (dict(scheme.rates), scheme.codon_rate, len(scheme.illustrative)) == (
        {"k": 5, "gamma": 10, "k_p": 0.5, "k_w": 1},
        "k",
        4,
    )
    assert [verdict.verdict for verdict in rs.verify_claims(rs.Model(scheme), claims)] == ["proved", "proved"]


def test_checkpoint_resumes_without_solving_and_results_keep_their_keys(cli, tmp_path, monkeypatch):
    shutil.copytree(VERSION_1 / "checkpoint", tmp_path / "checkpoint")
    monkeypatch.setattr("ribosym.genes.batches.solve_gene", None)
    found = cli("genes crr --initiation 1 --checkpoint checkpoint --json").json
    stored = json.loads((VERSION_1 / "results.json").read_text())
    assert found["genes"] == stored["genes"]
    assert stored.keys() <= found.keys()
