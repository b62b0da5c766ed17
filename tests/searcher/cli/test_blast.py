"""The BLAST+ commands, alone and beside the real programs."""

import random
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from Bio.Data.CodonTable import unambiguous_dna_by_id
from Bio.Seq import reverse_complement

from calib.scoring.background import ROBINSON
from tests.blast_plus import needs_blast, real

FILES = {
    "blastp": ("q.faa", "db.faa"),
    "blastn": ("q.fna", "db.fna"),
    "blastx": ("q.fna", "db.faa"),
    "tblastn": ("q.faa", "db.fna"),
}
COLUMNS = (
    "qseqid sseqid qlen slen qstart qend sstart send frames score bitscore length pident positive mismatch "
    "gapopen gaps qcovs evalue"
)


def protein(rng, length):
    return "".join(rng.choices(list(ROBINSON), ROBINSON.values(), k=length))


def gene(rng, letters):
    codons = unambiguous_dna_by_id[1].forward_table
    return [rng.choice([codon for codon in codons if codons[codon] == letter]) for letter in letters]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Two genes, one on each strand; three homologs of each with substitutions and a deletion; and random subjects."""
    rng = random.Random(1)
    genes = {f"q{n}": gene(rng, protein(rng, 150 + 60 * n)) for n in range(2)}
    subjects = {f"random{n}": gene(rng, protein(rng, 200)) for n in range(20)}
    for name, codons in genes.items():
        for n in range(3):
            changed = [gene(rng, protein(rng, 1))[0] if rng.random() < 0.04 * (n + 1) else codon for codon in codons]
            del changed[70 : 70 + n]
            subjects[f"sp|{name}|{n} a homolog"] = gene(rng, protein(rng, 9)) + changed + gene(rng, protein(rng, 20))
    path = tmp_path_factory.mktemp("blast")
    table = unambiguous_dna_by_id[1].forward_table
    for stem, records in ("q", genes), ("db", subjects):
        with open(path / f"{stem}.faa", "w") as proteins, open(path / f"{stem}.fna", "w") as bases:
            for n, (title, codons) in enumerate(records.items()):
                dna = "AC"[: n % 3] + "".join(codons) + "G"
                proteins.write(f">{title}\n{''.join(table[codon] for codon in codons)}\n")
                bases.write(f">{title}\n{reverse_complement(dna) if n % 2 else dna}\n")
    if shutil.which("makeblastdb"):
        for name, kind in ("db.faa", "prot"), ("db.fna", "nucl"):
            subprocess.run(["makeblastdb", "-in", name, "-dbtype", kind], cwd=path, check=True, capture_output=True)
    return path


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


@pytest.fixture
def both(cli):
    """The output of our command and of BLAST+'s, for the same command line."""

    def run(program, *flags):
        query, database = FILES.get(program, FILES["blastn"])
        line = [program, "-query", query, "-db", database, "-evalue", "1e-20", *flags]
        ours = cli(*line)
        assert ours.status == 0, ours.err
        return ours.out, subprocess.run(line, check=True, capture_output=True, text=True).stdout

    return run


@needs_blast
@pytest.mark.parametrize(
    "line",
    [
        "blastp",
        "blastp -comp_based_stats 0",
        "blastp -comp_based_stats 1",
        "blastp -comp_based_stats 3",
        "blastp -matrix PAM70 -comp_based_stats F -dbsize 1000000",
        "blastp -gapopen 9 -gapextend 2 -seg yes -max_target_seqs 2",
        "blastn -task blastn",
        "blastn -task blastn -reward 1 -penalty -3 -gapopen 2 -gapextend 2 -strand minus",
        "blastn -task dc-megablast -perc_identity 93 -qcov_hsp_perc 50 -dust no",
        "blastx -sum_stats false -comp_based_stats 0",
        "blastx -sum_stats false -comp_based_stats 0 -seg no -strand plus -query_gencode 5",
        "blastx -sum_stats false",
        "tblastn -sum_stats false -comp_based_stats 0",
        "tblastn -sum_stats false -comp_based_stats 0 -seg no -db_gencode 2",
        "blastn -task blastn -searchsp 123456789",
        "blastp -comp_based_stats 0 -searchsp 123456789",
        "blastp -query_loc 31-140",
    ],
)
def test_clear_homologs_get_blasts_rows(both, line):
    ours, theirs = (
        [row.split("\t") for row in out.splitlines()] for out in both(*line.split(), "-outfmt", f"6 {COLUMNS}")
    )
    assert len(theirs) >= 2
    assert [row[:-1] for row in ours] == [row[:-1] for row in theirs]
    # Three digits are printed.
    assert [float(row[-1]) for row in ours] == pytest.approx([float(row[-1]) for row in theirs], rel=0.02, abs=0)


@pytest.mark.parametrize("program", ["blastn", "tblastn", "tblastx", "blastx"])
def test_every_nucleotide_subject_has_a_strand(cli, program):
    query, subject = FILES.get(program, FILES["blastn"])
    line = "-query", query, "-subject", subject, "-evalue", 1e-20, "-outfmt", "6 sstart send sstrand staxids"
    rows = [row.split() for row in cli(program, *line).out.splitlines()]
    strands = ["plus" if int(start) < int(end) else "minus" for start, end, *_ in rows]
    assert [row[2] for row in rows] == (["N/A"] * 6 if program == "blastx" else strands)
    assert {row[3] for row in rows} == {"N/A"}
    assert program == "blastx" or {*strands} == {"plus", "minus"}


@needs_blast
@pytest.mark.parametrize("program", FILES)
def test_defaults_give_blasts_coordinates_frames_and_scores(both, program):
    # Left out: gaps, which tie in many ways under megablast's costs, and E-values, which BLAST links if translated.
    ours, theirs = both(program, "-outfmt", "6 qseqid sseqid qstart qend sstart send frames score bitscore")
    assert ours == theirs
    assert ours.count("\n") == 6


@needs_blast
@pytest.mark.parametrize("program", ["blastx", "tblastn"])
def test_a_genes_surroundings_do_not_count_in_its_composition(cli, tmp_path, program):
    rng = random.Random(2)
    letters = protein(rng, 200)
    homolog = "".join(protein(rng, 1) if rng.random() < 0.2 else letter for letter in letters)
    left, right = ("".join(rng.choices("ACGT", [3, 1, 1, 3], k=3000)) for _ in range(2))
    (tmp_path / "protein").write_text(f">protein\n{letters}\n")
    (tmp_path / "contig").write_text(f">contig\n{left}TAA{''.join(gene(rng, homolog))}TAA{right}\n")
    query, subject = [str(tmp_path / name) for name in ("protein", "contig")][:: 1 if program == "tblastn" else -1]
    line = [program, "-query", query, "-subject", subject, "-evalue", "1e-20", "-outfmt", "6 qstart sstart score"]
    assert cli(*line).out == subprocess.run(line, check=True, capture_output=True, text=True).stdout != ""


@needs_blast
def test_format_7_differs_only_in_its_version_line(both):
    columns = "std btop qseq sseq stitle ppos qcovhsp qcovus sallseqid sgi staxid"
    ours, theirs = both("blastp", "-comp_based_stats", "0", "-max_target_seqs", "1", "-outfmt", f"7 {columns}")
    assert ours.replace(ours.split()[2], theirs.split()[2]) == theirs


@needs_blast
@pytest.mark.parametrize("program", FILES)
def test_the_xml_has_blasts_elements_and_places(both, program):
    def contents(text):
        wanted = "Hit_", "Hsp_query", "Hsp_hit", "Iteration_query", "Parameters_gap", "Parameters_sc", "Statistics_db"
        wanted += "Statistics_hsp", "Statistics_eff"
        elements = [element for element in ElementTree.fromstring(text).iter() if element.tag != "Parameters_matrix"]
        return [(element.tag, element.tag.startswith(wanted) and element.text.strip()) for element in elements]

    plain = [] if program == "blastn" else ["-comp_based_stats", "0"]
    ours, theirs = both(program, "-outfmt", "5", *plain)
    assert contents(ours) == contents(theirs)


@needs_blast
@pytest.mark.parametrize("program", FILES)
def test_the_reports_alignments_are_laid_out_as_blasts(both, program):
    def alignments(text):
        starts = "Query ", "Query=", "Sbjct", ">", "Length=", " Identities", " Strand", " Frame", "sp|"
        starts += "Effective", "Gapped", "  Database:", "    Posted", "  Number of"
        return [line.split() for line in text.splitlines() if line.startswith(starts)]

    plain = ["-task", "blastn"] if program == "blastn" else ["-comp_based_stats", "0", "-seg", "no"]
    plain += [] if program == "blastp" else ["-sum_stats", "false"]
    ours, theirs = both(program, "-num_descriptions", "2", "-num_alignments", "1", "-line_length", "50", *plain)
    assert alignments(ours) == alignments(theirs)


@needs_blast
@pytest.mark.parametrize("program", FILES)
def test_stretches_give_blasts_coordinates_and_frames(cli, program):
    query, subject = FILES[program]
    line = [program, "-query", query, "-subject", subject, "-evalue", "1e-15", "-query_loc"]
    line += ["14-449" if query.endswith("fna") else "14-140"]
    line += ["-subject_loc", "9-470", "-outfmt", "6 qseqid sseqid qstart qend sstart send frames qlen slen score"]
    line += ["-task", "blastn"] if program == "blastn" else ["-comp_based_stats", "0"]
    line += [] if program == "blastp" else ["-sum_stats", "false"]
    assert cli(*line).out == real(*line) != ""


@needs_blast
@pytest.mark.parametrize("flags", ["", "-seg no -strand minus -query_gencode 5 -db_gencode 2 -matrix BLOSUM80"])
def test_tblastx_has_blasts_alignments_or_better_ones_in_their_frames(both, flags):
    columns = "6 qseqid sseqid frames score qstart qend sstart send length nident"
    outputs = both("tblastx", "-sum_stats", "false", "-outfmt", columns, *flags.split())
    ours, theirs = ([row.split() for row in out.splitlines()] for out in outputs)
    # BLAST stops where the score drops a little.
    shorter = [row for row in theirs if row not in ours]
    assert all(any(own[:3] == row[:3] and int(own[3]) > int(row[3]) for own in ours) for row in shorter)
    assert len(theirs) > 15 > 3 * len(shorter)


@needs_blast
def test_tblastx_shows_both_frames(both):
    ours, theirs = (
        [line.split() for line in text.splitlines() if line.startswith(("Query ", "Sbjct", " Frame", "Effective"))]
        for text in both("tblastx", "-seg", "no", "-sum_stats", "false", "-num_alignments", "1")
    )
    assert ours == theirs
    assert ["Frame", "=", "-3/-3"] in ours


def test_tblastx_is_a_program_of_search_too(cli):
    line = "search", "q.fna", "db.fna", "--evalue", 1e-30, "--outfmt", "6 qseqid sseqid qframe sframe"
    rows = [row.split() for row in cli(*line, "--program", "tblastx").out.splitlines()]
    assert {(query, subject) for query, subject, *_ in rows} == {
        (q, f"sp|{q}|{n}") for q in ("q0", "q1") for n in "012"
    }
    assert all(int(frame) for row in rows for frame in row[2:])


def test_a_database_is_read_and_no_fasta_beside_it(cli, tmp_path, monkeypatch):
    line = "blastp", "-query", "q.faa", "-outfmt", 6
    expected, place = cli(*line, "-subject", "db.faa").out, tmp_path / "my folder"
    assert cli("makeblastdb", "-in", "db.faa", "-dbtype", "prot", "-out", place / "q.faa").status == 0
    for name in "db.faa", "q.faa":
        shutil.copy("q.faa", place / name)
    assert cli(*line, "-db", place / "q.faa").out == expected != ""
    assert cli(*line, "-db", f'"{place}/q.faa"').out == expected
    # The working directory has a file of this name, and comes first.
    monkeypatch.setenv("BLASTDB", str(place))
    assert cli(*line, "-db", "q.faa").out == expected


def test_databases_of_every_form_can_be_listed_together(cli, tmp_path):
    records = [">" + text for text in Path("db.faa").read_text().split(">")[1:]]
    for name, part in ("a", records[:21]), ("b b", records[21:24]), ("c", records[24:]):
        (tmp_path / name).write_text("".join(part))
    cli("makeblastdb", "-in", tmp_path / "a", "-dbtype", "prot")
    cli("makedb", tmp_path / "c", "--out", tmp_path / "packed")
    line = "blastp", "-query", "q.faa", "-outfmt", "6 std stitle"
    listed = f'{tmp_path}/a "{tmp_path}/b b" {tmp_path}/packed'
    assert cli(*line, "-db", listed).out == cli(*line, "-subject", "db.faa").out != ""


def test_heuristic_flags_get_a_notice_and_change_nothing(cli):
    line = "blastn", "-query", "q.fna", "-subject", "db.fna", "-outfmt", 6
    plain, steered = cli(*line), cli(*line, "-word_size", 7, "-no_greedy")
    assert steered.out == plain.out != ""
    assert steered.err == "searcher: ignoring -word_size, -no_greedy: the search is exact, with no heuristic to steer\n"


def test_costs_that_blast_refuses_are_calibrated(cli):
    _, report, _ = cli("blastp", "-query", "q.faa", "-db", "db.faa", "-gapopen", 19, "-gapextend", 3)
    assert "calibrated by" in report
    assert ">sp|q1|2 a homolog" in report


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("blastp -db db.faa -remote", 2, "does not support -remote"),
        ("blastn -db db.fna -penalty -2 -gilist x", 2, "does not support -gilist"),
        ("tblastx -db db.fna -gapopen 11", 2, "does not support -gapopen"),
        ("blastp -db db.faa -culling_limit 1 -best_hit_overhang 0.1", 2, "does not go with"),
        ("blastp -db db.faa -taxids 1 -seqidlist x", 2, "does not go with"),
        ("blastp -db db.faa -subject_loc 1-9", 2, "does not go with"),
        ("blastp -db db.faa -query_loc 9-1", 2, "takes a range"),
        ("blastp -query q.faa -db db.faa -query_loc 900-999", 1, "every query ends before"),
        ("blastp -query q.faa -subject db.faa -subject_loc 900-999", 1, "every subject ends before"),
        ("blastp -query q.faa -db db.faa -taxids human", 2, "such as 9606, not 'human'"),
        ("blastp -query q.faa -db db.faa -taxids 2 -no_taxid_expansion", 2, "no sequence has a taxid"),
        ("blastp -query q.faa -db db.faa -seqidlist nowhere", 1, "nowhere: No such file"),
        ("blastp -db db.faa -outfmt 11", 2, "format '11' is not supported"),
        ("blastp -db db.faa -seg 12", 2, "-seg takes"),
        ("blastp -db db.faa -max_target_seqs 5 -num_alignments 5", 2, "does not go with"),
        ("blastp -query q.faa", 2, "-db or -subject"),
        ("blastp -query q.faa -db missing", 2, "missing: no such file or protein database"),
        ("blastp -query missing -db db.faa", 1, "missing: No such file"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(cli, line, status, cause):
    outcome = cli(*line.split())
    assert (outcome.status, outcome.out) == (status, "")
    assert cause in outcome.err


def test_gap_costs_of_32767_mean_ungapped(cli):
    query, database = FILES["blastp"]
    line = "blastp", "-query", query, "-subject", database, "-comp_based_stats", 0, "-outfmt", "6 std gaps"
    ungapped = cli(*line, "-ungapped").out
    assert cli(*line, "-gapopen", 32767, "-gapextend", 32767).out == ungapped != cli(*line).out
