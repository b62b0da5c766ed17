"""Which of a subject's alignments are listed, and how ties and masks are settled."""

import itertools
import math

import numpy as np
import pytest

from calib.scoring.named import named_matrix
from searcher import search
from searcher.align.grid import Grid
from searcher.sequences.codes import encode
from tests.samples import (
    DATABASE,
    PROTEINS,
    QUERY,
    random_dna,
    random_letters,
    records,
    with_substitutions,
    write_fasta,
)

MODES = ["off", "rescale", "adjust"]


@pytest.fixture
def table(cli, tmp_path):
    """Runs a command on two lists of sequences. Gives the named columns of each row, and standard error."""

    def run(command, queries, subjects, columns, flags=""):
        query, subject = (
            write_fasta(tmp_path / name, records(side, name))
            for name, side in zip("qs", (queries, subjects), strict=True)
        )
        inputs = (
            [query, subject, "--outfmt"] if command == "search" else ["-query", query, "-subject", subject, "-outfmt"]
        )
        outcome = cli(command, *inputs, f"6 {columns}", *flags.split())
        assert outcome.status == 0, outcome.err
        return [tuple(map(float, line.split())) for line in outcome.out.splitlines()], outcome.err

    return run


@pytest.fixture
def cells_filled(monkeypatch):
    sizes, fill = [], Grid._fill

    def counted(grid, order):
        sizes.append(grid._tile_cells[grid._tables.tiles["pair"][order]] @ grid._tables.tiles["is_stale"][order])
        fill(grid, order)

    monkeypatch.setattr(Grid, "_fill", counted)
    return sizes


@pytest.mark.parametrize(
    ("command", "unit", "flags"),
    [
        ("search", "GPPGAPGEK", "--max-hsps 0"),
        ("search", "TTAGGG", "--max-hsps 0"),
        ("blastn", "CA", "-dust no"),
        ("blastn", "CAG", ""),
    ],
)
def test_a_repeat_costs_a_bounded_number_of_tables_and_says_that_its_list_is_cut(
    table, cells_filled, command, unit, flags
):
    flank = random_dna(np.random.default_rng(2), 100)
    repeat = flank + (unit * 1000)[:2000]
    found, err = table(command, [repeat], [repeat], "length score", flags)
    assert found[0][0] == len(repeat)
    assert "list of them was cut short" in err
    assert sum(cells_filled) < 75 * len(repeat) ** 2


def fingers(rng, unit, count):
    return "".join(with_substitutions(rng, unit, 0.25) for _ in range(count))


@pytest.mark.parametrize("mode", "02")
def test_blastp_lists_the_shifts_of_a_repeat_that_reach_outside_the_better_ones(table, cells_filled, mode):
    rng = np.random.default_rng(12)
    unit = random_letters(rng, 28)
    query, subjects = fingers(rng, unit, 10), [fingers(rng, unit, 14)]
    columns, flags = "qstart qend sstart send score", f"-comp_based_stats {mode} -evalue 1e-10"
    found, err = table("blastp", [query], subjects, columns, flags)
    assert sum(cells_filled) < 4 * len(query) * len(subjects[0])
    assert not err
    assert found[0] == table("blastp", [query], subjects, columns, f"{flags} -max_hsps 1")[0][0]
    assert {sstart - qstart for qstart, _, sstart, _, _ in found} == {0, 28, 84, 140, 168}  # as in BLAST+ 2.12
    for better, row in itertools.combinations(found, 2):
        assert not (better[0] <= row[0] and row[1] <= better[1] and better[2] <= row[2] and row[3] <= better[3])


@pytest.mark.parametrize(("command", "flags"), [("blastp", ""), ("search", "--max-hsps 0 --composition off")])
def test_a_long_repeat_does_not_hide_a_domain_that_has_no_strong_gapless_stretch(table, command, flags):
    rng = np.random.default_rng(13)
    unit, domain = random_letters(rng, 9), random_letters(rng, 120, dict.fromkeys("ASTEKLVIRQ", 1))
    with_insertions = "".join(domain[k : k + 6] + "P" for k in range(0, len(domain), 6))
    query, subject = fingers(rng, unit, 150) + domain, with_insertions + fingers(rng, unit, 150)
    found, _ = table(command, [query], [subject], "qstart qend sstart send", flags)
    assert any(qstart < 1360 and qend > 1460 and send <= 150 for qstart, qend, _, send in found)


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("blastp", "-ungapped -comp_based_stats 0 -evalue 1e-5"),
        ("search", "--ungapped --composition off --max-hsps 0 --evalue 1e-5"),
    ],
)
def test_without_gaps_a_repeat_has_the_best_stretch_of_every_diagonal_listed(table, command, flags):
    rng = np.random.default_rng(14)
    unit = random_letters(rng, 5)
    query, subject = fingers(rng, unit, 200), fingers(rng, unit, 200)
    found, err = table(command, [query], [subject], "qstart sstart score", flags)
    best = {}
    for qstart, sstart, score in reversed(found):
        best[sstart - qstart] = score
    scores = named_matrix("BLOSUM62").table[np.ix_(encode(query.encode()), encode(subject.encode()))]
    sums = {diagonal: np.append(0, scores.diagonal(diagonal).cumsum()) for diagonal in range(-999, 1000)}
    expected = {diagonal: (each - np.minimum.accumulate(each)).max() for diagonal, each in sums.items()}
    assert best == {diagonal: score for diagonal, score in expected.items() if score >= min(best.values())}
    assert len(best) > 350
    assert len(set(found)) == len(found)
    assert "cut short" not in err


def test_hundreds_of_copies_of_a_short_query_are_all_listed(table):
    rng = np.random.default_rng(3)
    site = random_dna(rng, 25)
    found, err = table(
        "blastn", [site], ["".join(site + random_dna(rng, 150) for _ in range(300))], "sstart", "-evalue 1e-5"
    )
    assert sorted(found) == [(1 + 175 * k,) for k in range(300)]
    assert "cut short" not in err


def test_a_huge_cutoff_lists_every_subject_but_not_their_chance_alignments(table):
    sides = [PROTEINS[0].letters.decode()], [record.letters.decode() for record in PROTEINS[1:41]]
    (usual, quiet), (huge, err) = (table("blastp", *sides, "slen evalue", f"-evalue {e}") for e in (10, 1e300))
    assert {row[0] for row in huge} == {len(subject) for subject in sides[1]}
    assert set(usual) < set(huge)
    assert len(huge) < 2 * len(sides[1])
    assert "no better than chance" in err
    assert "chance" not in quiet


def test_a_primer_keeps_its_weak_sites_in_a_genome(table):
    rng = np.random.default_rng(4)
    found, _ = table(
        "blastn", [random_dna(rng, 20)], [random_dna(rng, 500_000)], "evalue", "-task blastn-short -evalue 200"
    )
    assert sum(evalue > 10 for (evalue,) in found) > 20


def test_a_filter_without_statistics_stops_at_chance(cells_filled):
    hits = list(search(QUERY, DATABASE, statistics="none", min_query_coverage=90))
    assert hits[0].identities == 69
    assert sum(cells_filled) < 3 * hits[0].query_length * sum(len(record.letters) for record in PROTEINS)


@pytest.mark.parametrize("intron", [25, 90])
@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("blastn", "-perc_identity 99"),
        ("blastn", "-task blastn -perc_identity 99"),
        ("search", "--max-hsps 0 --min-identity 99"),
    ],
)
def test_an_identity_filter_keeps_the_exons_that_the_best_alignment_bridges(table, command, flags, intron):
    rng = np.random.default_rng(5)
    first, second = random_dna(rng, 299) + "A", "C" + random_dna(rng, 299)
    gene = random_dna(rng, 100) + first + "G" + random_dna(rng, intron - 2) + "G" + second + random_dna(rng, 50)
    found, _ = table(command, [first + second], [gene], "qstart qend sstart pident", flags)
    assert sorted(row for row in found if row[1] - row[0] > 30) == [(1, 300, 101, 100), (301, 600, 401 + intron, 100)]


def test_an_identity_filter_keeps_the_halves_of_a_protein_with_an_insertion():
    rng = np.random.default_rng(6)
    first, second = random_letters(rng, 100), random_letters(rng, 80)
    (hit,) = search(first + second, first + "P" + random_letters(rng, 28) + "P" + second, min_identity=95)
    assert (hit.query_start, hit.query_end, hit.identities) == (1, 100, 100)


def test_an_insertion_is_one_gap_under_megablasts_costs(table):
    rng = np.random.default_rng(7)
    gene, sizes = random_dna(rng, 400), range(3, 33, 3)
    found, _ = table(
        "blastn", [gene], [gene[:200] + random_dna(rng, k) + gene[200:] for k in sizes], "gaps gapopen", "-evalue 1e-20"
    )
    assert sorted(found) == [(k, 1) for k in sizes]


@pytest.mark.parametrize("place", [2, -3])
@pytest.mark.parametrize("is_minus", [False, True])
def test_a_tie_at_either_end_keeps_the_whole_allele(table, place, is_minus):
    allele = random_dna(np.random.default_rng(8), 300)
    variant = allele[:place] + "AC"[allele[place] == "A"] + allele[place + 1 :]
    variant = variant[::-1].translate(str.maketrans("ACGT", "TGCA")) if is_minus else variant
    assert table("blastn", ["N" * 30 + variant + "N" * 30], [allele], "length nident", "-evalue 1e-20")[0] == [
        (300, 299)
    ]


@pytest.mark.parametrize(
    ("command", "flags", "idle_end"),
    [
        *(("blastn", f"-perc_identity 100 {flags}", "xmm") for flags in ("", "-seeded", "-ungapped", "-dust no")),
        *(
            ("search", f"--min-identity 100 --reward 1 --penalty -2 {flags}", "xmm")
            for flags in ("", "--seeded", "--statistics none", "--statistics fit", "--max-hsps 0")
        ),
        *(
            ("search", f"--min-identity 100 --reward 1 --penalty -1 --ungapped --composition {mode}", "xxmm")
            for mode in ("off", "auto", "rescale")
        ),
    ],
)
def test_an_identity_filter_keeps_a_perfect_match_whose_ends_add_nothing(table, command, flags, idle_end):
    rng = np.random.default_rng(10)

    def ends():
        """Of the query and of the subject: x is a mismatch and m a match. Nothing aligns beyond."""
        pattern = idle_end * rng.integers(3)
        in_query = random_dna(rng, len(pattern))
        in_subject = "".join(a if kind == "m" else "AC"[a == "A"] for a, kind in zip(in_query, pattern, strict=True))
        return in_query + "N" * 5, in_subject + "N" * 5

    matches, queries, subjects = [random_dna(rng, 50 + k) for k in range(20)], [], []
    for match in matches:
        for sequences, before, after in zip((queries, subjects), ends(), ends(), strict=True):
            sequences.append(before[::-1] + match + after)
    found, _ = table(command, queries, subjects, "length pident", flags)
    assert [row for row in found if row[0] > 30] == [(len(match), 100) for match in matches]


@pytest.mark.parametrize("flags", ["", "--seeded", "--iterations 2", *(f"--composition {mode}" for mode in MODES)])
def test_an_identity_filter_keeps_a_perfect_match_of_proteins(table, flags):
    match = random_letters(np.random.default_rng(11), 60)
    # D against L costs 4, which A against A makes up.
    found, _ = table("search", [f"AD{match}DA"], [f"AL{match}LA"], "length pident", f"--min-identity 100 {flags}")
    assert found == [(60, 100)]


@pytest.mark.parametrize("side", [0, 1])
def test_a_mask_never_raises_a_score(table, side):
    pair = [["MKHCYEFPRNWWWWWWWWGCHYMDFQPK"], ["MKHCYEFPRNddddddddGCHYMDFQPK"]][:: 1 - 2 * side]
    for evalue in 1e-3, 1e-11:
        assert table("blastp", *pair, "score", f"-lcase_masking -comp_based_stats 0 -evalue {evalue}")[0] == [(95,)]


@pytest.mark.parametrize("subject_length", [1200, 6000])
def test_a_second_site_in_a_long_subject_is_pointed_out(caplog, subject_length):
    rng = np.random.default_rng(9)
    guide, spacer = random_dna(rng, 23), random_dna(rng, subject_length // 2)
    assert len(list(search(guide, spacer + guide + spacer))) == 1
    assert not caplog.text
    (hit,) = search(guide, guide + spacer + spacer + guide)
    assert hit.log_sum_evalue == hit.log_evalue < math.log(1e-6)
    assert ("--max-hsps 0" in caplog.text) == (subject_length > 2000)
