import math
from collections import Counter
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from calib.scoring.alphabet import AMINO_ACIDS
from searcher.sequences.codes import MASKED, encode
from searcher.sequences.dust import mask_dust
from searcher.sequences.seg import STANDARD_SEG, mask_seg
from searcher.sequences.tantan import END, START, mask_tantan, model
from searcher.settings import Dust, Seg


def patchy(rng, alphabet, n_patches):
    """Stretches that each use a few letters, or many."""
    patches = (rng.choice(list(alphabet), rng.choice([1, 2, 3, 6, 40])) for _ in range(n_patches))
    return "".join("".join(rng.choice(letters, rng.integers(1, 25))) for letters in patches)


def plain_seg(letters, seg, origin=0):
    def entropy(start):
        counts = Counter(letters[start : start + seg.window].replace("X", "")).values()
        usable = sum(counts) >= seg.window - 2
        return -sum(c / sum(counts) * math.log2(c / sum(counts)) for c in counts) - 1e-9 if usable else math.inf

    def chance(span):
        counts = [letters.count(residue, *span) for residue in AMINO_ACIDS]
        below = math.prod(map(math.factorial, [*counts, *Counter(counts).values()])) * 20 ** (span[1] - span[0])
        return Fraction(math.factorial(span[1] - span[0]), below), span[0] - span[1], span[0]

    masked, resumed = set(), 0
    while triggers := [at for at in range(resumed, len(letters) - seg.window + 1) if entropy(at) <= seg.low]:
        first = last = triggers[0]
        while first > resumed and entropy(first - 1) <= seg.high:
            first -= 1
        while last + seg.window < len(letters) and entropy(last + 1) <= seg.high:
            last += 1
        end = last + seg.window
        shortest = max(2, end - first - 49)
        left, right = min(((a, b) for a in range(first, end) for b in range(a + shortest, end + 1)), key=chance)
        masked |= set(range(origin + left, origin + right))
        if triggers[0] + seg.window <= left:
            masked |= plain_seg(letters[first:left], seg, origin + first)
        resumed = min(last, right - 1) + 1
    return masked


@pytest.mark.parametrize("seg", [STANDARD_SEG, Seg(12, 2.2, 2.5)])
def test_seg_equals_its_definition(seg):
    rng = np.random.default_rng(1)
    sequences = [patchy(rng, AMINO_ACIDS + "X", n) for n in (1, 1, 2, 3, 5, 8, 8, 8)]
    codes, offsets = encode("".join(sequences).encode()), np.cumsum([0, *map(len, sequences)])
    mask_seg(codes, offsets, seg)
    assert 0.2 < (codes & MASKED > 0).mean() < 0.9
    for letters, (start, end) in zip(sequences, pairwise(offsets), strict=True):
        assert set(np.flatnonzero(codes[start:end] & MASKED)) == plain_seg(letters, seg)


def test_of_two_equally_unlikely_stretches_seg_masks_the_one_that_segmasker_does():
    masked = "AKAMLKFtlvvllptpplpeliittcliFLAKFlavgfgawgfggvlISKFKAFTPFSC"  # F and the second stretch tie with it
    codes = encode(masked.upper().encode())
    mask_seg(codes, np.array([0, len(codes)]), Seg(12, 2.2, 2.5))
    assert (codes & MASKED > 0).tolist() == [letter.islower() for letter in masked]


def plain_tantan(codes):
    """Forward and backward with whole matrices. State 0 is the background, and state k a repeat of period k."""
    odds, starts = model()
    moves = np.diag([1 - START, *[1 - END] * len(starts)])
    moves[0, 1:], moves[1:, 0] = starts, END
    emissions = [[1, *(odds[x, codes[i - k]] if k <= i else 0 for k in range(1, 51))] for i, x in enumerate(codes)]
    forward, backward = [np.eye(51)[0]], [moves[:, 0]]
    for emission in emissions:
        forward.append(forward[-1] @ moves * emission)
    for emission in emissions[:0:-1]:
        backward.append(moves @ (backward[-1] * emission))
    posterior = np.array(forward[1:]) * backward[::-1]
    return posterior[:, 0] < posterior.sum(1) / 2


def test_tantan_equals_its_definition_and_finds_a_long_period():
    rng = np.random.default_rng(3)
    sequences = [patchy(rng, AMINO_ACIDS + "X", n) for n in (1, 1, 2, 5, 8, 12)] + ["MKVLAHGDTRWEQSNYPI" * 5]
    codes, offsets = encode("".join(sequences).encode()), np.cumsum([0, *map(len, sequences)])
    mask_tantan(codes, offsets)
    assert np.array_equal(codes & MASKED > 0, np.concatenate([plain_tantan(encode(s.encode())) for s in sequences]))
    assert (codes[-70:-5] & MASKED).all()
    assert not (codes[-90:-72] & MASKED).any()


@pytest.mark.parametrize("dust", [Dust(20, 20, 1), Dust(12, 40, 9), Dust()])
def test_dust_equals_its_definition(dust):
    letters = patchy(np.random.default_rng(2), "ACGTACGTACGTN", 25)
    scores = {}
    for a in range(len(letters)):
        for b in range(a + 4, min(a + dust.window, len(letters)) + 1):
            if "N" not in letters[a:b]:
                counts = Counter(letters[k : k + 3] for k in range(a, b - 2)).values()
                scores[a, b] = sum(c * (c - 1) // 2 for c in counts) / (b - a - 3)
    expected = set()
    for (a, b), score in scores.items():
        if score > dust.level / 10 and all(scores[c, d] <= score for c in range(a, b) for d in range(c + 4, b + 1)):
            expected |= set(range(a, b))
    expected |= {k for a in expected for b in range(a, a + dust.linker + 1) if b in expected for k in range(a, b)}
    codes = encode(letters.encode() * 2)
    mask_dust(codes, np.array([0, len(letters), len(codes)]), dust)
    codes, again = codes.reshape(2, -1)
    assert np.array_equal(codes, again)
    assert expected
    assert set(np.flatnonzero(codes & MASKED)) == expected
