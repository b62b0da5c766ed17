"""Telling nucleotides from proteins: for one sequence, and for a file by a vote of its records."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Literal, get_args

from searcher.sequences.faults import Faults, record_place
from searcher.sequences.reading import Record

VOTING_BYTES = 1 << 25
"""Records are held in memory while they vote, so those past this size have no say."""
_RECORD_OVERHEAD = 100

_TOO_SHORT_TO_TELL = 12  # so few letters may spell a peptide as well as DNA
_SHORTEST_PRIMER = 10
_PLAIN = b"ACGTUNacgtun"
_PLAIN_OR_X = _PLAIN + b"Xx"
_LEUCINE = ord("L")
_USUAL_IN_PRIMERS = b"RYWI"  # I is inosine
_RARE_IN_PRIMERS = b"SKMBDHV"


Kind = Literal["nucleotide", "either", "protein", "unknown"]
"""Either is likelier a primer than a peptide, but too short or too degenerate to be sure. Unknown is all X."""


def kind_of(letters: bytes) -> Kind:
    """Nucleotides if nine letters in ten are ACGTUN, or two in three are and the rest are IUPAC codes.

    X is not counted. Of a long sequence, an even sample is looked at.
    """
    length = len(letters)
    if length >= 200_000:
        return kind_of(letters[:: length // 100_000 | 1][:199_999])
    # The start of a protein usually has enough other letters to settle it.
    if _LEUCINE in letters and 10 * len(letters[: length // 5].translate(None, _PLAIN_OR_X)) > length:
        return "protein"
    others = letters.translate(None, _PLAIN)
    if not others and length >= _TOO_SHORT_TO_TELL:
        return "nucleotide"
    codes = others.upper().replace(b"X", b"")
    length -= len(others) - len(codes)
    if not length:
        return "unknown"
    if 10 * len(codes) <= length:
        return "nucleotide" if len(letters) >= _TOO_SHORT_TO_TELL else "either"
    rare = codes.translate(None, _USUAL_IN_PRIMERS)
    if rare.translate(None, _RARE_IN_PRIMERS):
        return "protein"
    if length >= 15 and 3 * len(codes) <= length and b"I" not in codes:
        return "nucleotide"
    is_primer = length >= _SHORTEST_PRIMER and 2 * len(codes) <= length and 4 * len(rare) <= length
    return "either" if is_primer else "protein"


def looks_nucleotide(letters: bytes) -> bool:
    return kind_of(letters) in ("nucleotide", "either")


def has_only_base_codes(letters: bytes) -> bool:
    return not letters.upper().translate(None, _PLAIN + _USUAL_IN_PRIMERS + _RARE_IN_PRIMERS + b"X")


def has_all_four_bases(letters: bytes) -> bool:
    """Real DNA has. A protein that passes for DNA, such as silk, seldom has."""
    sample = letters[:100_000].upper()
    return b"A" in sample and b"C" in sample and b"G" in sample and (b"T" in sample or b"U" in sample)


def _is_surely_dna(letters: bytes) -> bool:
    """Sure enough for a warning. Any large set of proteins has a few short or repetitive ones that pass for DNA."""
    return len(letters) >= 15 and has_all_four_bases(letters)


class Vote:
    """Reads ahead in some records to find their kind, which is that of most letters, and then gives them back."""

    def __init__(self, records: Iterable[Record], most_bytes: int | None = None) -> None:
        self._rest = iter(records)
        self.voters: list[Record] = []
        self._kinds: list[Kind] = []
        self._n_letters = dict.fromkeys(get_args(Kind), 0)
        self.read_on(most_bytes)

    def read_on(self, most_bytes: int | None = None, majority: float = math.inf) -> None:
        """Stops early if so many letters are of proteins, and the rest cannot change the result."""
        room = VOTING_BYTES if most_bytes is None else most_bytes
        for record in self._rest:
            letters = record.letters
            kind = kind_of(letters)
            self.voters.append(record)
            self._kinds.append(kind)
            self._n_letters[kind] += len(letters)
            room -= len(letters) + _RECORD_OVERHEAD
            if room < 0 or self._n_letters["protein"] > majority:
                break

    @property
    def kind(self) -> Kind:
        nucleotide, either, protein, _ = self._n_letters.values()
        if nucleotide + either > protein:
            return "nucleotide" if nucleotide else "either"
        return "protein" if self.voters else "unknown"

    @property
    def is_all_protein(self) -> bool:
        return all(kind == "protein" for kind in self._kinds)

    def records(self) -> Iterator[Record]:
        return itertools.chain(self.voters, self._rest)

    def checked(self, name: str, as_nucleotides: bool) -> Iterator[Record]:
        """All the records. After the last comes a warning about those that are read as what they are not."""
        expected = "nucleotide" if as_nucleotides else "protein"
        is_mostly_dna = self.kind == "nucleotide"
        faults = Faults()
        later = ((record, kind_of(record.letters)) for record in self._rest)
        voters, self.voters = zip(self.voters, self._kinds, strict=True), []
        for record, kind in itertools.chain(voters, later):
            if kind != expected:
                if kind == "protein":
                    faults.note(record_place(name, record.title), "looks like a protein, but is read as nucleotides")
                elif not as_nucleotides and (is_mostly_dna or _is_surely_dna(record.letters)):
                    faults.note(record_place(name, record.title), "looks like nucleotides, but is read as a protein")
            yield record
        faults.warn()
