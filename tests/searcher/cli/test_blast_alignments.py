"""Where the seeded BLAST+ commands end their alignments, how they score them, and how they link them."""

import random

import pytest
from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import reverse_complement

from searcher.cli.blast import stand_in
from tests.blast_plus import needs_blast, real
from tests.samples import records, write_fasta

CODONS = sorted(standard_dna_table.forward_table.items())
COLUMNS = "6 qstart qend sstart send nident score evalue"


def gene(seed, n_codons):
    """Gives a random gene and its protein."""
    codons, residues = zip(*random.Random(seed).choices(CODONS, k=n_codons), strict=True)
    return "".join(codons), "".join(residues)


@pytest.fixture
def line(tmp_path):
    def words(program, query, subject, *flags):
        files = (write_fasta(tmp_path / name, records([side])) for name, side in (("q", query), ("s", subject)))
        return [program, "-query", str(next(files)), "-subject", str(next(files)), "-outfmt", COLUMNS, *flags]

    return words


@pytest.fixture
def shim(capsys):
    def run(words, mode="seeded"):
        assert stand_in.run([mode, *words]) == 0
        return capsys.readouterr().out

    return run


def column(table, name):
    return [float(row.split()[COLUMNS.split().index(name) - 1]) for row in table.splitlines()]


def translated(program, protein, dna):
    return (program, protein, dna) if program == "tblastn" else (program, dna, protein)


@pytest.mark.parametrize("program", ["tblastn", "blastx"])
@pytest.mark.parametrize(("intron_codons", "identities"), [(30, [300]), (150, [160, 140])])
def test_seeds_cross_a_short_intron_but_not_a_long_one(program, intron_codons, identities, line, shim):
    dna, protein = gene(1, 300)
    words = line(*translated(program, protein, dna[:480] + "TAA" * intron_codons + dna[480:]), "-evalue", "1e-5")
    assert column(shim(words), "nident") == identities
    assert column(shim(words, "exact"), "nident") == [300]


def test_the_final_drop_sets_which_introns_are_crossed(line, shim):
    dna, protein = gene(1, 300)
    words = line("tblastn", protein, dna[:480] + "TAA" * 150 + dna[480:], "-evalue", "1e-5", "-xdrop_gap_final", "70")
    assert column(shim(words), "nident") == [300]


def three_exons(intron_length, seed=0):
    """The exons are too short to have an E-value of 1e-20 each, and lie in three frames of the minus strand."""
    protein = "MKWDFHYRCEQNPGTIVSALKWDHEYFCNQRMPTGWIKDHESVAFLYCNQRWTMHPDGKEYIFNSCQVALRWHMT"
    draw = random.Random(seed)
    dna = "".join(next(codon for codon, coded in CODONS if coded == residue) for residue in protein)
    introns = ("TAA" + "".join(draw.choices("ACGT", k=intron_length - 6)) + "TAG" for _ in range(4))
    return protein, reverse_complement("".join(next(introns) + dna[at : at + 75] for at in range(0, 300, 75)))


@pytest.mark.parametrize("mode", ["seeded", "exact"])
@pytest.mark.parametrize("program", ["tblastn", "blastx"])
def test_a_shim_links_weak_exons_as_far_apart_as_the_longest_intron(program, mode, line, shim, cli):
    near, far = three_exons(91), three_exons(301)
    words = line(*translated(program, *near), "-evalue", "1e-20")
    linked = shim(words, mode)
    assert [identities >= 25 for identities in column(linked, "nident")] == [True] * 3
    assert len(set(column(linked, "evalue"))) == 1
    assert shim([*words, "-max_hsps", "1"], mode) == linked.splitlines(keepends=True)[0]
    assert shim([*words, "-sum_stats", "false"], mode) == cli(*words).out == ""
    assert cli(*words, "-sum_stats", "true").out == linked

    words = line(*translated(program, *far), "-evalue", "1e-20")
    assert shim(words, mode) == ""
    assert len(shim([*words, "-max_intron_length", "400"], mode).splitlines()) == 3


@needs_blast
@pytest.mark.parametrize(
    "flags", ["", "-comp_based_stats 0", "-max_intron_length 500", "-ungapped -comp_based_stats 0"]
)
@pytest.mark.parametrize("program", ["tblastn", "blastx"])
def test_linked_exons_have_blasts_rows(program, flags, line, shim):
    words = line(*translated(program, *three_exons(91)), "-evalue", "1e-20", *flags.split())
    ours, theirs = shim(words), real(*words)
    for name in "qstart", "qend", "sstart", "send", "score":
        assert column(ours, name) == column(theirs, name) != []
    if "-ungapped" not in flags:  # without gaps, BLAST takes lambda from the query's own letters
        assert column(ours, "evalue") == pytest.approx(column(theirs, "evalue"), rel=0.02, abs=0)


@needs_blast
@pytest.mark.parametrize("intron_length", [100, 301], ids=["small gaps", "large gaps"])
def test_tblastx_links_as_blast_does(intron_length, line, shim):
    sides = (three_exons(intron_length + 12 * seed, seed)[1] for seed in range(2))
    words = line("tblastx", *sides, "-evalue", "1e-25")
    ours, theirs = shim(words), real(*words)
    assert shim([*words, "-sum_stats", "false"]) == ""
    assert len(theirs.splitlines()) >= 9
    assert sorted(column(ours, "score")) == sorted(column(theirs, "score"))


@needs_blast
@pytest.mark.parametrize("seeded", [[], ["-seeded"]], ids=["exact", "seeded"])
@pytest.mark.parametrize(
    "changed",
    [range(10, 91, 9), range(10, 100, 9), [*range(10, 73, 9), 80, 82], range(20, 70)],
    ids=["96.2% identical", "95.8%", "96.2% with a lone letter", "a run of X"],
)
def test_a_subject_is_spared_its_masks_where_blast_takes_it_for_near_identical(changed, seeded, line, cli):
    query = gene(3, 150)[1] + "GMGMYGGGMGMMMMGGMG" + gene(4, 68)[1]
    subject = "".join("X" if k in changed else letter for k, letter in enumerate(query))
    words = line("blastp", query, subject, "-max_hsps", "1")
    assert cli(*words, *seeded).out == real(*words) != ""


@needs_blast
def test_an_extension_into_a_better_part_without_a_seed_is_one_row_as_in_blast(line, shim):
    piece, part = gene(5, 10)[0], gene(6, 100)[0]
    changed = "".join("CGTA"["ACGT".index(base)] if k % 9 == 4 else base for k, base in enumerate(part))
    words = line("blastn", piece + "A" * 25 + part, piece + "C" * 25 + changed, "-task", "blastn", "-dust", "no")
    assert shim([*words, "-evalue", "1e-5"]) == real(*words, "-evalue", "1e-5")
    assert column(shim([*words, "-evalue", "1e-5"]), "qstart") == [1]
