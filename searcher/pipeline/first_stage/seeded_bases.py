"""From the seeds of nucleotides to the ends and scores of alignments."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from calib.runtime.threads import share
from calib.scoring.alphabet import BASES, codes_of
from calib.simd.bits import WORD_LETTERS
from searcher.align.base_seeds import FoundSeeds, SeedTest, find_seeds
from searcher.align.extension import SEEDED_PAIR, Strands, extend_seeds, seeds_at
from searcher.align.seed_pool import SeedPool, Seeds
from searcher.align.windows import Windows
from searcher.align.words import INDEXED_WORDS, LOOKED_UP, NO_CLASS, Stretch, hide_repeats, index_words, stretches
from searcher.arrays import Spans, rows, runs
from searcher.batches.candidates import ALIGNED, Candidates
from searcher.batches.masking import ALL_MASKS
from searcher.pipeline.first_stage.seed_design import BaseSeeds
from searcher.pipeline.first_stage.tasks import Task
from searcher.pipeline.first_stage.thresholds import min_points_of_pairs
from searcher.pipeline.plan import Job, Plan

# BLAST's trigger for a gapped extension of bases is 27 bits, which is this many nats with a K of 0.4.
TRIGGER_NATS = 17.7
# An alignment that must score over twice that has seeds to spare, so the trigger rises by a share of the excess.
EXTRA_SHARE, MOST_EXTRA_NATS = 0.08, 2.6
BUDGET_LENGTHS, FEWEST_COLUMNS = 16, 1 << 20  # the columns that a pair's extensions may fill


def _word_bytes(plan: Plan, tables: np.ndarray, no_class: int) -> np.ndarray:
    """From a stored code to the byte that seeds of bases are made of."""
    bases = np.full(256, no_class, np.uint8)
    bases[codes_of(BASES)] = range(len(BASES))
    return bases[tables[ALL_MASKS]] << 4 | bases[tables[plan.masking.extended_under]]


def _triggers(plan: Plan, seeds: BaseSeeds, task: Task, frames: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The ungapped score that a seed needs to be extended."""
    usual = math.ceil(TRIGGER_NATS / seeds.nats_per_point)
    if plan.parameters is None:
        return np.full(len(frames), usual)
    min_points = min_points_of_pairs(plan, task.queries, frames, n)
    extra = ((min_points - 2 * usual) * EXTRA_SHARE).clip(0, MOST_EXTRA_NATS / seeds.nats_per_point)
    return np.minimum(min_points, usual + extra.astype(int))


def extended_seeds(job: Job, seeds: BaseSeeds, task: Task) -> tuple[Candidates, np.ndarray]:
    """A candidate for each alignment, with its ends and its score. Also the frames whose lists were cut short."""
    plan, masking, m, n = job.plan, job.plan.masking, task.queries.row_lengths, task.targets.ends
    stored = job.targets.read(task.targets)
    queries, subjects = (
        side.gathered(_word_bytes(plan, tables, no_class), padding=WORD_LETTERS, fill=no_class << 4 | no_class)
        for side, tables, no_class in (
            (task.queries.letters, masking.query_codes, NO_CLASS),
            (stored, masking.subject_codes, NO_CLASS + 1),
        )
    )
    hide_repeats(queries, len(BASES))

    pool = _triggering_seeds(plan, seeds, task, queries, subjects)
    found = pool.thinned()
    frames, targets, i, j, scores = rows(
        found,
        np.lexsort((found.i << 31 | found.score, found.query_row << 40 | subjects.starts[found.target_row] + found.j)),
    )

    firsts, sizes = runs(frames, targets)
    min_points = min_points_of_pairs(plan, task.queries, frames[firsts], n[targets[firsts]])
    pairs = np.zeros(len(firsts), SEEDED_PAIR)
    pairs["m"], pairs["n"] = m[frames[firsts]], n[targets[firsts]]
    pairs["query"], pairs["subject"] = queries.starts[frames[firsts]], subjects.starts[targets[firsts]]
    pairs["first_seed"], pairs["end_seed"], pairs["min_score"] = firsts, firsts + sizes, min_points
    pairs["budget"] = BUDGET_LENGTHS * (pairs["m"] + pairs["n"]) + FEWEST_COLUMNS
    padded = task.queries.letters.gathered(
        seeds.codes[masking.query_codes[masking.extended_under]], padding=WORD_LETTERS
    )
    forward = padded.letters.astype(seeds.extension.ramps.dtype)
    scored = stored.gathered(seeds.codes[masking.subject_codes[masking.extended_under]], padding=WORD_LETTERS).letters
    strands = Strands(forward, forward[::-1].copy(), scored)
    aligned = extend_seeds(strands, pairs, seeds_at(pairs, i, j), scores, seeds.extension, seeds.trial_drop)
    owners = aligned["pair"]

    in_query, in_target = (
        Windows(sequence[firsts[owners]], *(aligned[f"{side}_{end}"].astype(np.int64) for end in ("start", "end")))
        for side, sequence in (
            ("query", task.queries.windows.sequence[frames]),
            ("subject", task.targets.sequence[targets]),
        )
    )
    candidates = Candidates.of(in_query, in_target, aligned["score"], ALIGNED)
    cut_short = np.append(frames[firsts[pairs["budget"] < 0]], np.array(pool.crowded_queries, np.int64))
    return candidates, task.queries.windows.sequence[cut_short]


def _triggering_seeds(plan: Plan, seeds: BaseSeeds, task: Task, queries: Spans, subjects: Spans) -> SeedPool:
    m, n = task.queries.row_lengths, task.targets.ends
    each = np.unique(m, return_index=True)[1] if task.queries.fits is None else np.arange(len(m))
    lowest = int(_triggers(plan, seeds, task, each.repeat(2), np.tile(n[[0, -1]], len(each))).min()) - 1
    highest = math.ceil((TRIGGER_NATS + MOST_EXTRA_NATS) / seeds.nats_per_point)
    pool = SeedPool(m, n, max(seeds.byte_scores.match, 1))

    def take(matches: FoundSeeds) -> None:
        i, j, scores = matches
        frames = np.asarray(queries.starts.searchsorted(i, "right") - 1)
        targets = np.asarray(subjects.starts.searchsorted(j, "right") - 1)
        found = Seeds(frames, targets, i - queries.starts[frames], j - subjects.starts[targets], scores)
        is_kept = scores > highest
        (doubtful,) = (~is_kept).nonzero()
        is_kept[doubtful] = scores[doubtful] >= _triggers(plan, seeds, task, frames[doubtful], n[targets[doubtful]])
        pool.add(rows(found, is_kept))

    for shape, run_length in seeds.words:
        spacing = run_length - len(shape) + 1 if run_length else 1
        _look_up(shape, SeedTest(spacing, run_length, seeds.byte_scores, lowest), queries, subjects, take)
    return pool


def _look_up(
    shape: np.ndarray, test: SeedTest, queries: Spans, subjects: Spans, take: Callable[[FoundSeeds], None]
) -> None:
    """Every run holds a word at any spacing, so one side is sampled: whichever saves more work."""
    steps = (test.spacing, 1) if 4 * len(queries.letters) > len(subjects.letters) else (1, test.spacing)

    def search(parts: tuple[Stretch, Stretch]) -> None:
        index = index_words(queries.letters, parts[0], shape, len(BASES))
        for matches in find_seeds(queries.letters, index, subjects.letters, parts[1], test):
            take(matches)

    of_queries = stretches(queries, INDEXED_WORDS, steps[0])
    share(search, list(itertools.product(of_queries, stretches(subjects, LOOKED_UP, steps[1]))))
