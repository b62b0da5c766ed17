import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scoring_matrices import ScoringMatrix

from calib.runtime.errors import ScoringError
from calib.scoring.alphabet import AMINO_ACIDS, IUPAC_BASES, LETTERS
from calib.scoring.matrix import Gaps, Matrix
from calib.scoring.matrix_file import parse_matrix
from calib.scoring.named import named_matrix, reward_penalty_matrix, with_customary_gaps

# Asymmetric, so that a transposed reading shows.
SCORES = [[5, -4, -1, -3], [-4, 6, -5, 2], [-2, -5, 7, -4], [-3, -1, -4, 4]]
TABLE = "   A  C  G  T\nA  5 -4 -1 -3\nC -4  6 -5  2\nG -2 -5  7 -4\nT -3 -1 -4  4\n"
CSV = ",A,C,G,T\nA,5,-4,-1,-3\nC,-4,6,-5,2\nG,-2,-5,7,-4\nT,-3,-1,-4,4\n"


def parse(text):
    return parse_matrix(text, "m.txt", "m")


def score(matrix, pair):
    return matrix.table[LETTERS.index(pair[0]), LETTERS.index(pair[1])]


def standard_part(name):
    return Matrix("part", AMINO_ACIDS, named_matrix(name).among(AMINO_ACIDS))


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "# comment\n\n" + TABLE + "\n# end",
        "A matrix of 2003\n" + TABLE + "Source: my notes\n",
        TABLE.lower(),
        TABLE.replace("T", "U"),
        TABLE.replace("-", "\N{MINUS SIGN}"),
        CSV,
        "base" + CSV,
        "x" + CSV,
        CSV.replace(",", ";"),
        CSV.replace(",", "\t"),
        "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CSV.split()),
        ",A,C,G,T,Notes\nA,5,-4,-1,-3,a purine\nC,-4,6,-5,2,\nG,-2,-5,7,-4,see ref. 2\nT,-3,-1,-4,4,#N/A\n",
        "A,C,G,T,base\n5,-4,-1,-3,A\n-4,6,-5,2,C\n-2,-5,7,-4,G\n-3,-1,-4,4,T\n",
        "A,C,G,T,\n5,-4,-1,-3,A\n-4,6,-5,2,C\n-2,-5,7,-4,G\n-3,-1,-4,4,T\n",
        "no;name;base;A;C;G;T\n1;adenine;A;5;-4;-1;-3\n2;cytosine;C;-4;6;-5;2\n3;g;G;-2;-5;7;-4\n4;;T;-3;-1;-4;4\n",
        "A C G T\n5 -4 -1 -3\n-4 6 -5 2\n-2 -5 7 -4\n-3 -1 -4 4\n",
        "T G C A\nC 2 -5 6 -4\nA -3 -1 -4 5\nT 4 -4 -1 -3\nG -4 7 -5 -2\n",
        "- A C G T\n- 0 0 0 0 0\nA -9e9 5 -4 -1 -3\nC -9e9 -4 6 -5 2\nG -9e9 -2 -5 7 -4\nT -9e9 -3 -1 -4 4\n",
        "H TEST01\nD 1 of 2\nM rows = ACGT, cols = ACGT\n5. -4. -1. -3.\n-4 6 -5 2\n-2 -5 7 -4\n-3 -1 -4 4\n//\n",
    ],
)
def test_every_layout_gives_the_same_scores(text):
    matrix = parse(text)
    assert (matrix.kind, matrix.scale, matrix.among("ACGT").tolist()) == ("nucleotide", 1, SCORES)


@pytest.mark.parametrize(
    "text",
    [
        "P Q R\nP 1\nQ -2 3\nR -4 -5 6",
        "P Q R\nP 1 -2 -4\nQ 3 -5\nR 6",
        "Pro Gln Arg\nPro 1\nGln -2 3\nArg -4 -5 6",
        "M rows = PQR, cols = PQR\n1\n-2 3\n-4 -5 6\n//",
    ],
)
def test_a_triangle_is_mirrored(text):
    assert parse(text).among("PQR").tolist() == [[1, -2, -4], [-2, 3, -5], [-4, -5, 6]]


@pytest.mark.parametrize(
    ("match", "mismatch", "scale", "scores"),
    [
        ("2.0", "-3.000", 1, [2, -3]),
        ("1.5", "-2", 2, [3, -4]),
        ("1,5", "-2,25", 4, [6, -9]),
        ("14.2", "-0.1", 10, [142, -1]),
        ("1.23", "-0.07", 100, [123, -7]),
        ("3.9291", "-0.4685", 10, [39, -5]),
        ("0.039291", "-0.004685", 1000, [39, -5]),
    ],
)
def test_decimals_are_scaled_and_never_truncated(match, mismatch, scale, scores):
    matrix = parse(f"P Q\nP {match} {mismatch}\nQ {mismatch} {match}")
    assert (matrix.scale, matrix.scores[0].tolist()) == (scale, scores)


def test_a_file_brings_its_background_and_gap_costs():
    text = "# Background (precomputed optional): 0.6 0.4 0.00001\n#last -a7\n#last -e 90 -b 2\n"
    matrix = parse(text + "Q P X\nQ 1.5 -2 0\nP -2 1 0\nX 0 0 0")
    assert (matrix.background, matrix.gaps) == ({"Q": 0.6, "P": 0.4}, Gaps(14, 4))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (TABLE.replace("  2\n", "\n"), "line 3: row C has 3 scores, where 4"),
        (TABLE.replace("  2\n", " 2 2\n"), "line 3: row C has 5 scores"),
        (TABLE.replace("G -2 -5  7 -4\n", ""), "line 1: the matrix is incomplete: no row for G"),
        ("A C G\nA 1 0 0\nC 0 1 0\nG 0 0 1\nT 0 0 0", "no column for T"),
        (" ".join(AMINO_ACIDS[1:]) + ("\n" + "-1 " * 19) * 19, "of the 20 amino acids it lacks A"),
        (TABLE.replace("A  5", "A nan"), "line 2: 'nan' is not a number"),
        (TABLE.replace("A  5", "A #DIV/0!"), "line 2: '#DIV/0!' is not a number"),
        (CSV.replace(",2", ",#REF!"), "line 3: '#REF!' is not a number"),
        (",A,C,G,Notes\nA,1,0,0,x\nC,0,#N/A,0,y\nG,0,0,1,z", "line 3: '#N/A' is not a number"),
        (",A,C,G,Total\nA,1,0,0,1\nC,0,1,0,1\nG,0,0,1,1", "remove the column 'Total'"),
        (",A,C,G,Notes\nA,1,0,0,x\nC,0,1,0,y\nG,0,0,1,z\nSum,1,1,1", "3 letters are named, but 4 rows"),
        (TABLE + "A 1 1 1 1", "line 6: a second row for A"),
        ("A a\nA 1 0\na 0 1", "heads two columns"),
        ("AAA AAC AAG AAT\nAAA 1 0 0 0", "'AAA' is no letter; an alphabet is at most the 27"),
        (TABLE.replace("A  5", "A 10001"), "limit of 10,000"),
        ("P Q\nP 0 0\nQ 0 0", "all scores are zero"),
        ("M rows = PQ, cols = PQ\n1\n0 1\n//\n" * 2, "2 AAindex entries"),
        ("# Background: 0.5 0.5\n" + TABLE, "line 1: 2 background frequencies for 4 letters"),
        ("", "not a matrix"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_place_and_cause(text, cause):
    with pytest.raises(ScoringError, match=f"^m.txt.*{cause}"):
        parse(text)


WORDS = [
    *"ACGTUX*-.,;#\n\n\n\n",
    "1",
    "-2",
    "0.5",
    "1e999",
    "1e-300",
    "M rows =",
    "cols =",
    "#last -a",
    "# Background:",
]


@settings(derandomize=True, database=None, max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 6), st.sampled_from(WORDS) | st.text(max_size=3))))
def test_a_damaged_matrix_is_read_or_refused(edits):
    words = TABLE.replace("\n", " \n ").split(" ")
    for place, n_removed, word in edits:
        words[place : place + n_removed] = [word]
    try:
        table = parse(" ".join(words)).table
    except ScoringError:
        return
    assert np.abs(table).max() <= 10_000


def test_blosum80_is_ncbis_and_not_the_one_in_third_bits():
    matrix = named_matrix("blosum80")
    assert (score(matrix, "WW"), matrix.gaps) == (11, Gaps(10, 1))


def test_other_names_come_scaled_and_with_their_own_background():
    assert (named_matrix("PFASUM60").scale, score(named_matrix("PFASUM60"), "AA")) == (10, 46)
    assert max(named_matrix("3Di").background, key=named_matrix("3Di").background.get) == "V"


def test_every_name_gives_whole_scores_within_the_limit():
    for name in ScoringMatrix.BUILTIN_MATRICES:
        assert 0 < np.abs(named_matrix(name).table).max() <= 10_000


def test_an_unknown_name_gets_the_nearest_ones():
    with pytest.raises(ScoringError, match=r"BLOSSUM62 is neither.*BLOSUM62"):
        named_matrix("BLOSSUM62")


@pytest.mark.parametrize("matrix", [named_matrix("BLOSUM62"), standard_part("BLOSUM62")])
def test_rare_amino_acids_score_as_in_blast(matrix):
    for letter in AMINO_ACIDS:
        assert score(matrix, "U" + letter) == score(matrix, letter + "U") == score(matrix, "C" + letter)
        assert (score(matrix, "O" + letter), score(matrix, letter + "X"), score(matrix, "*" + letter)) == (-1, -1, -4)
    assert [score(matrix, pair) for pair in ("UU", "XX", "**", "BD", "JI", "ZE")] == [9, -1, 1, 4, 3, 4]


@pytest.mark.parametrize(("reward", "penalty"), [(2, -3), (1, -2), (5, -4), (1, -5)])
def test_ambiguous_bases_score_by_blasts_formula(reward, penalty):
    matrix = reward_penalty_matrix(reward, penalty)
    for (a, bases_a), (b, bases_b) in itertools.product({**IUPAC_BASES, "U": "T"}.items(), repeat=2):
        d = max(len(bases_a), len(bases_b))
        mean = (reward + (d - 1) * penalty) / d if set(bases_a) & set(bases_b) else penalty
        assert score(matrix, a + b) == np.sign(mean) * np.floor(abs(mean) + 0.5)


def test_letters_outside_an_alphabet_score_below_zero():
    matrix = parse("K L M\nK 4 0 1\nL 0 4 1\nM 1 1 4")
    assert matrix.kind == "other"
    assert all(score(matrix, pair) < 0 for pair in ("KX", "XX", "AA", "BL", "U*", "**"))


@pytest.mark.parametrize("matrix", [standard_part("PAM30"), named_matrix("VTML80"), parse(TABLE)])
def test_ten_times_a_matrix_has_ten_times_its_table(matrix):
    assert np.array_equal(replace(matrix, scores=10 * matrix.scores).table, 10 * matrix.table)


def test_a_matrix_with_well_known_scores_gets_their_gap_costs():
    matrix = standard_part("BLOSUM45")
    assert with_customary_gaps(matrix.times(10)).gaps == Gaps(140, 20)
    matrix.scores[0, 0] += 1
    assert with_customary_gaps(matrix).gaps is None
