"""FASTA. A block of plain records is taken whole; only a record with more than letters is read line by line."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from calib.runtime.errors import InputError
from searcher.sequences.faults import Faults
from searcher.sequences.notation import could_be_sequence


class PlainRecords(NamedTuple):
    """Whole records that hold nothing but letters, and perhaps a final `*`."""

    titles: list[str]
    sequences: list[bytes]


Entry = tuple[str, str | bytes] | PlainRecords
"""A title and a sequence: as text in the way it was written, or as bytes if it is known to hold only letters."""

CONTINUED = "\0"
"""The title of an entry that goes on with the one before. A chromosome comes in pieces, to spare two copies of it."""

COMMENT = re.compile(r"[;#].*|^\s*!.*|^\s*//\s*$")
CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\x7f]")

_BASES = re.compile(r"[ACGTUNacgtun]+")
_TITLE_LINE = re.compile(r"\n>(.*)")
_GAPPED_OR_GROUPED = re.compile(r"[A-Za-z*.\n-]*+|(?:[ \n0-9]++[A-Za-z]{10})++[ \n0-9]*+[A-Za-z]{0,9}[ \n0-9]*+")
_LONGEST_WORD = 25


def fasta_entries(blocks: Iterable[str], name: str, first_line: int) -> Iterator[Entry]:
    """Parses blocks of whole lines, of which the first is a title."""
    faults = Faults()
    number = first_line
    for block in _cut_before_titles(blocks):
        # Each line of a body has its newline in front.
        continued, *parts = _TITLE_LINE.split("\n" + block[:-1])
        titles, bodies = [CONTINUED, *parts[::2]], [continued, *parts[1::2]]
        # The first and the last record of a block may be pieces of longer ones.
        inner = _plain_records(titles[1:-1], bodies[1:-1])
        n_lines = block.count("\n")
        if inner:
            yield from _entries(CONTINUED, continued, name, number - 1, faults)
            yield inner
            yield from _entries(titles[-1], bodies[-1], name, number + n_lines - bodies[-1].count("\n") - 1, faults)
        else:
            title_line = number - 1
            for title, body in zip(titles, bodies, strict=True):
                yield from _entries(title, body, name, title_line, faults)
                title_line += body.count("\n") + 1
        number += n_lines
    faults.warn()


def _plain_records(titles: list[str], bodies: list[str]) -> PlainRecords | None:
    """None unless all of them are plain."""
    sequences = [body.encode().replace(b"\n", b"") for body in bodies]
    if not all(map(bytes.isalpha, sequences)) and not all(letters.rstrip(b"*").isalpha() for letters in sequences):
        return None
    is_wrapped = sum(map(len, bodies)) > sum(map(len, sequences)) + len(bodies)
    if not titles or (is_wrapped and any(map(_has_short_first_line, bodies))):
        return None
    return PlainRecords(titles, sequences)


def _entries(title: str, body: str, name: str, title_line: int, faults: Faults) -> Iterable[Entry]:
    letters = body.encode().replace(b"\n", b"")
    if letters.rstrip(b"*").isalpha() and (title == CONTINUED or not _has_short_first_line(body)):
        return [(title, letters)]
    if _GAPPED_OR_GROUPED.fullmatch(body) and not _has_short_first_line(body):
        return [(title, body)]
    return _line_by_line(title, body.split("\n")[1:], name, title_line, faults)


def _cut_before_titles(blocks: Iterable[str]) -> Iterator[str]:
    """The same text, cut so that only a record longer than a block is in several."""
    held = ""
    for block in blocks:
        cut = block.rfind("\n>") + 1 or len(block)
        yield held + block[:cut]
        held = block[cut:]
    if held:
        yield held


def _has_short_first_line(body: str) -> bool:
    """True if the first line is no longer than a word, and the second is longer than the first."""
    end = body.find("\n", 1, _LONGEST_WORD + 1)
    return end > 1 and len(body) > 2 * end and "\n" not in body[end + 1 : 2 * end + 1]


def _line_by_line(title: str, lines: list[str], name: str, title_line: int, faults: Faults) -> Iterator[Entry]:
    n_wrapped = 0
    if title != CONTINUED:
        n_wrapped = _n_title_lines(lines)
        if n_wrapped:
            title = " ".join(part.strip() for part in [title, *lines[:n_wrapped]])
            faults.note(f"{name}, line {title_line + 1}:", "text under a title is read as more of the title")
        elif len(lines) > 1 and _may_end_the_title(lines[0].strip(), lines[1].strip()):
            fault = "what may be the end of a wrapped title is read as letters"
            faults.note(f"{name}, line {title_line + 1}:", fault, lines[0])
    kept: list[str] = []
    for number, line in enumerate(lines[n_wrapped:], title_line + 1 + n_wrapped):
        if line.isalpha() or not line:
            kept.append(line)
            continue
        place = f"{name}, line {number}:"
        letters, mark, next_title = line.partition(">")
        if CONTROL.search(letters):
            raise InputError(f"{place} binary data, where a sequence is expected")
        if COMMENT.search(letters):
            letters, mark = without_comment(letters, place, faults), ""
        if " " in letters.strip() and not could_be_sequence(letters.strip()):
            faults.note(place, "what looks like text is read as letters", letters)
        kept.append(letters)
        if mark:
            if letters.strip():
                faults.note(place, "'>' within a line is taken to start a new record")
            yield title, "\n".join(kept)
            title, kept = next_title, []
    yield title, "\n".join(kept)


def without_comment(line: str, place: str, faults: Faults) -> str:
    """`#` and `;` start comments, but some programs put them among the letters, to mark a frameshift or a join."""
    found = COMMENT.search(line)
    if not found:
        return line
    before, comment = line[: found.start()], found[0].strip()
    unmarked = re.sub("[#;]", "", comment)
    after = re.sub(r"[*\s-]", "", unmarked)
    touches_letters = before[-1:].isalpha() and unmarked[:1].isalpha()
    is_same_case = before.isupper() == after.isupper() and before.islower() == after.islower()
    is_same_kind = len(before) < 10 or not _BASES.fullmatch(before) or _BASES.fullmatch(after)
    if touches_letters and after.isalpha() and is_same_case and is_same_kind and could_be_sequence(unmarked):
        faults.note(place, "a '#' or ';' between letters is dropped, and the letters after it are read")
        return before + unmarked
    looks_like_letters = after.isalpha() and (after.isupper() or _BASES.fullmatch(after) or len(after) > _LONGEST_WORD)
    if touches_letters or (looks_like_letters and " " not in unmarked.strip() and (before or len(after) > 9)):
        faults.note(place, "letters after '#' or ';' are taken for a comment, and left out", comment)
    return before


def _n_title_lines(lines: list[str]) -> int:
    """How many lines are the rest of a title that a mail program or an editor has wrapped."""
    n_lines = sum(1 for _ in itertools.takewhile(_is_prose, lines))
    below = next((line.strip() for line in lines[n_lines:] if line.strip()), "")
    if not n_lines or not below or not could_be_sequence(below):
        return 0
    # Words in lower case could be residues in uneven groups, unless the sequence below is written otherwise.
    has_punctuation = re.search(r"[=|:()\[\]_]", "".join(lines[:n_lines]))
    return n_lines if has_punctuation or below.isupper() or _BASES.fullmatch(below) else 0


def _is_prose(line: str) -> bool:
    words = re.findall("[A-Za-z]+", line)
    if not words or COMMENT.match(line.strip()) or ">" in line or max(map(len, words)) > _LONGEST_WORD:
        return False
    if _BASES.fullmatch("".join(words)) or CONTROL.search(line) or could_be_sequence(COMMENT.sub("", line).strip()):
        return False
    return "=" in line or any(len(word) > 2 and not word.isupper() for word in words) or " " in line.strip()


def _may_end_the_title(first: str, second: str) -> bool:
    """True for a word or two that could be letters, but are unlike the line below."""
    if not first or not second.isalpha() or COMMENT.match(first):
        return False
    if " " in first:
        return could_be_sequence(first) and not _BASES.fullmatch(first.replace(" ", ""))
    return len(first) < min(len(second), _LONGEST_WORD) and not (_BASES.fullmatch(first) and _BASES.fullmatch(second))
