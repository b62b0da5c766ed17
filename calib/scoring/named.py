"""Matrices by name, and the gap costs that customarily go with them."""

import difflib
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from calib.runtime.errors import OptionError, ScoringError
from calib.scoring.alphabet import AMINO_ACIDS, BASES
from calib.scoring.matrix import MAX_ENTRY, Gaps, Matrix
from calib.scoring.matrix_file import parse_matrix, whole_scores

# The defaults of BLAST+. These names mean NCBI's files, since other packages' BLOSUM80 is on another scale.
_NCBI_GAPS = {
    "BLOSUM62": Gaps(11, 1), "BLOSUM45": Gaps(14, 2), "BLOSUM50": Gaps(13, 2), "BLOSUM80": Gaps(10, 1),
    "BLOSUM90": Gaps(10, 1), "PAM30": Gaps(9, 1), "PAM70": Gaps(10, 1), "PAM250": Gaps(14, 2),
}  # fmt: skip

# By reward and penalty: blastn's 5/2 where BLAST accepts it, and otherwise the dearest costs that it tabulates.
_NUCLEOTIDE_GAPS = {
    **dict.fromkeys([(2, -3), (2, -5), (2, -7), (1, -1), (1, -2), (1, -3), (1, -4), (1, -5)], Gaps(5, 2)),
    (3, -4): Gaps(6, 3),
    (4, -5): Gaps(6, 5),
    (5, -4): Gaps(10, 6),
}

# Chiaromonte, Yap and Miller's (2002) scores, with the gap costs that LAST gives them.
_HOXD70 = Matrix(
    "HOXD70",
    BASES,
    np.array([[91, -114, -31, -123], [-114, 100, -125, -31], [-31, -125, 100, -114], [-123, -31, -114, 91]], np.int32),
    gaps=Gaps(400, 30),
)

# Foldseek's frequencies of its 3Di states, which borrow the amino acids' letters.
_3DI_FREQUENCIES = (
    0.0489372, 0.0306991, 0.101049, 0.0329671, 0.0276149, 0.0416262, 0.0452521, 0.030876, 0.0297251, 0.0607036,
    0.0150238, 0.0215826, 0.0783843, 0.0512926, 0.0264886, 0.0610702, 0.0201311, 0.215998, 0.0310265, 0.0295417,
)  # fmt: skip


@cache
def named_matrix(name: str) -> Matrix:
    """Case does not count. Raises ScoringError, with the nearest names, for one that is unknown."""
    key = name.upper()
    if key in _NCBI_GAPS:
        text = (Path(__file__).parent / "ncbi" / key).read_text("ascii")
        return replace(parse_matrix(text, key, key), gaps=_NCBI_GAPS[key])
    if key == _HOXD70.name:
        return _HOXD70
    from scoring_matrices import ScoringMatrix

    others = ScoringMatrix.BUILTIN_MATRICES  # type: ignore[attr-defined]
    if key not in others:
        names = sorted({*_NCBI_GAPS, _HOXD70.name, *others})
        nearest = difflib.get_close_matches(key, names) or ["BLOSUM62", "PAM250", "VTML160", "HOXD70"]
        raise ScoringError(f"{name} is neither a file nor a known matrix, such as {', '.join(nearest)}")
    found = ScoringMatrix.from_name(key)
    values = np.array(found, float)
    # PAM1 gives the substitutions that were never seen a score of minus infinity.
    values = values.clip(values[np.isfinite(values)].min())
    background = dict(zip(AMINO_ACIDS, _3DI_FREQUENCIES, strict=True)) if key == "3DI" else None
    return with_customary_gaps(Matrix(key, found.alphabet, *whole_scores(values, key), background))


def reward_penalty_matrix(reward: int, penalty: int) -> Matrix:
    if not (0 < reward <= MAX_ENTRY and reward == int(reward)):
        raise OptionError(f"reward must be a whole number from 1 to {MAX_ENTRY:,}, not {reward}")
    if not (-MAX_ENTRY <= penalty < 0 and penalty == int(penalty)):
        raise OptionError(f"penalty must be a negative whole number, from -1 to {-MAX_ENTRY:,}, not {penalty}")
    return with_customary_gaps(_reward_penalty(int(reward), int(penalty)))


def with_customary_gaps(matrix: Matrix) -> Matrix:
    """If it has no gap costs, gives a matrix those of a well-known one with the same scores, in whatever units."""
    if matrix.gaps or matrix.kind == "other":
        return matrix
    scores = matrix.among(matrix.standard_letters)
    for known in _with_known_gaps(matrix):
        theirs = known.among(known.standard_letters)
        factor = int(scores.max() // theirs.max())
        if known.gaps and factor > 0 and np.array_equal(scores, factor * theirs):
            return replace(matrix, gaps=known.gaps.times(factor))
    return matrix


def _with_known_gaps(like: Matrix) -> Iterator[Matrix]:
    if like.kind == "protein":
        yield from map(named_matrix, _NCBI_GAPS)
    else:
        yield _HOXD70
        yield from (replace(_reward_penalty(*scores), gaps=gaps) for scores, gaps in _NUCLEOTIDE_GAPS.items())


def _reward_penalty(reward: int, penalty: int) -> Matrix:
    return Matrix(f"+{reward}/{penalty}", BASES, np.where(np.eye(len(BASES)), reward, penalty).astype(np.int32))
