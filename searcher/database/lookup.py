"""Finding sequences by their ids or taxids. Every header is read, so no index is needed."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from searcher.database.deflines import Deflines, id_words
from searcher.database.ncbi.seqids import parsed_deflines
from searcher.database.subjects import Subjects
from searcher.database.views import DeflineTest, Renamed, Selection, passing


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

    def places(self, subjects: Subjects) -> dict[str, tuple[int, int]]:
        """The first sequence that each id names, if it names one, and the number of its definition line."""
        found: dict[str, tuple[int, int]] = {}
        for indices in subjects.chunks():
            deflines = subjects.read_deflines(indices)
            firsts = deflines.firsts
            for row, text in sorted(self.matches(deflines)):
                owner = deflines.owner[row]
                found.setdefault(text, (int(indices[owner]), int(row - firsts[owner])))
            if len(found) == len(self.ids):
                break
        return found


def _is_other_chain(deflines: Deflines, row: int, text: str) -> bool:
    """A structure's chains A and a are two sequences, so there the case matters."""
    long_id = deflines.long_id.letters[deflines.long_id.starts[row] : deflines.long_id.ends[row]].tobytes()
    return long_id.startswith(b"pdb|") and not text.isdecimal() and not text.encode().endswith(long_id.split(b"|")[2])


def taxid_test(taxids: Sequence[int]) -> DeflineTest:
    wanted = np.array(taxids, np.int64)

    def test(deflines: Deflines) -> np.ndarray:
        own, values = deflines.every_taxid()
        return np.bincount(own, np.isin(values, wanted), len(deflines.owner)) > 0

    return test


def restricted(subjects: Subjects, test: DeflineTest, *, is_negative: bool) -> Subjects:
    """The sequences with a definition line that passes the test, or fails it, under the names of those lines."""

    def is_wanted(deflines: Deflines) -> np.ndarray:
        return test(deflines) != is_negative

    return Selection(Renamed(subjects, is_wanted), np.flatnonzero(passing(subjects, is_wanted)))
