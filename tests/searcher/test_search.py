import logging
import math
from dataclasses import replace

import numpy as np
import pyopal
import pytest
from Bio.Seq import Seq

import searcher
from calib.scoring.alphabet import LETTERS
from calib.simd.widths import gap_steps
from searcher import Scoring, search
from searcher.align import scan, windows
from searcher.batches import targets
from searcher.pipeline import batching, schedule, stages, workers
from searcher.pipeline.first_stage import exact as first_stage
from searcher.sequences.reading import Record
from tests.plain import rescore
from tests.samples import CUSTOM_MATRIX, DATABASE, PROTEINS, QUERY, gene_of, random_dna, random_letters, records

EXAMPLE = searcher.open_database(DATABASE)
QUERIES = PROTEINS[::50]
MODES = ["off", "auto", "rescale", "adjust"]
COLLAGEN = "GPPGPAGPPGERGAPGPPGPPGAPGPQGPPGPPGEPGPPGPAGPPGPPGAPGPPGPPGKPGPP" * 3


def reverse(dna):
    return str(Seq(dna).reverse_complement())


@pytest.mark.parametrize(("gap_open", "gap_extend"), [(11, 1), (2, 7)])
def test_scores_equal_pyopals_on_real_proteins(gap_open, gap_extend):
    aligner = pyopal.Aligner("BLOSUM62", gap_open=gap_open + gap_extend, gap_extend=gap_extend)
    subjects = [record for record in PROTEINS if b"X" not in record.letters]  # pyopal's X scores are not NCBI's
    theirs = pyopal.Database([record.letters.decode() for record in subjects])
    found = search(subjects[::90], subjects, Scoring("BLOSUM62", gap_open, gap_extend), statistics="none")
    for query, result in zip(subjects[::90], found.by_query(), strict=True):
        expected = {r.target_index: r.score for r in aligner.align(query.letters.decode(), theirs)}
        assert {hit.subject_index: hit.score for hit in result.hits} == expected


@pytest.mark.parametrize("composition", MODES)
def test_every_alignment_rescores_and_lies_where_it_says(composition):
    found = search(QUERIES, EXAMPLE, composition=composition, max_hsps=3)
    table, steps = found.system.matrix.table, gap_steps(found.system.gaps)
    for query, result in zip(QUERIES, found.by_query(), strict=True):
        assert query.letters in [hit.subject_aligned.encode() for hit in result.hits]
        for hit in result.hits:
            rows = hit.query_aligned, hit.subject_aligned
            assert rescore(*rows, lambda a, b: table[LETTERS.index(a), LETTERS.index(b)], steps) == hit.score
            subject = PROTEINS[hit.subject_index].letters
            assert rows[0].replace("-", "").encode() == query.letters[hit.query_start - 1 : hit.query_end]
            assert rows[1].replace("-", "").encode() == subject[hit.subject_start - 1 : hit.subject_end]
            assert hit.evalue <= 10


def test_3000_tryptophans_score_33000():
    (hit,) = search("W" * 3000, "W" * 3000, composition="off")
    assert (hit.score, hit.length) == (33_000, 3000)


@pytest.mark.parametrize("composition", MODES[:3])
@pytest.mark.parametrize("is_loose", [False, True])
def test_the_filters_lose_nothing(composition, is_loose, monkeypatch):
    monkeypatch.setattr(scan, "_loose_rows", lambda passes, *_: np.zeros(len(passes), bool))
    everything = list(search(QUERIES[:3], EXAMPLE, composition=composition, evalue=1e9))
    assert len(everything) > 0.95 * 3 * len(PROTEINS)
    monkeypatch.setattr(scan, "_loose_rows", lambda passes, *_: np.full(len(passes), is_loose))
    expected = [hit for hit in everything if hit.evalue <= 30]
    assert list(search(QUERIES[:3], EXAMPLE, composition=composition, evalue=30)) == expected


@pytest.mark.parametrize("composition", MODES)
def test_loose_bounds_change_no_hit_in_long_subjects(composition, monkeypatch):
    monkeypatch.setattr(windows, "MOST_LANES", 256)  # so that there are windows left after the trial
    rng, protein = np.random.default_rng(1), PROTEINS[0].letters.decode()[:60]
    parts = (random_letters(rng, 700) + protein[k % 30 : k % 30 + 8 + k % 13] for k in range(200))
    subject, found = "".join(parts), []
    for is_loose in False, True:
        monkeypatch.setattr(scan, "_loose_rows", lambda passes, *_, value=is_loose: np.full(len(passes), value))
        found.append(list(search(protein, subject, composition=composition, evalue=0.01, max_hsps=20)))
    assert len(found[0]) > 10
    assert found[0] == found[1]


@pytest.mark.parametrize("options", [["--composition", mode] for mode in MODES] + [["--statistics", "none"]])
def test_a_limit_on_subjects_only_cuts_the_list(cli, options):
    def rows(*more):
        return cli("search", QUERY, DATABASE, "--outfmt", 6, *options, *more).out.splitlines()

    whole = rows()
    assert len(whole) > 10
    assert rows("--max-target-seqs", 1) == whole[:1]
    assert rows("--max-target-seqs", 7) == whole[:7]


@pytest.mark.parametrize("composition", MODES)
def test_threads_cut_the_work_otherwise_and_change_nothing(composition, monkeypatch):
    monkeypatch.setattr(first_stage, "FEWEST_CELLS", 1)
    monkeypatch.setattr(schedule, "FEWEST_FINISHED_CELLS", 1)
    tasks, found = [], []
    real_scan = first_stage.scan
    monkeypatch.setattr(first_stage, "scan", lambda *args: tasks.append("scan") or real_scan(*args))
    monkeypatch.setattr(schedule, "finish", lambda *args: tasks.append("finish") or stages.finish(*args))
    for threads in 1, 5:
        tasks.clear()
        hits = list(search(QUERIES, EXAMPLE, composition=composition, threads=threads))
        found.append((hits, tasks.count("scan"), tasks.count("finish")))
    assert found[0][0] == found[1][0]
    assert found[0][1] < found[1][1] and found[0][2] < found[1][2]


@pytest.mark.parametrize("composition", MODES)
def test_how_the_work_is_cut_changes_nothing(composition, monkeypatch):
    whole = list(search(QUERIES, EXAMPLE, composition=composition, max_hsps=0, threads=1))
    monkeypatch.setattr(first_stage, "BATCH_QUERIES", 2)
    for limit in (workers, "MOST_SCANNED_PAIRS", 1), (targets, "BLOCK_TARGETS", 50), (workers, "CHUNK_LETTERS", 2000):
        with monkeypatch.context() as patch:
            patch.setattr(*limit)
            assert list(search(QUERIES, EXAMPLE, composition=composition, max_hsps=0, threads=3)) == whole


@pytest.mark.parametrize("options", [{}, {"seeded": True}, {"statistics": "fit"}])
@pytest.mark.parametrize("limit", ["BATCH_CANDIDATES", "FEWEST_TASK_CANDIDATES"])
def test_a_family_that_follows_unrelated_queries_is_searched_in_smaller_batches(limit, options, monkeypatch):
    rng = np.random.default_rng(7)
    ancestor = random_letters(rng, 80)
    family = records(ancestor[:k] + random_letters(rng, 5) + ancestor[k + 5 :] for k in range(60))
    queries = records((random_letters(rng, 80) for _ in range(30)), "q") + family
    options = {"evalue": 1e-5, "max_target_seqs": 3, "threads": 3, **options}
    whole = list(search(queries, family, **options))

    held, take_candidates = [], schedule._Batch.take_candidates
    monkeypatch.setattr(schedule._Batch, "take_candidates", lambda b: held.append(b.n_found) or take_candidates(b))
    monkeypatch.setattr(batching, "CANDIDATES_IN_FLIGHT", 1)
    monkeypatch.setattr(batching, limit, 500)
    assert list(search(queries, family, **options)) == whole
    assert max(held) <= 500 < 60 * 60 <= sum(held)


def test_a_batch_that_is_heading_for_too_many_candidates_is_given_up_early(monkeypatch):
    rng = np.random.default_rng(7)
    ancestor = random_letters(rng, 80)
    family = records(ancestor[:k] + random_letters(rng, 5) + ancestor[k + 5 :] for k in range(60))
    found, add = [], schedule._Batch.add
    monkeypatch.setattr(
        schedule._Batch, "add", lambda b, part, share: found.append(part.n_found) or add(b, part, share)
    )
    monkeypatch.setattr(targets, "BLOCK_TARGETS", 5)
    monkeypatch.setattr(batching, "BATCH_CANDIDATES", 1000)
    assert len(list(search(family[:20], family, evalue=1e-5, threads=1))) == 20 * 60
    assert sum(found) < 1.25 * 20 * 60


def test_columns_are_the_rows_of_the_hits(monkeypatch):
    monkeypatch.setattr(first_stage, "BATCH_QUERIES", 2)
    rows = [hit.to_row() for hit in search(QUERIES, EXAMPLE, max_hsps=2)]
    columns = search(QUERIES, EXAMPLE, max_hsps=2).to_columns()
    assert list(columns) == list(rows[0])
    for name, values in columns.items():
        expected = [row[name] for row in rows]
        assert values.tolist() == (pytest.approx(expected, rel=1e-14, abs=0) if "evalue" in name else expected)
    nothing = search("WWWWW", "PPPPPP").to_columns()
    assert [(len(values), values.dtype) for values in nothing.values()] == [(0, x.dtype) for x in columns.values()]


def test_verbose_gives_each_stages_counts_on_standard_error(cli):
    plain, verbose = (cli("search", QUERY, DATABASE, "--outfmt", 6, *flag) for flag in ([], ["--verbose"]))
    stages = {line[10:26].strip(): line[26:].replace(",", "").split() for line in verbose.err.splitlines()}
    assert verbose.out == plain.out
    assert "scan" not in plain.err
    assert [stages["scan"][k] for k in (0, 2)] == [str(EXAMPLE.n_sequences), str(119 * EXAMPLE.n_letters)]
    assert stages["scan"][1] == stages["exact scores"][0]
    assert int(stages["rank"][1]) == plain.out.count("\n")


@pytest.mark.parametrize("composition", MODES)
def test_two_halves_reproduce_the_whole(composition):
    options = {"composition": composition, "dbsize": EXAMPLE.n_letters, "dbseqs": EXAMPLE.n_sequences}
    halves = [hit for half in (PROTEINS[:100], PROTEINS[100:]) for hit in search(QUERIES, half, **options)]
    whole = search(QUERIES, EXAMPLE, composition=composition)
    assert {replace(hit, subject_index=0) for hit in halves} == {replace(hit, subject_index=0) for hit in whole}


@pytest.mark.parametrize("composition", MODES)
def test_costs_times_ten_leave_evalues_unchanged(composition, tmp_path):
    matrix = search(QUERY, EXAMPLE, Scoring(CUSTOM_MATRIX), statistics="none").system.matrix
    lines = (" ".join([letter, *map(str, 10 * row)]) for letter, row in zip(matrix.letters, matrix.scores, strict=True))
    (tmp_path / "ten").write_text("\n".join([" ".join(matrix.letters), *lines]))
    once = list(search(QUERY, EXAMPLE, Scoring(CUSTOM_MATRIX, 11, 1), composition=composition))
    tenfold = list(search(QUERY, EXAMPLE, Scoring(tmp_path / "ten", 110, 10), composition=composition))
    assert [hit.score for hit in tenfold] == [10 * hit.score for hit in once]
    assert [hit.log_evalue for hit in tenfold] == pytest.approx([hit.log_evalue for hit in once])


@pytest.mark.parametrize("composition", MODES)
@pytest.mark.parametrize("repeat", [COLLAGEN, "Q" * 60, "MKV" + "SR" * 40])
def test_a_repeat_finds_itself_whole(composition, repeat):
    best = next(iter(search(repeat, [*PROTEINS, Record("self", repeat.encode())], composition=composition)))
    assert (best.subject_id, best.identities) == ("self", len(repeat))
    assert best.evalue < 1e-5


@pytest.mark.parametrize("repeat", ["Q" * 60, "DKNLNYTN" * 8])
def test_a_shared_repeat_is_no_hit_unless_masks_are_off(repeat):
    rng = np.random.default_rng(1)
    query, subject = (random_letters(rng, 300) + repeat + random_letters(rng, 300) for _ in range(2))
    assert not list(search(query, subject, evalue=1e-3))
    assert list(search(query, subject, evalue=1e-3, mask=False))


def test_lower_case_is_a_mask_only_on_request():
    protein = PROTEINS[0].letters.decode()
    half = len(protein) // 2
    mixed = protein[:half].lower() + protein[half:]
    for query, subject in (mixed, protein), (protein, mixed):
        assert next(iter(search(query, subject))).query_start == 1
        assert next(iter(search(query, subject, mask_lowercase=True))).query_start == half + 1


def test_tandem_domains_all_show_and_their_sum_beats_each():
    rng = np.random.default_rng(2)
    domain = random_letters(rng, 30)
    subject = "".join(random_letters(rng, 100) + domain for _ in range(3))
    hits = list(search(domain, subject, max_hsps=0, evalue=1e-4))
    assert sorted(hit.subject_start for hit in hits) == [101, 231, 361]
    assert all(hit.log_sum_evalue < 2 * hit.log_evalue for hit in hits)
    assert len(list(search(domain, subject, max_hsps=2))) == 2
    (only,) = search(domain, subject)
    assert only.log_sum_evalue == only.log_evalue


def test_identity_and_coverage_filters():
    hits = list(search(QUERY, EXAMPLE, evalue=1e-3))
    assert list(search(QUERY, EXAMPLE, evalue=1e-3, min_identity=50)) == hits[:1]
    covering = [hit for hit in hits if hit.query_end - hit.query_start + 1 >= 0.9 * hit.query_length]
    assert 0 < len(covering) < len(hits)
    assert list(search(QUERY, EXAMPLE, evalue=1e-3, min_query_coverage=90)) == covering


@pytest.mark.parametrize("is_minus", [False, True])
def test_programs_are_told_apart_and_give_blasts_coordinates(is_minus, caplog):
    rng = np.random.default_rng(3)
    protein = PROTEINS[3].letters.decode()[:50]
    gene = gene_of(rng, protein)
    dna = random_dna(rng, 10) + gene + random_dna(rng, 21)
    dna, place, sign = (reverse(dna), (171, 22), -1) if is_minus else (dna, (11, 160), 1)
    for query, subject, program, expected in [
        (gene, dna, "blastn", (1, 150, *place, 1, sign)),
        (dna, protein, "blastx", (*place, 1, 50, 2 * sign, 0)),
        (protein, dna, "tblastn", (1, 50, *place, 0, 2 * sign)),
    ]:
        with caplog.at_level(logging.INFO, "searcher"):
            found = search(query, subject)
        (hit,) = found
        assert found.program == program
        assert f"chose {program}" in caplog.text
        assert (hit.query_start, hit.query_end, hit.subject_start, hit.subject_end) == expected[:4]
        assert (hit.query_frame, hit.subject_frame) == expected[4:]
        assert hit.query_aligned == hit.subject_aligned == (gene if program == "blastn" else protein)


def test_rna_and_one_strand():
    dna = random_dna(np.random.default_rng(4), 200)
    subjects = records([dna.replace("T", "U"), reverse(dna)])
    for strand, expected in ("both", {0, 1}), ("plus", {0}), ("minus", {1}):
        hits = list(search(dna, subjects, strand=strand, evalue=1e-9))
        assert {hit.subject_index for hit in hits} == expected
        assert all(hit.identities == 200 for hit in hits)


@pytest.mark.parametrize("long_side", ["subject", "query"])
def test_windows_change_nothing(long_side, monkeypatch):
    rng = np.random.default_rng(5)
    gene = random_dna(rng, 150)
    copies = (gene[:70] + random_dna(rng, k) + gene[70:] for k in range(0, 60, 3))
    genome = "".join(
        random_dna(rng, rng.integers(1500, 4000)) + (copy, reverse(copy))[len(copy) % 2] for copy in copies
    )
    pair = (gene, genome) if long_side == "subject" else (genome, gene)
    windowed = list(search(*pair, max_hsps=0))
    monkeypatch.setattr(windows, "WHOLE_OCTAVE", 30)
    assert windowed == list(search(*pair, max_hsps=0))
    assert sum(hit.evalue < 1e-15 for hit in windowed) >= 20


@pytest.mark.parametrize("composition", MODES)
def test_odd_sequences_are_searched_without_fuss(composition):
    proteins = records(["W", "X" * 30, "*", "BZJUO" * 5, "LE"])
    assert list(search(proteins, proteins, program="blastp", composition=composition))
    bases = records(["A", "AC", "N" * 40, "TAA", "TGGTGGTGG"])
    for query, subjects, program in (bases, bases, "blastn"), (bases, proteins, "blastx"), (proteins, bases, "tblastn"):
        found = search(query, subjects, program=program, composition=composition, evalue=1000)
        results = list(found.by_query())
        assert len(results) == 5
        assert any(result.hits for result in results)
        assert all(math.isfinite(hit.log_evalue) for result in results for hit in result.hits)


def test_a_hidden_peptide_match_is_pointed_out_with_a_cutoff_that_shows_it(caplog):
    peptide = PROTEINS[7].letters[20:25].decode()
    assert not list(search(peptide, EXAMPLE, evalue=1e-3))
    cutoff = float(caplog.text.split("cut-off to ")[1].split()[0])
    assert peptide in {hit.subject_aligned for hit in search(peptide, EXAMPLE, evalue=cutoff)}


def test_the_background_can_follow_the_database():
    genome = random_letters(np.random.default_rng(6), 50_000, {"A": 5, "T": 3, "C": 1, "G": 1})
    system = search(genome[:50], genome, Scoring(background="database"), statistics="none").system
    assert system.frequencies == pytest.approx([0.4, 0.1, 0.1, 0.4], abs=0.005)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing.fa", DATABASE], 1, "missing.fa"),
        ([QUERY, "missing.fa"], 1, "missing.fa"),
        ([QUERY, DATABASE, "--matrix", "BLOSUM63"], 1, "BLOSUM63"),
        ([QUERY, DATABASE, "--program", "blastn"], 1, "proteins"),
        ([QUERY, DATABASE, "--program", "blastx"], 1, "looks like a protein"),
        ([QUERY, DATABASE, "--reward", 1], 1, "nucleotide matrix"),
        ([QUERY, DATABASE, "--evalue", "nan"], 2, "evalue"),
        ([QUERY, DATABASE, "--threads", 0], 2, "threads"),
        ([QUERY, DATABASE, "--max-target-seqs", 0], 2, "max_target_seqs"),
        ([QUERY, DATABASE, "--statistics", "none", "--max-hsps", 0], 2, "max_hsps"),
        ([QUERY, DATABASE, "--db-gencode", 99], 2, "genetic code"),
    ],
)
def test_a_mistake_gets_one_line_with_its_cause(cli, arguments, status, words):
    outcome = cli("search", *arguments, "--outfmt", 6)
    (line,) = (line for line in outcome.err.splitlines() if "compiling" not in line)
    assert (outcome.status, outcome.out) == (status, "")
    assert words in line
