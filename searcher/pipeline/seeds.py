"""The first stage, seeded: only pairs that share a word, and score well around it, become candidates.

Whether a pair has a seed depends on its two sequences alone, and so never on how the work is cut.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import BASES, PADDING, codes_of
from calib.simd.bits import WORD_LETTERS
from searcher.align.base_seeds import SeedTest, find_seeds
from searcher.align.extension import SEED, SEEDED_PAIR, Strands, extend_seeds
from searcher.align.residue_seeds import BEFORE, SeededPairs, Segments
from searcher.align.scan import UNKNOWN
from searcher.align.windows import WHOLE_OCTAVE, Windows, groups
from searcher.align.words import NO_CLASS, hide_repeats, index_words
from searcher.arrays import Spans, distinct, ranks, runs
from searcher.pipeline.candidates import Candidates, scanned_codes
from searcher.pipeline.counts import Counts
from searcher.pipeline.evalues import Significance
from searcher.pipeline.masking import ALL_MASKS
from searcher.pipeline.plan import Plan
from searcher.pipeline.queries import Queries
from searcher.pipeline.scan import Scanned, ScanTask
from searcher.pipeline.seed_design import BaseSeeds, ResidueSeeds
from searcher.pipeline.targets import Job

# Words that are indexed at a time, so that the index stays in the caches, and that are looked up in one call.
INDEXED_WORDS, LOOKED_UP = 1 << 19, 1 << 22
FEWEST_LETTERS = 1 << 16  # of a side of a task

# A pair of proteins is aligned if it has an ungapped score that chance gives to about this share of pairs.
PAIR_CHANCE, UNGAPPED_K = 0.015, 0.13
SEGMENT = 256  # of a long sequence
WINDOW_LENGTHS = 2  # a seed's window reaches so many lengths of the shorter sequence to each side

# BLAST's trigger for a gapped extension of bases is 27 bits, which is this many nats with a K of 0.4.
TRIGGER_NATS = 17.7
# An alignment that must score over twice that has seeds to spare, so the trigger rises by a share of the excess.
EXTRA_SHARE, MOST_EXTRA_NATS = 0.08, 2.6
BUDGET_LENGTHS, FEWEST_COLUMNS = 16, 1 << 20  # the columns that a pair's extensions may fill


def seed_tasks(job: Job, queries: Queries, task_cells: int, min_tasks: int) -> Iterator[ScanTask]:
    """As `scan_tasks`, but a task has whole sequences, with their stored codes."""
    lengths = queries.frames.lengths
    most = 4 * INDEXED_WORDS if job.plan.extension else INDEXED_WORDS // 2
    # Where the tasks are too few, the longer side is cut finer.
    query_letters, target_letters = (
        max(min(len(queries.frames.letters), most), 1),
        min(job.targets.n_letters, LOOKED_UP),
    )
    while len(queries.frames.letters) * job.targets.n_letters < min_tasks * query_letters * target_letters:
        if max(query_letters, target_letters) < 2 * FEWEST_LETTERS:
            break
        if target_letters > query_letters and job.targets.count * target_letters >= 2 * job.targets.n_letters:
            target_letters //= 2
        elif query_letters >= 2 * FEWEST_LETTERS:
            query_letters //= 2
        else:
            break
    for group in groups(lengths, query_letters):
        own = Windows(np.arange(len(lengths))[group], 0 * lengths[group], lengths[group])
        letters, fits = queries.frames.take(group).gathered(), None if queries.fits is None else queries.fits[group]
        for block in job.targets.blocks():
            for part in groups(block.ends, max(target_letters, 1)):
                yield ScanTask(own, letters, own.ends, np.zeros(len(own.ends), bool), fits, block.take(part))


def seed(job: Job, task: ScanTask) -> Scanned:
    counts, seeds = Counts(), job.plan.seeds
    with counts.stage("seeds", len(task.queries.owners) * len(task.targets.owners)) as tally:
        if isinstance(seeds, BaseSeeds):
            found, cut_short = _extended_seeds(job, seeds, task)
        else:
            assert seeds
            found, cut_short = _seeded_pairs(job, seeds, task), np.empty(0, np.int64)
        tally.pairs_out = len(found.frame)
    return Scanned(found, counts, cut_short)


def _parts(sequences: Spans, size: int, step: int = 1) -> list[slice]:
    """Of a padded buffer, from the first letter to the last. All are whole steps."""
    first, end = int(sequences.starts[0]), int(sequences.ends[-1])
    size = -(-(end - first) // (step * max(round((end - first) / size), 1))) * step
    return [slice(start, min(start + size, end)) for start in range(first, end, size)]


def _min_points(plan: Plan, task: ScanTask, frames: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The plain score without which a pair is no candidate."""
    if plan.parameters is None:
        return np.ones(len(frames), np.int64)
    significance = Significance(plan.parameters, plan.space, task.frame_lengths, task.fits)
    failing = significance.failing_scores(frames, plan.candidate_evalue(plan.limits.evalue), n)
    return plan.points_above(failing)


def _segments(padded: Spans, nats_per_point: float, log_factor: float) -> tuple[Segments, Windows]:
    """A long sequence's segments count as a protein of usual length does."""
    lengths = padded.lengths
    is_long = lengths > 1 << WHOLE_OCTAVE
    counts = np.where(is_long, -(-lengths // SEGMENT), 1)
    owners, starts = np.arange(len(lengths)).repeat(counts), ranks(counts) * SEGMENT
    windows = Windows(
        owners, starts, np.where(is_long[owners], np.minimum(starts + SEGMENT, lengths[owners]), lengths[owners])
    )
    firsts = (padded.starts[owners] + starts) // WORD_LETTERS
    numbers = np.zeros(len(padded.letters) // WORD_LETTERS, np.int32)
    numbers[firsts[1:]] = 1
    scores = (np.log(np.where(is_long, 2 * SEGMENT, lengths))[owners] + log_factor) / nats_per_point
    return Segments(padded.letters, numbers.cumsum(dtype=np.int32), scores), windows


def _seeded_pairs(job: Job, seeds: ResidueSeeds, task: ScanTask) -> Candidates:
    """Whole pairs, or for a long sequence the windows around its seeds. A score is an estimate, or UNKNOWN if high."""
    plan, m, n = job.plan, task.frame_lengths, task.targets.ends
    queries = task.letters.gathered(
        seeds.query_codes[scanned_codes(plan)], padding=WORD_LETTERS, fill=seeds.query_codes[PADDING]
    )
    subjects = job.targets.read(task.targets).gathered(
        seeds.subject_codes, padding=WORD_LETTERS, fill=seeds.subject_codes[PADDING]
    )
    query_segments, query_windows = _segments(queries, seeds.nats_per_point, math.log(UNGAPPED_K / PAIR_CHANCE))
    subject_segments, target_windows = _segments(subjects, seeds.nats_per_point, 0.0)
    # In a small search, a hit may need less than the seed would.
    enough = np.full(len(m), math.inf)
    if plan.parameters:
        enough = _min_points(plan, task, np.arange(len(m)), np.full(len(m), SEGMENT)).astype(float)
    words = queries.letters.copy()
    hide_repeats(words, queries.starts, queries.ends, seeds.n_classes)
    is_letter = np.append(0, (queries.letters != seeds.query_codes[PADDING]).cumsum(dtype=np.int32))
    min_counts = np.zeros(len(words), np.uint8)
    min_counts[BEFORE : len(words) - WORD_LETTERS + BEFORE + 1] = seeds.min_counts[
        is_letter[WORD_LETTERS:] - is_letter[:-WORD_LETTERS]
    ]

    found = []

    def search(parts: tuple[slice, slice]) -> None:
        pairs = SeededPairs(query_segments, parts[0], subject_segments, parts[1])
        for shape in seeds.shapes:
            index = index_words(words, parts[0], 1, shape, seeds.n_classes)
            pairs.add(index, min_counts, enough[query_windows.owners], seeds.table, seeds.drop)
        found.append(pairs.rows)

    share(search, list(itertools.product(_parts(queries, INDEXED_WORDS), _parts(subjects, LOOKED_UP))))
    a, b, scores = np.concatenate(found).T
    in_query, in_target = query_windows.take(a), target_windows.take(b)
    scores[scores >= enough[in_query.owners]] = UNKNOWN
    m, n = m[in_query.owners], n[in_target.owners]
    reach = WINDOW_LENGTHS * np.minimum(m, n)
    sides = []
    for side, length, is_longer in (in_query, m, m > n), (in_target, n, m <= n):
        sides += [
            np.maximum(side.starts - reach, 0) * is_longer,
            np.where(is_longer, np.minimum(side.ends + reach, length), length),
        ]
    each = distinct(in_query.owners, in_target.owners, *sides)[0]
    columns = task.queries.owners[in_query.owners], task.targets.owners[in_target.owners], *sides, scores
    return Candidates._make(
        [*(column[each] for column in columns), np.zeros(len(each), bool), np.full(len(each), plan.highest_ratio)]
    )


def _word_bytes(plan: Plan, tables: np.ndarray, no_class: int) -> np.ndarray:
    """From a stored code to the byte that seeds of bases are made of."""
    bases = np.full(256, no_class, np.uint8)
    bases[codes_of(BASES)] = range(len(BASES))
    return bases[tables[ALL_MASKS]] << 4 | bases[tables[plan.masking.extended_under]]


def _triggers(plan: Plan, seeds: BaseSeeds, task: ScanTask, frames: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The ungapped score that a seed needs to be extended."""
    usual = math.ceil(TRIGGER_NATS / seeds.nats_per_point)
    if plan.parameters is None:
        return np.full(len(frames), usual)
    min_points = _min_points(plan, task, frames, n)
    extra = ((min_points - 2 * usual) * EXTRA_SHARE).clip(0, MOST_EXTRA_NATS / seeds.nats_per_point)
    return np.minimum(min_points, usual + extra.astype(int))


def _extended_seeds(job: Job, seeds: BaseSeeds, task: ScanTask) -> tuple[Candidates, np.ndarray]:
    """A candidate for each alignment, with its ends and its score. Also the frames for which the budget ran out."""
    plan, masking, m, n = job.plan, job.plan.masking, task.frame_lengths, task.targets.ends
    stored = job.targets.read(task.targets)
    queries, subjects = (
        side.gathered(_word_bytes(plan, tables, no_class), padding=WORD_LETTERS, fill=no_class << 4 | no_class)
        for side, tables, no_class in (
            (task.letters, masking.query_codes, NO_CLASS),
            (stored, masking.subject_codes, NO_CLASS + 1),
        )
    )
    hide_repeats(*queries, len(BASES))

    each = np.unique(m, return_index=True)[1] if task.fits is None else np.arange(len(m))
    lowest = int(_triggers(plan, seeds, task, each.repeat(2), np.tile(n[[0, -1]], len(each))).min()) - 1
    found = [rows for word in seeds.words for rows in _word_matches(seeds, *word, queries, subjects, lowest)]
    i, j, scores = np.concatenate(found).T

    frames: np.ndarray = np.asarray(queries.starts.searchsorted(i, "right") - 1)
    targets: np.ndarray = np.asarray(subjects.starts.searchsorted(j, "right") - 1)
    kept = np.flatnonzero(scores >= _triggers(plan, seeds, task, frames, n[targets]))
    kept = kept[np.lexsort((i[kept] << 31 | scores[kept], frames[kept] << 40 | j[kept]))]
    i, j, scores, frames, targets = (column[kept] for column in (i, j, scores, frames, targets))

    firsts, sizes = runs(frames, targets)
    min_points = _min_points(plan, task, frames[firsts], n[targets[firsts]])
    points, pairs = np.zeros(len(i), SEED), np.zeros(len(firsts), SEEDED_PAIR)
    points["i"], points["j"] = i - queries.starts[frames], j - subjects.starts[targets]
    points["query_end"], points["subject_end"] = m[frames], n[targets]
    pairs["query"], pairs["subject"] = queries.starts[frames[firsts]], subjects.starts[targets[firsts]]
    pairs["first"], pairs["end"], pairs["min_score"] = firsts, firsts + sizes, min_points
    pairs["budget"] = BUDGET_LENGTHS * (m[frames[firsts]] + n[targets[firsts]]) + FEWEST_COLUMNS
    padded = task.letters.gathered(seeds.codes[masking.query_codes[masking.extended_under]], padding=WORD_LETTERS)
    forward = padded.letters.astype(seeds.extension.ramps.dtype)
    scored = stored.gathered(seeds.codes[masking.subject_codes[masking.extended_under]], padding=WORD_LETTERS).letters
    strands = Strands(forward, forward[::-1].copy(), scored)
    aligned, owners = extend_seeds(strands, pairs, points, scores, seeds.extension, seeds.trial_drop)

    fields = "query_start", "query_end", "subject_start", "subject_end", "score"
    columns = (
        task.queries.owners[frames[firsts[owners]]],
        task.targets.owners[targets[firsts[owners]]],
        *(aligned[name].astype(np.int64) for name in fields),
    )
    candidates = Candidates._make([*columns, np.ones(len(owners), bool), np.full(len(owners), plan.highest_ratio)])
    return candidates, task.queries.owners[frames[firsts[pairs["budget"] < 0]]]


def _word_matches(
    seeds: BaseSeeds, shape: np.ndarray, run_length: int, queries: Spans, subjects: Spans, min_score: int
) -> list[np.ndarray]:
    """Every run holds a word at any `spacing`, so one side is sampled: whichever saves more work."""
    spacing, found = run_length - len(shape) + 1 if run_length else 1, []
    steps = (spacing, 1) if 4 * len(queries.letters) > len(subjects.letters) else (1, spacing)
    test = SeedTest(spacing, run_length, seeds.score_steps, min_score)

    def look_up(parts: tuple[slice, slice]) -> None:
        index = index_words(queries.letters, parts[0], steps[0], shape, len(BASES))
        found.append(find_seeds(queries.letters, index, subjects.letters, parts[1], steps[1], test))

    sides = _parts(queries, INDEXED_WORDS * steps[0], steps[0]), _parts(subjects, LOOKED_UP * steps[1], steps[1])
    share(look_up, list(itertools.product(*sides)))
    return found
