import numpy as np
import pytest

from calib.runtime.errors import InputError
from calib.runtime.threads import Team
from calib.simd.widths import narrowed
from searcher.align.frameshifts import grid as grid_module
from searcher.align.frameshifts.bounds import frameshift_bounding_scan
from searcher.align.frameshifts.grid import FrameshiftGrid
from searcher.align.frameshifts.scan import frameshift_scan
from searcher.align.pairs import BASE_REREAD, BASE_SKIPPED, HIDDEN, PAIRED, QUERY_ONLY, SUBJECT_ONLY, Pairs
from searcher.arrays import Spans
from searcher.sequences.codes import MASKED
from tests.plain import mutated, random_costs, with_masks
from tests.plain_frameshifts import frameshift_table


def related_pair(rng, longest):
    """A protein, and a row of codons in which a mutated copy of it shifts its frame now and then."""
    n_letters = int(rng.choice([2, 4, 20]))
    protein = rng.integers(0, n_letters, rng.integers(1, longest)).astype(np.uint8)
    copy = mutated(rng, protein, n_letters, rng.uniform(0.02, 0.3))
    places = rng.integers(6) + rng.choice([2, 3, 4], len(copy), p=[0.06, 0.88, 0.06]).cumsum() - 2
    strand = rng.integers(0, n_letters, places.max(initial=0) + rng.integers(1, 9)).astype(np.uint8)
    strand[places] = copy
    return protein, strand


def spans(sequences):
    return Spans.of([sequence.tobytes() for sequence in sequences])


@pytest.mark.parametrize("has_strands_in_lanes", [False, True])
@pytest.mark.parametrize(("dtype", "size"), [(np.int8, 2), (np.int16, 10)])
def test_the_scan_gives_the_scores_of_the_full_tables(has_strands_in_lanes, dtype, size):
    rng = np.random.default_rng(size)
    for shift in 1, 3 * size, 1000 * size:
        table, steps = random_costs(rng, size, 32)
        proteins, strands = zip(*(related_pair(rng, 22) for _ in range(6)), strict=True)
        expected = np.array(
            [[frameshift_table(table[np.ix_(p, s)], steps, shift).max() for s in strands] for p in proteins]
        )
        costs = narrowed(table if has_strands_in_lanes else table.T, *steps, dtype)
        scan = frameshift_scan(costs, shift, has_strands_in_lanes)
        if has_strands_in_lanes:
            found = scan.all_pairs(spans(proteins), spans(strands))
        else:
            found = scan.all_pairs(spans(strands), spans(proteins)).T
        assert (expected <= costs.limit).mean() > 0.8
        assert np.array_equal(found.clip(max=costs.limit + 1), expected.clip(max=costs.limit + 1))


@pytest.mark.parametrize("has_strands_in_lanes", [False, True])
def test_no_bound_is_below_the_score_and_most_are_near_it(has_strands_in_lanes):
    rng, excesses = np.random.default_rng(3), []
    for _ in range(60):
        size = int(rng.choice([2, 5, 12]))
        table, steps = random_costs(rng, size, 32)
        costs, shift = narrowed(table, *steps, np.int8), int(rng.integers(1, 5 * size))
        if bounding := frameshift_bounding_scan(costs, shift, has_strands_in_lanes):
            proteins, strands = map(spans, zip(*(related_pair(rng, 50) for _ in range(40)), strict=True))
            sides = (proteins, strands) if has_strands_in_lanes else (strands, proteins)
            scores = frameshift_scan(costs, shift, has_strands_in_lanes).all_pairs(*sides).clip(max=costs.limit + 1)
            bounds = bounding.all_pairs(*sides).clip(max=costs.limit + 1)
            assert (bounds >= scores).all()
            excesses.append(np.median(bounds - scores) / size)
    assert len(excesses) > 30
    assert np.median(excesses) < 1


class Case:
    def __init__(self, rng, is_query_dna):
        self.protein, self.strand = related_pair(rng, 45)
        for sequence in (self.protein, self.strand) if rng.random() < 0.4 else ():
            sequence |= rng.choice(np.array([0, 0, 0, 0, MASKED, MASKED, HIDDEN], np.uint8), len(sequence))
        size = int(rng.choice([2, 10, 2000, 40_000]))
        self.table, self.steps = random_costs(rng, size, 32)
        self.shift, self.is_query_dna, self.excluded = int(rng.integers(1, 3 * size)), is_query_dna, set()
        by_residue = with_masks(self.table).T if is_query_dna else with_masks(self.table)
        self.scores = by_residue[np.ix_(self.protein, self.strand)]

    def best_score(self):
        return frameshift_table(self.scores, self.steps, self.shift, self.excluded).max()

    def follow(self, record, columns):
        """Gives the path's score and its pairs, and checks where it ends."""
        dna, protein = ("query", "subject") if self.is_query_dna else ("subject", "query")
        codon_only = QUERY_ONLY if self.is_query_dna else SUBJECT_ONLY
        i, j, score, cells = record[f"{protein}_start"], record[f"{dna}_start"], 0, set()
        for previous, kind in zip([PAIRED, *columns], columns, strict=False):
            if kind == PAIRED:
                cells.add((i, j))
                i, j, score = i + 1, j + 3, score + self.scores[i, j]
            elif kind in (BASE_SKIPPED, BASE_REREAD):
                j, score = j + (1 if kind == BASE_SKIPPED else -1), score - self.shift
            else:
                i, j = (i, j + 3) if kind == codon_only else (i + 1, j)
                score -= self.steps[kind == previous]
        assert (i, j, columns[0], columns[-1]) == (record[f"{protein}_end"], record[f"{dna}_end"], PAIRED, PAIRED)
        return score, cells


def batch(cases, is_query_dna):
    proteins, strands = spans(case.protein for case in cases), spans(case.strand for case in cases)
    sides = (strands, proteins) if is_query_dna else (proteins, strands)
    pairs = Pairs.of(*sides, np.array([case.table for case in cases]), *np.array([case.steps for case in cases]).T)
    pairs.records["shift"] = [case.shift for case in cases]
    pairs.records["query_step" if is_query_dna else "subject_step"] = 3
    return pairs


@pytest.mark.parametrize("is_query_dna", [False, True])
@pytest.mark.parametrize("has_small_blocks", [False, True])
def test_each_further_path_is_the_best_that_shares_no_pair_with_those_before(
    is_query_dna, has_small_blocks, monkeypatch
):
    if has_small_blocks:
        monkeypatch.setattr(grid_module, "BLOCK_COLUMNS", 13)
        monkeypatch.setattr(grid_module, "RING_CELLS", 1)
        monkeypatch.setattr(grid_module, "SLICE_CELLS", 2000)
    rng = np.random.default_rng([is_query_dna, has_small_blocks])
    cases, kinds = [Case(rng, is_query_dna) for _ in range(25)], set()
    pairs, every = batch(cases, is_query_dna), np.arange(len(cases))
    untraced = FrameshiftGrid(pairs, is_traced=False).best_scores()
    assert untraced.tolist() == [case.best_score() for case in cases]
    grid = FrameshiftGrid(pairs, is_traced=True)
    for _ in range(3):
        with Team(3) as team:
            scores, paths = team.submit(grid.best_paths, every, np.ones_like(every), True).result()
        assert scores.tolist() == [case.best_score() for case in cases]
        assert paths.records["pair"].tolist() == np.flatnonzero(scores).tolist()
        for record, columns in zip(paths.records, paths.columns.texts(), strict=True):
            case = cases[record["pair"]]
            score, cells = case.follow(record, columns)
            assert score == record["score"] == scores[record["pair"]]
            assert cells.isdisjoint(case.excluded)
            case.excluded |= cells
            kinds |= set(columns)
        grid.exclude(paths)
    assert kinds == {PAIRED, QUERY_ONLY, SUBJECT_ONLY, BASE_SKIPPED, BASE_REREAD}


def test_a_score_beyond_the_lanes_is_refused():
    sides = spans([np.zeros(1100, np.uint8)]), spans([np.zeros(3300, np.uint8)])
    pairs = Pairs.of(*sides, np.full((1, 32, 32), 10**6, np.int32), 10**6, 10**6)
    pairs.records["shift"], pairs.records["subject_step"] = 10**6, 3
    with pytest.raises(InputError, match="scores more than the limit"):
        FrameshiftGrid(pairs, is_traced=False).best_scores()
