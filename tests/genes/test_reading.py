import gzip

import numpy as np
import pytest

import ribosym as rs

MODEL = rs.Model()
(CRR,) = rs.read_genes("crr")
SUPPLY = dict(rs.ecoli_trna().supply)


def only(text, **options):
    (record,) = rs.read_genes(text, **options)
    return record


def test_shipped_genes_and_trna_conventions():
    assert (len(CRR.codons), len(only("cysK").codons)) == (170, 324)
    assert len(SUPPLY) == 61
    assert (SUPPLY["CTG"], SUPPLY["ATA"], SUPPLY["GGA"], SUPPLY["GGG"]) == pytest.approx(
        (14.11 + 2.1, 0.016 * 10.96, 6.75 / 2, 6.75)
    )
    assert max(rs.ecoli_trna(2.5).factors.values()) == 1
    assert np.mean(list(rs.ecoli_trna(normalise="mean").factors.values())) == pytest.approx(1)


@pytest.mark.parametrize(
    "content",
    [
        f">crr\n{CRR.sequence.lower().replace('t', 'u')}\n".encode(),
        f"My genes\r\n\r\n>crr µ\r\n{CRR.sequence[:60]}  \r\n\r\n{CRR.sequence[60:]}".encode("utf-16"),
        gzip.compress(f">crr\r{CRR.sequence}\r".encode("utf-8-sig"), mtime=0),
        "".join(
            f"{k + 1:>9} {CRR.sequence[k : k + 30]} {CRR.sequence[k + 30 : k + 60]}\n" for k in range(0, 510, 60)
        ).encode(),
        f">crr\n{CRR.sequence[:-3]}".encode(),
    ],
)
def test_resaved_sequences_give_the_same_rates(tmp_path, content):
    (tmp_path / "gene").write_bytes(content)
    trna = rs.ecoli_trna()
    assert (trna.site_rates(MODEL, only(tmp_path / "gene"))["omega_a"] == trna.site_rates(MODEL, CRR)["omega_a"]).all()


def test_special_sites():
    trna = rs.ecoli_trna()
    gene = only("GTGTGAGCNAAATAA", selenocysteine=True)
    alanine = 1 / np.mean([1 / trna.factors[f"GC{base}"] for base in "ACGT"])
    np.testing.assert_allclose(trna.site_rates(MODEL, gene)["omega_a"] / 25, [1, 1, alanine, trna.factors["AAA"], 1])
    assert "stop codon TGA at codon 2" in only("GTGTGAGCNAAATAA").reason
    mycoplasma = only("ATGTGAAAATAA", genetic_code=4)
    assert mycoplasma.neutral == (1, 4)
    with pytest.raises(rs.InputError, match="no supply for TGA"):
        trna.site_rates(MODEL, mycoplasma)


def test_bad_records_are_skipped_and_the_others_kept():
    text = f">a\nATGAAATAA\n>b\nATGAATAA\n>c\nMKLVEEF\n>d\n>a\nATGCCCTAA\n>long\n{'AAA' * 200_001}\n"
    records = list(rs.read_genes(text))
    assert [record.id for record in records if isinstance(record, rs.Gene)] == ["a", "a#2"]
    reasons = [record.reason for record in records if isinstance(record, rs.Skipped)]
    for reason, words in zip(reasons, ["multiple of 3", "not a base", "no sequence", "limit of 200,000"], strict=True):
        assert words in reason


def test_genbank_with_a_joined_reverse_selenocysteine_gene_after_a_broken_record(tmp_path):
    (tmp_path / "genes.gb").write_text(
        "LOCUS       BROKEN\nFEATURES  nonsense\nORIGIN\n  zzz\n"
        "LOCUS       TEST                      21 bp    DNA     linear   BCT 01-JAN-2000\n"
        "FEATURES             Location/Qualifiers\n"
        "     CDS             complement(join(1..9,13..18))\n"
        '                     /gene="sel"\n'
        "                     /transl_except=(pos:complement(7..9),aa:Sec)\n"
        "     CDS             10..30\n"
        "ORIGIN\n        1 ttagggtcac cctttcatgg g\n//\n"
    )
    broken, gene, beyond = rs.read_genes(tmp_path / "genes.gb")
    assert (gene.name, gene.sequence, gene.neutral) == ("sel", "ATGAAATGACCCTAA", (1, 3, 5))
    assert isinstance(broken, rs.Skipped)
    assert "past the end" in beyond.reason


def test_as_found_files(public_data):
    def read(name):
        return list(rs.read_genes(public_data / "as-found" / name))

    plasmids = [
        [(gene.sequence, gene.neutral) for gene in read(name)]
        for name in ("NC_005816.gb", "AE017046.embl", "NC_005816.ffn")
    ]
    assert plasmids[0] == plasmids[1] == plasmids[2]
    assert (len(plasmids[0]), sum(sequence[:3] in ("GTG", "TTG") for sequence, _ in plasmids[0])) == (10, 4)
    assert ["codon_start=2" in " ".join(gene.notes) for gene in read("cor6_6.gb")] == [
        False,
        False,
        False,
        True,
        False,
        False,
    ]
    odd = {record.name: record for record in read("ecoli_odd_cds.fna")}
    assert (len(odd["fdhF"].codons), odd["fdhF"].neutral, len(odd["thrL"].codons), odd["infC"].neutral[0]) == (
        716,
        (1, 140, 716),
        22,
        1,
    )
    assert [name for name, record in odd.items() if "pseudogene" in getattr(record, "reason", "")] == ["phnE1", "insN"]
    notes = [" ".join(gene.notes) for gene in read("isotigs_mixed_case.fa")]
    assert ["no start codon" in note for note in notes] == [True, False, True]
    assert "no stop codon" in notes[1]
    assert all("not a coding sequence" in record.reason for record in read("sts_with_N.fa"))
    assert [record.reason for record in read("NT_019265.gb")] == ["the record has no CDS feature and no sequence"]
    assert rs.read_trna(public_data / "as-found" / "kazusa_table.txt").supply["TTT"] == 714298


@pytest.mark.parametrize(
    "text",
    [
        "codon,supply\n" + "".join(f"{codon},{value!r}\n" for codon, value in SUPPLY.items()),
        "E. coli\nCodon;Concentration (µM)\n"
        + "".join(f"{c.lower().replace('t', 'u')};{v!r}\n".replace(".", ",") for c, v in SUPPLY.items()),
        "tRNA\tcodons read\tamount\nall\t"
        + " ".join(SUPPLY)
        + "\t0.1\n"
        + "".join(f"t{c}\t{c}\t{v - 0.1!r}\n" for c, v in SUPPLY.items()),
        "".join(
            f"{c.replace('T', 'U')} 1.0({round(v * 1e9):>12})" + " \n"[k % 4 == 3]
            for k, (c, v) in enumerate(SUPPLY.items())
        ),
    ],
    ids=["by codon", "resaved", "by tRNA", "Kazusa"],
)
def test_trna_tables(tmp_path, text):
    (tmp_path / "table").write_text(text, encoding="cp1252")
    assert dict(rs.read_trna(tmp_path / "table").factors) == pytest.approx(dict(rs.ecoli_trna().factors))


def test_missing_and_repeated_codons_are_named(tmp_path):
    rows = "codon,supply\n" + "".join(f"{codon},1\n" for codon in SUPPLY if codon != "CGA")
    for text, cause in ((rows, "codons CGA"), (rows + "AAA,2\n", "row 62: AAA is listed twice")):
        (tmp_path / "table").write_text(text)
        with pytest.raises(rs.InputError, match=cause):
            rs.read_trna(tmp_path / "table")
