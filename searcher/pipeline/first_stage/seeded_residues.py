"""From the seeds of proteins and translations to the pairs that are worth aligning."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import PADDING
from calib.simd.bits import WORD_LETTERS
from searcher.align.boxes import Boxes, merge_boxes
from searcher.align.residue_seeds import BEFORE, Pieces, SeededPairs, SeedTest, find_seeded_pairs
from searcher.align.scan import UNKNOWN
from searcher.align.windows import WHOLE_OCTAVE, Windows
from searcher.align.words import INDEXED_WORDS, LOOKED_UP, hide_repeats, index_words, stretches
from searcher.arrays import Spans, distinct, ranks, stacked
from searcher.batches.candidates import BOUND, ESTIMATE, Candidates
from searcher.pipeline.first_stage.seed_design import ResidueSeeds
from searcher.pipeline.first_stage.tasks import Task
from searcher.pipeline.first_stage.thresholds import min_points_of_pairs
from searcher.pipeline.plan import Job, Plan
from searcher.sequences.translation import split_frames

PAIR_CHANCE = 0.015  # a pair is aligned if it has an ungapped score that chance gives to about this share of pairs
LONGEST_WHOLE = 1 << WHOLE_OCTAVE
PIECE = 256  # letters of a longer sequence
WINDOW_LENGTHS = 2  # a seed's window reaches so many lengths of the shorter sequence to each side
# Where two translations are both longer than BOXED_LENGTH, a seed's window is a box that reaches BOX_REACH on both.
BOXED_LENGTH, BOX_REACH = 1024, 256


class _Side(NamedTuple):
    """The queries or the targets of a task, as seeds are sought in them."""

    sequences: Spans
    pieces: Pieces
    windows: Windows
    """Where each piece lies in its sequence."""


def seeded_pairs(job: Job, seeds: ResidueSeeds, task: Task) -> Candidates:
    """Gives whole pairs, or for a long sequence the windows around its seeds."""
    plan, has_boxes = job.plan, job.plan.query.is_translated and job.plan.subject.is_translated
    query_bytes, subject_bytes = seeds.query_bytes[plan.masking.scanned_codes], seeds.subject_bytes
    # A seed lies within one frame, also where alignments may leave it.
    query_frames = split_frames(task.queries.letters, plan.query.step)
    query_letters = query_frames.gathered(query_bytes, padding=WORD_LETTERS, fill=seeds.query_bytes[PADDING])
    subject_letters = split_frames(job.targets.read(task.targets), plan.subject.step)
    subject_letters = subject_letters.gathered(subject_bytes, padding=WORD_LETTERS, fill=subject_bytes[PADDING])
    # Chance gives a pair a score of (ln m + ln n + ln(K / PAIR_CHANCE)) / lambda. The query's side has the last term.
    queries = _in_pieces(query_letters, seeds, seeds.chance.log_k - math.log(PAIR_CHANCE), has_boxes=has_boxes)
    targets = _in_pieces(subject_letters, seeds, 0.0, has_boxes=has_boxes)

    sufficient_scores = _sufficient_scores(plan, task)[queries.windows.sequence // plan.query.step]
    test = SeedTest(_min_likeness(query_letters, seeds), sufficient_scores, seeds.table, seeds.drop)
    found = _find_pairs(queries, targets, seeds, test)
    points = np.where(found.score >= sufficient_scores[found.query_piece], UNKNOWN, found.score)
    in_query = _in_rows(queries.windows.take(found.query_piece), plan.query.step)
    in_target = _in_rows(targets.windows.take(found.subject_piece), plan.subject.step)
    return _candidates(plan, task, in_query, in_target, points, has_boxes=has_boxes)


def _in_rows(in_frames: Windows, step: int) -> Windows:
    """Takes windows of frames back to the rows that `split_frames` has parted."""
    return Windows(in_frames.sequence // step, in_frames.starts * step, in_frames.ends * step)


def _in_pieces(sequences: Spans, seeds: ResidueSeeds, more_nats: float, *, has_boxes: bool) -> _Side:
    """Cuts the long sequences into pieces, each of which counts as a protein of usual length does."""
    lengths = sequences.lengths
    is_long = lengths > (BOXED_LENGTH if has_boxes else LONGEST_WHOLE)
    n_pieces = np.where(is_long, -(-lengths // PIECE), 1)
    sequence, starts = np.arange(len(lengths)).repeat(n_pieces), ranks(n_pieces) * PIECE
    ends = np.where(is_long[sequence], np.minimum(starts + PIECE, lengths[sequence]), lengths[sequence])

    starts_piece = np.zeros(len(sequences.letters) // WORD_LETTERS, np.int32)
    starts_piece[(sequences.starts[sequence] + starts)[1:] // WORD_LETTERS] = 1
    nats = np.log(np.where(is_long, 2 * PIECE, lengths.clip(1))) + more_nats
    # Between two genomes, chance seeds are to grow with the longer one's length, and not with the product.
    surcharge_nats = np.log(np.maximum(lengths / LONGEST_WHOLE, 1)) if has_boxes else np.zeros(len(lengths))
    pieces = Pieces(
        codes=sequences.letters,
        piece_at=starts_piece.cumsum(dtype=np.int32),
        min_score=nats[sequence] / seeds.chance.nats_per_point,
        surcharge=surcharge_nats[sequence] / seeds.chance.nats_per_point,
    )
    return _Side(sequences, pieces, Windows(sequence, starts, ends))


def _sufficient_scores(plan: Plan, task: Task) -> np.ndarray:
    """Gives each query row the score that makes a candidate. In a small search, that may be less than a seed needs."""
    n_rows = task.queries.windows.n_windows
    if plan.parameters is None:
        return np.full(n_rows, math.inf)
    return min_points_of_pairs(plan, task.queries, np.arange(n_rows), np.full(n_rows, PIECE)).astype(float)


def _min_likeness(queries: Spans, seeds: ResidueSeeds) -> np.ndarray:
    """Gives what a word needs at each position of the buffer. That is less near the end of a query."""
    n_letters_before = np.append(0, (queries.letters != seeds.query_bytes[PADDING]).cumsum(dtype=np.int32))
    n_letters_in_window = n_letters_before[WORD_LETTERS:] - n_letters_before[:-WORD_LETTERS]
    min_likeness = np.zeros(len(queries.letters), np.uint8)
    min_likeness[BEFORE : BEFORE + len(n_letters_in_window)] = seeds.min_likeness[n_letters_in_window]
    return min_likeness


def _find_pairs(queries: _Side, targets: _Side, seeds: ResidueSeeds, test: SeedTest) -> SeededPairs:
    indexed = queries.sequences._replace(letters=queries.sequences.letters.copy())
    hide_repeats(indexed, seeds.n_classes)
    parts = list(itertools.product(stretches(indexed, INDEXED_WORDS), stretches(targets.sequences, LOOKED_UP)))
    found: dict[int, SeededPairs] = {}

    def search(number: int) -> None:
        query_words, target_words = parts[number]
        indexes = (index_words(indexed.letters, query_words, shape, seeds.n_classes) for shape in seeds.shapes)
        found[number] = find_seeded_pairs(queries.pieces, query_words, indexes, targets.pieces, target_words, test)

    share(search, range(len(parts)))
    return stacked([found[number] for number in range(len(parts))])


def _candidates(
    plan: Plan, task: Task, in_query: Windows, in_target: Windows, points: np.ndarray, *, has_boxes: bool
) -> Candidates:
    """Widens the pieces that have seeds into the windows that are aligned."""
    m, n = task.queries.row_lengths[in_query.sequence], task.targets.lengths[in_target.sequence]
    is_box = has_boxes & (np.minimum(m, n) > BOXED_LENGTH)
    reach = np.where(is_box, BOX_REACH, WINDOW_LENGTHS * np.minimum(m, n) * max(plan.query.step, plan.subject.step))
    # But for a box, the shorter sequence is aligned whole.
    query_reach, target_reach = np.where(is_box | (m > n), reach, m), np.where(is_box | (m <= n), reach, n)
    boxes = Boxes(
        query_start=np.maximum(in_query.starts - query_reach, 0),
        query_end=np.minimum(in_query.ends + query_reach, m),
        target_start=np.maximum(in_target.starts - target_reach, 0),
        target_end=np.minimum(in_target.ends + target_reach, n),
    )
    kept = distinct(in_query.sequence, in_target.sequence, *boxes).first_rows
    if is_box.any():
        pair_of_box = in_query.sequence << 32 | in_target.sequence
        kept = np.append(kept[~is_box[kept]], merge_boxes(boxes, pair_of_box, kept[is_box[kept]]))
    points = np.where(is_box, UNKNOWN, points)[kept]
    in_query = Windows(task.queries.windows.sequence[in_query.sequence], boxes.query_start, boxes.query_end)
    in_target = Windows(task.targets.sequence[in_target.sequence], boxes.target_start, boxes.target_end)
    return Candidates.of(
        in_query.take(kept), in_target.take(kept), points, np.where(points == UNKNOWN, BOUND, ESTIMATE)
    )
