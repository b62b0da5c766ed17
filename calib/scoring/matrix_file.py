"""Matrix files: the labelled table of NCBI, EMBOSS, FASTA, MMseqs2, Foldseek, LAST and CSV, and AAindex entries."""

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.runtime.errors import ScoringError
from calib.runtime.notices import log
from calib.scoring.alphabet import AMINO_ACIDS, BASES, LETTERS
from calib.scoring.background import checked_background
from calib.scoring.cells import Row, comments, is_number, letter_of, rows_of
from calib.scoring.last_options import last_gaps, last_options
from calib.scoring.matrix import MAX_ENTRY, Matrix, RowLetters
from calib.scoring.spreadsheet import without_other_columns

_GAP_LABELS = ("-", ".")
_MAX_EXACT_SCALE = 100
_ROUNDED_RANGE = 127
_FORBIDDING = 100  # a score below so many times minus the highest is there to forbid its pair
_QUERY_IN_ROWS = re.compile(r"(?i)#.*(query letters\W*=\W*rows|rows are query letters)")
_QUERY_IN_COLUMNS = re.compile(r"(?i)#.*(query letters\W*=\W*columns|columns are query letters)")


def parse_matrix(text: str, source: str, name: str, rows_are: RowLetters | None = None) -> Matrix:
    """`source` is what errors call the text, and `name` what reports call the matrix.

    Without `rows_are`, the rows are the query's letters unless the text says otherwise.
    """
    if re.search(r"^M rows", text, re.MULTILINE):
        columns, rows = _aaindex_entry(text, source)
        letters, values = _square(columns, rows)
    else:
        columns, letters, values = _table(list(rows_of(text, source)), source)
    if set(BASES) - set(letters) == {"T"} and "U" in letters and "E" not in letters:
        letters = letters.replace("U", "T")
    # An alphabet that simply runs from A on is told from the amino acids by its O.
    lacking = sorted(set(AMINO_ACIDS) - set(letters))
    if 0 < len(lacking) <= 2 and "O" not in letters:
        raise columns.error(f"the matrix is incomplete: of the 20 amino acids it lacks {' and '.join(lacking)}")
    scores, scale = whole_scores(values, source)
    matrix = Matrix(name, letters, scores, scale)
    if len(matrix.standard_letters) < 2:
        raise ScoringError(f"{source}: a matrix needs at least two letters besides X and *")
    options = last_options(text, source)
    matrix = matrix.with_rows_as(rows_are or _row_letters(text, source, matrix, is_lasts=bool(options)))
    gaps = last_gaps(options, matrix, source)
    return replace(matrix, background=_own_background(text, source, matrix), gaps=gaps)


def _row_letters(text: str, source: str, matrix: Matrix, *, is_lasts: bool) -> RowLetters:
    """LAST has the query's letters in the columns, and last-train's files have a comment that says so."""
    if np.array_equal(matrix.scores, matrix.scores.T) or _QUERY_IN_ROWS.search(text):
        return "query"
    if _QUERY_IN_COLUMNS.search(text):
        log.info("%s says that its columns are the query's letters, and is read so", source)
        return "subject"
    if is_lasts:
        log.warning(
            "%s is not symmetric, and its rows are read as the query's letters, though LAST reads them as the "
            "subject's; give --matrix-rows subject for LAST's way, or --matrix-rows query to keep this one",
            source,
        )
    return "query"


def whole_scores(values: np.ndarray, source: str) -> tuple[np.ndarray, int]:
    """The scores as whole numbers, and the factor that made them so.

    That is the least factor up to 100 that is exact. Finer decimals are rounded, at the largest power of ten that
    keeps the scores within a byte, and at 10 or more. A score that only forbids its pair has no say in the factor,
    and is raised to the limit if it passes it.
    """
    is_forbidding = (values < -_FORBIDDING * values.max()) & (values.max() > 0)
    scale = _whole_scale(values[~is_forbidding], source)
    if values.min() * scale < -MAX_ENTRY:
        log.info("%s: scores below %g are raised to that, which is the limit", source, -MAX_ENTRY / scale)
    return np.rint(values.clip(-MAX_ENTRY / scale) * scale).astype(np.int32), scale


def _whole_scale(values: np.ndarray, source: str) -> int:
    largest = float(np.abs(values).max())
    if largest > MAX_ENTRY:
        raise ScoringError(f"{source}: a score of size {largest:g} is past the limit of {MAX_ENTRY:,}; divide them all")
    if largest < 1e-6:
        raise ScoringError(f"{source}: all scores are zero, or nearly")
    rounding = 10 ** max(1, math.floor(math.log10(_ROUNDED_RANGE / largest)))
    for scale in range(1, min(max(_MAX_EXACT_SCALE, rounding), int(MAX_ENTRY / largest), 1000) + 1):
        scaled = values * scale
        # The tolerance is that of single precision, in which some programs keep their scores.
        if np.allclose(scaled, np.rint(scaled), rtol=2e-7, atol=1e-9):
            return scale
    return min(rounding, int(MAX_ENTRY / largest))


def _label(cell: str) -> str | None:
    return cell if cell in _GAP_LABELS else letter_of(cell)


def _table(rows: list[Row], source: str) -> tuple[Row, str, np.ndarray]:
    """The row of column letters, the alphabet and the scores."""
    try:
        columns, body = _labelled_table(rows, source)
        return columns, *_square(columns, body)
    except ScoringError:
        if not (found := without_other_columns(rows)):
            raise
    columns, body = found
    letters, values = _square(columns, body)
    log.warning("%s: cells beside the letters and the scores are left out", source)
    return columns, letters, values


def _labelled_table(rows: list[Row], source: str) -> tuple[Row, list[Row]]:
    """The row of column letters, and the rows of scores with their letter in front. Prose around is passed over."""
    for index, (header, below) in enumerate(itertools.pairwise(rows)):
        # The corner may hold a caption.
        labels = list(itertools.takewhile(_label, reversed(header.cells)))[::-1]
        if len(labels) < 2 or 2 * len(labels) <= len(header.cells) or not any(map(is_number, below.cells)):
            continue
        body = rows[index + 1 :]
        while not any(map(is_number, body[-1].cells)) and not _label(body[-1].cells[0]):
            body.pop()
        if is_number(below.cells[0]):
            return header._replace(cells=labels), _labelled(body, labels, header)
        is_corner_a_letter = len(below.cells) == len(labels) > len(body) and _label(labels[0]) != _label(below.cells[0])
        return header._replace(cells=labels[is_corner_a_letter:]), body
    for row in rows:
        if len(row.cells) > 3 and all(len(cell) == len(row.cells[0]) <= 3 for cell in row.cells):
            for cell in row.cells:
                if not _label(cell) and not all(map(is_number, row.cells)):
                    raise row.error(f"{cell!r} is no letter; an alphabet is at most the {len(LETTERS)} of A-Z and *")
    raise ScoringError(f"{source}: not a matrix, for it has no row of letters above rows of scores")


def _labelled(rows: list[Row], labels: Sequence[str], header: Row) -> list[Row]:
    if len(rows) != len(labels):
        raise header.error(f"{len(labels)} letters are named, but {len(rows)} rows of scores follow")
    return [row._replace(cells=[label, *row.cells]) for label, row in zip(labels, rows, strict=True)]


def _aaindex_entry(text: str, source: str) -> tuple[Row, list[Row]]:
    rows = list(rows_of(text, source))
    starts = [index for index, row in enumerate(rows) if row.cells[:2] == ["M", "rows"]]
    if len(starts) != 1:
        raise ScoringError(f"{source}: holds {len(starts)} AAindex entries; save the one that you want by itself")
    header, *body = rows[starts[0] :]
    if len(header.cells) < 5 or header.cells[3] != "cols":
        raise header.error("expected 'M rows = LETTERS, cols = LETTERS'")
    body = [row for row in body if row.cells != ["//"]]
    return header._replace(cells=list(header.cells[-1])), _labelled(body, header.cells[2], header)


def _square(header: Row, rows: list[Row]) -> tuple[str, np.ndarray]:
    """Scores in the order of the columns. A triangle is mirrored; gap rows, and rows with no column, are left out."""
    columns = [_label(cell) or cell for cell in header.cells]
    for cell in columns:
        if not _label(cell) or columns.count(cell) > 1:
            raise header.error(f"{cell!r} is no letter, or heads two columns (case does not count)")
    size, lengths = len(columns), [len(row.cells) - 1 for row in rows]
    lower, upper = lengths[:2] == [1, 2], lengths[:3] == [size, size - 1, size - 2]
    values = np.full((size, size), np.nan)
    seen = set()
    for row in rows:
        letter = _label(row.cells[0])
        if not letter:
            raise row.error(f"a row must start with its letter, not with {row.cells[0][:20]!r}")
        if letter in seen:
            raise row.error(f"a second row for {letter}")
        seen.add(letter)
        if letter in _GAP_LABELS:
            continue
        index = columns.index(letter) if letter in columns else size - 1
        start, stop = index if upper else 0, index + 1 if lower else size
        if len(row.cells) - 1 != stop - start:
            if not set(columns) & set(_GAP_LABELS):
                row.numbers(1)  # a cell that is no number is the likelier cause
            raise row.error(f"row {letter} has {len(row.cells) - 1} scores, where {stop - start} are expected")
        cells = ["0" if columns[start + n] in _GAP_LABELS else cell for n, cell in enumerate(row.cells[1:])]
        numbers = row._replace(cells=cells).numbers()
        if letter in columns:
            values[index, start:stop] = numbers
    kept = [index for index, letter in enumerate(columns) if letter not in _GAP_LABELS]
    letters = "".join(columns[index] for index in kept)
    if missing := [letter for letter in letters if letter not in seen]:
        raise header.error(f"the matrix is incomplete: no row for {', '.join(missing)}")
    if len(letters) < 2:
        raise header.error("a matrix needs at least two letters")
    if extra := sorted(seen - set(columns) - set(_GAP_LABELS)):
        if set(letters) not in (set(BASES), set("ACGU")):
            raise header.error(f"the matrix is incomplete: no column for {', '.join(extra)}")
        log.warning("%s: the rows for %s have no columns, and are left out", header.source, "".join(extra))
    values = values[np.ix_(kept, kept)]
    return letters, np.where(np.isnan(values), values.T, values)


def _own_background(text: str, source: str, matrix: Matrix) -> dict[str, float] | None:
    """The background line of MMseqs2 and Foldseek, whose token frequency for X is left out."""
    for row in comments(text, source, r"#\s*Background\s*(?:\(.*\))?\s*:(\s*[-+.\d].*)"):
        frequencies = row.numbers()
        if len(frequencies) not in (len(matrix.letters), len(matrix.letters.rstrip("X*"))):
            raise row.error(f"{len(frequencies)} background frequencies for {len(matrix.letters)} letters")
        by_letter = dict(zip(matrix.letters, frequencies, strict=False))
        standard = {letter: by_letter[letter] for letter in matrix.standard_letters}
        return checked_background(standard, matrix, f"{source}, line {row.line}")
    return None
