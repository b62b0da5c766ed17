"""From the user's words to a scoring system."""

import itertools
import math
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fractions import Fraction
from numbers import Number
from typing import Any, Protocol, get_args, runtime_checkable

import numpy as np

from calib.runtime.errors import InputError, OptionError, ScoringError
from calib.runtime.notices import log
from calib.scoring.background import ROBINSON, checked_background, parse_frequencies, uniform
from calib.scoring.matrix import MAX_ENTRY, Gaps, Matrix, RowLetters
from calib.scoring.matrix_file import parse_matrix
from calib.scoring.named import named_matrix, reward_penalty_matrix, with_customary_gaps
from calib.scoring.system import Frameshifts, ScoringSystem
from searcher.sequences.formats import entries, starts_record
from searcher.sequences.kinds import looks_nucleotide
from searcher.sequences.reading import clean_records
from searcher.sequences.text import file_name, text_blocks
from searcher.sequences.translation import codon_letters


@runtime_checkable
class MatrixObject(Protocol):
    """A square array with the letters of its rows, such as those of Bio.Align.substitution_matrices."""

    alphabet: Any


MatrixChoice = str | os.PathLike[str] | MatrixObject


@dataclass(frozen=True)
class Scoring:
    """How to score alignments. Whatever is left out gets a default that suits the rest.

    `matrix` is a name, a file or a Biopython matrix; `reward` and `penalty` make a nucleotide matrix instead. A gap
    of k letters costs gap_open + k * gap_extend, in the units of the matrix as it was written. `background` is
    "robinson", "uniform", frequencies by letter, a file of them, or a file of sequences to count them from.
    `matrix_rows` says whose letters head the matrix's rows: the "query"'s, or as in LAST the "subject"'s.
    `frameshift` is the cost of skipping a base or of reading one twice, where DNA is aligned with proteins.
    """

    matrix: MatrixChoice | None = None
    gap_open: float | None = None
    gap_extend: float | None = None
    reward: int | None = None
    penalty: int | None = None
    ungapped: bool = False
    background: str | os.PathLike[str] | Mapping[str, float] | None = None
    matrix_rows: RowLetters | None = None
    frameshift: float | None = None

    def __post_init__(self) -> None:
        if self.matrix_rows not in (None, *get_args(RowLetters)):
            raise OptionError(f'matrix_rows takes "query" or "subject", not {self.matrix_rows!r}')
        kinds: dict[str, tuple[Any, str]] = {
            "matrix": (str | os.PathLike | MatrixObject, "a name, a path or a Biopython matrix"),
            "background": (str | os.PathLike | Mapping, "a name, a path or a dict of frequencies"),
            **dict.fromkeys(["gap_open", "gap_extend", "reward", "penalty", "frameshift"], (Number, "a number")),
        }
        for name, (kind, taken) in kinds.items():
            value = getattr(self, name)
            if value is not None and not isinstance(value, kind):
                raise OptionError(f"{name} takes {taken}, not a value of type {type(value).__name__}")


ScoringChoice = Scoring | MatrixChoice | None


def as_scoring(choice: ScoringChoice) -> Scoring:
    """A matrix by itself stands for that matrix with its customary gap costs."""
    if isinstance(choice, Scoring):
        return choice
    if choice is None or isinstance(choice, str | os.PathLike | MatrixObject):
        return Scoring(choice)
    taken = "a searcher.Scoring, a matrix's name or path, or a Biopython matrix"
    raise OptionError(f"scoring takes {taken}, not a value of type {type(choice).__name__}")


def resolve(
    choice: ScoringChoice, *, nucleotide: bool = False, gencode: int = 1, dna_is_query: bool = True
) -> ScoringSystem:
    """`nucleotide` chooses the default where no matrix, reward or penalty is named.

    With frameshifts, the statistics also depend on the DNA's genetic code, and on its side of an asymmetric matrix.
    """
    scoring = as_scoring(choice)
    matrix = _matrix(scoring, nucleotide)
    background, background_name = _background(scoring.background, matrix)
    gaps = None
    if not scoring.ungapped:
        matrix, gaps = _gaps(scoring, matrix, background)
    elif scoring.gap_open is not None or scoring.gap_extend is not None:
        raise OptionError("gap costs do not go with ungapped alignment")
    frameshifts = None
    if scoring.frameshift is not None:
        matrix, gaps, cost = _shift_cost(scoring.frameshift, matrix, gaps)
        frameshifts = Frameshifts(cost, codon_letters(gencode), gencode, dna_is_query)
    if matrix.scale != 1:
        message = f"scores and gap costs of {matrix.name} are scaled by {matrix.scale} to make them whole numbers"
        log.info("%s", message, extra={"scale": matrix.scale})
    return ScoringSystem(matrix, gaps, background, background_name, frameshifts)


def _matrix(scoring: Scoring, nucleotide: bool) -> Matrix:
    reward, penalty = scoring.reward, scoring.penalty
    by_reward = reward is not None or penalty is not None
    if scoring.matrix is None:
        if by_reward or nucleotide:
            return reward_penalty_matrix(2 if reward is None else reward, -3 if penalty is None else penalty)
        return named_matrix("BLOSUM62")
    if by_reward:
        raise OptionError("give either a matrix, or a reward and a penalty")
    if isinstance(scoring.matrix, MatrixObject):
        return with_customary_gaps(
            parse_matrix(_as_text(scoring.matrix), "the given matrix", "custom", scoring.matrix_rows)
        )
    path = os.fspath(scoring.matrix)
    is_file = path == "-" or os.sep in path or (os.path.exists(path) and not os.path.isdir(path))
    if not is_file:
        return named_matrix(path).with_rows_as(scoring.matrix_rows or "query")
    name = file_name(path)
    text = _small_text(text_blocks(path), name)
    matrix = with_customary_gaps(parse_matrix(text, name, os.path.basename(name), scoring.matrix_rows))
    if matrix.kind == "other":
        log.info("%s has an alphabet of its own, %s; other letters score as unknown", name, matrix.standard_letters)
    return matrix


def _as_text(matrix: MatrixObject) -> str:
    """The matrix as a file would have it, so that it meets the same checks."""
    try:
        letters, scores = list(map(str, matrix.alphabet)), np.array(matrix, float)
    except (TypeError, ValueError):
        raise ScoringError("the given matrix is no array of numbers with an alphabet") from None
    if scores.shape != (len(letters), len(letters)) or any(len(letter) != 1 for letter in letters):
        raise ScoringError("the given matrix must have a row and a column for each single letter of its alphabet")
    rows = [" ".join([letter, *map(str, row)]) for letter, row in zip(letters, scores.tolist(), strict=True)]
    return "\n".join(["  " + " ".join(letters), *rows, ""])


def _small_text(blocks: Iterator[str], name: str) -> str:
    text = next(blocks, "")
    if next(blocks, ""):
        raise ScoringError(f"{name}: over a megabyte, which is too large for a table of letters")
    return text


def _background(
    choice: str | os.PathLike[str] | Mapping[str, float] | None, matrix: Matrix
) -> tuple[Mapping[str, float], str]:
    """The frequencies, and their name in reports."""
    if isinstance(choice, Mapping):
        return checked_background(choice, matrix, "background"), "custom"
    if choice is None:
        if matrix.background:
            return matrix.background, matrix.name
        choice = "robinson" if matrix.kind == "protein" else "uniform"
    keyword = choice.lower() if isinstance(choice, str) else None
    if keyword == "uniform":
        return uniform(matrix), "uniform"
    if keyword == "robinson":
        if matrix.kind != "protein":
            raise ScoringError(f"Robinson's frequencies are of amino acids, which {matrix.name} does not score")
        return ROBINSON, "robinson"
    name = file_name(choice)
    if os.fspath(choice) != "-" and not os.path.exists(choice):
        raise InputError(f"{name}: no such file; a background is robinson, uniform or a file")
    blocks = text_blocks(choice)
    head = next(blocks, "")
    blocks = itertools.chain([head], blocks)
    if starts_record(head) or re.match(r"\s*[A-Za-z]{30}", head):
        weights = _letter_counts(blocks, name, matrix)
    else:
        weights = parse_frequencies(_small_text(blocks, name), name)
    return checked_background(weights, matrix, name), os.path.basename(name)


def _letter_counts(blocks: Iterator[str], name: str, matrix: Matrix) -> dict[str, float]:
    """Counts the matrix's standard letters. Bases are counted on both strands, since both are searched."""
    counts = dict.fromkeys(matrix.standard_letters, 0.0)
    n_letters = n_bases = 0
    for record in clean_records([(name, entries(blocks, name))], name, "database"):
        letters = record.letters.upper()
        n_letters += len(letters)
        n_bases += len(letters) * looks_nucleotide(letters)
        if matrix.kind == "nucleotide":
            letters = letters.replace(b"U", b"T")
        for letter in counts:
            counts[letter] += letters.count(ord(letter))
    kind = "nucleotide" if 2 * n_bases > n_letters else "protein"
    if matrix.kind not in (kind, "other"):
        raise ScoringError(f"{name}: holds {kind} sequences, but {matrix.name} is a {matrix.kind} matrix")
    if matrix.kind == "nucleotide":
        return {base: counts[base] + counts[partner] for base, partner in zip("ACGT", "TGCA", strict=True)}
    return counts


def _gaps(scoring: Scoring, matrix: Matrix, background: Mapping[str, float]) -> tuple[Matrix, Gaps]:
    """The gap costs, and the matrix in units fine enough for them to be whole."""
    given = scoring.gap_open, scoring.gap_extend
    if scoring.gap_open is not None and not 0 <= scoring.gap_open <= MAX_ENTRY:
        advice = "; to allow no gaps, give --ungapped" if scoring.gap_open > 0 else ""
        raise OptionError(f"gap open is a cost, and must be from 0 to {MAX_ENTRY:,}, not {scoring.gap_open:g}{advice}")
    if scoring.gap_extend is not None and not 0 < scoring.gap_extend <= MAX_ENTRY:
        advice = f"; {_working_costs(matrix, background)}" if scoring.gap_extend == 0 else ""
        raise OptionError(
            f"gap extend is a cost, and must be above 0, up to {MAX_ENTRY:,}, not {scoring.gap_extend:g}{advice}"
        )
    defaults = matrix.gaps or Gaps(0, 0)
    is_chosen = None in given and not matrix.gaps
    if is_chosen:
        from calib.phase import workable_gaps

        defaults = workable_gaps(matrix, background)
    costs = [
        Fraction(default) if cost is None else Fraction(str(cost)) * matrix.scale
        for cost, default in zip(given, defaults, strict=True)
    ]
    factor = math.lcm(*(cost.denominator for cost in costs))
    written = "/".join(f"{float(cost / matrix.scale):g}" for cost in costs)
    if max([*costs, Fraction(int(abs(matrix.scores).max()))]) * factor > MAX_ENTRY:
        raise OptionError(
            f"{matrix.name} with gap costs {written} passes the limit of {MAX_ENTRY:,} when all are made whole; "
            "use smaller costs or fewer decimals"
        )
    if not costs[1]:
        raise ScoringError(f"{matrix.name} gives a gap extension cost of 0; set one above 0")
    if is_chosen:
        log.info("%s has no customary gap costs; using %s (open/extend)", matrix.name, written)
    return matrix.times(factor) if factor > 1 else matrix, Gaps(*(int(cost * factor) for cost in costs))


def _shift_cost(given: float, matrix: Matrix, gaps: Gaps | None) -> tuple[Matrix, Gaps, int]:
    """Gives the matrix, the gap costs and the cost of a frameshift, in units fine enough for that to be whole."""
    if not 0 < given <= MAX_ENTRY:
        raise OptionError(f"frameshift is a cost, and must be above 0, up to {MAX_ENTRY:,}, not {given:g}; 15 is usual")
    if matrix.kind != "protein":
        raise OptionError(f"frameshifts need a matrix of amino acids, which {matrix.name} is not")
    if gaps is None:
        raise OptionError("frameshifts do not go with ungapped alignment")
    cost = Fraction(str(given)) * matrix.scale
    if max(math.ceil(cost), *gaps, int(abs(matrix.scores).max())) * cost.denominator > MAX_ENTRY:
        raise OptionError(
            f"{matrix.name} with a frameshift cost of {given:g} passes the limit of {MAX_ENTRY:,} when all scores are "
            "made whole; use a smaller cost or fewer decimals"
        )
    return matrix.times(cost.denominator), gaps.times(cost.denominator), cost.numerator


def _working_costs(matrix: Matrix, background: Mapping[str, float]) -> str:
    from calib.phase import workable_gaps

    gaps = matrix.gaps or workable_gaps(matrix, background)
    return f"{gaps.open / matrix.scale:g}/{gaps.extend / matrix.scale:g} (open/extend) works with {matrix.name}"
