"""Chains of alignments against plain twins, which try everything anew at each step."""

import itertools
import math

import numpy as np
import pytest

from calib.sum_statistics import log_sum_tail
from searcher.significance.chains import GROUP, LINK, UnevenRule, link_evenly, link_unevenly

PAIR_SPACE, SEARCH_SPACE = 1e6, 1e9


def random_links(seed, count=40):
    """Alignments near a diagonal, so that many can be linked, in order of query start."""
    rng, links = np.random.default_rng(seed), np.zeros(count, LINK)
    lengths = rng.integers(8, 50, count)
    links["query_start"] = np.sort(rng.choice(600, count, replace=False))
    links["subject_start"] = links["query_start"] + rng.integers(0, 60, count)
    links["query_end"], links["subject_end"] = links["query_start"] + lengths, links["subject_start"] + lengths
    links["score"] = rng.uniform(20, 70, count)
    links["nats"] = 0.3 * links["score"] + 2
    links["log_evalue"] = math.log(SEARCH_SPACE / 0.9) - links["nats"]
    return links


def one_group(links, small_gap_score=0, large_gap_score=0):
    spaces = math.log(PAIR_SPACE), math.log(SEARCH_SPACE)
    return np.array([(0, len(links), *spaces, small_gap_score, large_gap_score)], GROUP)


def evalue(links, n_placements, decay):
    size, weight = len(links), (1 - decay) * decay ** (len(links) - 1)
    if size == 1:
        return SEARCH_SPACE * math.exp(-links["nats"].sum()) / weight
    total = links["nats"].sum() - math.log(n_placements)
    chance = math.exp(log_sum_tail(total, size))
    if size <= 4 and total >= size**2 + size - 1:
        chance = math.exp(-total) * total ** (size - 1) / math.factorial(size) / math.factorial(size - 1)
    return (-math.log1p(-chance) if chance < 1 else math.inf) * SEARCH_SPACE / PAIR_SPACE / weight


def plain_uneven(links, rule):
    def chain_evalue(rows):
        n_starts = (rule.query_gap + 10) * (rule.subject_gap + 10)
        return evalue(links[rows], PAIR_SPACE * n_starts ** (len(rows) - 1) * math.factorial(len(rows)), rule.decay)

    def fits(rows):
        return all(
            -9 <= b[f"{side}_start"] - a[f"{side}_end"] <= gap
            and a[f"{side}_start"] < b[f"{side}_start"]
            and a[f"{side}_end"] < b[f"{side}_end"]
            for a, b in itertools.pairwise(links[rows])
            for side, gap in (("query", rule.query_gap), ("subject", rule.subject_gap))
        )

    chains = [[row] for row in range(len(links))]
    for row in np.argsort(-links["nats"]):
        chain = [row]
        while chain in chains:
            joined = [(sorted(chain + other), other) for other in chains if other != chain]
            options = [(chain_evalue(both), both, other) for both, other in joined if fits(both)]
            options = [each for each in options if each[0] < min(chain_evalue(chain), chain_evalue(each[2]))]
            if not options:
                break
            _, both, other = min(options)
            chains, chain = [both, *(rest for rest in chains if rest not in (chain, other))], both
    return [chain_evalue(chain) for row in range(len(links)) for chain in chains if row in chain]


@pytest.mark.parametrize("seed", range(3))
def test_the_uneven_rule_links_as_its_twin(seed):
    links, rule = random_links(seed), UnevenRule(40, 70, 0.1)
    expected = plain_uneven(links, rule)
    assert 3 < len(set(expected)) < 30
    assert np.exp(link_unevenly(links, one_group(links), rule)) == pytest.approx(expected, rel=1e-6, abs=0)


def plain_even(links, small_gap_score, large_gap_score):
    trims = np.minimum((links["query_end"] - links["query_start"]) // 4, 5)

    def best_chain(left, cutoff, window):
        best = {}
        for row in reversed(left):
            options = [(0, [])]
            for later in best if links[row]["score"] > cutoff else ():
                gaps = [links[later][f"{side}_start"] - links[row][f"{side}_end"] for side in ("query", "subject")]
                if all(0 < gap + trims[row] + trims[later] <= window for gap in gaps):
                    options.append(best[later])
            gain, rest = max(options)
            best[row] = gain + links[row]["score"] - cutoff, [row, *rest]
        return max(best.values())[1]

    left, evalues = list(range(len(links))), np.empty(len(links))
    while left:
        near, far = best_chain(left, small_gap_score, 50), best_chain(left, large_gap_score, math.inf)
        of_near = evalue(links[near], PAIR_SPACE * 2500 ** (len(near) - 1) * math.factorial(len(near)), 0.5)
        of_far = evalue(links[far], PAIR_SPACE ** len(far) / math.factorial(len(far)), 0.5)
        options = [(value * (2 if len(rows) > 1 else 1), rows) for value, rows in ((of_near, near), (of_far, far))]
        lowest, chain = min(options, key=lambda option: option[0])
        evalues[chain], left = lowest, [row for row in left if row not in chain]
    return evalues


@pytest.mark.parametrize("seed", range(3))
def test_the_even_rule_links_as_its_twin(seed):
    links = random_links(seed)
    expected = plain_even(links, 30, 45)
    assert 3 < len(set(expected)) < 30
    assert np.exp(link_evenly(links, one_group(links, 30, 45), 0.5)) == pytest.approx(expected, rel=1e-6, abs=0)
