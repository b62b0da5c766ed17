"""The text of a table's cells, made by kernels for whole columns. `context` has the same rules for single values."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from calib.simd.compiler import inlined, kernel
from searcher.arrays import Spans, joined
from searcher.report.context import printable

WHOLE, EVALUE, BITS, _TEXT = 0, -1, -2, -3  # a style above 0 is a number of decimals
NUMBER_BYTES = 24
_ZERO, _POINT, _MINUS, _PLUS, _SPACE, _NEWLINE, _E, _N, _A = b"0.-+ \nena"
_POWERS = 10 ** np.arange(19)
_SPLITTER = 2.0**27 + 1


@inlined
def _rounded(value: float, decimals: int) -> int:
    """value * 10^decimals, rounded as printf does: exactly, and to even. The product's error is Dekker's (1971)."""
    factor = float(_POWERS[decimals])
    product, spread = value * factor, value * _SPLITTER
    high = spread - (spread - value)
    whole = int(product)
    excess = (product - whole - 0.5) + ((high * factor - product) + (value - high) * factor)
    return whole + (excess > 0 or (excess == 0 and whole & 1 == 1))


@inlined
def _write_digits(out: np.ndarray, at: int, number: int, decimals: int, least: int) -> int:
    size = least
    while size < len(_POWERS) and number >= _POWERS[size]:
        size += 1
    end = at + size + (decimals > 0)
    for k in range(size):
        out[end - 1 - k - (0 < decimals <= k)] = _ZERO + number % 10
        number //= 10
    if decimals:
        out[end - 1 - decimals] = _POINT
    return end


@inlined
def _write_number(out: np.ndarray, at: int, value: float, style: int) -> int:
    decimals, is_exponential = style, False
    if style == EVALUE:
        is_exponential = 1e-180 <= value < 0.0009
        decimals = 1 if value < 1e-180 else 2 if is_exponential else (value < 0.1) + (value < 1) + (value < 10)
        value = 0.0 if value < 1e-180 else value
    elif style == BITS:
        is_exponential = value > 99999
        decimals = 3 if is_exponential else 0 if value > 99.9 else 1
        value = value if decimals else float(int(value))
        if not (value >= 9.950000000000001 or value < 0) or (not decimals and value < 100):
            out[at] = _SPACE
            at += 1
    if math.isnan(value):
        out[at], out[at + 1], out[at + 2] = _N, _A, _N
        return at + 3
    if value < 0:
        out[at] = _MINUS
        at, value = at + 1, -value
    exponent = 0
    if is_exponential or value >= 1e15:
        is_exponential, decimals, value = True, max(decimals, 2), min(value, 1e300)
        exponent = math.floor(math.log10(value))
        value *= 10.0 ** float(-exponent)
    digits = _rounded(value, decimals)
    if is_exponential and digits == _POWERS[decimals + 1]:
        digits, exponent = digits // 10, exponent + 1
    at = _write_digits(out, at, digits, decimals, decimals + 1)
    if is_exponential:
        out[at], out[at + 1] = _E, _MINUS if exponent < 0 else _PLUS
        at = _write_digits(out, at + 2, abs(exponent), 0, 2)
    return at


@kernel
def _write_lines(
    values: np.ndarray,
    sizes: np.ndarray,
    styles: np.ndarray,
    text: np.ndarray,
    delimiter: np.ndarray,
    out: np.ndarray,
    line_ends: np.ndarray,
) -> None:
    """`values` and `sizes` are by column and row. The value of a piece of text is where it starts."""
    at = 0
    for row in range(len(line_ends)):
        for column in range(len(styles)):
            for k in range(len(delimiter) if column else 0):
                out[at] = delimiter[k]
                at += 1
            if styles[column] == _TEXT:
                first = int(values[column, row])
                for k in range(sizes[column, row]):
                    out[np.uint64(at + k)] = text[np.uint64(first + k)]
                at += sizes[column, row]
            else:
                at = _write_number(out, at, values[column, row], styles[column])
        out[at] = _NEWLINE
        at += 1
        line_ends[row] = at


def lines_of(columns: Sequence[np.ndarray | Spans | None], styles: Sequence[int], n_rows: int, delimiter: str) -> Spans:
    """The lines of a table, in a row. Numbers are exact up to 15 digits."""
    values, sizes = np.zeros((len(columns), n_rows)), np.full((len(columns), n_rows), NUMBER_BYTES)
    texts, kinds = [np.frombuffer(b"N/A", np.uint8)], np.array(styles)
    for k, column in enumerate(columns):
        if column is None:
            sizes[k], kinds[k] = len(texts[0]), _TEXT
        elif isinstance(column, Spans):
            values[k], sizes[k], kinds[k] = column.starts + sum(map(len, texts)), column.lengths, _TEXT
            texts.append(column.letters)
        else:
            values[k] = column
    mark = np.frombuffer(delimiter.encode(), np.uint8)
    out, ends = np.empty(sizes.sum() + sizes.size * len(mark), np.uint8), np.empty(n_rows, np.int64)
    _write_lines(values, sizes, kinds, np.concatenate(texts), mark, out, ends)
    return Spans(out[: ends[-1]], np.append(0, ends[:-1]), ends)


def number_lists(numbers: np.ndarray, counts: np.ndarray) -> Spans:
    """Gives cells that each list the next so many whole numbers, between semicolons. An empty list is N/A."""
    lists = Spans.of([b"N/A"]).take(np.zeros(len(counts), np.int64))
    if not len(numbers):
        return lists
    each = lines_of([numbers], [WHOLE], len(numbers), "")
    each.letters[each.ends - 1] = ord(";")
    has_any, lasts = counts > 0, counts.cumsum() - 1
    lists = Spans(np.append(lists.letters, each.letters), lists.starts, lists.ends)
    lists.starts[has_any] = len(b"N/A") + each.starts[(lasts - counts + 1)[has_any]]
    lists.ends[has_any] = len(b"N/A") + each.ends[lasts[has_any]] - 1
    return lists


def _with_any(texts: Spans, is_marked: np.ndarray) -> np.ndarray:
    """Which texts hold one of the marked bytes of their buffer."""
    (places,) = is_marked.nonzero()
    return places.searchsorted(texts.starts) < places.searchsorted(texts.ends)


def _rewritten(texts: Spans, is_odd: np.ndarray, rewrite: Callable[[str], str]) -> Spans:
    if not is_odd.any():
        return texts
    old = texts.take(is_odd).texts()
    new = {text: rewrite(text.decode(errors="surrogatepass")).encode() for text in set(old)}
    places = np.arange(len(is_odd))
    places[is_odd] = len(is_odd) + np.arange(len(old))
    return joined([texts, Spans.of([new[text] for text in old])]).take(places)


def printable_titles(titles: Spans) -> Spans:
    is_odd = _with_any(titles, (titles.letters < ord(" ")) | (titles.letters > ord("~")))
    return _rewritten(titles, is_odd, printable)


def first_words(titles: Spans) -> Spans:
    """Of printable titles."""
    spaces = np.append(np.flatnonzero(titles.letters == _SPACE), len(titles.letters))
    words = titles._replace(ends=np.minimum(spaces[spaces.searchsorted(titles.starts)], titles.ends))
    if (words.lengths > 0).all():
        return words
    return Spans.of([(title.split() or [b""])[0] for title in titles.texts()])


def quoted_titles(titles: Spans, delimiter: str) -> Spans:
    """As cells that a spreadsheet neither splits nor runs as a formula. Some split cells at semicolons too."""
    formula_marks, marks = ("=", "+", "-", "@"), (delimiter, '"', ";")

    def quoted(title: str) -> str:
        title = "'" + title if title.startswith(formula_marks) else title
        return '"' + title.replace('"', '""') + '"' if any(mark in title for mark in marks) else title

    is_odd = _with_any(titles, np.isin(titles.letters, [mark.encode()[0] for mark in marks]))
    is_odd |= np.isin(np.append(titles.letters, 0)[titles.starts], [ord(mark) for mark in formula_marks])
    return _rewritten(titles, is_odd, quoted)


@kernel
def _write_btops(
    letters: np.ndarray,
    queries: np.ndarray,
    subjects: np.ndarray,
    lengths: np.ndarray,
    out: np.ndarray,
    ends: np.ndarray,
) -> None:
    at = 0
    for row in range(len(ends)):
        n_same = 0
        for k in range(lengths[row] + 1):
            is_end = k == lengths[row]
            if not is_end and letters[queries[row] + k] == letters[subjects[row] + k]:
                n_same += 1
                continue
            if n_same:
                at, n_same = _write_digits(out, at, n_same, 0, 1), 0
            if not is_end:
                out[at], out[at + 1] = letters[queries[row] + k], letters[subjects[row] + k]
                at += 2
        ends[row] = at


def btops(queries: Spans, subjects: Spans) -> Spans:
    """BLAST's traceback operations: each run of identities as its length, any other column as its two letters.

    The rows of the alignments lie in one buffer.
    """
    out, ends = np.empty(2 * queries.lengths.sum(), np.uint8), np.empty(len(queries.starts), np.int64)
    _write_btops(queries.letters, queries.starts, subjects.starts, queries.lengths, out, ends)
    return Spans.in_a_row(out[: ends.max(initial=0)], np.diff(ends, prepend=0))
