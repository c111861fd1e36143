import numpy as np
import pytest

import ribosym as rs

MODEL = rs.Model()
SENSE = sorted(rs.ecoli_trna().supply)
REST = 0.1 + 1 / 2.4 + 0.04 + 0.1
BINDING = dict(zip(SENSE, 10 ** np.random.default_rng(0).uniform(0, 1.4, 61), strict=True))
TIMES = np.array([REST + 1.00028 / BINDING[codon] for codon in SENSE])


def profile(rng, initiation, method):
    (gene,) = rs.read_genes(f"ATG{''.join(rng.choice(SENSE, 298))}TAA")
    rates = [25, *(BINDING[codon] for codon in gene.codons[1:-1]), 25]
    return gene, rs.open_lattice(MODEL, initiation=initiation, site_rates={"omega_a": rates}, method=method)


def test_dense_traffic_is_undone_better_than_by_averaging():
    rng, counts, states = np.random.default_rng(1), [], []
    for initiation in np.geomspace(0.1, 3, 16):
        gene, state = profile(rng, initiation, rs.Simulation(precision=0.005))
        counts.append(
            rs.GeneCounts(gene, rng.poisson(200 * state.profile / state.density * rng.gamma(200, 1 / 200, 300)))
        )
        states.append(state)
    speed = 16 / sum(state.density / state.flux for state in states)
    fit = rs.fit_profile(MODEL, counts, speed=speed)
    codons = np.concatenate([item.gene.codons[20:-20] for item in counts])
    shares = np.concatenate([item.counts[20:-20] / item.counts[20:-20].mean() for item in counts])
    averaged = np.array([shares[codons == codon].mean() for codon in SENSE])
    fitted, truth = np.array([fit.codon_times[codon] for codon in SENSE]), TIMES / TIMES.mean()
    assert np.std(fitted - truth) < 0.6 * np.std(averaged / averaged.mean() - truth)
    assert fit.mean_codon_time == pytest.approx(TIMES.mean(), rel=0.15)
    assert len(rs.plot(fit).axes) == 3


def test_one_gene_inverts_the_open_equations():
    gene, state = profile(np.random.default_rng(2), 0.3, "mean-field")
    times = np.array([REST + 1.00028 / BINDING.get(codon, 25) for codon in gene.codons])
    times[[0, -1]] = REST + 1.00028 / 25, REST + 1.00028 / 25 - 0.1
    # The scheme's own cycle time sets the share of the step in it, so give it this gene's.
    model = rs.Model(rates={"omega_a": 1.00028 / (times.mean() - REST)})
    fit = rs.fit_profile(
        model, [rs.GeneCounts(gene, 1e4 * state.profile, state.density)], speed=state.flux / state.density
    )
    np.testing.assert_allclose(fit.site_rates, 1 / times, rtol=1e-8)
    assert fit.genes[0]["initiation"] == pytest.approx(0.3)
    bare = rs.fit_profile(model, [rs.GeneCounts(gene, np.roll(1e4 * state.profile, -2))], offset=2, trim=5)
    assert (bare.genes[0]["relative_initiation"], bare.site_rates, bare.site_times[4]) == (None, None, None)
    np.testing.assert_allclose(bare.site_times[5:-5], state.profile[5:-5] / state.profile[5:-5].mean())


def test_measured_densities_fix_initiation(cli, tmp_path, compile_tex):
    rng, files = (
        np.random.default_rng(3),
        {"genes.fa": "", "counts.tsv": "gene\tcodon_number\tcount\n", "densities.csv": "gene,density\n"},
    )
    rates = [0.02, 0.04, 0.08, 0.03]
    for index, rate in enumerate(rates):
        gene, state = profile(rng, rate, "mean-field")
        files["genes.fa"] += f">g{index}\n{gene.sequence}\n"
        files["counts.tsv"] += "".join(
            f"g{index}\t{k + 1}\t{rng.poisson(2e4 * p)}\n" for k, p in enumerate(state.profile) if k % 17
        )
        files["densities.csv"] += f"g{index},{state.density}\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    found = cli(
        "fit profile counts.tsv --genes genes.fa --densities densities.csv --latex times.tex --document --json"
    ).json
    assert [gene["relative_initiation"] for gene in found["genes"]] == pytest.approx(
        np.array(rates) * TIMES.mean(), rel=0.1
    )
    assert [gene["initiation"] for gene in found["genes"]] == [None] * 4
    compile_tex(tmp_path / "times.tex")


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("crr,171,TAA,3", "past its end"),
        ("crr,2,AAA,3", "is GGT in its sequence"),
        ("lacZ,2,GGT,3", "not in the sequence file"),
        ("crr,1,ATG,3", "twice"),
        ("crr,2,GGT,-3", "negative"),
    ],
)
def test_counts_that_do_not_match_name_the_row(cli, tmp_path, row, cause):
    (tmp_path / "counts.csv").write_text(f"gene,codon_number,codon,count\ncrr,1,ATG,5\n{row}\n")
    outcome = cli("fit profile counts.csv --genes crr")
    assert outcome.status == 2
    assert "row 3" in outcome.err
    assert cause in outcome.err
