"""From the seeds of proteins and translations to the pairs that are worth aligning."""

import itertools
import math

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import PADDING
from calib.simd.bits import WORD_LETTERS
from searcher.align.boxes import Boxes, merge_boxes
from searcher.align.residue_seeds import BEFORE, SeedTest, Segments, find_seeded_pairs
from searcher.align.scan import UNKNOWN
from searcher.align.windows import WHOLE_OCTAVE, Windows
from searcher.align.words import INDEXED_WORDS, LOOKED_UP, Stretch, hide_repeats, index_words, stretches
from searcher.arrays import Spans, distinct, ranks, stacked
from searcher.batches.candidates import BOUND, ESTIMATE, Candidates
from searcher.pipeline.first_stage.seed_design import ResidueSeeds
from searcher.pipeline.first_stage.tasks import Task
from searcher.pipeline.first_stage.thresholds import min_points_of_pairs
from searcher.pipeline.plan import Job, Plan

# A pair of proteins is aligned if it has an ungapped score that chance gives to about this share of pairs.
PAIR_CHANCE, UNGAPPED_K = 0.015, 0.13
SEGMENT = 256  # of a long sequence
WINDOW_LENGTHS = 2  # a seed's window reaches so many lengths of the shorter sequence to each side
BOXED_LENGTH, BOX_REACH = 1024, 256  # between two translations longer than the first, it reaches the second on both


def _segments(plan: Plan, padded: Spans, nats_per_point: float, log_factor: float) -> tuple[Segments, Windows]:
    """A long sequence's segments count as a protein of usual length does."""
    lengths = padded.lengths
    is_long = lengths > (BOXED_LENGTH if _has_boxes(plan) else 1 << WHOLE_OCTAVE)
    counts = np.where(is_long, -(-lengths // SEGMENT), 1)
    owners, starts = np.arange(len(lengths)).repeat(counts), ranks(counts) * SEGMENT
    windows = Windows(
        owners, starts, np.where(is_long[owners], np.minimum(starts + SEGMENT, lengths[owners]), lengths[owners])
    )
    firsts = (padded.starts[owners] + starts) // WORD_LETTERS
    numbers = np.zeros(len(padded.letters) // WORD_LETTERS, np.int32)
    numbers[firsts[1:]] = 1
    scores = (np.log(np.where(is_long, 2 * SEGMENT, lengths))[owners] + log_factor) / nats_per_point
    # Between two genomes, chance seeds are to grow with the longer one's length, and not with the product.
    extras = np.log(np.maximum(lengths / (1 << WHOLE_OCTAVE), 1))[owners] / nats_per_point * _has_boxes(plan)
    return Segments(padded.letters, numbers.cumsum(dtype=np.int32), scores, extras), windows


def _has_boxes(plan: Plan) -> bool:
    """Whether two long sequences are both cut to the surroundings of their seeds. A protein always stays whole."""
    return plan.query.is_translated and plan.subject.is_translated


def seeded_pairs(job: Job, seeds: ResidueSeeds, task: Task) -> Candidates:
    """Whole pairs, or for a long sequence the windows around its seeds. A score is an estimate, or UNKNOWN if high."""
    plan, m, n = job.plan, task.queries.row_lengths, task.targets.ends
    queries = task.queries.letters.gathered(
        seeds.query_codes[plan.masking.scanned_codes], padding=WORD_LETTERS, fill=seeds.query_codes[PADDING]
    )
    subjects = job.targets.read(task.targets).gathered(
        seeds.subject_codes, padding=WORD_LETTERS, fill=seeds.subject_codes[PADDING]
    )
    query_segments, query_windows = _segments(plan, queries, seeds.nats_per_point, math.log(UNGAPPED_K / PAIR_CHANCE))
    subject_segments, target_windows = _segments(plan, subjects, seeds.nats_per_point, 0.0)
    # In a small search, a hit may need less than the seed would.
    enough = np.full(len(m), math.inf)
    if plan.parameters:
        enough = min_points_of_pairs(plan, task.queries, np.arange(len(m)), np.full(len(m), SEGMENT)).astype(float)
    words = queries.letters.copy()
    hide_repeats(queries._replace(letters=words), seeds.n_classes)
    is_letter = np.append(0, (queries.letters != seeds.query_codes[PADDING]).cumsum(dtype=np.int32))
    min_counts = np.zeros(len(words), np.uint8)
    min_counts[BEFORE : len(words) - WORD_LETTERS + BEFORE + 1] = seeds.min_counts[
        is_letter[WORD_LETTERS:] - is_letter[:-WORD_LETTERS]
    ]

    found, test = [], SeedTest(min_counts, enough[query_windows.sequence], seeds.table, seeds.drop)

    def search(parts: tuple[Stretch, Stretch]) -> None:
        indexes = (index_words(words, parts[0], shape, seeds.n_classes) for shape in seeds.shapes)
        found.append(find_seeded_pairs(query_segments, parts[0], indexes, subject_segments, parts[1], test))

    share(search, list(itertools.product(stretches(queries, INDEXED_WORDS), stretches(subjects, LOOKED_UP))))
    a, b, scores = stacked(found)
    in_query, in_target = query_windows.take(a), target_windows.take(b)
    scores[scores >= enough[in_query.sequence]] = UNKNOWN
    m, n = m[in_query.sequence], n[in_target.sequence]
    is_box = (np.minimum(m, n) > BOXED_LENGTH) & _has_boxes(plan)
    reach = np.where(is_box, BOX_REACH, WINDOW_LENGTHS * np.minimum(m, n))
    sides = []
    for side, length, is_cut in (in_query, m, is_box | (m > n)), (in_target, n, is_box | (m <= n)):
        sides += [
            np.maximum(side.starts - reach, 0) * is_cut,
            np.where(is_cut, np.minimum(side.ends + reach, length), length),
        ]
    each = distinct(in_query.sequence, in_target.sequence, *sides).first_rows
    if is_box.any():
        pairs = in_query.sequence << 32 | in_target.sequence
        each = np.append(each[~is_box[each]], merge_boxes(Boxes(*sides), pairs, each[is_box[each]]))
        scores[is_box] = UNKNOWN
    query_starts, query_ends, target_starts, target_ends = sides
    in_query = Windows(task.queries.windows.sequence[in_query.sequence], query_starts, query_ends).take(each)
    in_target = Windows(task.targets.sequence[in_target.sequence], target_starts, target_ends).take(each)
    return Candidates.of(in_query, in_target, scores[each], np.where(scores[each] == UNKNOWN, BOUND, ESTIMATE))
