"""The flags that search less than all: lists of ids and taxids, and a stretch of each query or subject."""

from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.cli.blast.flags import ID_FILTERS, BlastProgram
from searcher.cli.blast.pssm_files import start_of
from searcher.cli.blast.syntax import Flags, MissingDatabaseError, at_most_one, list_file, stretch_of
from searcher.cli.blast.taxa import taxon_filter
from searcher.database.lookup import Ids, restricted
from searcher.database.ncbi.id_lists import read_seqids
from searcher.database.opening import Database, packed_of, view_of
from searcher.database.subjects import Subjects
from searcher.database.views import Selection, Stretch, WithParsedIds
from searcher.hits import HitTable, Results
from searcher.sequences.faults import Faults, record_place
from searcher.sequences.reading import Record, Source, read_records, source_name


class Narrowing:
    """Cuts the input of one search down, and puts its hits back into the coordinates of the whole sequences."""

    def __init__(self, program: BlastProgram, flags: Flags) -> None:
        at_most_one(flags, "db", "subject_loc")
        self._program, self._flags, self._filter = program, flags, at_most_one(flags, *ID_FILTERS)
        self._in_query, self._in_subject = (
            stretch_of(flags[name], f"-{name}") if flags[name] else None for name in ("query_loc", "subject_loc")
        )
        self._query_lengths: deque[int] = deque()
        """Of the whole queries that have been read, and whose results have not come yet."""
        self.leaves_nothing = False

    def queries(self) -> Source:
        if self._program.is_iterated and (start := start_of(self._flags)) is not None:
            return start
        path = Path(self._flags["query"])
        return self._stretches(path, self._in_query) if self._in_query else path

    def _stretches(self, path: Path, stretch: slice) -> Iterator[Record]:
        faults, n_kept, n_read = Faults(), 0, 0
        for n_read, (title, letters) in enumerate(read_records(path), 1):  # noqa: B007
            if len(letters) > stretch.start:
                n_kept += 1
                self._query_lengths.append(len(letters))
                yield Record(title, letters[stretch])
            else:
                faults.note(record_place(source_name(path), title), "ends before -query_loc starts, and is left out")
        if n_read and not n_kept:
            raise InputError(f"{source_name(path)}: every query ends before -query_loc starts")
        faults.warn()

    def database(self, whole: Database) -> Database:
        """As in BLAST+, E-values are for what is left of it."""
        subjects = packed_of(whole)
        if self._flags["parse_deflines"] and self._flags["subject"]:
            subjects = WithParsedIds(subjects)
        if self._filter:
            subjects = self._filtered(subjects, self._filter, whole.name)
        if self._in_subject:
            reaching = np.flatnonzero(np.diff(subjects.offsets) > self._in_subject.start)
            if not len(reaching):
                raise InputError(f"{whole.name}: every subject ends before -subject_loc starts")
            self._uncut = Selection(subjects, reaching)
            subjects = Stretch(self._uncut, self._in_subject.start, self._in_subject.stop)
        return whole if subjects is packed_of(whole) else view_of(whole, subjects)

    def _filtered(self, subjects: Subjects, flag: str, name: str) -> Subjects:
        is_negative = flag.startswith("negative")
        if flag.endswith("seqidlist"):
            ids = Ids(read_seqids(list_file(self._flags[flag])))
            left = restricted(subjects, ids.are_not_in if is_negative else ids.are_in)
        else:
            left = restricted(subjects, taxon_filter(self._flags, flag).passes)
        if is_negative and left.n_sequences == subjects.n_sequences:
            log.warning("-%s leaves out no sequence of %s", flag, name)
        if left.n_letters:
            return left
        if "taxid" in flag and not is_negative:
            raise MissingDatabaseError(f"{name}: no sequence has a taxid of -{flag}")
        log.warning("-%s leaves the database empty", flag)
        # Every query still gets its report. A search needs a subject, so it gets one, whose hits are dropped.
        self.leaves_nothing = True
        return Selection(subjects, np.arange(1))

    def widened(self, results: Results) -> Results:
        """As in BLAST+, a query's length stays that of its stretch, and a subject's is that of the whole."""
        hits = HitTable.none() if self.leaves_nothing else results.hits
        if self._in_query:
            n_queries = 1 if results.rounds else len(results.titles)
            lengths = np.resize([self._query_lengths.popleft() for _ in range(n_queries)], len(results.titles))[
                hits.query
            ]
            starts, ends = hits.query_start + self._in_query.start, hits.query_end + self._in_query.start
            frames = _frames(starts, ends, lengths) if self._program.query.is_translated else hits.query_frame
            hits = hits._replace(query_start=starts, query_end=ends, query_frame=frames)
        if self._in_subject:
            lengths = self._uncut.lengths(hits.subject_index)
            starts, ends = hits.subject_start + self._in_subject.start, hits.subject_end + self._in_subject.start
            frames = _frames(starts, ends, lengths) if self._program.subject.is_translated else hits.subject_frame
            hits = hits._replace(subject_start=starts, subject_end=ends, subject_frame=frames, subject_length=lengths)
        return results._replace(hits=hits)


def _frames(starts: np.ndarray, ends: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Frames count from the ends of the whole sequence."""
    return np.where(starts < ends, (starts - 1) % 3 + 1, -((lengths - starts) % 3 + 1))
