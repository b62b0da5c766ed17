"""Seeded searches against exact ones and against planted sites, and the audit of their loss."""

import itertools
import json
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import reverse_complement

import searcher
from searcher.align import boxes, seed_pool, windows
from searcher.cli.blast import stand_in
from searcher.pipeline.first_stage import exact as exact_stage
from searcher.pipeline.first_stage import seeded as seeds
from searcher.pipeline.first_stage import seeded_bases, seeded_residues
from searcher.pipeline.messages import forecast
from tests.plain import mutated
from tests.samples import CUSTOM_MATRIX, DATABASE, PROTEINS, QUERY, random_dna, records, write_fasta

CODONS = {letter: codon for codon, letter in standard_dna_table.forward_table.items()}


def diverged(rng, dna, rate):
    return "".join("ACGT"[k] for k in mutated(rng, ["ACGT".index(base) for base in dna], 4, rate))


def rows(*arguments, **options):
    return [hit.to_row() for hit in searcher.search(*arguments, **options)]


@pytest.fixture(scope="module")
def genome():
    """Genes, and a chromosome with a copy of each on either strand."""
    rng = np.random.default_rng(1)
    genes = [random_dna(rng, length) for length in rng.integers(100, 900, 20)]
    copies = [diverged(rng, gene, 0.04) for gene in genes]
    copies += [reverse_complement(diverged(rng, gene, 0.08)) for gene in genes]
    return records(genes, "gene"), records(["".join(copy + random_dna(rng, 700) for copy in copies)])


@pytest.mark.parametrize(
    "scoring",
    [searcher.Scoring(), searcher.Scoring("PAM30"), searcher.Scoring(CUSTOM_MATRIX), searcher.Scoring(ungapped=True)],
    ids=["BLOSUM62", "PAM30", "custom", "ungapped"],
)
def test_pairs_of_proteins_that_pass_are_as_in_the_exact_search(scoring):
    exact, seeded = (rows(PROTEINS[::12], DATABASE, scoring, seeded=way) for way in (False, True))
    strong = [row for row in exact if row["evalue"] < 1e-10]
    assert len(strong) > 100
    assert [row for row in exact if row in seeded] == seeded
    assert sum(row in seeded for row in strong) >= 0.99 * len(strong)
    assert len(seeded) < len(exact)


@pytest.mark.parametrize("program", ["blastx", "tblastn"])
def test_translated_hits_are_as_in_the_exact_search_also_in_a_long_subject(program):
    rng = np.random.default_rng(2)
    genes = ["".join(CODONS.get(letter, "NNN") for letter in protein.letters.decode()) for protein in PROTEINS[:60:5]]
    chromosome = records(["".join(reverse_complement(gene) + random_dna(rng, 5000) for gene in genes)])
    sides = (records(genes), DATABASE) if program == "blastx" else (PROTEINS[:60:5], chromosome)
    exact, seeded = (rows(*sides, program=program, evalue=1e-20, seeded=way) for way in (False, True))
    assert len(exact) >= len(genes)
    assert seeded == exact


def test_two_long_translations_are_aligned_around_their_seeds_alone():
    rng = np.random.default_rng(3)
    genes = [random_dna(rng, length) for length in rng.integers(300, 3000, 12)]
    copies = [diverged(rng, gene, 0.1) for gene in genes[::-1] + genes[:3]]
    sides = (records(["".join(gene + random_dna(rng, 3500) for gene in side)]) for side in (genes, copies))
    query, subject = sides
    options = {"program": "tblastx", "evalue": 1e-10, "max_hsps": 0}
    exact, seeded = (rows(query, subject, seeded=way, **options) for way in (False, True))
    assert min(exact[0]["query_length"], exact[0]["subject_length"]) > 3 << windows.WHOLE_OCTAVE
    assert len(exact) > 60
    assert seeded == exact


def test_boxes_merge_as_they_do_one_pair_at_a_time():
    rng = np.random.default_rng(4)
    pairs, (i, j), (m, n) = rng.integers(0, 3, 400), rng.integers(0, 100, (2, 400)), rng.integers(1, 6, (2, 400))
    sides = i, i + m, j, j + n
    expected = []
    for box in zip(pairs, *sides, strict=True):
        while met := [
            b for b in expected if b[0] == box[0] and all(b[k] < box[k + 1] and box[k] < b[k + 1] for k in (1, 3))
        ]:
            expected.remove(met[0])
            box = tuple(pick(both) for pick, *both in zip((min, min, max, min, max), box, met[0], strict=True))
        expected.append(box)
    left = boxes.merge_boxes(boxes.Boxes(*sides), pairs, np.arange(400))
    assert 100 < len(left) < 380
    assert sorted(zip(pairs[left], *(side[left] for side in sides), strict=True)) == sorted(expected)


def test_every_copy_of_a_gene_is_found_with_its_exact_score(genome):
    exact, seeded = (rows(*genome, max_hsps=0, evalue=1e-10, seeded=way) for way in (False, True))
    assert len(exact) == 40
    fields = "query_id", "subject_frame", "score"
    assert [[row[name] for name in fields] for row in seeded] == [[row[name] for name in fields] for row in exact]


@pytest.mark.parametrize("word_size", [7, 11, 20, 28, 70])
def test_a_match_of_the_word_size_is_found_at_any_place_and_a_shorter_one_is_not(word_size):
    rng = np.random.default_rng(word_size)
    word = "G" + random_dna(rng, word_size - 2) + "G"
    subjects = records("A" * k + word + "A" * (40 - k) for k in range(40))
    options = {"seeded": True, "word_size": word_size, "mask": False, "composition": "off", "program": "blastn"}
    options |= {"evalue": 1e4, "strand": "plus"}
    assert len(rows("CCC" + word + "CC", subjects, **options)) == 40
    if word_size < 64:
        assert not rows("CCC" + word[:-1] + "TCC", subjects, **options)


def test_a_whole_chromosome_is_one_alignment():
    rng = np.random.default_rng(3)
    chromosome = random_dna(rng, 300_000)
    other = chromosome[:100_000] + "ACGTTGCA" + chromosome[100_000:200_000] + "N" + chromosome[200_001:]
    (hit,) = searcher.search(records([chromosome]), records([other]), seeded=True, max_hsps=0, evalue=1e-10)
    assert (hit.query_start, hit.query_end, hit.subject_end, hit.gaps, hit.gap_opens) == (1, 300_000, 300_008, 8, 1)
    assert hit.identities == 299_999


def test_a_soft_mask_keeps_seeds_out_and_lets_alignments_through(cli, tmp_path):
    gene = random_dna(np.random.default_rng(4), 300)
    queries = write_fasta(tmp_path / "q", records([gene[:100] + gene[100:].lower(), gene.lower()], "q"))
    subjects = write_fasta(tmp_path / "s", records([gene]))
    flags = "-seeded", "-lcase_masking", "-outfmt", "6 qseqid length nident"
    assert cli("blastn", "-query", queries, "-subject", subjects, *flags).out == "q0\t300\t300\n"


def test_a_microsatellite_gives_a_bounded_list():
    repeat = records(["TTAGGG" * 5000])
    hits = list(searcher.search(repeat, repeat, seeded=True, max_hsps=0, mask=False, program="blastn"))
    assert hits[0].length == 30_000
    assert len(hits) < 200


def test_a_common_repeat_crowds_out_neither_a_gene_nor_the_whole_and_is_pointed_out(monkeypatch, caplog):
    rng = np.random.default_rng(2)
    element, gene = random_dna(rng, 300), random_dna(rng, 600)
    repeats = "".join(diverged(rng, element, 0.03) + random_dna(rng, 50) for _ in range(60))
    subject = repeats + random_dna(rng, 600) + gene
    queries = records([subject, repeats[::2] + repeats[7000:] + diverged(rng, gene, 0.15), element])
    options = {"seeded": True, "max_hsps": 0, "evalue": 1e-20, "program": "blastn"}
    unbounded = rows(queries, records([subject, gene]), **options)
    monkeypatch.setattr(seed_pool, "FEWEST_ALLOWED", 100)
    monkeypatch.setattr(seed_pool, "LETTERS_PER_SEED", 40)
    caplog.clear()
    bounded = rows(queries, records([subject, gene]), **options)
    assert "cut short" in caplog.text
    assert len(bounded) < len(unbounded)
    assert bounded[0]["length"] == len(subject)
    for wanted in lambda row: row["subject_end"] > len(subject) - 300, lambda row: row["query_length"] == 300:
        kept, due = ([row["score"] for row in found if wanted(row)] for found in (bounded, unbounded))
        assert kept == due != []
    # So few seeds can be held that each pair becomes a task of its own.
    monkeypatch.setattr(seed_pool, "MOST_HELD", 10)
    assert rows(queries, records([subject, gene]), threads=3, **options) == bounded


def test_the_bound_on_work_falls_on_the_repeats_and_a_shim_tells_of_it(monkeypatch, tmp_path, capsys):
    rng = np.random.default_rng(6)
    element, block, exon = random_dna(rng, 300), random_dna(rng, 2000), random_dna(rng, 200)
    sides = [
        "".join(diverged(rng, element, 0.02) + random_dna(rng, 200) for _ in range(40))
        + diverged(rng, block, 0.08)
        + random_dna(rng, spacer)
        + diverged(rng, exon, 0.06)
        for spacer in (600, 1500)
    ]
    query, subject = (write_fasta(tmp_path / name, records([side])) for name, side in zip("qs", sides, strict=True))

    def search():
        flags = "-task", "blastn", "-evalue", "1e-10", "-outfmt", "6 qstart score"
        assert stand_in.run(["seeded", "blastn", "-query", str(query), "-subject", str(subject), *flags]) == 0
        out, err = capsys.readouterr()
        return [tuple(map(int, line.split())) for line in out.splitlines()], err

    whole, no_warning = search()
    monkeypatch.setattr(seeded_bases, "FEWEST_COLUMNS", 0)
    monkeypatch.setattr(seeded_bases, "COLUMNS_PER_LETTER", 4)
    monkeypatch.setattr(seeded_bases, "MOST_FOR_REPEATS", 0)
    bounded, warning = search()
    assert (len(whole), no_warning) == (40 * 40 + 2, "")
    assert len(bounded) < len(whole) / 2
    assert "cut short" in warning
    assert [row for row in bounded if row[0] > 19_950] == [whole[0], whole[-1]]


@pytest.mark.parametrize("step", [1, -1], ids=["before", "after"])
def test_a_piece_whose_extension_runs_into_a_better_alignment_is_listed_too(step):
    rng = np.random.default_rng(7)
    # The piece's extension crosses two gaps, which together cost a little more than it and the stone between score.
    piece, stone, rest = random_dna(rng, 45), "GTCCGTGGCT", random_dna(rng, 900)
    sides = f"{piece}{stone}G{stone}{rest}", f"{piece}{'A' * 31}{stone}C{stone}{'A' * 31}{rest}"
    query, subject = (records([side[::step]]) for side in sides)
    options = {"max_hsps": 0, "evalue": 1e-10, "mask": False, "composition": "off", "program": "blastn"}
    exact, seeded = (rows(query, subject, seeded=way, **options) for way in (False, True))
    assert [row["identities"] for row in exact] == [900, 45]
    assert seeded == exact


@pytest.mark.parametrize("step", [1, -1], ids=["before", "after"])
def test_two_pieces_whose_extension_runs_into_a_better_alignment_are_both_listed(step):
    rng = np.random.default_rng(11)
    outer, inner, rest = ("G" + random_dna(rng, length) + "G" for length in (43, 36, 900))
    sides = outer + inner + rest, outer + "A" * 48 + inner + "A" * 40 + rest
    query, subject = (records([side[::step]]) for side in sides)
    options = {"max_hsps": 0, "evalue": 1e-10, "mask": False, "composition": "off", "program": "blastn"}
    exact, seeded = (rows(query, subject, seeded=way, **options) for way in (False, True))
    assert len(exact) == 3
    assert seeded == exact


def test_every_good_piece_of_one_extension_is_listed_once():
    rng = np.random.default_rng(9)
    # The first piece has the best seed, and each valley costs more than the piece before it scores.
    first, second, rest = random_dna(rng, 40), random_dna(rng, 35), random_dna(rng, 900)
    rest = rest, "".join("CGTA"["ACGT".index(base)] if k % 15 == 14 else base for k, base in enumerate(rest))
    query, subject = (
        records([first + valley * 27 + second + valley * 24 + own]) for valley, own in zip("AC", rest, strict=True)
    )
    options = {"max_hsps": 0, "evalue": 1e-10, "mask": False, "composition": "off", "program": "blastn"}
    exact, seeded = (rows(query, subject, seeded=way, **options) for way in (False, True))
    assert [row["identities"] for row in exact] == [840, 40, 35]
    assert seeded == exact


def test_an_idle_end_stays_if_it_has_a_seed_of_its_own(cli, tmp_path):
    rng = np.random.default_rng(10)
    start, middle, end = (random_dna(rng, length) for length in (18, 200, 18))
    files = [write_fasta(tmp_path / base, records([start + base * 12 + middle + base * 12 + end])) for base in "AC"]
    flags = "-seeded", "-task", "blastn", "-dust", "no", "-max_hsps", "1", "-outfmt", "6 length score"
    assert cli("blastn", "-query", files[0], "-subject", files[1], *flags).out == "260\t400\n"


def test_an_ungapped_blastn_drops_idle_ends_and_stops_at_blasts_drop(cli, tmp_path):
    rng = np.random.default_rng(8)
    first, second = random_dna(rng, 100), random_dna(rng, 90)
    query = write_fasta(tmp_path / "q", records(["AAC" + first + "A" * 12 + second + "CAA"]))
    subject = write_fasta(tmp_path / "s", records(["AAG" + first + "C" * 12 + second + "GAA"]))
    flags = "-seeded", "-ungapped", "-dust", "no", "-outfmt", "6 qstart qend nident"
    assert cli("blastn", "-query", query, "-subject", subject, *flags).out == "4\t103\t100\n116\t205\t90\n"


@pytest.mark.parametrize(
    ("letters", "options", "is_warned"),
    [
        ("TTAGGG" * 15, {}, True),
        ("TTAGGG" * 15, {"mask": False}, False),
        ("TTAGGG" * 15, {"seeded": False}, False),
        ("gatcctgaagtcgcatagtc", {"mask_lowercase": True}, True),
        ("GATCCTGAAGTCGCATAGTC", {"word_size": 21}, True),
        ("GATCCTGAAGTCGCATAGTC", {"word_size": 20}, False),
        ("GATCCTGAAGTCGCATAGTC", {"program": "tblastx"}, False),
        ("GATCCTGAA", {"program": "tblastx"}, True),
    ],
)
def test_a_query_without_seeds_is_pointed_out(letters, options, is_warned, genome, caplog):
    rows([genome[0][0], *records([letters], "q")], genome[1], **{"seeded": True, "program": "blastn"} | options)
    assert ("query q0 is masked throughout or too short, so it has no seeds" in caplog.text) == is_warned


@pytest.mark.parametrize("kind", ["bases", "proteins"])
def test_results_do_not_depend_on_batches_tasks_or_threads(kind, genome, monkeypatch):
    queries, subjects = (genome[0], genome[1] + genome[0]) if kind == "bases" else (PROTEINS[::20], DATABASE)
    whole = rows(queries, subjects, seeded=True, max_hsps=0, threads=1)
    assert len(whole) > 50
    assert [row for query in queries for row in rows([query], subjects, seeded=True, max_hsps=0)] == whole
    for module in seeds, seeded_bases, seeded_residues:
        monkeypatch.setattr(module, "INDEXED_WORDS", 97)
        monkeypatch.setattr(module, "LOOKED_UP", 9001)
    monkeypatch.setattr(seeds, "BATCH_QUERIES", 2)
    assert rows(queries, subjects, seeded=True, max_hsps=0, threads=5) == whole


@pytest.mark.skipif(not shutil.which("blastn"), reason="needs BLAST+")
@pytest.mark.parametrize("task", ["megablast", "dc-megablast", "blastn", "blastn-short"])
def test_each_of_blasts_rows_lies_within_one_as_good(task, genome, cli, tmp_path):
    query, subject = (write_fasta(tmp_path / name, side) for name, side in zip("qs", genome, strict=True))
    flags = ["-query", query, "-subject", subject, "-task", task, "-evalue", "1e-10"]
    flags += ["-outfmt", "6 qseqid sstrand qstart qend score"]
    outputs = subprocess.check_output(["blastn", *flags], text=True), cli("blastn", "-seeded", *flags).out
    theirs, ours = ([(r[:2], *map(int, r[2:])) for r in map(str.split, text.splitlines())] for text in outputs)
    assert len(theirs) > 30
    for key, start, end, score in theirs:
        assert any(k == key and a <= start and b >= end and s >= score for k, a, b, s in ours)


@pytest.mark.parametrize(("outfmt", "text"), [("0", "Search: {}"), ("5", "{} Smith"), ("json", '"search": "{}"')])
def test_reports_state_the_kind_of_search(outfmt, text, cli):
    assert text.format("exact") in cli("search", QUERY, DATABASE, "--outfmt", outfmt).out
    assert text.format("seeded") in cli("search", QUERY, DATABASE, "--outfmt", outfmt, "--seeded").out


def test_a_word_size_without_effect_is_pointed_out(cli):
    assert "no effect without --seeded" in cli("search", QUERY, DATABASE, "--word-size", 9).err
    assert "no effect on blastp" in cli("search", QUERY, DATABASE, "--word-size", 9, "--seeded").err


def test_a_long_exact_search_is_foretold_once(cli, tmp_path, monkeypatch, caplog):
    queries = write_fasta(tmp_path / "q", PROTEINS[:40])
    arguments = "search", queries, DATABASE, "--threads", 2, "--outfmt", 6
    quick = cli(*arguments)
    assert "--seeded" not in quick.err
    cells = sum(len(x.letters) for x in PROTEINS[:40]) * sum(len(x.letters) for x in PROTEINS)
    monkeypatch.setattr(forecast, "CELLS_PER_SECOND", cells / (2 * 3 * 3600))
    slow = cli(*arguments)
    assert slow.err.count("will take about 3 hours; --seeded") == slow.err.count("--seeded") == 1
    assert slow.out == quick.out
    assert "will take" not in cli(*arguments, "--seeded").err
    peptides = write_fasta(tmp_path / "p", [(title, letters[:12]) for title, letters in PROTEINS])
    assert "will take" not in cli("search", peptides, *arguments[2:]).err
    with caplog.at_level("INFO", "searcher"):
        caplog.clear()
        list(searcher.search(iter(PROTEINS[:40]), DATABASE, threads=2))
        list(searcher.search({f"q{k}": x.letters.decode() for k, x in enumerate(PROTEINS[:40])}, DATABASE, threads=2))
    assert caplog.text.count("will take over") == caplog.text.count("will take about 3 hours") == 1


def test_a_forecast_is_corrected_by_the_pace_of_the_search(cli, tmp_path, monkeypatch):
    queries = write_fasta(tmp_path / "q", [PROTEINS[0]] * 31)
    monkeypatch.setattr(exact_stage, "BATCH_QUERIES", 1)
    clock = itertools.count(0, 60)
    monkeypatch.setattr(forecast, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    notices = cli("search", queries, DATABASE, "--outfmt", 6).err
    assert (
        notices.count("will take") == notices.count("at its pace so far, this search will take about 31 minutes") == 1
    )


def test_the_audit_counts_what_the_two_searches_find(cli, tmp_path):
    queries = write_fasta(tmp_path / "q", PROTEINS[::10])
    report = json.loads(cli("audit", DATABASE, "--seeded", "--query", queries, "--json").out)
    exact, seeded = (rows(queries, DATABASE, evalue=0.1, seeded=way) for way in (False, True))
    assert len(seeded) < len(exact)
    for level in report["levels"]:
        counts = [sum(row["evalue"] <= level["evalue"] for row in found) for found in (exact, seeded)]
        assert [level["exact"], level["kept"]] == counts
        assert level["low"] < level["share"] <= level["high"]
    assert min(report["exact_seconds"], report["seeded_seconds"]) > 0


def test_the_audit_of_a_database_leaves_out_each_samples_own_place(cli, tmp_path):
    rng = np.random.default_rng(5)
    repeat = random_dna(rng, 1000)
    # No run of 11 identical bases is left in the second copy.
    hidden = "".join("CGTA"["ACGT".index(base)] if k % 9 == 0 else base for k, base in enumerate(repeat))
    database = write_fasta(tmp_path / "db", records([repeat + random_dna(rng, 8000) + hidden]))
    strongest = json.loads(cli("audit", database, "--seeded", "--json").out)["levels"][0]
    assert (strongest["exact"], strongest["kept"]) == (2, 0)
    assert " 2         2  100.0%" in cli("audit", database, "--seeded", "--word-size", 8).out
    assert cli("audit", database, "--query", database).status == 2


@pytest.mark.parametrize("options", [{}, {"composition": "adjust"}, {"statistics": "fit"}, {"evalue": 1e-20}], ids=str)
def test_scanning_before_the_seeds_of_few_letters_changes_no_result(options, monkeypatch):
    protein = "".join(QUERY.read_text().splitlines()[1:])
    queries, found = records([protein[20:45], protein]), []
    for most_letters in 0, 1000:
        monkeypatch.setattr(seeds, "MOST_SCANNED_LETTERS", most_letters)
        found.append(rows(queries, DATABASE, seeded=True, **options))
    assert found[0] == found[1] != []
