"""An alignment's path as text, and its score under any table."""

import numpy as np

from calib.scoring.alphabet import LETTERS
from calib.simd.compiler import brief_kernel
from searcher.align.traceback import PAIR, QUERY_ONLY, SUBJECT_ONLY

_ASCII = np.frombuffer(LETTERS.encode(), np.uint8)
_DASH, _PLUS, _SPACE = b"-+ "


@brief_kernel
def path_scores(
    query: np.ndarray, subject: np.ndarray, columns: np.ndarray, table: np.ndarray, opening: int, extension: int
) -> tuple[int, int]:
    """The sum of the paired letters' scores, and the cost of the gaps. Both sequences start with the path."""
    i = j = paired = cost = 0
    previous = PAIR
    for kind in columns:
        if kind == PAIR:
            paired += table[query[i], subject[j]]
        else:
            cost += extension if kind == previous else opening
        i, j, previous = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY), kind
    return paired, cost


@brief_kernel
def _spell(query: np.ndarray, subject: np.ndarray, columns: np.ndarray, table: np.ndarray, text: np.ndarray) -> None:
    i = j = 0
    for column in range(len(columns)):
        kind = columns[column]
        top = _DASH if kind == SUBJECT_ONLY else _ASCII[query[i]]
        bottom = _DASH if kind == QUERY_ONLY else _ASCII[subject[j]]
        is_positive = kind == PAIR and table[query[i], subject[j]] > 0
        text[0, column], text[2, column] = top, bottom
        text[1, column] = top if top == bottom else _PLUS if is_positive else _SPACE
        i, j = i + (kind != SUBJECT_ONLY), j + (kind != QUERY_ONLY)


def rows_of(query: np.ndarray, subject: np.ndarray, columns: np.ndarray, table: np.ndarray) -> list[str]:
    """The query's row, the midline and the subject's row."""
    text = np.empty((3, len(columns)), np.uint8)
    _spell(query, subject, columns, table, text)
    whole, size = text.tobytes().decode(), len(columns)
    return [whole[:size], whole[size : 2 * size], whole[2 * size :]]
