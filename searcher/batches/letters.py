"""The letters of a chunk of candidates, ready to be aligned. From here on, a candidate is called a pair."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from searcher.align.frameshifts.frames import Surroundings, in_reading_frames
from searcher.align.pairs import Pairs, Paths, Sides
from searcher.align.windows import Windows, divided_up
from searcher.arrays import UNCHANGED, Runs, Spans, distinct, slices
from searcher.batches.candidates import Candidates
from searcher.batches.masking import Masked
from searcher.batches.queries import MaskedQueries
from searcher.batches.targets import Targets
from searcher.sequences.codes import letter_counts

PAIR_LETTERS = 300  # take as much memory as a pair's own table and records
CONTEXT = 1024  # letters on each side of a target's window, which its masks and compositions depend on

Selected = np.ndarray | slice
EVERY = slice(None)


@dataclass
class PairLetters:
    """The positions in a path count from the starts of its pair's windows.

    `masks` is one set of masks for all pairs, or an array with a set for each pair that is selected.
    """

    candidates: Candidates
    queries: MaskedQueries
    targets: Targets
    query_lengths: np.ndarray
    target_lengths: np.ndarray
    """These are the lengths of each pair's whole query row and whole target."""
    pieces: Windows
    """The piece of its target that has been read for each pair: its window, and the context on both sides."""
    piece_of_pair: np.ndarray
    """Pairs often share a piece, which is then read once. This is its row in the next two."""
    stored_pieces: Spans
    masked_pieces: Masked
    n_cells: int = 0
    """The cells that have been filled for these pairs, for the counts of --verbose."""

    @property
    def n_pairs(self) -> int:
        return self.candidates.n_rows

    @property
    def is_partly_read(self) -> np.ndarray:
        return self.pieces.lengths < self.target_lengths

    @property
    def residue_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The letters in one frame of each pair's whole query row, and of its whole target."""
        shifts = self.queries.scores.shifts
        return divided_up(self.query_lengths, shifts.query_step), divided_up(self.target_lengths, shifts.subject_step)

    def windows(self, masks: np.ndarray | int, selected: Selected = EVERY) -> Sides:
        """Gives the letters that are aligned."""
        candidates, piece_starts = self.candidates, self.pieces.starts[selected]
        query, subject = self.with_context(masks, selected)
        return Sides(
            query.parts(candidates.query_start[selected], candidates.query_end[selected]),
            subject.parts(
                candidates.target_start[selected] - piece_starts, candidates.target_end[selected] - piece_starts
            ),
        )

    def with_context(self, masks: np.ndarray | int, selected: Selected) -> Sides:
        """Gives the whole query rows, and all that has been read of the targets."""
        query = self.queries.rows.spans(masks, self.candidates.query_row[selected])
        return Sides(query, self.masked_pieces.spans(masks, self.piece_of_pair[selected]))

    def positions_in_context(self, paths: Paths) -> np.ndarray:
        """Gives the paths' records, with positions that count from the starts of the letters of `with_context`."""
        records, pair = paths.records.copy(), paths.pair
        for field in "query_start", "query_end":
            records[field] += self.candidates.query_start[pair]
        for field in "subject_start", "subject_end":
            records[field] += self.candidates.target_start[pair] - self.pieces.starts[pair]
        return records

    def around(self, masks: np.ndarray | int, paths: Paths, flank: int) -> Surroundings:
        """Gives the letters that each path reads, with at least `flank` more on each side where there are any."""
        in_context = paths._replace(records=self.positions_in_context(paths))
        return in_reading_frames(self.with_context(masks, paths.pair), in_context, self.queries.scores.shifts, flank)

    def plain_pairs(self, masks: np.ndarray | int, selected: Selected = EVERY, magnification: int = 1) -> Pairs:
        """Gives the windows under the plain matrix, or under their queries' profiles."""
        query_rows, query_starts = self.candidates.query_row[selected], self.candidates.query_start[selected]
        return self.queries.pairs(self.windows(masks, selected), query_rows, query_starts, magnification)

    def query_counts(self, masks: np.ndarray | int, selected: Selected = EVERY) -> np.ndarray:
        """Counts the unmasked letters of each pair's whole query row."""
        return self.queries.rows.counts[masks, self.candidates.query_row[selected]]

    def target_counts(self, masks: int, selected: Selected = EVERY) -> np.ndarray:
        """Counts the unmasked letters of each pair's whole target."""
        in_pieces = self.masked_pieces.counts[masks].take(self.piece_of_pair[selected], axis=0)
        return self._of_whole_targets(in_pieces, selected, self.queries.masking.subject_codes[masks])

    def stored_target_counts(self, selected: Selected) -> np.ndarray:
        """Counts the letters of each pair's whole target that are not marked as being of low complexity."""
        in_pieces = letter_counts(self.stored_pieces)[self.piece_of_pair[selected]]
        return self._of_whole_targets(in_pieces, selected, UNCHANGED)

    def _of_whole_targets(self, counts: np.ndarray, selected: Selected, code_table: np.ndarray) -> np.ndarray:
        is_partly_read = self.is_partly_read[selected]
        if is_partly_read.any():
            targets = self.candidates.target[selected][is_partly_read]
            counts[is_partly_read] = self.targets.counts(targets, self.queries.masking.subject_filter, code_table)
        return counts

    def best_points(self, pairs: Pairs) -> np.ndarray:
        """Gives the Smith-Waterman score of each pair, and counts the work."""
        grid = self.queries.scores.grid_type(pairs, is_traced=False)
        points = grid.best_scores()
        self.n_cells += grid.n_cells
        return points

    def best_paths(self, pairs: Pairs, min_points: np.ndarray) -> Paths:
        """Gives the best path of each pair that reaches its minimum, the shorter of equals, and counts the work."""
        grid = self.queries.scores.grid_type(pairs, is_traced=True)
        paths = grid.best_paths(np.arange(len(min_points)), min_points, prefers_longer=False).paths
        self.n_cells += grid.n_cells
        return paths


def read_letters(queries: MaskedQueries, targets: Targets, candidates: Candidates, context: int) -> PairLetters:
    """Reads and masks the candidates' targets, with so many letters of context around each window."""
    target_lengths = targets.lengths(candidates.target)
    pieces = Windows(
        candidates.target,
        np.maximum(candidates.target_start - context, 0),
        np.minimum(candidates.target_end + context, target_lengths),
    )
    same_piece = distinct(*pieces)
    stored = targets.read_marked(pieces.take(same_piece.first_rows), queries.masking.subject_filter)
    return PairLetters(
        candidates=candidates,
        queries=queries,
        targets=targets,
        query_lengths=queries.batch.letters.lengths[candidates.query_row],
        target_lengths=target_lengths,
        pieces=pieces,
        piece_of_pair=same_piece.group_of_row,
        stored_pieces=stored,
        masked_pieces=Masked.of(stored, queries.masking.subject_codes),
    )


def chunks(candidates: Candidates, together: Runs, chunk_letters: int) -> Iterator[slice]:
    """Cuts candidates into chunks of about so many letters. No run in `together` is parted."""
    if not candidates.n_rows:
        return
    letters = candidates.query_windows.lengths + candidates.target_windows.lengths + PAIR_LETTERS
    edges = np.append(together.firsts, candidates.n_rows)
    for chunk in slices(np.add.reduceat(letters, together.firsts), chunk_letters):
        yield slice(edges[chunk.start], edges[chunk.stop])
