"""How people write a sequence: numbered and in groups, in three-letter codes, or as an oligo on an order form."""

import itertools
import re
import string
from typing import NamedTuple

from calib.scoring.alphabet import THREE_LETTER_CODES

_NOT_LETTERS = bytes(set(range(256)) - set(f"{string.ascii_letters}*".encode()))
_DROPPED = re.compile(r"[^A-Za-z*\s\u200b]")

CODE_STARTS = {
    spell(first) + spell(second)
    for first, second in itertools.product([code.encode() for code in THREE_LETTER_CODES], repeat=2)
    for spell in (bytes.upper, bytes.lower, bytes.title)
}
"""The first six letters of a sequence in three-letter codes. Few other sequences need a closer look."""
_CAPITALISED_CODE = re.compile("|".join(THREE_LETTER_CODES).title().encode())
# One of the first three codes is a usual one.
_ANY_CODE = re.compile(rf"(?i)[^a-z]*+(?:\w{{1,3}}-)?(?:[a-z]{{3}}[^a-z]*+){{0,2}}(?:{'|'.join(THREE_LETTER_CODES)})")
_CAPPED_PEPTIDE = re.compile(r"\s*(?:(?:H|H2N|NH2|Ac)-)?([A-Z]++)-(?:OH|COOH|NH2|CONH2)\s*")
_TERMINAL_GROUPS = re.compile(r"^\s*(H|H2N|NH2|Ac)\s*-|-\s*(OH|COOH|NH2|CONH2)\s*$")
_STOP = re.compile(r"(\*+|Stop|STOP|End|END)\s*$")

_PRIME = "['`\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}\N{LEFT SINGLE QUOTATION MARK}\N{ACUTE ACCENT}]"
_DASHES = r"[\s\N{EN DASH}\N{EM DASH}\N{HYPHEN}\N{MINUS SIGN}-]*"
_START_MARK = re.compile(rf"\s*([53]){_PRIME}{_DASHES}")
_END_MARK = re.compile(rf"{_DASHES}[53]{_PRIME}\s*$")
_MODIFICATION = re.compile(r"/[53i][\w-]{2,20}/|\[(?:\d-?)?(?:FAM|HEX|TET|ROX|TAM|TAMRA|BHQ-?\d|Cy\d|Phos|Btn)\]")
_ANY_MARK = re.compile(rf"{_PRIME}|[/*\[]")
_LONGEST_OLIGO = 1000
_BASES = re.compile(r"[ACGTUNRYSWKMBDHVI\s]+", re.IGNORECASE)


class Letters(NamedTuple):
    letters: bytes
    """Only A-Z, a-z and `*`."""
    fault: str = ""
    """What the user should hear about the record, if anything."""
    example: str = ""


def letters_in(text: str) -> Letters:
    """The letters of a whole sequence, in whichever notation."""
    if residues := _from_three_letter_codes(text):
        return Letters(residues.encode(), "is in three-letter codes, which are read as one residue each")
    if len(text) <= _LONGEST_OLIGO and (peptide := _CAPPED_PEPTIDE.fullmatch(text)):
        return Letters(peptide[1].encode(), "has chemical groups at its ends, which are dropped")
    found = _oligo(text) or plain_letters(text)
    start = found.letters[:60]
    if len(start) > 6 and 6 * len(_CAPITALISED_CODE.findall(start)) > len(start):
        return Letters(
            found.letters, "looks like three-letter codes with a mistake in them, and is read letter by letter"
        )
    return found


def plain_letters(text: str) -> Letters:
    letters = text.encode("ascii", "ignore").translate(None, _NOT_LETTERS)
    if len(letters) != len(text) and (stray := _DROPPED.search(text)):
        return Letters(letters, "has characters that are no letters, which are dropped", stray[0])
    return Letters(letters)


def is_oligo(text: str) -> bool:
    """True for bases with their ends or their modifications marked."""
    return _oligo(text) is not None


def could_be_sequence(line: str) -> bool:
    """Tells letters, perhaps numbered or in groups of one size, from prose and from tables of numbers."""
    if (line.isascii() and line.isalpha()) or is_oligo(line):
        return True
    if re.search(r"[^A-Za-z0-9\s*.~?-]", line):
        return False
    words = re.sub(r"[0-9]", "", line).split()
    if len(words) > 1 and len(re.findall(r"\s-?[0-9]", line)) > 2 and re.search("[A-Za-z]", line):
        return len(re.findall("[A-Za-z]", line)) > 2 * len(line.split())
    if len(words) <= 1 or line.isupper() or re.fullmatch("[ACGTUNacgtun.~-]*", "".join(words)):
        return True
    return (
        len({len(word) for word in words[:-1]}) == 1
        and len(words[0]) in (1, 3, 5, 10)
        and len(words[-1]) <= len(words[0])
    ) or is_in_three_letter_codes(line)


def is_in_three_letter_codes(text: str) -> bool:
    return bool(_from_three_letter_codes(text))


def _from_three_letter_codes(text: str) -> str:
    """The residues, or "" if the text is in another notation. A rare code among the usual ones becomes X."""
    if not _ANY_CODE.match(text):
        return ""
    text, n_stops = _STOP.subn("", _TERMINAL_GROUPS.sub("", text))
    words = re.findall("[A-Za-z]+", text)
    joined = "".join(words)
    codes = [joined[start : start + 3] for start in range(0, len(joined), 3)]
    residues = "".join(THREE_LETTER_CODES.get(code.upper(), "?") for code in codes)
    if len(joined) % 3 or len(codes) < 2 or 4 * residues.count("?") > len(codes):
        return ""
    # ALAALAALA is a peptide as it stands, so codes that nothing sets apart must be several different ones.
    are_set_apart = words == codes or all(code.istitle() for code in codes)
    if not are_set_apart and ("?" in residues or len(set(residues)) < 4):
        return ""
    return residues.replace("?", "X") + "*" * n_stops


def _oligo(text: str) -> Letters | None:
    """Reads 5'-ACGT-3', modifications such as /5Phos/, and the `*` of a phosphorothioate bond."""
    if len(text) > _LONGEST_OLIGO or not _ANY_MARK.search(text):
        return None
    start = _START_MARK.match(text)
    unmarked = _END_MARK.sub("", text[start.end() :] if start else text)
    bases = _MODIFICATION.sub("", unmarked)
    # In a protein, `*` is a stop.
    if re.fullmatch(r"[ACGTUN*\s]{12,}[ACGTUN]\s*", bases.upper()) and len(set(bases.upper()) & set("ACGTU")) > 2:
        bases = bases.replace("*", "")
    if bases == text or not _BASES.fullmatch(bases):
        return None
    letters = plain_letters(bases).letters
    if start and start[1] == "3":
        return Letters(letters[::-1], "is written from 3' to 5', and is turned round")
    return Letters(letters, "has marks of modified bases, which are dropped" if bases != unmarked else "")
