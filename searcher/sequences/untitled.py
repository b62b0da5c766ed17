"""Text without titles: one sequence, a list of them, or a table. Whatever could be read in two ways gets a warning."""

import itertools
import re
from collections.abc import Iterable, Iterator

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.fasta import Entry, fasta_entries
from searcher.sequences.faults import Faults
from searcher.sequences.notation import could_be_sequence, is_in_three_letter_codes, is_oligo
from searcher.sequences.repair import without_comment
from searcher.sequences.tables import HEADING, Line, find_table, is_table_heading, table_entries

_USUAL_WIDTHS = range(50, 81)
_SHORTEST_PEPTIDE = 7
_LONG_TEXT = 1 << 19
_WIDTHS_OF_LONG_TEXT = {*_USUAL_WIDTHS, 100, 120}
_TITLE = re.compile(r"^[^\S\n]*>", re.MULTILINE)
_ACCESSION = re.compile(r"(?!.*[A-Za-z]{10})(?=.*[0-9_])[A-Za-z0-9][\w.|:-]*", re.ASCII)


def untitled_entries(head: str, blocks: Iterator[str], name: str) -> Iterator[Entry]:
    """`head` is the first block, and has no title."""
    widths = set(map(len, head.split("\n")[:-1]))
    is_wrapped = len(widths) == 1 and min(widths) in _WIDTHS_OF_LONG_TEXT and head[: min(widths)].isalpha()
    if len(head) > _LONG_TEXT and is_wrapped:
        yield from one_sequence(itertools.chain([head], blocks), name)
        return
    parts = [head]
    for block in blocks:
        parts.append(block)
        if _TITLE.search(block):
            yield from one_sequence(itertools.chain(parts, blocks), name)
            return
    lines = [(number, line) for number, line in enumerate("".join(parts).split("\n"), 1) if line.strip()]
    if len(lines) == 1 and is_table_heading(lines[0][1]):
        return
    if table := find_table(lines, name):
        yield from table_entries(lines, table, name)
        return
    faults = Faults()
    lines = [(number, without_comment(line, f"{name}, line {number}:", faults)) for number, line in lines]
    lines = _sequence_lines(lines, name)
    faults.warn()
    if lines:
        yield from (("", record) for record in _records(lines, name))


def one_sequence(blocks: Iterable[str], name: str) -> Iterator[Entry]:
    """Reads all up to the first title as one record, without holding it, and the rest as FASTA."""

    def watched() -> Iterator[str]:
        width = n_lines = n_uneven = 0
        has_ended = False
        for block in blocks:
            if not has_ended:
                above, *below = _TITLE.split(block, 1) if ">" in block else [block]
                widths = [len(line) for line in above.split("\n") if line and line[0] not in "#;!"]
                width = width or next(iter(widths), 0)
                n_uneven += len(widths) - widths.count(width)
                n_lines += len(widths)
                has_ended = bool(below)
            yield block
        if n_uneven > 1:
            log.warning("%s: lines of unequal length with no title above are joined into one sequence", name)
        elif not n_uneven and width not in _USUAL_WIDTHS and n_lines > 1:
            _warn_of_joining(name, n_lines)

    return fasta_entries(itertools.chain([">\n"], watched()), name, 0)


def _sequence_lines(lines: list[Line], name: str) -> list[Line]:
    """Without rulers, a heading, and the quotes and commas of a spreadsheet's column."""
    lines = [(number, line.strip(' \t,"')) for number, line in lines]
    lines = [(number, line) for number, line in lines if line]
    words = [word for _, line in lines[:1000] for word in re.split(r"[\s,]+", line)]
    accessions = [word for word in words if _ACCESSION.fullmatch(word)]
    has_numbered_letters = any(word.isdigit() for word in words) and any(word.isalpha() for word in words[1:])
    if 2 * len(accessions) > len(words) and not has_numbered_letters:
        raise InputError(f"{name}: a list of accessions, such as {accessions[0][:40]}; fetch their sequences as FASTA")
    if len(lines) > 1 and _is_heading(lines[0][1], lines[1][1]):
        log.warning("%s, line %d: %r is taken for a heading, and left out", name, lines[0][0], lines[0][1][:40])
        lines = lines[1:]
    for number, line in lines:
        if not could_be_sequence(line):
            raise InputError(f"{name}, line {number}: not FASTA, FASTQ, GenBank or a bare sequence: {line[:40]!r}")
    return [(number, line) for number, line in lines if re.search("[A-Za-z*]", line)]


def _is_heading(first: str, second: str) -> bool:
    is_word = first.isalpha() and first.istitle() and 3 < len(first) < 20 and second.isupper()
    return bool(HEADING.fullmatch(first)) or is_word or first == "ORIGIN"


def _records(lines: list[Line], name: str) -> list[str]:
    """The lines that belong together, joined."""
    texts = [line for _, line in lines]
    whole = "\n".join(texts)
    is_numbered = all(re.search(r"^[0-9]+\b(?![.)'])|\s[0-9]+$", line) and not is_oligo(line) for line in texts[:-1])
    if len(lines) == 1 and len(words := whole.split()) > 1 and min(map(len, words[:-1])) >= _SHORTEST_PEPTIDE:
        if any(len(word) != 10 for word in words[:-1]) or len(words[-1]) > 10:
            log.warning(
                "%s: its %d words are joined into one sequence; if they are several, give each a line", name, len(words)
            )
        return [whole]
    if len(lines) == 1 or is_numbered or is_oligo(whole):
        return [whole]
    widths = [len(line) if line.isalpha() else len(re.sub(r"[\s0-9]", "", line)) for line in texts]
    if widths[-1] == widths[0] + 1 and texts[-1].endswith("*"):
        widths[-1] -= 1
    paragraphs = _paragraphs(lines)
    if _is_wrapped(widths, texts[0]) and not is_oligo(texts[0]):
        is_evenly_spaced = len({len(paragraph) for paragraph in paragraphs[:-1]}) < 2 and len(paragraphs) != 2
        if widths[0] not in _USUAL_WIDTHS or not (is_evenly_spaced or len(lines) == 2):
            _warn_of_joining(name, len(lines))
        return [whole]
    for number, line in lines:
        if re.search("[A-Za-z][0-9]", line) and not is_oligo(line) and not is_in_three_letter_codes(line):
            raise InputError(f"{name}, line {number}: {line[:40]!r} looks like a name, and a title starts with '>'")
    is_wide = max(widths) >= 40
    if len(paragraphs) > 1 and is_wide and all(_is_even(list(map(len, paragraph))) for paragraph in paragraphs):
        records, how = ["\n".join(paragraph) for paragraph in paragraphs], "parted by blank lines"
    elif _is_ragged(widths):
        _warn_of_joining(name, len(lines))
        return [whole]
    else:
        records, how = texts, "one to a line"
    message = "%s has no titles, and is read as %s sequences, %s; if they are one, put a '>' line above them"
    log.warning(message, name, f"{len(records):,}", how)
    return records


def _warn_of_joining(name: str, n_lines: int) -> None:
    message = "%s has no titles, and its %s lines are joined into one sequence; if they are several, give each a title"
    log.warning(message, name, f"{n_lines:,}")


def _paragraphs(lines: list[Line]) -> list[list[str]]:
    paragraphs: list[list[str]] = []
    previous = -1
    for number, line in lines:
        if number > previous + 1:
            paragraphs.append([])
        paragraphs[-1].append(line)
        previous = number
    return paragraphs


def _is_even(widths: list[int]) -> bool:
    return all(width == widths[0] for width in widths[:-1]) and widths[-1] <= widths[0]


def _is_ragged(widths: list[int]) -> bool:
    """True for a sequence that was wrapped, and then edited."""
    widest = max(widths)
    if widest not in _USUAL_WIDTHS or len(widths) < 3:
        return False
    is_nearly_even = min(widths[:-1]) >= widest - 2 > widths[-1]
    return is_nearly_even or 2 * widths.count(widest) >= len(widths)


def _is_wrapped(widths: list[int], first_line: str) -> bool:
    """Two primers, or peptides of one length, are even too. Then only a width that people wrap at makes them one."""
    width = widths[0]
    if not _is_even(widths):
        return False
    if widths[-1] < width and (len(widths) > 2 or " " in first_line or width in (35, 45)):
        return True
    if width in _USUAL_WIDTHS or width < _SHORTEST_PEPTIDE or (width >= 45 and is_in_three_letter_codes(first_line)):
        return True
    return width % 10 == 0 and width <= 120 and (width > 20 or widths[-1] == width)
