"""Alignments as other programs write them, and very deep ones."""

import numpy as np
import pytest

from calib.scoring import profile
from searcher.profiles.msa import read_alignments

ROWS = [("q", "MKVLWCDE"), ("a", "MRVLW-DE")]
FASTA = ">q\nMKVLWCDE\n>a\nMRVLW-DE\n"
STOCKHOLM = "# STOCKHOLM 1.0\n{}q\tMKVLWCDE\na \t MRVLW-DE\n//\n"


def alignments(text):
    return [[tuple(row) for row in rows] for rows in read_alignments(text)]


@pytest.mark.parametrize("one", [FASTA, "#8\t1\n" + FASTA, STOCKHOLM.format("")])
@pytest.mark.parametrize("end", ["\0", "\0\n"])
def test_a_nul_ends_an_alignment(one, end):
    assert alignments((one + end) * 3) == [ROWS] * 3


@pytest.mark.parametrize("line", ["#=GF CC", "#=GF\tID\tx", "#=GS q AC", "#=GC RF", "#=GR q SS", "#=GS gone DE"])
def test_stockholm_may_have_tabs_and_empty_annotation(line):
    assert alignments(STOCKHOLM.format(line + "\n")) == [ROWS]


def test_stockholm_keeps_its_descriptions():
    assert alignments(STOCKHOLM.format("#=GS\tq\tDE\tthe query\n"))[0][0] == ("q the query", "MKVLWCDE")


@pytest.mark.parametrize(("name", "is_told"), [("aa_dssp", False), ("ss_conf", False), ("sa_other", True)])
def test_rows_of_annotation_are_left_out(name, is_told, caplog):
    assert alignments(f">{name}\n--VLWCDE\n{FASTA}") == [ROWS]
    assert (name in caplog.text) == is_told


def test_numbered_sequences_are_not_taken_for_annotation():
    assert alignments(f">sa_001\nMKVLWCDE\n{FASTA}") == [[("sa_001", "MKVLWCDE"), *ROWS]]


def test_an_a3m_query_with_gaps_and_insertions_gets_a_column_for_each_letter():
    expected = [("q", "MKVLWC"), ("a", "MRGGggAwC"), ("b", "MK--WC")]
    assert alignments(">q\nMKvlW-C\n>a\nMRggggAWC\n>b\nMKW-C\n") == [expected]


def test_a_deep_alignment_is_weighted_by_a_sample_and_says_so(caplog):
    rng, width = np.random.default_rng(1), 20
    sizes = np.array([3000, 1500, 400, 100])
    # Rows of one family are identical, and share no letter with any other, so each has a weight of 1 / size.
    family_of_row = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    weights = profile._weights(family_of_row.astype(np.uint8)[:, None].repeat(width, axis=1))
    share = profile.MOST_COMPARED / sizes.sum()
    relative_errors = np.sqrt((1 - share) / (share * sizes))[family_of_row]
    assert (abs(weights * sizes[family_of_row] - 1) < 5 * relative_errors).all()

    caplog.set_level("INFO", "searcher")
    assert len(alignments(FASTA * 2500)[0]) == 5000
    assert "has 5,000 rows; all count, and each is weighted by a sample of 4,000 others" in caplog.text
