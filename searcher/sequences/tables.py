"""Tables of ids and sequences, as spreadsheets and scripts write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.fasta import Entry
from searcher.sequences.faults import Faults
from searcher.sequences.notation import could_be_sequence, is_in_three_letter_codes, is_oligo

Line = tuple[int, str]
"""A line's number and its text."""

HEADING = re.compile(
    r"((aa|dna|rna|nt|protein|peptide|primer|oligo|amino.acid|nucleotide)[ _.-]?)?"
    r"(seq|sequence|peptide|primer|oligo|protein|epitope|probe|guide|spacer|barcode)s?(\W.*)?",
    re.IGNORECASE,
)

_NAMED_THING = (
    r"(?:(?:seq|sequence|record|query|entry|protein|gene|transcript|peptide|primer|oligo|probe|uniprot)[ _.-]?)"
)
_ID_HEADINGS = [
    re.compile(heading, re.IGNORECASE)
    for heading in (
        "id|identifier",
        rf"{_NAMED_THING}?(?:accession|acc)(?:[ _.-]?(?:id|no|number|version))?\.?|entry",
        rf"{_NAMED_THING}(?:id|identifier)|locus[ _.-]?tag",
        "name",
        rf"{_NAMED_THING}name",
    )
]
"""The likeliest first."""

_SAMPLE_ROWS = 200
_MOST_ROWS_ABOVE = 5


class Table(NamedTuple):
    separator: str
    column: int
    """The one that holds the sequences."""
    first_line: int
    """The number of the first line below the heading."""
    n_columns: int
    title_columns: tuple[int, ...] = ()
    """Those that make the title, with that of the ids first."""


def find_table(lines: list[Line], name: str) -> Table | None:
    """The layout of the lines, if they are a table with a column of sequences."""
    sample = lines[:_SAMPLE_ROWS]
    lines = [(number, line) for number, line in sample if not _is_comment(line)]
    for separator in "\t;,| ":
        rows = [(number, _cells(line, separator)) for number, line in lines]
        rows = [(number, cells) for number, cells in rows if any(cells)]
        widths = [len(cells) for _, cells in rows if len(cells) > 1]
        if not widths or 2 * len(widths) < len(rows) or (separator == " " and len(widths) < len(rows) - 1):
            continue
        n_columns = Counter(widths).most_common(1)[0][0]
        if separator == " " and (n_columns != 2 or not _are_named_by_first_word([cells for _, cells in rows])):
            continue
        if table := _layout(rows, separator, n_columns, name):
            above = [_cells(line.lstrip("# "), separator) for number, line in sample if number < table.first_line]
            body = [cells for number, cells in rows if number >= table.first_line]
            return table._replace(title_columns=_title_columns(table, _heading_among(above), body))
    return None


def table_entries(lines: list[Line], table: Table, name: str) -> Iterator[Entry]:
    """The id comes first in a title, and the row's other cells are the description."""
    columns = f"sequences in column {table.column + 1}"
    if table.title_columns[0] != (1 if table.column == 0 else 0):
        columns += f" and ids in column {table.title_columns[0] + 1}"
    log.info("%s is read as a table, with %s", name, columns)
    faults = Faults()
    for number, line in lines:
        cells = _cells(line, table.separator)
        title_cells = [cells[column] for column in table.title_columns if column < len(cells)] + cells[
            table.n_columns :
        ]
        sequence = cells.pop(table.column) if table.column < len(cells) else ""
        place = f"{name}, line {number}:"
        if number < table.first_line or _is_comment(line):
            if _is_sequence(sequence) and not HEADING.fullmatch(sequence):
                faults.note(place, "a row is taken for a heading or a comment, and left out", line)
        elif sequence or any(cells):
            is_too_wide = any(map(_is_sequence, cells[table.n_columns - 1 :]))
            is_misplaced = not sequence and any(len(cell) > 20 and _is_sequence(cell) for cell in cells)
            if is_too_wide or is_misplaced or (sequence and not _could_be_cell(sequence)):
                raise InputError(f"{place} expected one sequence, in column {table.column + 1}: {line[:40]!r}")
            yield " ".join(filter(None, title_cells)).removeprefix(">"), sequence
    faults.warn()


def is_table_heading(line: str) -> bool:
    cells = re.split(r"[\t;,]", line.replace('"', "").strip())
    return len(cells) > 1 and _is_heading(cells) and any(re.search("(?i)sequence|^id$|^name$", cell) for cell in cells)


def _is_comment(line: str) -> bool:
    return line.lstrip(' "').startswith(("#", "!")) or line.startswith("; ") or line.strip() in ("//", "sep=;", "sep=,")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split()
    # The csv module limits a cell to 131,072 characters.
    is_quoted = '"' in line and len(line) < csv.field_size_limit()
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if is_quoted else line.split(separator)
    cells = [cell.strip().strip('"') for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _could_be_cell(cell: str) -> bool:
    if cell.isascii() and cell.isalpha():
        return True
    return is_oligo(cell) or (could_be_sequence(cell) and not re.search("[0-9]", cell))


def _is_sequence(cell: str) -> bool:
    """Stricter than `_could_be_cell`: a name such as Fwd or rbfA is none."""
    if not re.search("[A-Za-z]", cell) or not _could_be_cell(cell):
        return False
    is_one_case = cell.isupper() or cell.islower()
    return is_one_case or len(cell) > 20 or _is_dna(cell) or is_oligo(cell) or is_in_three_letter_codes(cell)


def _is_plainly_sequence(cell: str) -> bool:
    """Stricter again: a word in lower case is none."""
    is_no_word = cell.isupper() or _is_dna(cell) or is_oligo(cell) or is_in_three_letter_codes(cell)
    return _is_sequence(cell) and (is_no_word or bool(re.search("[A-Za-z]{21}", cell)))


def _is_dna(cell: str) -> bool:
    return bool(re.fullmatch("[ACGTUNacgtun]{8,}", cell))


def _are_named_by_first_word(rows: list[list[str]]) -> bool:
    """Tells names from the first group of letters of a sequence that is written in groups."""
    pairs = [cells for cells in rows if len(cells) == 2]
    if any(re.search("[0-9_|]", first) for first, _ in pairs):
        return True
    if pairs and all(_is_dna(second) and re.search("[EFLPQ]", first.upper()) for first, second in pairs):
        return True
    return len(pairs) > 1 and len(pairs[0][0]) != len(pairs[0][1]) and not all(_is_dna(first) for first, _ in pairs)


def _layout(rows: list[tuple[int, list[str]]], separator: str, n_columns: int, name: str) -> Table | None:
    for n_above in range(min(_MOST_ROWS_ABOVE, len(rows))):
        body = [cells + [""] * (n_columns - len(cells)) for _, cells in rows[n_above:]]
        if len(rows[n_above][1]) < 2 or _is_heading(body[0]):
            continue
        columns = list(zip(*body, strict=False))
        found = [index for index, cells in enumerate(columns) if _holds_sequences(cells)]
        heading = rows[n_above - 1][1] if n_above else []
        if not found:
            continue
        if _is_one_sequence(body, found, separator) and len(heading) < 2:
            return None
        named = [index for index in found if index < len(heading) and re.search("(?i)seq", heading[index])]
        column = _sequence_column(columns, named or found, name)
        is_announced = column < len(heading) and HEADING.fullmatch(heading[column])
        if not is_announced and not any(map(_is_plainly_sequence, columns[column])):
            continue
        if n_above and not _could_be_heading(heading, column):
            continue
        return Table(separator, column, rows[n_above][0], n_columns)
    return None


def _heading_among(rows_above: list[list[str]]) -> list[str]:
    """The nearest row that names a column. A row of units may stand below it, and a caption above."""
    known_headings = HEADING, *_ID_HEADINGS
    for cells in reversed(rows_above):
        if len(cells) > 1 and any(known.fullmatch(cell) for known in known_headings for cell in cells):
            return cells
    return []


def _title_columns(table: Table, heading: list[str], body: list[list[str]]) -> tuple[int, ...]:
    """The ids are in a column whose heading says so, or else in the first. Unheaded row numbers are dropped."""
    if len(heading) == table.n_columns - 1 and table.column and HEADING.fullmatch(heading[table.column - 1]):
        heading = ["", *heading]  # R's write.table puts nothing above its row names
    cells_of = {
        column: [cells[column] if column < len(cells) else "" for cells in body]
        for column in range(table.n_columns)
        if column != table.column
    }
    has_row_numbers = heading[:1] in ([""], ["Unnamed: 0"]) and all(map(str.isdecimal, cells_of.get(0, [""])))
    if has_row_numbers and any(any(cells) for column, cells in cells_of.items() if column):
        del cells_of[0]
    headed = [
        column
        for id_heading in _ID_HEADINGS
        for column in cells_of
        if column < len(heading) and id_heading.fullmatch(heading[column]) and any(cells_of[column])
    ]
    # Of several such columns, one that tells all the rows apart is the best.
    distinct = [column for column in headed if _are_distinct_ids(cells_of[column])]
    chosen = (distinct or headed)[:1]
    return *chosen, *(column for column in cells_of if column not in chosen)


def _are_distinct_ids(cells: list[str]) -> bool:
    return len({cell.split()[0] for cell in cells if cell}) == len(cells)


def _is_heading(cells: list[str]) -> bool:
    # PEPTIDE is a peptide too, and then stands beside an id such as p1.
    has_id = any(re.fullmatch(r"[\w.|-]*[0-9][\w.|-]*", cell) for cell in cells)
    others = [cell for cell in cells if not HEADING.fullmatch(cell)]
    has_sequence = any(_is_dna(cell) or (len(cell) > 11 and cell.isupper() and cell.isalpha()) for cell in others)
    return len(others) < len(cells) and not has_id and not has_sequence


def _could_be_heading(cells: list[str], column: int) -> bool:
    return _is_heading(cells) or column >= len(cells) or len(cells[column]) < 40


def _holds_sequences(cells: tuple[str, ...]) -> bool:
    """The first cell must be one, so that a heading is noticed. Bad cells below are refused when they are read."""
    sequences = [cell for cell in cells if _is_sequence(cell)]
    filled = [cell for cell in cells if cell]
    if not sequences or filled[0] != sequences[0] or 2 * len(sequences) < len(filled):
        return False
    if len(sequences) > 1 and sequences[0].islower() and all(cell.isupper() for cell in sequences[1:]):
        return _is_dna(sequences[0]) or len(sequences[0]) > 20
    return max(map(len, sequences)) > 3


def _is_one_sequence(rows: list[list[str]], found: list[int], separator: str) -> bool:
    """True for one sequence with positions in the margin, in groups, with a comment or with a stray semicolon."""
    if separator in "\t ":
        groups = [cell for cells in rows for cell in cells if cell and not cell.isdigit()]
        if len(found) > 1 and len({len(group) for group in groups[:-1]}) == 1 and len(groups[0]) <= 10:
            return True
        numbers = [int(cell) for cells in rows for cell in cells[:1] + cells[-1:] if re.fullmatch("[0-9]{1,10}", cell)]
        # Positions count either the letters, or the gaps too.
        lengths = [len(re.sub(uncounted, "", "".join(cells))) for cells in rows[:2] for uncounted in (r"[\W\d]", r"\d")]
        if len(numbers) == 2 * len(rows):
            numbers = numbers[::2]
        if len(rows) == 1:
            return bool(numbers)
        return len(numbers) > 1 and numbers[1] - numbers[0] in lengths
    if separator == ";" and found[0] == 0:
        return len(rows) == 1 or len(found) == 1
    return False


def _sequence_column(columns: list[tuple[str, ...]], found: list[int], name: str) -> int:
    """Ids such as HUMAN or actin could be sequences too, but are shorter, or not in capitals."""

    def likelihood(index: int) -> tuple[bool, int, int]:
        cells = [cell for cell in columns[index] if cell]
        is_usual = all(map(_is_plainly_sequence, cells))
        return is_usual, sum(map(len, cells)) // len(cells), index

    *others, best = sorted(found, key=likelihood)
    if others:
        is_usual, length, other = likelihood(others[-1])
        if is_usual and length >= 12 and not any(" " in cell for cell in columns[other]):
            first, second = sorted([best + 1, other + 1])
            raise InputError(f"{name}: columns {first} and {second} both hold sequences; give each a row of its own")
    return best
