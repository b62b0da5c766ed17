"""From the seeds of nucleotides to the ends and scores of alignments."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import BASES, codes_of
from calib.simd.bits import WORD_LETTERS
from searcher.align.base_seeds import FoundSeeds, SeedTest, find_seeds
from searcher.align.extension import SEEDED_PAIR, Extender, SeedLetters, seeds_at
from searcher.align.pairs import Sides
from searcher.align.seed_passes import alignments_from_seeds
from searcher.align.seed_pool import SeedPool, Seeds
from searcher.align.windows import Windows
from searcher.align.words import INDEXED_WORDS, LOOKED_UP, NO_CLASS, Stretch, hide_repeats, index_words, stretches
from searcher.arrays import Spans, rows, runs, sort_order
from searcher.batches.candidates import ALIGNED, Candidates
from searcher.batches.masking import ALL_MASKS, Masking
from searcher.pipeline.first_stage.seed_design import BASE_TRIGGER_BITS, BaseSeeds, Word
from searcher.pipeline.first_stage.tasks import Task
from searcher.pipeline.first_stage.thresholds import min_points_of_pairs
from searcher.pipeline.plan import Job, Plan

# An alignment that must score over twice the trigger has seeds to spare, so the trigger rises by a share of the excess.
EXTRA_SHARE, MOST_EXTRA_NATS = 0.08, 2.6
# A pair's extensions may fill FEWEST_COLUMNS, and some for each of its letters. Scattered repeats have an alignment for
# each pair of their copies, so it also gets one for every CELLS_PER_COLUMN of its table, up to MOST_FOR_REPEATS.
FEWEST_COLUMNS, COLUMNS_PER_LETTER, CELLS_PER_COLUMN, MOST_FOR_REPEATS = 1 << 20, 16, 1000, 1 << 23
INDEXING_COST = 4  # indexing a word takes about as long as looking up so many


class Seeded(NamedTuple):
    candidates: Candidates
    cut_short: np.ndarray
    """The query rows that have so many seeds with one target that not all were extended."""


def word_bytes(masking: Masking, code_tables: np.ndarray, no_class: int) -> np.ndarray:
    """Gives the table from one side's stored codes to the bytes that seeds of bases are made of."""
    base_numbers = np.full(256, no_class, np.uint8)
    base_numbers[codes_of(BASES)] = range(len(BASES))
    return base_numbers[code_tables[ALL_MASKS]] << 4 | base_numbers[code_tables[masking.extended_under]]


def extended_seeds(job: Job, seeds: BaseSeeds, task: Task) -> Seeded:
    """Gives a candidate for each alignment, with its ends and its score."""
    plan, stored = job.plan, Sides(task.queries.letters, job.targets.read(task.targets))
    buffers = _word_buffers(plan.masking, stored)
    pool = _triggering_seeds(plan, seeds, task, buffers)
    found = pool.thinned()
    by_pair_and_j = found.query_row << 40 | buffers.subject.starts[found.target_row] + found.j
    found = rows(found, sort_order(by_pair_and_j, found.i << 31 | found.score))

    of_pairs = runs(found.query_row, found.target_row)
    query_row, target_row = found.query_row[of_pairs.firsts], found.target_row[of_pairs.firsts]
    pairs = np.zeros(len(query_row), SEEDED_PAIR)
    pairs["query"], pairs["m"] = buffers.query.starts[query_row], task.queries.row_lengths[query_row]
    pairs["subject"], pairs["n"] = buffers.subject.starts[target_row], task.targets.lengths[target_row]
    pairs["first_seed"], pairs["end_seed"] = of_pairs.firsts, of_pairs.firsts + of_pairs.sizes
    pairs["min_score"] = min_points_of_pairs(plan, task.queries, query_row, pairs["n"])
    for_repeats = np.minimum(pairs["m"] * pairs["n"] // CELLS_PER_COLUMN, MOST_FOR_REPEATS)
    pairs["budget"] = FEWEST_COLUMNS + COLUMNS_PER_LETTER * (pairs["m"] + pairs["n"]) + for_repeats

    extender = Extender(_seed_letters(plan.masking, seeds, stored), seeds.extension, seeds.trial_drop)
    aligned = alignments_from_seeds(extender, pairs, seeds_at(pairs, found.i, found.j), found.score)

    def windows(side: str, sequence_of_pair: np.ndarray) -> Windows:
        starts, ends = aligned[f"{side}_start"].astype(np.int64), aligned[f"{side}_end"].astype(np.int64)
        return Windows(sequence_of_pair[aligned["pair"]], starts, ends)

    batch_rows = task.queries.windows.sequence
    in_query, in_target = windows("query", batch_rows[query_row]), windows("subject", task.targets.sequence[target_row])
    cut_short = np.append(query_row[pairs["budget"] < 0], np.array(pool.crowded_queries, np.int64))
    return Seeded(Candidates.of(in_query, in_target, aligned["score"], ALIGNED), batch_rows[cut_short])


def _word_buffers(masking: Masking, stored: Sides) -> Sides:
    def padded(letters: Spans, code_tables: np.ndarray, no_class: int) -> Spans:
        table = word_bytes(masking, code_tables, no_class)
        return letters.gathered(table, padding=WORD_LETTERS, fill=no_class << 4 | no_class)

    queries = padded(stored.query, masking.query_codes, NO_CLASS)
    hide_repeats(queries, len(BASES))
    return Sides(queries, padded(stored.subject, masking.subject_codes, NO_CLASS + 1))


def _seed_letters(masking: Masking, seeds: BaseSeeds, stored: Sides) -> SeedLetters:
    """Gives the letters as they are extended, at the same positions as in the buffers of words."""
    masks = masking.extended_under
    queries = stored.query.gathered(seeds.codes[masking.query_codes[masks]], padding=WORD_LETTERS)
    subjects = stored.subject.gathered(seeds.codes[masking.subject_codes[masks]], padding=WORD_LETTERS)
    forward = queries.letters.astype(seeds.extension.lane_type)
    return SeedLetters(forward, forward[::-1].copy(), subjects.letters)


def _triggers(plan: Plan, seeds: BaseSeeds, task: Task, query_rows: np.ndarray, n: np.ndarray) -> np.ndarray:
    """Gives the ungapped score that a seed needs to be extended, for pairs of a query row and a target of length n."""
    usual = seeds.chance.points_of_bit_score(BASE_TRIGGER_BITS)
    if plan.parameters is None:
        return np.full(len(query_rows), usual)
    min_points = min_points_of_pairs(plan, task.queries, query_rows, n)
    extra = ((min_points - 2 * usual) * EXTRA_SHARE).clip(0, MOST_EXTRA_NATS / seeds.chance.nats_per_point)
    return np.minimum(min_points, usual + extra.astype(int))


def _lowest_trigger(plan: Plan, seeds: BaseSeeds, task: Task) -> int:
    """Gives a score that no pair's trigger is below. The lowest belongs to the longest target or to the shortest."""
    query_rows = np.arange(task.queries.windows.n_windows)
    if task.queries.fits is None:  # then rows of one length have one trigger
        _, query_rows = np.unique(task.queries.row_lengths, return_index=True)
    extreme_lengths = task.targets.lengths[[0, -1]]
    return int(_triggers(plan, seeds, task, query_rows.repeat(2), np.tile(extreme_lengths, len(query_rows))).min()) - 1


def _triggering_seeds(plan: Plan, seeds: BaseSeeds, task: Task, buffers: Sides) -> SeedPool:
    query_starts, target_starts, target_lengths = buffers.query.starts, buffers.subject.starts, task.targets.lengths
    pool = SeedPool(task.queries.row_lengths, target_lengths, max(seeds.byte_scores.match, 1))
    most_extra = math.ceil(MOST_EXTRA_NATS / seeds.chance.nats_per_point)
    highest_trigger = seeds.chance.points_of_bit_score(BASE_TRIGGER_BITS) + most_extra

    def take(found: FoundSeeds) -> None:
        query_row = np.asarray(query_starts.searchsorted(found.i, "right") - 1)
        target_row = np.asarray(target_starts.searchsorted(found.j, "right") - 1)
        is_kept = found.score >= highest_trigger
        doubtful = np.flatnonzero(~is_kept)
        triggers = _triggers(plan, seeds, task, query_row[doubtful], target_lengths[target_row[doubtful]])
        is_kept[doubtful] = found.score[doubtful] >= triggers
        i, j = found.i - query_starts[query_row], found.j - target_starts[target_row]
        pool.add(rows(Seeds(query_row, target_row, i, j, found.score), is_kept))

    lowest_trigger = _lowest_trigger(plan, seeds, task)
    for word in seeds.words:
        spacing = word.run_length - len(word.shape) + 1 if word.run_length else 1
        _look_up(word, SeedTest(spacing, word.run_length, seeds.byte_scores, lowest_trigger), buffers, take)
    return pool


def _look_up(word: Word, test: SeedTest, buffers: Sides, take: Callable[[FoundSeeds], None]) -> None:
    """Every run holds an indexed word at any spacing, so one side is only sampled: whichever saves more work."""
    queries, subjects = buffers
    samples_queries = INDEXING_COST * len(queries.letters) > len(subjects.letters)
    query_stretches = stretches(queries, INDEXED_WORDS, test.spacing if samples_queries else 1)
    subject_stretches = stretches(subjects, LOOKED_UP, 1 if samples_queries else test.spacing)

    def search(both: tuple[Stretch, Stretch]) -> None:
        query_words, subject_words = both
        index = index_words(queries.letters, query_words, word.shape, len(BASES))
        for found in find_seeds(queries.letters, index, subjects.letters, subject_words, test):
            take(found)

    share(search, list(itertools.product(query_stretches, subject_stretches)))
