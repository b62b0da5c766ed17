import numpy as np
import pytest
from Bio.Seq import Seq

from searcher import OptionError
from searcher.sequences.codes import decode, encode
from searcher.sequences.translation import FRAMES, codon_table, coordinates, reverse_complement, translate
from tests.samples import random_letters


@pytest.mark.parametrize("gencode", [1, 2, 11])
@pytest.mark.parametrize("frame", FRAMES)
def test_translation_equals_biopythons(frame, gencode):
    dna = Seq(random_letters(np.random.default_rng(1), 2000, dict.fromkeys("ACGT", 8) | dict.fromkeys("RYMN", 1)))
    strand = (dna if frame > 0 else dna.reverse_complement())[abs(frame) - 1 :]
    expected = strand[: len(strand) // 3 * 3].translate(gencode)
    assert decode(translate(encode(bytes(dna)), frame, gencode)) == expected


def test_reverse_complement_knows_iupac_codes_and_rna():
    assert decode(reverse_complement(encode(b"ACGURYKMBDHVSWN"))) == "NWSBDHVKMRYACGT"


def test_coordinates_are_blasts():
    assert coordinates(3, 53, 2, 181, 3) == (11, 160)
    assert coordinates(3, 53, -2, 181, 3) == (171, 22)
    assert coordinates(0, 50, 0, 50, 1) == (1, 50)


def test_an_unknown_genetic_code_is_refused():
    with pytest.raises(OptionError, match="genetic code 7"):
        codon_table(7)
