"""Mends FASTA text before it is parsed: comments go, wrapped titles are joined, and each `>` starts a line."""

import itertools
import re
from collections.abc import Iterator

from calib.runtime.errors import InputError
from searcher.sequences.faults import Faults
from searcher.sequences.notation import could_be_sequence

CONTINUED = "\0"
"""The title of a record that goes on with the one before. A chromosome comes in pieces, to spare two copies of it."""

WORD_BREAK = "\x01"
"""Stands for a space or a line's end in a mended record. The parser drops those, and `Met Tyr` needs them."""

COMMENT = re.compile(r"[;#].*|^\s*!.*|^\s*//\s*$")
CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f\x7f]")

_BASES = re.compile(r"[ACGTUNacgtun]+")
_GAPPED_OR_GROUPED = re.compile(r"[A-Za-z*.\n-]*+|(?:[ \n0-9]++[A-Za-z]{10})++[ \n0-9]*+[A-Za-z]{0,9}[ \n0-9]*+")
LONGEST_WORD = 25


def repaired(lines: list[str], name: str, first_line: int, faults: Faults) -> Iterator[str]:
    """The first of the lines is a title, and is line number `first_line` of the file called `name`."""
    title_rows = [row for row, line in enumerate(lines) if line.startswith(">")]
    for start, end in itertools.pairwise([*title_rows, len(lines)]):
        title, below = lines[start][1:], lines[start + 1 : end]
        body = "\n".join(["", *below])
        is_plain = "".join(below).encode().rstrip(b"*").isalpha()
        if is_plain and (title == CONTINUED or not _has_short_first_line(body)):
            yield from lines[start:end]
        elif _GAPPED_OR_GROUPED.fullmatch(body) and not _has_short_first_line(body):
            yield lines[start]
            yield from _with_word_breaks(["", *below])
        else:
            yield from _line_by_line(title, below, name, first_line + start, faults)


def _with_word_breaks(lines: list[str]) -> list[str]:
    return [line.replace(" ", WORD_BREAK) + WORD_BREAK for line in lines]


def _has_short_first_line(body: str) -> bool:
    """True if the first line is no longer than a word, and the second is longer than the first."""
    end = body.find("\n", 1, LONGEST_WORD + 1)
    return end > 1 and len(body) > 2 * end and "\n" not in body[end + 1 : 2 * end + 1]


def _line_by_line(title: str, lines: list[str], name: str, title_line: int, faults: Faults) -> Iterator[str]:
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
            yield from [">" + title, *_with_word_breaks(kept)]
            title, kept = next_title, []
    yield from [">" + title, *_with_word_breaks(kept)]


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
    looks_like_letters = after.isalpha() and (after.isupper() or _BASES.fullmatch(after) or len(after) > LONGEST_WORD)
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
    if not words or COMMENT.match(line.strip()) or ">" in line or max(map(len, words)) > LONGEST_WORD:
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
    return len(first) < min(len(second), LONGEST_WORD) and not (_BASES.fullmatch(first) and _BASES.fullmatch(second))
