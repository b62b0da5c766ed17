"""A search's fixed inputs, and its first kind of work: scanning a unit of query pieces against subject pieces."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from calib.methods.database_fit import CENSORING_EVALUE
from calib.parameters import Parameters
from calib.scoring.alphabet import LETTERS
from calib.scoring.system import ScoringSystem
from searcher.align.lane_scan import Side
from searcher.align.pieces import MOST_LANES, Pieces, cut, groups, longest_span
from searcher.align.scan import Bounds, Sieve, score_bounds
from searcher.database.packed import Packed, Recipe, composition, pack_for_now
from searcher.pipeline.queries import Query, frame_numbers
from searcher.pipeline.significance import PER_PAIR, SearchSpace, Significance
from searcher.pipeline.treatment import Treatment
from searcher.sequences.translation import FRAMES, translate
from searcher.settings import Settings

BLOCK_TARGETS = 1 << 16  # sorted by length together
FEWEST_CELLS, MOST_PAIRS = 1 << 27, 1 << 21  # of a unit
LONG_QUERY = 1 << 15
SHORT_QUERY = 50  # up to here, an exact match that misses the E-value is pointed out
CLASSES_PER_OCTAVE = 4
MOST_CANDIDATES = 1 << 16  # for one query, that loose bounds may let through

CANDIDATE = np.dtype(
    [("target", np.int64), ("frame", np.int32), ("bound", np.int32), ("is_exact", bool), ("region", np.int32, 4)],
)
"""A pair of pieces that may hold a hit. `frame` indexes the batch's frames, and then the query's."""


class Plan(NamedTuple):
    """All that a worker needs beside the database."""

    system: ScoringSystem
    parameters: Parameters | None
    settings: Settings


class Unit(NamedTuple):
    """The pieces of `queries` index `letters`, one array each."""

    letters: list[np.ndarray]
    frame_lengths: np.ndarray
    queries: Pieces
    targets: Pieces


class Job:
    """Targets are what is aligned: the subjects, or the six translations of each."""

    def __init__(self, plan: Plan, subjects: Packed, threads: int = 1) -> None:
        self.system, self.parameters, self.settings = plan
        self.treatment = Treatment(plan.system, plan.settings)
        self.subjects = self.targets = subjects
        self.target_frames: tuple[int, ...] = (1,) if self.settings.program == "blastn" else (0,)
        if self.settings.program == "tblastn":
            self.target_frames, gencode = FRAMES, self.settings.db_gencode
            sequences = map(subjects.sequence, range(subjects.n_sequences))
            translations = (("", translate(codes, frame, gencode)) for codes in sequences for frame in FRAMES)
            self.targets = pack_for_now(
                translations, Recipe(subjects.name, False, self.treatment.mask_translations, threads)
            )
        self.space = self._search_space()
        self._diagonal = self.treatment.plain.table.diagonal().astype(np.int64)
        self._floors = lru_cache(maxsize=1 << 12)(self._find_floors)

    def _search_space(self) -> SearchSpace:
        settings, subjects = self.settings, self.subjects
        n_letters = settings.dbsize or len(subjects.letters)
        n_sequences = settings.dbseqs or subjects.n_sequences * n_letters / len(subjects.letters)
        size = n_letters / 3 if settings.program == "tblastn" else n_letters
        if settings.blast:
            classic = settings.program == "blastn" or self.system.gaps is None
            return SearchSpace(subjects.n_sequences, size, 1, by_length=True, classic=classic)
        n_frames = len(frame_numbers(settings)) * len(self.target_frames)
        by_length = settings.program in ("blastn", "tblastn")
        # With four letters and long sequences, ratios are too near 1 to move a score off its lattice.
        is_smeared = self.treatment.is_rescaled and settings.program != "blastn"
        return SearchSpace(n_sequences, size, n_frames, by_length, is_smeared=is_smeared)

    def subject_of(self, target: int) -> int:
        return target // len(self.target_frames)

    def frame_of(self, target: int) -> int:
        return self.target_frames[target % len(self.target_frames)]

    @cached_property
    def target_lengths(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct lengths of targets that are not empty, and how many have each."""
        counts: Counter[int] = Counter()
        for _, sizes in self._blocks():
            counts.update(dict(zip(*np.unique(sizes[sizes > 0], return_counts=True), strict=True)))
        lengths = sorted(counts)
        return np.array(lengths, np.int64), np.array([counts[length] for length in lengths], np.int64)

    def _blocks(self) -> Iterator[tuple[int, np.ndarray]]:
        """The first target of each block, and the lengths of all in it. Memory must not grow with the database."""
        for first in range(0, self.targets.n_sequences, BLOCK_TARGETS):
            yield first, np.diff(self.targets.offsets[first : first + BLOCK_TARGETS + 1])

    def units(self, batch: list[Query], unit_cells: int, min_units: int) -> Iterator[Unit]:
        """Covers every pair of a frame and a target. Results do not depend on how the work is cut."""
        frames = [self.treatment.lenient.query[frame.codes] for query in batch for frame in query.frames]
        if not frames:
            return
        lengths = np.array([len(codes) for codes in frames])
        longest, (table, steps) = int(lengths.max()), self.treatment.plain[:2]
        unit_cells = max(min(unit_cells, int(lengths.sum()) * len(self.targets.letters) // min_units), FEWEST_CELLS)
        overlap = longest_span(int(self.target_lengths[0].max(initial=1)), table, steps) if longest > LONG_QUERY else 0
        is_windowed = 0 < 3 * overlap < longest
        pieces = cut(lengths, overlap if is_windowed else None)
        few_targets = self.targets.n_sequences < MOST_LANES and len(pieces.owners) >= 2 * MOST_LANES
        in_lanes = groups(pieces, unit_cells // max(len(self.targets.letters), 1), MOST_LANES)
        for queries in in_lanes if is_windowed or few_targets else [pieces]:
            letters = [frames[owner][start:end] for owner, start, end in zip(*queries, strict=True)]
            for first, sizes in self._blocks():
                block = cut(sizes, None if is_windowed else longest_span(longest, table, steps))
                block = block._replace(owners=block.owners + first)
                most_targets = max(MOST_PAIRS // len(letters) // MOST_LANES, 1) * MOST_LANES
                for targets in groups(block, unit_cells // int(queries.lengths.sum()), MOST_LANES):
                    for start in range(0, len(targets.owners), most_targets):
                        part = targets.take(slice(start, start + most_targets))
                        yield Unit(letters, lengths[queries.owners], queries, part)

    def scan(self, unit: Unit) -> np.ndarray:
        """The candidates in a unit. A pair is left out only if its plain score proves that it cannot be reported."""
        queries, targets = unit.queries, unit.targets
        ends, letters = queries.lengths.cumsum(), np.concatenate(unit.letters)
        floors = np.array([self._floors(m) for m in unit.frame_lengths.tolist()])
        if (is_short := unit.frame_lengths <= SHORT_QUERY).any():
            own = np.add.reduceat(self._diagonal.take(letters), ends - queries.lengths)
            floors[is_short] = np.minimum(floors, (own - 1).clip(0)[:, None])[is_short]
        floors = floors.take(np.searchsorted(self._length_classes[1], self.targets.lengths(targets.owners)), axis=1)
        is_sieved = self.parameters is not None and self.settings.statistics != "fit"
        sieve = Sieve(floors, MOST_CANDIDATES / self.targets.n_sequences) if is_sieved else None
        bounds = self.bounds(Side(letters, ends - queries.lengths, ends), targets, sieve)
        rows, columns = np.nonzero(bounds.scores > floors)
        found = np.empty(len(rows), CANDIDATE)
        found["target"], found["frame"] = targets.owners[columns], queries.owners[rows]
        found["bound"], found["is_exact"] = (part[rows, columns] for part in bounds)
        found["region"] = np.column_stack([*queries.take(rows)[1:], *targets.take(columns)[1:]])
        return found

    def bounds(self, queries: Side, targets: Pieces, sieve: Sieve | None = None) -> Bounds:
        """On plain scores. The targets come longest first."""
        offsets = self.targets.offsets[targets.owners]
        subjects = Side(self.targets.letters, offsets + targets.starts, offsets + targets.ends)
        typical = self._typical_score(int(queries.lengths.max()) * int(targets.lengths[0]))
        return score_bounds(queries, subjects, *self.treatment.plain[:2], typical, sieve)

    def self_score(self, codes: np.ndarray) -> int:
        """In the points of the plain scheme."""
        return int(composition(codes) @ self._diagonal[: len(LETTERS)])

    @cached_property
    def _length_classes(self) -> tuple[np.ndarray, np.ndarray]:
        """The shortest and the longest length in each class of targets that share a floor."""
        lengths = self.target_lengths[0]
        firsts = np.unique((CLASSES_PER_OCTAVE * np.log2(lengths)).astype(int), return_index=True)[1]
        return lengths[firsts], np.maximum.reduceat(lengths, firsts)

    def _find_floors(self, m: int) -> np.ndarray:
        """For each class of targets, the plain score in points that a candidate must exceed."""
        shortest, longest = (lengths.tolist() for lengths in self._length_classes)
        if self.parameters is None:
            return np.zeros(len(shortest), np.int32)
        searches = [(Significance(self.parameters, self.space, m), self.settings.evalue)]
        if self.settings.statistics == "fit":
            searches.append((Significance(self.parameters, PER_PAIR, m), CENSORING_EVALUE))
        failing = [
            min(search.failing_score(evalue * self.treatment.slack, *span) for search, evalue in searches)
            for span in zip(shortest, longest, strict=True)
        ]
        return (np.array(failing) / self.treatment.ceiling(self.treatment.highest_ratio)).astype(np.int32)

    def _typical_score(self, area: int) -> int:
        """What one random pair in three reaches, in points."""
        if self.parameters is None:
            return 8 * int(self.treatment.plain.table.max())
        return int(math.log(max(3 * self.parameters.K * area, 1)) / self.parameters.lambda_ / self.treatment.unit)
