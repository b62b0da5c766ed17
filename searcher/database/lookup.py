"""Finding sequences by their ids. Every header is read, so no index is needed."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from searcher.database.deflines import Deflines, id_words
from searcher.database.ncbi.seqids import parsed_deflines
from searcher.database.subjects import Subjects
from searcher.database.views import DeflineTest, Renamed, Selection, passing

_STRUCTURE = re.compile(r"(?:pdb\|)?([0-9][a-z0-9]{3})\|?")


class Place(NamedTuple):
    subject: int
    line: int
    """Among the subject's definition lines."""


class Ids:
    """Some ids. One that was parsed matches in any case, with or without its version; a plain word only as it is."""

    def __init__(self, ids: Iterable[str]) -> None:
        self.ids = list(dict.fromkeys(ids))
        self._words = {text.encode(errors="replace"): [text] for text in self.ids}
        self._parsed: dict[bytes, list[str]] = {}
        for word, (text,) in self._words.items():
            self._parsed.setdefault(word.lower(), []).append(text)
        long_forms = [text for text in self.ids if "|" in text]
        deflines = parsed_deflines(long_forms)
        for text, key in zip(long_forms, deflines.versioned.take(deflines.firsts).texts(), strict=True):
            self._parsed.setdefault(key.lower(), []).append(text)
        self._structures: dict[bytes, list[str]] = {}
        for text in self.ids:
            if structure := _STRUCTURE.fullmatch(text.lower()):
                self._structures.setdefault(structure[1].encode(), []).append(text)

    def matches(self, deflines: Deflines) -> Iterator[tuple[int, str]]:
        """Rows, each with an id that names it. A row may come more than once."""
        (plain,), (parsed,) = (~deflines.is_parsed).nonzero(), deflines.is_parsed.nonzero()
        (with_gi,), (named,) = deflines.gi.nonzero(), deflines.name.lengths.nonzero()
        lower_case = np.frombuffer(bytearray(bytes(range(256)).lower()), np.uint8)
        for own, keys, wanted in (
            (plain, id_words(deflines.title.take(plain)).texts(), self._words),
            (parsed, deflines.versioned.take(parsed).gathered(lower_case).texts(), self._parsed),
            (parsed, deflines.accession.take(parsed).gathered(lower_case).texts(), self._parsed),
            (named, deflines.name.take(named).gathered(lower_case).texts(), self._parsed),
            (with_gi, deflines.gi[with_gi].astype("S").tolist(), self._parsed),
        ):
            for place in np.flatnonzero(list(map(wanted.__contains__, keys))).tolist():
                row = int(own[place])
                yield from ((row, text) for text in wanted[keys[place]] if not _is_other_chain(deflines, row, text))

    def are_in(self, deflines: Deflines) -> np.ndarray:
        is_named = np.zeros(len(deflines.owner), bool)
        is_named[[row for row, _ in self.matches(deflines)]] = True
        return is_named

    def are_not_in(self, deflines: Deflines) -> np.ndarray:
        return ~self.are_in(deflines)

    def places(self, subjects: Subjects) -> dict[str, list[Place]]:
        """The first sequence that each id names, if it names one. A structure without a chain names all its chains."""
        found: dict[str, list[Place]] = {}
        chains: dict[str, list[Place]] = {}
        for indices in subjects.chunks():
            deflines = subjects.read_deflines(indices)
            subject_of_row = indices[deflines.owner]
            line_of_row = np.arange(len(deflines.owner)) - deflines.firsts[deflines.owner]
            for row, text in sorted(self.matches(deflines)):
                found.setdefault(text, [Place(int(subject_of_row[row]), int(line_of_row[row]))])
            for row, text in self._chains(deflines):
                chains.setdefault(text, []).append(Place(int(subject_of_row[row]), int(line_of_row[row])))
            if len(found) == len(self.ids):
                break
        return chains | found

    def _chains(self, deflines: Deflines) -> Iterator[tuple[int, str]]:
        """Rows, each with an id that names its structure."""
        for row, long_id in enumerate(deflines.long_id.texts() if self._structures else ()):
            if long_id.startswith(b"pdb|"):
                yield from ((row, text) for text in self._structures.get(long_id.split(b"|")[1].lower(), ()))


def _is_other_chain(deflines: Deflines, row: int, text: str) -> bool:
    """A structure's chains A and a are two sequences, so there the case matters."""
    long_id = deflines.long_id.letters[deflines.long_id.starts[row] : deflines.long_id.ends[row]].tobytes()
    return long_id.startswith(b"pdb|") and not text.isdecimal() and not text.encode().endswith(long_id.split(b"|")[2])


def restricted(subjects: Subjects, test: DeflineTest) -> Subjects:
    """The sequences with a definition line that passes the test, under the names of those lines."""
    return Selection(Renamed(subjects, test), np.flatnonzero(passing(subjects, test)))
