"""The flags that drop or reshape alignments, beside BLAST+ and beside plain rules."""

import itertools

import numpy as np
import pytest
from Bio.Seq import reverse_complement

from tests.blast_plus import needs_blast, real
from tests.samples import random_dna

COLUMNS = "6 qseqid sseqid qstart qend sstart send score"
OTHER_BASE = str.maketrans("ACGT", "CATG")


def changed(letters, places):
    return "".join(letter.translate(OTHER_BASE) if k in places else letter for k, letter in enumerate(letters))


def write(folder, queries, subjects):
    """Returns the start of a command line that searches them."""
    for name, sequences in ("q", queries), ("s", subjects):
        (folder / name).write_text("".join(f">{name}{k}\n{letters}\n" for k, letters in enumerate(sequences)))
    return "blastn", "-query", folder / "q", "-subject", folder / "s", "-evalue", 1e-20, "-outfmt", COLUMNS


@pytest.fixture(scope="module")
def pieces(tmp_path_factory):
    """Subjects with one to three changed pieces of a query each, on either strand."""
    rng = np.random.default_rng(1)
    queries = [random_dna(rng, 1500) for _ in range(3)]

    def piece(query):
        start = rng.integers(1350)
        letters = query[start : start + rng.integers(150, 500)]
        letters = changed(letters, {*rng.integers(30, len(letters) - 30, rng.integers(len(letters) // 9)).tolist()})
        return reverse_complement(letters) if rng.random() < 0.5 else letters

    subjects = [random_dna(rng, 150).join(piece(queries[k % 3]) for _ in range(rng.integers(1, 4))) for k in range(45)]
    return *write(tmp_path_factory.mktemp("pieces"), queries, subjects), "-task", "blastn"


@needs_blast
@pytest.mark.parametrize(
    "flags",
    [
        "-culling_limit 1",
        "-culling_limit 2",
        "-culling_limit 1 -max_hsps 1",
        "-best_hit_overhang 0.1",
        "-best_hit_overhang 0.25 -best_hit_score_edge 0.05",
        "-subject_besthit",
    ],
)
def test_the_hits_that_stay_are_blasts(cli, pieces, flags):
    kept = cli(*pieces, "-seeded", *flags.split()).out
    assert kept == real(*pieces, *flags.split())
    assert 0 < kept.count("\n") < real(*pieces).count("\n")


def dominates(one, other):
    (subject, start, end, score), (other_subject, other_start, other_end, other_score) = one, other
    length, other_length = end - start + 1, other_end - other_start + 1
    lead = 3 * (score - other_score) / (score + other_score) + (length - other_length) / (length + other_length)
    covers_half = min(end, other_end) - max(start, other_start) + 1 >= other_length / 2
    return covers_half and (lead, score, -subject) > (0, other_score, -other_subject)


def plainly_culled(hits, limit):
    lives = {}
    for new in hits:
        if (left := limit - sum(dominates(old, new) for old in lives)) > 0:
            lives = {old: n - dominates(new, old) for old, n in lives.items() if n > dominates(new, old)} | {new: left}
    return list(lives)


def ranked(hits):
    return sorted(hits, key=lambda hit: (-max(each[3] for each in hits if each[0] == hit[0]), -hit[0], -hit[3]))


@pytest.mark.parametrize("limit", [1, 3])
def test_culling_is_the_plain_rule_applied_while_scanning_and_after_ranking(cli, pieces, limit):
    def by_query(*flags):
        rows = map(str.split, cli(*pieces, "-seeded", *flags).out.splitlines())
        groups = itertools.groupby(rows, lambda row: row[0])
        return [[(int(row[1][1:]), int(row[2]), int(row[3]), int(row[6])) for row in own] for _, own in groups]

    scanned = [
        plainly_culled(sorted(hits, key=lambda hit: hit[0]), 1 if limit == 1 else limit + 3) for hits in by_query()
    ]
    expected = [ranked(plainly_culled(ranked(hits), limit)) for hits in scanned]
    assert by_query("-culling_limit", limit) == expected
    # The limit on subjects comes after the culling.
    best = [[hit for hit in hits if hit[0] == hits[0][0]] for hits in expected]
    assert by_query("-culling_limit", limit, "-max_target_seqs", 1) == best


@needs_blast
@pytest.mark.parametrize("flags", [[], ["-lcase_masking"]])
def test_hard_masks_cost_what_they_do_in_blast(cli, tmp_path, flags):
    left, middle, right = (random_dna(np.random.default_rng(k), 200) for k in range(3))
    query = f"{left}{'CA' * 15}{middle[:20].lower()}{right}"
    line = *write(tmp_path, [query], [query.upper()]), "-task", "blastn", *flags
    hard = real(*line, "-soft_masking", "false")
    assert cli(*line, "-soft_masking", "false").out == cli(*line, "-soft_masking", "false", "-seeded").out == hard
    assert cli(*line).out == real(*line) != hard


@needs_blast
@pytest.mark.parametrize(("task", "places"), [("megablast", {2, 197}), ("blastn", {3, 4, 195, 196})])
def test_seeds_keep_the_ends_that_add_nothing_where_blast_does(cli, tmp_path, task, places):
    """ResFinder calls another allele otherwise."""
    allele = random_dna(np.random.default_rng(2), 200)
    variant = changed(allele, places)
    line = *write(tmp_path, [variant, reverse_complement(variant)], [allele]), "-task", task
    assert cli(*line, "-seeded").out == real(*line) != ""


@needs_blast
def test_a_deeper_final_drop_carries_seeds_over_an_insertion(cli, tmp_path):
    """pyani asks for it, and its identities depend on it."""
    left, right, inserted = (random_dna(np.random.default_rng(size), size) for size in (400, 401, 70))
    line = *write(tmp_path, [left + right], [left + inserted + right]), "-task", "blastn"
    assert cli(*line, "-seeded").out.count("\n") == real(*line).count("\n") == 2
    joined = cli(*line, "-seeded", "-xdrop_gap_final", 150).out
    assert (joined, joined.count("\n")) == (real(*line, "-xdrop_gap_final", 150), 1)


def test_of_subjects_with_equal_scores_the_later_comes_first_whatever_their_lengths(cli, tmp_path):
    gene = random_dna(np.random.default_rng(3), 300)
    line = write(tmp_path, [gene], [gene + "N" * 37 * k for k in range(12)])
    assert cli(*line, "-seeded").out.split()[1::7] == [f"s{k}" for k in range(11, -1, -1)]
