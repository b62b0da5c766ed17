"""Links a subject's alignments into chains, and gives each chain one E-value, by BLAST's two rules.

The alignments of a chain follow one another in both sequences. Its E-value comes from the sum of their scores (Karlin
and Altschul 1993). It is multiplied by the number of ways to place such a chain, and divided by a weight that falls
with the chain's size, since chains of every size are tried.

The names of the rules are BLAST's. The *even* rule allows gaps of the same size in both sequences. The *uneven* rule
allows a longer gap in the DNA, for an intron.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from calib.simd.compiler import inlined, kernel
from calib.sum_statistics import N_NODES, log_tail_of_sum

# BLAST's, in letters: the widest gap between neighbours in a chain, and the most that they may overlap.
GAP, OVERLAP = 40, 9
WINDOW = GAP + OVERLAP + 1  # the places where the next alignment can start
SMALL_GAP_WEIGHT = 0.5  # of the even rule's test for small gaps; that for large ones has the rest

_TRIM = (OVERLAP + 1) // 2  # letters that the even rule takes off each end, to allow for the overlap
_LOG_UNDERFLOW = -745.0  # BLAST links nothing to a chain whose E-value is 0 as a float
_NO_LIMIT = 2**40

_POSITIONS = "query_start", "query_end", "subject_start", "subject_end"
LINK = np.dtype(
    [*((name, np.int64) for name in _POSITIONS), *((name, float) for name in ("score", "nats", "log_evalue"))]
)
"""An alignment. Its positions count letters along the strands that it lies on, and `nats` is lambda S - ln K."""

_SPACES = "log_pair_space", "log_search_space", "small_gap_score", "large_gap_score"
GROUP = np.dtype([("first", np.int64), ("end", np.int64), *((name, float) for name in _SPACES)])
"""The rows of the alignments that may be linked, in order of query start; the products of the effective lengths, for
their two sequences and for the search; and for the even rule, the scores that an alignment must exceed to be linked
over a small gap or a large one. Small gaps are not tried if their score is 0."""


class UnevenRule(NamedTuple):
    """Lets the gap between two alignments be wider in one sequence, as it is at an intron."""

    query_gap: int
    subject_gap: int
    decay: float
    """The weight of chains of r alignments is (1 - decay) decay^(r - 1)."""


class _Chains(NamedTuple):
    """By alignment. All but `following` and `head` are valid for the first of a chain."""

    following: np.ndarray
    """The next alignment of the chain, or -1."""
    head: np.ndarray
    size: np.ndarray
    nats: np.ndarray


class _BestChains(NamedTuple):
    """By alignment, the best chain that starts with it."""

    following: np.ndarray
    gain: np.ndarray
    """The sum of what its scores exceed the cut-off by."""
    most_gain: np.ndarray
    """The highest gain of this alignment or of any later one."""


@inlined
def _log_evalue(group: Any, nats: float, size: int, log_placements: float, decay: float, nodes: np.ndarray) -> float:
    """Of a chain whose scores sum to so many nats."""
    log_weight = math.log(1 - decay) + (size - 1) * math.log(decay)
    if size == 1:
        return group.log_search_space - nats - log_weight
    total = nats - log_placements
    if size <= 4 and total >= size * size + size - 1:  # here BLAST takes the leading term alone
        log_chance = (size - 1) * math.log(total) - total - math.lgamma(size + 1.0) - math.lgamma(size + 0.0)
    else:
        log_chance = log_tail_of_sum(total, size, nodes)
    log_count = log_chance if log_chance < -30 else np.log(-np.log1p(-math.exp(log_chance)))
    return log_count + group.log_search_space - group.log_pair_space - log_weight


@inlined
def _log_near_placements(group: Any, size: int, n_starts: int) -> float:
    """For a chain whose first alignment may lie anywhere, and each further one at `n_starts` places."""
    return group.log_pair_space + (size - 1) * math.log(n_starts) + math.lgamma(size + 1.0)


@inlined
def _may_follow(left: Any, right: Any, rule: UnevenRule) -> bool:
    on_query = left.query_start < right.query_start and left.query_end < right.query_end
    on_subject = left.subject_start < right.subject_start and left.subject_end < right.subject_end
    is_near_on_query = -OVERLAP <= right.query_start - left.query_end <= rule.query_gap
    is_near_on_subject = -OVERLAP <= right.subject_start - left.subject_end <= rule.subject_gap
    return on_query and on_subject and is_near_on_query and is_near_on_subject


@inlined
def _merge(links: np.ndarray, chains: _Chains, one: int, other: int, rule: UnevenRule, is_trial: bool) -> bool:
    """Tells whether two chains fit together, in the order of their rows. Unless it is a trial, they become one."""
    head, last = min(one, other), -1
    while one >= 0 or other >= 0:
        if one < 0 or 0 <= other < one:
            one, other = other, one
        if last >= 0 and not _may_follow(links[last], links[one], rule):
            return False
        if last >= 0 and not is_trial:
            chains.following[last], chains.head[one] = one, head
        last, one = one, chains.following[one]
    return True


@kernel
def _link_unevenly(
    links: np.ndarray, groups: np.ndarray, best_first: np.ndarray, rule: UnevenRule, chains: _Chains, nodes: np.ndarray
) -> None:
    n_starts = (rule.query_gap + OVERLAP + 1) * (rule.subject_gap + OVERLAP + 1)
    for number in range(len(groups)):
        group = groups[number]
        for start in best_first[group.first : group.end]:
            head = start
            is_growing = chains.head[head] == head and chains.size[head] == 1
            while is_growing:
                partner, lowest = -1, links[head].log_evalue
                for other in range(group.first, group.end):
                    if other == head or chains.head[other] != other:
                        continue
                    if not _merge(links, chains, head, other, rule, is_trial=True):
                        continue
                    size, nats = chains.size[head] + chains.size[other], chains.nats[head] + chains.nats[other]
                    joined = _log_evalue(
                        group, nats, size, _log_near_placements(group, size, n_starts), rule.decay, nodes
                    )
                    if max(joined, _LOG_UNDERFLOW) < min(lowest, links[other].log_evalue):
                        partner, lowest = other, joined
                is_growing = partner >= 0
                if is_growing:
                    _merge(links, chains, head, partner, rule, is_trial=False)
                    head, joining = min(head, partner), max(head, partner)
                    chains.size[head] += chains.size[joining]
                    chains.nats[head] += chains.nats[joining]
                    links[head].log_evalue = lowest


def link_unevenly(links: np.ndarray, groups: np.ndarray, rule: UnevenRule) -> np.ndarray:
    """Gives ln E of each alignment's chain. The links come with the E-values that they have alone, which get changed.

    From the best alignment down, a chain takes in whichever other chain lowers its E-value most, while any does.
    """
    count = len(links)
    best_first = np.lexsort((-links["nats"], groups["first"].repeat(groups["end"] - groups["first"])))
    chains = _Chains(np.full(count, -1), np.arange(count), np.ones(count, np.int64), links["nats"].copy())
    _link_unevenly(links, groups, best_first, rule, chains, np.empty(N_NODES))
    return links["log_evalue"][chains.head]


@inlined
def _find_best_chains(
    links: np.ndarray, group: Any, is_left: np.ndarray, cutoff: float, window: int, best: _BestChains
) -> None:
    """Among the alignments that are left, which have trimmed ends. The next must start within the window."""
    most_gain = 0.0
    for row in range(group.end - 1, group.first - 1, -1):
        link, following, gain = links[row], -1, 0.0
        if is_left[row] and link.score > cutoff:
            for later in range(row + 1, group.end):
                query_gap = links[later].query_start - link.query_end
                if best.most_gain[later] <= gain or query_gap > window + _TRIM:
                    break
                subject_gap = links[later].subject_start - link.subject_end
                if is_left[later] and 0 < query_gap <= window and 0 < subject_gap <= window and best.gain[later] > gain:
                    following, gain = later, best.gain[later]
        best.following[row] = following
        best.gain[row] = gain + link.score - cutoff if is_left[row] else -math.inf
        best.most_gain[row] = most_gain = max(most_gain, best.gain[row])


@inlined
def _best_chain(
    links: np.ndarray, group: Any, is_left: np.ndarray, cutoff: float, window: int, best: _BestChains
) -> tuple[int, int, float]:
    """Gives the first row, the size and the nats of the best chain among the alignments that are left.

    Gains only fall as alignments are taken, so they are worked out anew only if the best chain has lost a member.
    """
    while True:
        head, most_gain = -1, -math.inf
        for row in range(group.first, group.end):
            if is_left[row] and best.gain[row] > most_gain:
                head, most_gain = row, best.gain[row]
        row, size, nats = head, 0, 0.0
        while row >= 0 and is_left[row]:
            row, size, nats = best.following[row], size + 1, nats + links[row].nats
        if head >= 0 and row < 0:
            return head, size, nats
        _find_best_chains(links, group, is_left, cutoff, window, best)


@kernel
def _link_evenly(
    links: np.ndarray,
    groups: np.ndarray,
    decay: float,
    is_left: np.ndarray,
    near: _BestChains,
    far: _BestChains,
    nodes: np.ndarray,
) -> None:
    for number in range(len(groups)):
        group = groups[number]
        n_left, tries_small_gaps = group.end - group.first, group.small_gap_score > 0
        while n_left:
            row, following, lowest = -1, far.following, math.inf
            for is_near in range(1 + tries_small_gaps):
                best = near if is_near else far
                cutoff, window = (group.small_gap_score, WINDOW) if is_near else (group.large_gap_score, _NO_LIMIT)
                head, size, nats = _best_chain(links, group, is_left, cutoff, window, best)
                if is_near:
                    log_placements = _log_near_placements(group, size, WINDOW * WINDOW)
                else:
                    log_placements = size * group.log_pair_space - math.lgamma(size + 1.0)
                log_evalue = _log_evalue(group, nats, size, log_placements, decay, nodes)
                if size > 1 and tries_small_gaps:
                    log_evalue -= math.log(SMALL_GAP_WEIGHT if is_near else 1 - SMALL_GAP_WEIGHT)
                if max(log_evalue, _LOG_UNDERFLOW) <= max(lowest, _LOG_UNDERFLOW):
                    row, following, lowest = head, best.following, log_evalue
            while row >= 0:
                links[row].log_evalue, is_left[row] = lowest, False
                row, n_left = following[row], n_left - 1


def link_evenly(links: np.ndarray, groups: np.ndarray, decay: float) -> np.ndarray:
    """Gives ln E of each alignment's chain, where gaps may be as wide in one sequence as in the other.

    The best chain with small gaps and the best with gaps of any width are compared. The one with the lower E-value is
    taken out, and so on until no alignment is left.
    """
    links, count = links.copy(), len(links)
    for side in "query", "subject":
        trim = np.minimum((links[f"{side}_end"] - links[f"{side}_start"]) // 4, _TRIM)
        links[f"{side}_start"] += trim
        links[f"{side}_end"] -= trim
    near, far = (_BestChains(np.empty(count, np.int64), np.full(count, -math.inf), np.empty(count)) for _ in range(2))
    _link_evenly(links, groups, decay, np.ones(count, bool), near, far, np.empty(N_NODES))
    return links["log_evalue"]
