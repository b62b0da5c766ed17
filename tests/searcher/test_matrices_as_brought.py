"""Matrices as people bring them: with pairs that are forbidden, from LAST, and unlike on the two strands."""

import numpy as np
import pytest
from Bio.Seq import reverse_complement

import searcher
from calib.composition import LambdaRatio
from calib.scoring.named import named_matrix
from searcher import Scoring
from searcher.systems.scoring import resolve
from tests.samples import DATABASE, QUERY, random_dna

# A query's T may stand for a subject's C, as after bisulfite treatment.
BISULFITE = np.array([[6, -18, -18, -18], [-18, 6, -18, -18], [-18, -18, 6, -18], [-18, 3, -18, 3]])
LAST_TRAIN = "# score matrix (query letters = columns, reference letters = rows):\n"


@pytest.fixture
def matrix_file(tmp_path):
    def write(scores, letters="ACGT", above=""):
        rows = (" ".join([letter, *map(str, row)]) for letter, row in zip(letters, scores.tolist(), strict=True))
        path = tmp_path / f"m{len(list(tmp_path.iterdir()))}"
        path.write_text(above + "\n".join([" ".join(letters), *rows]))
        return path

    return write


@pytest.mark.parametrize("forbidden", [-50.0, -700.0, -1e4])
def test_a_ratio_solves_its_equation_however_low_one_score_is(forbidden):
    log_odds = np.where(np.eye(4), 1.2, -1.8)
    log_odds[0, 1] = forbidden
    shares = np.array([[0.4, 0.3, 0.2, 0.1]])
    (ratio,) = LambdaRatio(log_odds)(shares, shares)
    assert ratio > 0.5
    assert shares[0] @ np.exp(ratio * log_odds) @ shares[0] == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("composition", ["auto", "rescale"])
def test_forbidding_stop_codons_leaves_the_scores_of_alignments_without_them(composition, matrix_file):
    blosum, found = named_matrix("BLOSUM62"), []
    gene = (
        "ATGTATTTTCAACATAGTTATCGTACTCAACGTATTGCTAATGAAATTCATAAAAAAGTTAGTATTATTTTACAACATAAAATTGATGATATTCGT" + "TAAC" * 9
    )
    for stop_score in -60, -1000, -99999:
        scores = blosum.scores.copy()
        scores[-1, :-1] = scores[:-1, -1] = stop_score
        scoring = Scoring(matrix_file(scores, blosum.letters), 11, 1)
        found.append(next(iter(searcher.search(QUERY, f">gene\n{gene}\n", scoring, composition=composition))))
    assert [hit.adjusted_score for hit in found] == pytest.approx([found[0].adjusted_score] * 3, abs=1e-3)
    assert found[0].adjusted_score > 0.8 * found[0].score > 100


def test_seeds_reach_past_mismatches_that_are_not_forbidden(matrix_file):
    scores = np.where(np.eye(4), 2, -3)
    scores[0, 1] = scores[1, 0] = -10000
    gene = random_dna(np.random.default_rng(1), 240)
    transitions = str.maketrans("ACGT", "GTAC")
    copy = "".join(base.translate(transitions) if k % 12 == 5 else base for k, base in enumerate(gene))
    scoring = Scoring(matrix_file(scores), 5, 2)
    (hit,) = searcher.search(f">gene\n{gene}", f">copy\n{copy}", scoring, seeded=True, evalue=1e-60)
    assert hit.score == 2 * 220 - 3 * 20


def test_a_score_that_forbids_its_pair_does_not_cost_the_others_their_decimals(matrix_file):
    scores = np.where(np.eye(4), 1.25, -1.5)
    scores[0, 1] = -10000
    assert resolve(Scoring(matrix_file(scores), 5, 2)).matrix.scores[0].tolist() == [5, -10000, -6, -6]


@pytest.mark.parametrize(
    ("above", "matrix_rows", "is_transposed", "is_warned"),
    [
        ("", None, False, False),
        ("", "subject", True, False),
        ("#last -a21 -b9\n" + LAST_TRAIN, None, True, False),
        (LAST_TRAIN, "query", False, False),
        ("#last -a21 -b9\n", None, False, True),
        ("#last -a21 -b9\n", "query", False, False),
        ("#last -a21 -b9\n", "subject", True, False),
        ("#last -a21 -b9\n# Rows are query letters.\n", None, False, False),
    ],
)
def test_whose_letters_the_rows_are(above, matrix_rows, is_transposed, is_warned, matrix_file, caplog):
    system = resolve(Scoring(matrix_file(BISULFITE, above=above), 21, 9, matrix_rows=matrix_rows))
    assert np.array_equal(system.scores, BISULFITE.T if is_transposed else BISULFITE)
    assert ("--matrix-rows subject" in caplog.text) == is_warned


def test_the_command_line_chooses_the_rows_too(cli, matrix_file, tmp_path):
    (tmp_path / "q").write_text(">q\n" + "ATTG" * 5)
    (tmp_path / "s").write_text(">s\n" + "ACCG" * 5)
    line = "search", tmp_path / "q", tmp_path / "s", "--statistics", "none", "--ungapped", "--outfmt", "6 score"
    assert cli(*line, "--matrix", matrix_file(BISULFITE.T), "--matrix-rows", "subject").out == "90\n"
    assert cli("search", QUERY, DATABASE, "--matrix-rows", "columns").status == 2


@pytest.mark.parametrize(
    ("settings", "unused"),
    [
        ("-a 21 -A 21 -b9 -B9 -S 1", []),
        ("-a 21 -A 25 -b 9 -B 8", ["-A 25", "-B 8"]),
        ("-a21 -b9 -R10 -e 90 --split -S0", ["-R 10", "-e 90", "--split", "-S 0"]),
        ("-a 21", ["-a 21"]),
    ],
)
def test_each_last_setting_that_is_not_honoured_is_named(settings, unused, matrix_file, caplog):
    resolve(Scoring(matrix_file(BISULFITE, above=f"#last {settings}\n"), matrix_rows="query"))
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    named = [setting.split(" (")[0] for warning in warnings for setting in warning.split("used: ")[1].split(", ")]
    assert named == unused


@pytest.mark.parametrize("name", ["HOXD70", "NUC.4.4", "BLOSUM62"])
def test_the_usual_matrices_are_the_same_on_both_strands(name):
    assert named_matrix(name).is_same_on_both_strands


@pytest.mark.parametrize(
    "options",
    [
        *({"composition": composition} for composition in ("auto", "rescale", "adjust", "off")),
        {"seeded": True},
        {"statistics": "none"},
    ],
    ids=str,
)
def test_an_asymmetric_matrix_scores_what_is_printed_on_both_strands(options, matrix_file):
    genome = random_dna(np.random.default_rng(1), 900)
    read = genome[300:330] + genome[330:420].replace("C", "T")
    scoring, hits = Scoring(matrix_file(BISULFITE), 21, 9), []
    for subject in genome, reverse_complement(genome):
        hits.append(next(iter(searcher.search(f">read\n{read}", f">genome\n{subject}", scoring, **options))))
    plus, minus = hits
    printed = zip(minus.query_aligned, minus.subject_aligned, strict=True)
    assert plus.score == minus.score == sum(BISULFITE["ACGT".index(a), "ACGT".index(b)] for a, b in printed)
    assert [(hit.query_start, hit.query_end, hit.query_frame) for hit in hits] == [(1, 120, 1)] * 2
    assert [(hit.subject_start, hit.subject_end, hit.subject_frame) for hit in hits] == [(301, 420, 1), (600, 481, -1)]
    assert minus.evalue == pytest.approx(plus.evalue, abs=0, nan_ok=True)
