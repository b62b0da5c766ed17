"""Telling nucleotides from proteins: for one sequence, and for a file by a vote of its records."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple, get_args

import numpy as np

from calib.simd.compiler import kernel
from searcher.arrays import Spans
from searcher.sequences.fasta import RecordBlock
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.reading import RECORD_OVERHEAD, Record, records_in

VOTING_BYTES = 1 << 25
"""Records are held in memory while they vote, so those past this size have no say."""

_TOO_SHORT_TO_TELL = 12  # so few letters may spell a peptide as well as DNA
_SHORTEST_PRIMER = 10
_SAMPLED_LENGTH = 200_000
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
    if length >= _SAMPLED_LENGTH:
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


def _letter_set(letters: bytes) -> np.ndarray:
    """For each byte, whether it is one of the letters in either case."""
    return np.isin(np.arange(256), list(letters.upper() + letters.lower()))


_IS_PLAIN, _IS_PLAIN_OR_X = _letter_set(_PLAIN), _letter_set(_PLAIN_OR_X)
_IS_BASE_CODE = _letter_set(_PLAIN_OR_X + _USUAL_IN_PRIMERS + _RARE_IN_PRIMERS)


@kernel
def _mark_plain_cases(sequences: Spans, as_nucleotides: bool, is_settled: np.ndarray) -> None:
    """Marks sequences that `kind_of` is sure to call nucleotides, or else those that it is sure to call proteins."""
    for k in range(len(is_settled)):
        letters = sequences.letters[sequences.starts[k] : sequences.ends[k]]
        n_others, has_residue = 0, False
        if as_nucleotides:
            for letter in letters:
                n_others += not _IS_PLAIN[letter]
            is_settled[k] = n_others == 0 and len(letters) >= _TOO_SHORT_TO_TELL
        elif len(letters) < _SAMPLED_LENGTH:
            for letter in letters:
                n_others += not _IS_PLAIN_OR_X[letter]
                has_residue |= not _IS_BASE_CODE[letter]
                if has_residue and 10 * n_others > len(letters):
                    is_settled[k] = True
                    break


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

    def __init__(self, records: Iterable[Record], most_bytes: int | None = None, majority: float = math.inf) -> None:
        self._rest = iter(records)
        self.voters: list[Record] = []
        self._kinds: list[Kind] = []
        self._n_letters = dict.fromkeys(get_args(Kind), 0)
        self.read_on(most_bytes, majority)

    def read_on(self, most_bytes: int | None = None, majority: float = math.inf) -> None:
        """Stops early if so many letters are of proteins, and the rest cannot change the result."""
        room = VOTING_BYTES if most_bytes is None else most_bytes
        for record in self._rest:
            letters = record.letters
            kind = kind_of(letters)
            self.voters.append(record)
            self._kinds.append(kind)
            self._n_letters[kind] += len(letters)
            room -= len(letters) + RECORD_OVERHEAD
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
        faults = Faults()
        later = ((record, kind_of(record.letters)) for record in self._rest)
        voters, self.voters = zip(self.voters, self._kinds, strict=True), []
        expected = "nucleotide" if as_nucleotides else "protein"
        for record, kind in itertools.chain(voters, later):
            if kind != expected and (fault := self._fault(record.letters, kind, as_nucleotides)):
                faults.note(record_place(name, record.title), fault)
            yield record
        faults.warn()

    def _fault(self, letters: bytes, kind: Kind, as_nucleotides: bool) -> str | None:
        if as_nucleotides:
            return "looks like a protein, but is read as nucleotides" if kind == "protein" else None
        if kind != "protein" and (self.kind == "nucleotide" or _is_surely_dna(letters)):
            return "looks like nucleotides, but is read as a protein"
        return None


class SequenceBlock(NamedTuple):
    """Some records of a database, with their letters in a row."""

    titles: list[str]
    sequences: Spans


class BlockVote(Vote):
    """The same vote for a database, whose records are given back in their blocks."""

    def __init__(self, blocks: Iterable[RecordBlock], most_bytes: int | None = None) -> None:
        rest, read = iter(blocks), deque[RecordBlock]()

        def remembered() -> Iterator[RecordBlock]:
            for block in rest:
                read.append(block)
                yield block

        super().__init__(records_in(remembered()), most_bytes, majority=VOTING_BYTES / 2)
        self._blocks = itertools.chain((read.popleft() for _ in range(len(read))), rest)

    def checked_blocks(self, name: str, as_nucleotides: bool) -> Iterator[SequenceBlock]:
        """As `checked`. Only the records whose kind is not plain at a glance are looked at one by one."""
        faults, self.voters = Faults(), []
        for block in self._blocks:
            is_settled = np.zeros(len(block.titles), bool)
            sequences = Spans.of(block.sequences)
            _mark_plain_cases(sequences, as_nucleotides, is_settled)
            for k in np.flatnonzero(~is_settled).tolist():
                letters = block.sequences[k]
                if fault := self._fault(letters, kind_of(letters), as_nucleotides):
                    faults.note(record_place(name, block.titles[k]), fault)
            yield SequenceBlock(block.titles, sequences)
        faults.warn()
