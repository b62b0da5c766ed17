"""Small tables of letters and numbers, as programs and spreadsheets write them."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from calib.runtime.errors import ScoringError
from calib.scoring.alphabet import LETTERS, THREE_LETTER_CODES

_LETTER_BY_NAME = THREE_LETTER_CODES | {letter: letter for letter in LETTERS}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# What a spreadsheet writes for a formula that fails, in a few languages.
_ERROR_CELL = r"#(?:DIV/0!|N/A|NV|NAME\?|NOM\?|(?:NULL|NUM|REF|VALUE|SPILL|CALC|ERROR|WERT|ZAHL|BEZUG|VALEUR)!)"
_BEFORE_COMMENT = re.compile(rf"[^#]*(?:{_ERROR_CELL}(?![A-Za-z])[^#]*)*")
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{NON-BREAKING HYPHEN}", "---")


class Row(NamedTuple):
    source: str
    line: int
    cells: list[str]

    def error(self, cause: str) -> ScoringError:
        return ScoringError(f"{self.source}, line {self.line}: {cause}")

    def numbers(self, start: int = 0) -> list[float]:
        for cell in self.cells[start:]:
            if not is_number(cell):
                raise self.error(f"{cell[:20]!r} is not a number")
        return [float(cell) for cell in self.cells[start:]]


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and math.isfinite(float(cell))


def letter_of(cell: str) -> str | None:
    """The letter that a label names, in either case or by an amino acid's three letters."""
    return _LETTER_BY_NAME.get(cell.upper())


def rows_of(text: str, source: str) -> Iterator[Row]:
    """The rows that hold anything but a comment. Spaces, commas, semicolons and bars all separate cells."""
    for number, line in enumerate(text.translate(_MINUS_SIGNS).split("\n"), 1):
        line = _without_comment(line)
        # A row of a table with semicolons may start with one too, but then has more.
        if re.match(r"\s*(;[^;]*$|!|```)", line):
            continue
        cells = re.sub(r"""[,;|:="'{}\[\]%]""", " ", _with_decimal_points(line)).split()
        if cells:
            yield Row(source, number, cells)


def _without_comment(line: str) -> str:
    """A spreadsheet's error cell starts with `#` too. It is kept, so that a message can name it."""
    before = line.partition("#")[0]
    match = _BEFORE_COMMENT.match(line)
    return match[0] if match and before.strip(' \t"') else before


def _with_decimal_points(line: str) -> str:
    """A comma between digits is a decimal comma in a quoted cell, and in a line that commas do not separate."""
    line = re.sub(r'"([+-]?\d+),(\d+%?)"', r"\1.\2", line)
    commas_separate = re.search(r"(?<!\d),|,(?!\d)|,\d+[,.]|\.\d+,", line)
    return line if commas_separate else line.replace(",", ".")


def comments(text: str, source: str, pattern: str) -> list[Row]:
    """The words that the pattern's group finds, for each line that starts with the pattern."""
    matches = ((number, re.match(pattern, line.strip(' \t"'))) for number, line in enumerate(text.split("\n"), 1))
    return [Row(source, number, re.sub('[,;"]', " ", match[1]).split()) for number, match in matches if match]
