import numpy as np
import pytest
from Bio.Seq import Seq

from searcher import OptionError
from searcher.arrays import Spans
from searcher.sequences.codes import decode, encode
from searcher.sequences.translation import as_given, codon_table, frame_lengths, oriented, translated
from tests.samples import random_letters


@pytest.mark.parametrize("gencode", [1, 2, 11])
@pytest.mark.parametrize("frame", [1, 2, 3, -1, -2, -3])
def test_translation_equals_biopythons(frame, gencode):
    dna = Seq(random_letters(np.random.default_rng(1), 2000, dict.fromkeys("ACGT", 8) | dict.fromkeys("RYMN", 1)))
    strand = (dna if frame > 0 else dna.reverse_complement())[abs(frame) - 1 :]
    expected = strand[: len(strand) // 3 * 3].translate(gencode)
    frames, lengths = np.array([frame]), np.array([len(dna)])
    span = as_given(0 * frames, frame_lengths(lengths, frames, 3), frames, lengths, 3)
    assert decode(translated(Spans(encode(bytes(dna)), *span), frames < 0, gencode).letters) == expected


def test_reverse_complement_knows_iupac_codes_and_rna():
    twice = Spans.of([encode(b"ACGURYKMBDHVSWN").tobytes()] * 2)
    assert decode(oriented(twice, np.array([True, False])).letters) == "NWSBDHVKMRYACGT" + "ACGURYKMBDHVSWN"


def test_a_span_of_a_frame_is_found_in_the_bases():
    assert np.transpose(as_given(3, 53, np.array([2, -2]), 181, 3)).tolist() == [[10, 160], [21, 171]]


def test_an_unknown_genetic_code_is_refused():
    with pytest.raises(OptionError, match="genetic code 7"):
        codon_table(7)
