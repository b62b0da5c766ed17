"""The sampler of `frontier`, for an endless random protein against endless random DNA, with frameshifts.

The rectangle grows by a residue or by one base at a time. Its edge is the last row and the last three columns, whose
next codons are not yet whole. Cell (i, j) has the best global score of the first i residues and j bases.

A codon that is being drawn is a node of a tree: 0 has no base yet, and base b leads from node k to node 4 k + 1 + b.
"""

import math
from typing import NamedTuple

import numpy as np

from calib.dp.frontier import MAX_LETTERS, STRINGENCY, Climbs
from calib.dp.random import uniform
from calib.scoring.system import ScoringSystem
from calib.simd.compiler import inlined, kernel, signed

FIRST_CODON, NO_CODON = 21, 85  # nodes: the 64 whole codons lie between them
_DEAD = -(2**30)
_NEGLIGIBLE = 1e-3  # of the best cell's appeal
_COUNT, _SPAN = range(2)  # the rows of the census
_EVEN_BASES = np.full(4, 0.25)


class _Scoring(NamedTuple):
    scores: np.ndarray
    """By node and residue."""
    opening: int
    extension: int
    shift: int
    frequencies: np.ndarray


class _Bias(NamedTuple):
    odds: np.ndarray
    """The mean of exp(tilt * score), by node and residue. The last column is for a residue that is not yet drawn."""
    appeal: np.ndarray
    """exp(-tilt * depth), by a cell's depth below the best of the edge."""
    gap_appeal: float


class _Edge(NamedTuple):
    """The letters so far, and the cells that later ones depend on."""

    residues: np.ndarray
    codons: np.ndarray
    """The node of the codon that starts at each base."""
    row: np.ndarray
    row_gaps: np.ndarray
    """The last row's scores, and those of gaps into the next row."""
    columns: np.ndarray
    column_gaps: np.ndarray
    """Row j % 4 has column j's scores, and those of gaps into column j + 3."""
    census: np.ndarray
    """By score above a floor: the number of cells, and the sum of their 3 i + j."""


class _Extent(NamedTuple):
    """The rectangle, and the first row and column that have not been dropped."""

    n_residues: int
    n_bases: int
    first_row: int
    first_column: int


class CodonClimber:
    """As `Climber`, for a system with frameshifts. Rows count residues, and columns count codons, in thirds."""

    def __init__(self, system: ScoringSystem, lambda_: float, levels: np.ndarray, depth: int) -> None:
        assert system.gaps is not None and system.frameshifts is not None
        self.lambda_, self.levels, self.depth = lambda_, levels.astype(np.int64), depth
        scores = np.full((NO_CODON + 1, len(system.letters) + 1), -2 * depth, np.int32)
        scores[FIRST_CODON:NO_CODON, :-1] = system.codon_scores.clip(-2 * depth)
        costs = sum(system.gaps), system.gaps.extend, system.frameshifts.cost
        opening, extension, shift = (min(cost, 2 * depth) for cost in costs)
        self._scoring = _Scoring(scores, opening, extension, shift, system.frequencies)
        self._headroom = int(scores.max()) + math.ceil(40 / lambda_)

        # The tilt and the markdown of gaps are those of `Climber` for proteins.
        tilt = lambda_ + 0.65 * (system.ungapped.lambda_ - lambda_)
        odds = np.exp(tilt * scores)
        odds[:, -1] = odds[:, :-1] @ system.frequencies
        for node in reversed(range(FIRST_CODON)):
            odds[node] = odds[4 * node + 1 : 4 * node + 5].mean(axis=0)
        self._bias = _Bias(odds, np.exp(-tilt * np.arange(depth + 1)), 0.8 / -math.expm1(-tilt * extension))

    def _empty_edge(self) -> _Edge:
        return _Edge(
            residues=np.empty(MAX_LETTERS, np.uint8),
            codons=np.empty(MAX_LETTERS, np.uint8),
            row=np.empty(MAX_LETTERS, np.int32),
            row_gaps=np.empty(MAX_LETTERS, np.int32),
            columns=np.empty((4, MAX_LETTERS), np.int32),
            column_gaps=np.empty((4, MAX_LETTERS), np.int32),
            census=np.empty((2, self.depth + 2 * self._headroom), np.int64),
        )

    def sample(self, random: np.random.Generator, n_samples: int, max_cells: int) -> Climbs | None:
        """None if the alignments go on and on, as they do in the linear regime."""
        passages, peaks = np.zeros((n_samples, len(self.levels), 4)), np.zeros((n_samples, 3))
        climbs = Climbs(passages, peaks, np.zeros((3, self.depth)), 0)
        stream = random.integers(2**64, size=1, dtype=np.uint64)
        favour = np.empty(max(len(self._scoring.frequencies), 4))
        limits = self.levels, self.lambda_, max_cells
        cells = _climb(stream, self._scoring, self._bias, limits, self._empty_edge(), favour, climbs)
        return climbs._replace(cells=cells) if cells >= 0 else None


@inlined
def _appeal(bias: _Bias, depth: int) -> float:
    return bias.appeal[np.uint64(min(depth, len(bias.appeal) - 1))]


@inlined
def _gap_mass(bias: _Bias, edge: _Edge, extent: _Extent, best: int) -> float:
    """The appeal of the open gaps, which the next letter does not change."""
    mass = 0.0
    for j in range(extent.first_column, extent.n_bases + 1):
        mass += _appeal(bias, best - edge.row_gaps[np.uint64(j)])
    for j in range(extent.n_bases - 2, extent.n_bases + 1):
        gaps = edge.column_gaps[j & 3]
        for i in range(extent.first_row, extent.n_residues):
            mass += _appeal(bias, best - gaps[np.uint64(i)])
    return bias.gap_appeal * mass


@inlined
def _favour_letters(
    scoring: _Scoring, bias: _Bias, edge: _Edge, extent: _Extent, best: int, is_residue: bool, favour: np.ndarray
) -> None:
    """For each residue or base, the sum of exp(tilt * score) that the edge can expect of its next pairs."""
    n_residues, n_bases, first_row, first_column = extent
    undrawn = len(scoring.frequencies)
    favour[:] = 0.0
    unmoved = _gap_mass(bias, edge, extent, best)

    # The last row meets the next residue. When a base is drawn, its last three cells count among the columns.
    for j in range(first_column, n_bases + 1 if is_residue else n_bases - 2):
        beside = max(edge.row[max(j - 1, first_column)], edge.row[min(j + 1, n_bases)])
        share = _appeal(bias, best - max(edge.row[j], beside - scoring.shift))
        if is_residue and share > _NEGLIGIBLE:
            odds = bias.odds[edge.codons[j]]
            for residue in range(undrawn):
                favour[residue] += share * odds[residue]
        else:
            unmoved += share

    for j in range(max(n_bases - 2, 0), n_bases + 1):
        left, own, right = edge.columns[(j - 1) & 3], edge.columns[j & 3], edge.columns[min(j + 1, n_bases) & 3]
        node = signed(edge.codons[j])
        for i in range(first_row, n_residues if is_residue else n_residues + 1):
            at = np.uint64(i)
            share = _appeal(bias, best - max(own[at], max(left[at], right[at]) - scoring.shift))
            if share <= _NEGLIGIBLE:
                unmoved += share
            elif is_residue:
                unmoved += share * bias.odds[node, edge.residues[at]]
            else:
                for base in range(4):
                    favour[base] += share * bias.odds[4 * node + 1 + base, edge.residues[at]]
    for letter in range(len(favour)):
        favour[letter] += unmoved


@inlined
def _draw(stream: np.ndarray, frequencies: np.ndarray, favour: np.ndarray) -> tuple[int, float]:
    """A letter, drawn in proportion to its frequency times its favour, and its true chance over that."""
    total = 0.0
    for letter in range(len(frequencies)):
        total += frequencies[letter] * favour[letter]
    left, drawn = uniform(stream) * total, 0
    for letter in range(len(frequencies) - 1):
        left -= frequencies[letter] * favour[letter]
        drawn += left >= 0
    return drawn, total / favour[drawn]


@inlined
def _count(census: np.ndarray, height: int, i: int, j: int) -> None:
    if height > 0:
        census[_COUNT, np.uint64(height)] += 1
        census[_SPAN, np.uint64(height)] += 3 * i + j


@inlined
def _add_row(scoring: _Scoring, edge: _Edge, extent: _Extent, floor: int) -> tuple[int, int]:
    """Fills the last row of the extent. Gives its best score and that cell's column."""
    i, n_bases, _, first = extent
    residue = edge.residues[i - 1]
    # The cells of the row before, and the gaps along this row, from so many columns back.
    above1 = above2 = above3 = above4 = gap1 = gap2 = gap3 = best = _DEAD
    best_column = 0
    for j in range(first, n_bases + 1):
        at = np.uint64(j)
        before = max(above3, max(above2, above4) - scoring.shift)
        codon = signed(edge.codons[np.uint64(j - 3)]) if j >= 3 else NO_CODON
        cell = max(before + scoring.scores[codon, residue], edge.row_gaps[at], gap3, _DEAD)
        above1, above2, above3, above4 = edge.row[at], above1, above2, above3
        gap1, gap2, gap3 = max(gap3 - scoring.extension, cell - scoring.opening), gap1, gap2
        edge.row[at], edge.row_gaps[at] = cell, max(edge.row_gaps[at] - scoring.extension, cell - scoring.opening)
        _count(edge.census, cell - floor, i, j)
        if cell >= best:
            best, best_column = cell, j
    for j in range(n_bases - 3, n_bases + 1):
        edge.columns[j & 3, i] = edge.row[j] if j >= first else _DEAD
    edge.column_gaps[n_bases & 3, i] = gap1
    edge.column_gaps[(n_bases - 1) & 3, i] = gap2
    edge.column_gaps[(n_bases - 2) & 3, i] = gap3
    return best, best_column


@inlined
def _add_column(scoring: _Scoring, edge: _Edge, extent: _Extent, floor: int) -> tuple[int, int]:
    """Fills the last column of the extent, in the place of column j - 4. Gives its best score and that cell's row."""
    n_residues, j, first, _ = extent
    scores = scoring.scores[signed(edge.codons[j - 3]) if j >= 3 else NO_CODON]
    column, back2, back3 = edge.columns[j & 3], edge.columns[(j - 2) & 3], edge.columns[(j - 3) & 3]
    gaps, gaps_in = edge.column_gaps[j & 3], edge.column_gaps[(j - 3) & 3]
    paired = gap_down = cell = best = _DEAD
    best_row = 0
    for i in range(first, n_residues + 1):
        at = np.uint64(i)
        cell = max(paired, gaps_in[at], gap_down, _DEAD)
        paired = max(back3[at], max(back2[at], column[at]) - scoring.shift) + scores[edge.residues[at]]
        column[at], gaps[at] = cell, max(gaps_in[at] - scoring.extension, cell - scoring.opening)
        gap_down = max(gap_down - scoring.extension, cell - scoring.opening)
        _count(edge.census, cell - floor, i, j)
        if cell >= best:
            best, best_row = cell, i
    edge.row[j], edge.row_gaps[j] = cell, gap_down
    return best, best_row


@inlined
def _add_base(codons: np.ndarray, n_bases: int, base: int) -> None:
    """`n_bases` counts the new one."""
    for start in range(max(n_bases - 3, 0), n_bases):
        codons[start] = 4 * codons[start] + 1 + base
    codons[n_bases] = 0
    # The formula for K needs the two ends of an alignment to be alike. None ends with a shift, so none starts with one.
    if n_bases == 4:
        codons[1] = NO_CODON


@inlined
def _best_of_columns(edge: _Edge, extent: _Extent) -> int:
    best = _DEAD
    for j in range(extent.n_bases - 2, extent.n_bases + 1):
        column = edge.columns[j & 3]
        for i in range(extent.first_row, extent.n_residues + 1):
            best = max(best, column[np.uint64(i)])
    return best


@inlined
def _without_sunk_cells(edge: _Edge, extent: _Extent, lowest: int) -> _Extent:
    n_residues, n_bases, i, j = extent
    while j < n_bases - 3 and edge.row[j] < lowest:
        j += 1
    columns = edge.columns
    while i < n_residues and max(columns[0, i], columns[1, i], columns[2, i], columns[3, i]) < lowest:
        i += 1
    return _Extent(n_residues, n_bases, i, j)


@inlined
def _start(scoring: _Scoring, edge: _Edge, floor: int) -> None:
    edge.census[:] = 0
    edge.census[_COUNT, max(-floor, 0)] = 1
    edge.residues[0], edge.codons[0] = len(scoring.frequencies), 0
    edge.columns[:, 0] = edge.column_gaps[:, 0] = _DEAD
    edge.row[0] = edge.columns[0, 0] = 0
    edge.row_gaps[0] = edge.column_gaps[0, 0] = -scoring.opening


@kernel
def _climb(
    stream: np.ndarray,
    scoring: _Scoring,
    bias: _Bias,
    limits: tuple[np.ndarray, float, int],
    edge: _Edge,
    favour: np.ndarray,
    climbs: Climbs,
) -> int:
    """Fills the arrays of `climbs`. Gives the number of cells, or -1 if a sample does not end."""
    levels, lambda_, max_cells = limits
    depth, top = len(bias.appeal) - 1, levels[-1]
    floor, n_cells = top - depth, 0
    for sample in range(len(climbs.peaks)):
        _start(scoring, edge, floor)
        extent, weight = _Extent(0, 0, 0, 0), 1.0
        row_best = record = level = first_peak = last_peak = 0
        while True:
            n_residues, n_bases, first_row, first_column = extent
            best = max(row_best, _best_of_columns(edge, extent))
            chance_to_rise = (n_residues + n_bases / 3 + 1) * math.exp(lambda_ * (best - record))
            if best < record - depth or (record >= top and chance_to_rise <= STRINGENCY):
                break
            is_too_high = 2 * (record - top) > edge.census.shape[1] - depth
            if max(n_residues, n_bases) + 1 == MAX_LETTERS or n_cells > max_cells or is_too_high:
                return -1

            is_residue = row_best == best
            if record < top:
                _favour_letters(scoring, bias, edge, extent, best, is_residue, favour)
            else:
                favour[:] = 1.0
            if is_residue:
                letter, ratio = _draw(stream, scoring.frequencies, favour)
            else:
                letter, ratio = _draw(stream, _EVEN_BASES, favour)
            weight *= ratio if record < top else 1.0

            if is_residue:
                extent = _Extent(n_residues + 1, n_bases, first_row, first_column)
                edge.residues[n_residues], edge.residues[n_residues + 1] = letter, len(scoring.frequencies)
                score, j = _add_row(scoring, edge, extent, floor)
                i, row_best = extent.n_residues, score
                n_cells += n_bases + 1 - first_column
            else:
                extent = _Extent(n_residues, n_bases + 1, first_row, first_column)
                _add_base(edge.codons, extent.n_bases, letter)
                score, i = _add_column(scoring, edge, extent, floor)
                j, row_best = extent.n_bases, max(row_best, edge.row[extent.n_bases])
                n_cells += n_residues + 1 - first_row

            if score >= record:
                last_peak = 3 * i + j
                if score > record:
                    record, first_peak = score, last_peak
                while level < len(levels) and levels[level] <= record:
                    passage = climbs.passages[sample, level]
                    passage[0], passage[1], passage[2], passage[3] = weight, record, i, j / 3
                    level += 1
            extent = _without_sunk_cells(edge, extent, record - depth)

        if record >= top:
            peaks = climbs.peaks[sample]
            peaks[0], peaks[1], peaks[2] = record, first_peak / 3, last_peak / 3
            for fall in range(depth):
                count = weight * edge.census[_COUNT, record - fall - floor]
                climbs.depths[0, fall] += count
                climbs.depths[1, fall] += weight * edge.census[_SPAN, record - fall - floor] / 3
                climbs.depths[2, fall] += count * (record - fall)
    return n_cells
