import gzip

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from calib.runtime.errors import InputError, OptionError, ScoringError, SearcherError
from calib.scoring.background import ROBINSON
from calib.scoring.matrix import Gaps
from searcher.systems.scoring import Scoring, resolve

DECIMAL = " A C G T\nA 1.5 -2 -1 -2\nC -2 1.5 -2 -1\nG -1 -2 1.5 -2\nT -2 -1 -2 1.5\n"


@pytest.fixture
def file(tmp_path):
    def write(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


def test_defaults_are_blasts():
    protein, dna = resolve(Scoring()), resolve(Scoring(), nucleotide=True)
    assert (str(protein), protein.background) == ("BLOSUM62 11/1", ROBINSON)
    assert (str(dna), dna.frequencies.tolist()) == ("+2/-3 5/2", [0.25] * 4)
    assert resolve(Scoring("PAM250", gap_open=12)).gaps == Gaps(12, 2)
    assert resolve(Scoring(ungapped=True)).gaps is None


def test_gap_costs_are_in_the_files_units_and_the_scale_is_told(file, caplog):
    caplog.set_level("INFO", "searcher")
    system = resolve(Scoring(file(DECIMAL), 4, 1))
    assert (system.matrix.scale, system.gaps) == (2, Gaps(8, 2))
    assert "scaled by 2" in caplog.text


def test_fractional_gap_costs_raise_the_scale():
    system = resolve(Scoring(gap_open=10, gap_extend=0.5))
    assert (system.matrix.scale, system.gaps) == (2, Gaps(20, 1))
    assert str(system) == "BLOSUM62 10/0.5"
    assert np.array_equal(system.matrix.table, 2 * resolve(Scoring()).matrix.table)


def test_a_new_matrix_gets_gap_costs_and_a_notice_of_them(file, caplog):
    caplog.set_level("INFO", "searcher")
    gaps = resolve(Scoring(file(DECIMAL))).gaps
    assert f"using {gaps.open / 2:g}/{gaps.extend / 2:g}" in caplog.text


def test_a_matrix_file_is_decoded_like_any_other(file):
    packed = gzip.compress(DECIMAL.replace("\n", "\r\n").encode("utf-16"))
    assert resolve(Scoring(file(packed, "a"), 4, 1)).key == resolve(Scoring(file(DECIMAL, "b"), 4, 1)).key


@pytest.mark.parametrize(
    "content",
    [
        "A 0.3\nC 0.2\nG 0.2\nT 0.3",
        "Base composition\nletter,percent\na,30%\nc,20%\ng,20%\nu,30%\ntotal,100%",
        "A;0,3\nC;0,2\nG;0,2\nT;0,3",
        "A C G T\n3 2 2 3",
        "0.3 A\n0.2 C\n0.2 G\n0.3 T",
        "A 0.3 adenine\nC 0.2\nG 0.2\nT 0.3\nN 0",
        '{"A": 0.3, "C": 0.2, "G": 0.2, "T": 0.3}',
        ">both strands count\nAAAAAacccg\n>b\nNNUUUUUUCCCC",
        "AAACCGGTTT" * 4,
    ],
)
def test_a_background_is_read_from_a_table_or_counted(file, content):
    system = resolve(Scoring(reward=1, background=file(content)))
    assert system.background == pytest.approx({"A": 0.3, "C": 0.2, "G": 0.2, "T": 0.3})


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("A 0.5\nC -0.1", "line 2: the frequency of C is negative"),
        ("A 0.5\nE 0.5", "'E' is not a letter of"),
        ("A 0.5\n7up 0.5", "line 2: '7up' is not a letter"),
        ("A 0.5\nA 0.5", "line 2: a second frequency for A"),
        ("letter,share\nA,\nC,0.2\nG,0.2", "line 2: expected a letter and its frequency"),
        ("A 1\nC 0", "at least two letters"),
        (">p\nMKVLWFEEDHH", "holds protein sequences"),
        ("", "neither sequences nor a table"),
    ],
)
def test_a_bad_background_is_refused_with_its_place_and_cause(file, content, cause):
    with pytest.raises(ScoringError, match=f"file.txt.*{cause}"):
        resolve(Scoring(reward=1, background=file(content)))


@pytest.mark.parametrize(
    ("scoring", "error", "cause"),
    [
        (Scoring(gap_open=-11), OptionError, "gap open is a cost"),
        (Scoring(gap_open=float("nan")), OptionError, "gap open"),
        (Scoring(gap_extend=0), OptionError, "above 0.* 11/1 .* works"),
        (Scoring(gap_open=32767), OptionError, "give --ungapped"),
        (Scoring(gap_extend=0.33333), OptionError, "fewer decimals"),
        (Scoring(gap_open=5, ungapped=True), OptionError, "ungapped"),
        (Scoring(penalty=3), OptionError, "negative"),
        (Scoring(reward=10_001), OptionError, "10,000"),
        (Scoring("PAM30", reward=1), OptionError, "either"),
        (Scoring("no/such.mat"), InputError, "no/such.mat: No such file"),
        (Scoring(background="robinsn"), InputError, "robinson, uniform or a file"),
        (Scoring(reward=1, background="robinson"), ScoringError, "amino acids"),
        (Scoring(background={"A": 1, "C": 1, "G": 1, "T": 1}), ScoringError, "frequencies of bases"),
        (Scoring(background={"A": -1}), ScoringError, "from 0 up"),
    ],
)
def test_bad_choices_are_refused_with_the_cause(scoring, error, cause):
    with pytest.raises(error, match=cause):
        resolve(scoring)


PIECES = [b"A", b"C", b"G", b"T", b" ", b" ", b"\n", b"\n", b",", b"1", b"-2", b"0.5", b"1e308", b">", b"\xff"]


@settings(
    derandomize=True,
    database=None,
    max_examples=200,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(st.binary() | st.lists(st.sampled_from(PIECES), min_size=8).map(b"".join), st.booleans())
def test_arbitrary_bytes_as_a_matrix_or_background_are_read_or_refused(file, content, is_matrix):
    path = file(content)
    try:
        system = resolve(Scoring(path, 5, 2) if is_matrix else Scoring(reward=1, background=path))
    except SearcherError as error:
        assert "\n" not in str(error)
    else:
        assert system.frequencies.sum() == pytest.approx(1)
