import numpy as np
import pytest

from calib.dp.clumps import Clump, Declumper
from calib.dp.peaks import random_letters
from calib.simd.widths import gap_steps
from tests.calib.systems import dna, protein
from tests.plain import full_table

# Waterman 1994, Table 1: before and after the best alignment is taken out.
TABLE_1 = """
    001000010000001 001000010000001
    100210000011000 100210000011000
    001110010000001 001110010000001
    010000000100000 010000000100000
    000001101000110 000001101000110
    100110000011000 100100000011000
    000002101000210 000000101000210
    000001321000132 000001001000132
    000001223210122 000001210000122
    010000112432111 010000110000011
    010000001332100 010000000100000
    100110000244321 100110000021000
    000002101133543 000002101011010
    000001321022465 000001321000210
    100110221013355 100110221011110
"""


def test_watermans_table_1():
    before, after = (np.array([list(row) for row in TABLE_1.split()[k::2]], int) for k in (0, 1))
    x, y = (np.array(["ACGT".index(base) for base in text]) for text in ("TCTGACAAAGGCAAC", "CGTCCAATAGCCAAT"))
    declumper = Declumper(dna(1, -1, 0, 1), x, y)
    assert np.array_equal(declumper.table, before)
    clumps = declumper.clumps(3)
    assert next(clumps) == Clump(score=6, row=5, column=4, n_rows=9, n_columns=10)
    assert np.array_equal(declumper.table, after)
    # CAA against CAA, which is there twice.
    assert list(clumps) == [Clump(3, 5, 11, 3, 3), Clump(3, 11, 4, 3, 3)]


@pytest.mark.parametrize("system", [protein("BLOSUM62", 5, 1), dna(2, -3, 0, 2), dna(1, -1)], ids=str)
def test_the_mended_table_equals_one_computed_afresh(system):
    rng = np.random.default_rng(1)
    first, second = random_letters(system, rng, 60), random_letters(system, rng, 50)
    declumper = Declumper(system, first, second)
    best = declumper.table.max()
    clumps = declumper.clumps(1)
    for _ in range(20):
        clump = next(clumps)
        assert clump.score == best
        barred = set(map(tuple, np.argwhere(declumper._pairs < -1000).tolist()))
        assert {(clump.row, clump.column), (clump.row + clump.n_rows - 1, clump.column + clump.n_columns - 1)} <= barred
        expected = full_table(first, second, system.scores, gap_steps(system.gaps), barred)
        assert np.array_equal(declumper.table, expected[1:, 1:])
        best = expected.max()
