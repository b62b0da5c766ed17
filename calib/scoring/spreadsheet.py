"""A matrix in a spreadsheet that has more columns than its scores: notes, full names, or the letters on the right."""

import itertools

from calib.runtime.errors import ScoringError
from calib.scoring.cells import Row, is_number, letter_of

_FEWEST_LETTERS = 3


def without_other_columns(rows: list[Row]) -> tuple[Row, list[Row]] | None:
    """The row of letters, and rows of a letter and its scores. None if the rows are no such table.

    Raises ScoringError, with the cell, if they are one but it is unclear which cells are the scores.
    """
    for index, header in enumerate(rows):
        start, letters = _letters_in_a_run(header.cells)
        body = [row for row in rows[index + 1 :] if 2 * sum(map(is_number, row.cells)) >= len(letters)]
        if len(letters) < _FEWEST_LETTERS or not body:
            continue
        if len(body) != len(letters):
            if start + len(letters) < len(header.cells) and body[0] is rows[index + 1]:
                raise header.error(f"{len(letters)} letters are named, but {len(body)} rows of scores follow")
            continue
        runs = [_longest_run_of_numbers(row.cells) for row in body]
        captions = header.cells[:start] + header.cells[start + len(letters) :]
        n_whole = sum(len(run) >= len(letters) for run in runs)
        if 2 * n_whole <= len(runs) or (not captions and {len(run) for run in runs} != {len(letters)}):
            return None
        for row, run in zip(body, runs, strict=True):
            if len(run) < len(letters):
                raise _short_row_error(row, len(letters))
            if len(run) > len(letters):
                raise row.error(
                    f"{len(run)} numbers stand under {len(letters)} letters; remove the column {captions[-1][:20]!r}"
                )
        labels = _row_letters(body, runs, letters)
        if labels is None:
            return None
        scores = [
            row._replace(cells=[label, *row.cells[run.start : run.stop]])
            for row, run, label in zip(body, runs, labels, strict=True)
        ]
        return header._replace(cells=letters), scores
    return None


def _letters_in_a_run(cells: list[str]) -> tuple[int, list[str]]:
    """The longest run of different letters, and where it starts."""
    best: tuple[int, list[str]] = 0, []
    for start in range(len(cells)):
        letters: list[str] = []
        for letter in map(letter_of, cells[start : start + 30]):
            if letter is None or letter in letters:
                break
            letters.append(letter)
        if len(letters) > len(best[1]):
            best = start, letters
    return best


def _longest_run_of_numbers(cells: list[str]) -> range:
    best, start = range(0), 0
    for are_numbers, group in itertools.groupby(cells, is_number):
        run = range(start, start + len(list(group)))
        if are_numbers and len(run) > len(best):
            best = run
        start = run.stop
    return best


def _short_row_error(row: Row, n_letters: int) -> ScoringError:
    places = [index for index, cell in enumerate(row.cells) if is_number(cell)]
    for cell in [cell for cell in row.cells if cell.startswith("#")] + row.cells[places[0] : places[-1]]:
        if not is_number(cell):
            return row.error(f"{cell[:20]!r} is not a number")
    return row.error(f"the row has {len(places)} scores, where {n_letters} are expected")


def _row_letters(rows: list[Row], runs: list[range], letters: list[str]) -> list[str] | None:
    """The letters from whichever place beside the scores names each column once."""
    beside = [(row.cells[: run.start], row.cells[run.stop :]) for row, run in zip(rows, runs, strict=True)]
    for side, end in itertools.product((0, 1), (0, -1)):
        found = [[letter for letter in map(letter_of, cells[side]) if letter] for cells in beside]
        labels = [candidates[end] for candidates in found if candidates]
        if sorted(labels) == sorted(letters):
            return labels
    return None
