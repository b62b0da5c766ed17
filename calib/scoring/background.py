"""Background frequencies: how often each letter occurs in random sequences."""

import math
from collections.abc import Mapping

from calib.runtime.errors import ScoringError
from calib.runtime.notices import log
from calib.scoring.cells import Row, is_number, letter_of, rows_of
from calib.scoring.matrix import Matrix

ROBINSON = {
    "A": 0.07805, "C": 0.01925, "D": 0.05364, "E": 0.06295, "F": 0.03856, "G": 0.07377, "H": 0.02199, "I": 0.05142,
    "K": 0.05744, "L": 0.09019, "M": 0.02243, "N": 0.04487, "P": 0.05203, "Q": 0.04264, "R": 0.05129, "S": 0.07120,
    "T": 0.05841, "V": 0.06441, "W": 0.01330, "Y": 0.03216,
}  # fmt: skip
"""Robinson and Robinson's (1991) amino acid frequencies, as NCBI gives them."""

_LEAST_FREQUENCY = 1e-9


def uniform(matrix: Matrix) -> dict[str, float]:
    return dict.fromkeys(matrix.standard_letters, 1 / len(matrix.standard_letters))


def checked_background(weights: Mapping[str, float], matrix: Matrix, source: str) -> dict[str, float]:
    """Frequencies that sum to 1, from fractions, percentages or counts."""
    found: dict[str, float] = {}
    for label, weight in weights.items():
        letter = letter_of(str(label))
        if letter == "U" and matrix.kind == "nucleotide":
            letter = "T"
        if not (is_number(str(weight)) and 0 <= float(weight) < 1e300):
            raise ScoringError(f"{source}: the frequency of {label} is {weight}, and must be a number from 0 up")
        if letter is None or (letter not in matrix.letters and float(weight) > 0):
            raise ScoringError(f"{source}: {label!r} is not a letter of {matrix.name}")
        if float(weight) > 0:
            found[letter] = found.get(letter, 0.0) + float(weight)
    total = math.fsum(found.values())
    frequencies = {letter: weight / total for letter, weight in found.items() if weight / total >= _LEAST_FREQUENCY}
    if len(frequencies) < 2:
        raise ScoringError(f"{source}: at least two letters need a frequency above zero")
    if matrix.kind == "protein" and set(frequencies) <= set("ACGTUN"):
        raise ScoringError(f"{source}: these are frequencies of bases, but {matrix.name} scores amino acids")
    if absent := [letter for letter in matrix.standard_letters if letter not in frequencies]:
        log.warning("%s: no frequency for %s, which random sequences will lack", source, ", ".join(absent))
    if total < 2 and abs(total - 1) > 0.02 and max(found.values()) < 1:
        log.warning("%s: the frequencies sum to %.3g, and are scaled to sum to 1", source, total)
    return frequencies


def _label_beside_number(cells: list[str]) -> str | None:
    """The letter of a row that starts with a letter and a number, in either order."""
    labels = [cell for cell in cells[:2] if not is_number(cell)]
    return labels[0] if len(labels) == 1 and letter_of(labels[0]) else None


def parse_frequencies(text: str, source: str) -> dict[str, float]:
    """Letters each followed by a number, or a row of letters above a row of numbers. Titles above are passed over."""
    rows = list(rows_of(text, source))
    pairs: list[tuple[Row, str, float]] = []
    for above, row in zip([None, *rows], rows, strict=False):
        cells = row.cells
        if above and not pairs and len(cells) == len(above.cells) > 2 and all(map(letter_of, above.cells[1:])):
            skip = not is_number(cells[0])
            pairs += [(row, *pair) for pair in zip(above.cells[skip:], row.numbers(skip), strict=True)]
        elif (pairs or letter_of(cells[0])) and len(cells) % 2 == 0 and all(map(is_number, cells[1::2])):
            pairs += [(row, label, float(cell)) for label, cell in zip(cells[::2], cells[1::2], strict=True)]
        elif len(numbers := list(filter(is_number, cells))) == 1 and (label := _label_beside_number(cells)):
            pairs.append((row, label, float(numbers[0])))
        elif pairs or (letter_of(cells[0]) and (len(cells) <= 3 or is_number(cells[1]))):
            is_heading = len(cells) > 2 and all(map(letter_of, cells))
            if pairs or not is_heading:
                raise row.error(f"expected a letter and its frequency, not {' '.join(cells)[:40]!r}")
    weights: dict[str, float] = {}
    for row, label, weight in pairs:
        letter = letter_of(label)
        if label.lower() in ("total", "sum"):
            continue
        if not letter:
            raise row.error(f"{label[:20]!r} is not a letter")
        if letter in weights:
            raise row.error(f"a second frequency for {letter}")
        if weight < 0:
            raise row.error(f"the frequency of {letter} is negative ({weight:g})")
        weights[letter] = weight
    if not weights:
        raise ScoringError(f"{source}: neither sequences nor a table of letters and their frequencies")
    return weights
