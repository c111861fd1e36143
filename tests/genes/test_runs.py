import csv
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import openpyxl
import pyarrow.parquet
import pytest
from distributed import Client, LocalCluster

import ribosym as rs

MODEL = rs.Model()
SENSE = sorted(rs.ecoli_trna().supply)


def fasta(count, seed=0):
    rng = np.random.default_rng(seed)
    return "".join(f">g{k}\nATG{''.join(rng.choice(SENSE, rng.integers(260, 400)))}TAA\n" for k in range(count))


def test_limits_and_synonymous_changes():
    assert rs.solve_gene(MODEL, "cysK", initiation=0.01).limited_by == "initiation"
    assert rs.solve_gene(MODEL, "cysK", initiation=1.0, termination=0.02).limited_by == "termination"
    found = rs.solve_gene(MODEL, "cysK", initiation=1.0, synonymous=3)
    assert found.limited_by == "elongation"
    assert sum(found.control.values()) == pytest.approx(1)
    best, codons = found.synonymous[0], found.gene.codons
    codons[best["position"] - 1] = best["to"]
    changed = rs.solve_gene(MODEL, replace(found.gene, sequence="".join(codons)), initiation=1.0)
    assert changed.flux / found.flux - 1 == pytest.approx(best["confirmed"])
    assert best["confirmed"] > 0.01
    light = rs.solve_gene(MODEL, "cysK", initiation=1e-7)
    free_time = (1.00028 / light.lattice.site_rates["omega_a"]).sum() + 324 * (0.1 + 1 / 2.4 + 0.04 + 0.1) - 0.1
    assert light.transit_time == pytest.approx(free_time, rel=1e-5)


def test_padding_changes_no_result(float64):
    found = rs.solve_gene(MODEL, "cysK", initiation=1.0)
    import jax

    unpadded = jax.jit(lambda rates: rs.pure.open_mean_field(MODEL, 324, 1.0, rates))(dict(found.lattice.site_rates))
    np.testing.assert_allclose(found.state.profile, unpadded.profile, rtol=1e-11)


def test_a_genes_simulation_does_not_depend_on_its_company():
    job = rs.GeneJob(model=MODEL, initiation=0.1, method=rs.Simulation(seed=5))
    genes = list(rs.read_genes(fasta(35)))
    together = list(rs.solve_genes(job, genes))
    assert list(rs.solve_genes(job, [genes[33], genes[2]])) == [together[33], together[2]]


def test_killed_run_resumes_to_the_same_output_and_refuses_other_settings(cli, tmp_path):
    (tmp_path / "genes.fa").write_text(fasta(400))
    command = "genes genes.fa --initiation 1 --out {}.csv --bedgraph {}.bg"
    assert cli(command.format("plain", "plain")).status == 0
    resumed = command.format("resumed", "resumed")
    process = subprocess.Popen([sys.executable, "-m", "ribosym", *resumed.split()], stderr=subprocess.DEVNULL)
    while not list(tmp_path.glob("resumed.csv.checkpoint/ribosym-batch-*1.json")):
        assert process.poll() is None
        time.sleep(0.005)
    process.kill()
    assert process.wait() == -signal.SIGKILL
    assert not (tmp_path / "resumed.csv").exists()
    assert "other settings (ell)" in cli(resumed, "--ell", 10).err
    (tmp_path / "other.fa").write_text(fasta(400, seed=1))
    assert "other genes" in cli(resumed.replace("genes.fa", "other.fa")).err
    assert cli(resumed).status == 0
    for suffix in ("csv", "bg"):
        assert (tmp_path / f"resumed.{suffix}").read_bytes() == (tmp_path / f"plain.{suffix}").read_bytes()
    assert not (tmp_path / "resumed.csv.checkpoint").exists()


def test_cluster_with_a_killed_worker_equals_the_plain_run():
    job = rs.GeneJob(model=MODEL, initiation=[0.1, 1.0])
    genes = list(rs.read_genes(fasta(150)))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        client.run(rs.use_compilation_cache)
        rows = rs.solve_genes(job, genes, scheduler=cluster.scheduler_address)
        first = next(rows)
        cluster.workers[0].process.process._process.kill()
        assert [first, *rows] == list(rs.solve_genes(job, genes))


def test_outputs_agree_and_keep_names_as_text(cli, tmp_path):
    (tmp_path / "genes.fa").write_text(fasta(2).replace("g0", "=1+1").replace("g1", "$x_$/../SEPT2") + ">bad\nATGA\n")
    (tmp_path / "rates.csv").write_text("Gene;Initiation\n=1+1;0,25\n")
    command = "genes genes.fa --initiation 1 --initiation-table rates.csv --out"
    for suffix in ("csv", "tsv", "json", "parquet", "xlsx"):
        assert cli(command, f"out.{suffix}").status == 0
    stored = json.loads((tmp_path / "out.json").read_text())
    assert [row["initiation"] for row in stored["genes"]] == [0.25, 1]
    assert [row["id"] for row in stored["skipped"]] == ["bad"]
    fluxes = [row["flux"] for row in stored["genes"]]
    for suffix, delimiter in (("csv", ","), ("tsv", "\t")):
        rows = list(csv.DictReader((tmp_path / f"out.{suffix}").read_text().splitlines(), delimiter=delimiter))
        assert ([float(row["flux"]) for row in rows], rows[0]["name"]) == (fluxes, "'=1+1")
        assert json.loads(rows[0]["settings"]) == stored["settings"]
    assert pyarrow.parquet.read_table(tmp_path / "out.parquet")["flux"].to_pylist() == fluxes
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").active["B2"].data_type == "s"
    assert cli("genes genes.fa --initiation 1 --plot gene.png --gene", "$x_$/../SEPT2").status == 0
    assert cli("genes genes.fa --initiation 1 --plot all.png").status == 0
