"""A subject's hit is its alignment with the best final score, which need not be its best path."""

import numpy as np
import pytest
from Bio.Seq import reverse_complement

from searcher import Scoring, search
from searcher.settings import BlastRules
from tests.plain_search import Twin
from tests.samples import CUSTOM_MATRIX, PROTEINS, gene_of, random_dna, random_letters, records, with_substitutions

MODES = ["off", "auto", "rescale", "adjust"]
PROTEIN_LETTERS = dict.fromkeys("ACDEFGHIKLMNPQRSTVWY", 1)
BIASED_RESIDUES, BIASED_BASES = {"N": 4, "K": 3, "D": 2, "Y": 2, "I": 2, "E": 1, "S": 1}, {"A": 6, "T": 6, "C": 1}


def proteins(rng):
    query = PROTEINS[0].letters[:70].decode() + "Q" * 16
    subjects = [query, query[20:] + "BZXJ", "MKV" + "QQQN" * 9, *(x.letters[:100].decode() for x in PROTEINS[::40])]
    return query, [*subjects, random_letters(rng, 270, {"K": 3, "E": 2, "G": 2, "L": 3, "P": 2, "W": 1, "C": 2})]


def bases(rng):
    gene, uniform = random_dna(rng, 50), dict.fromkeys("ACGT", 1)
    query, relative = gene + "AT" * 12, with_substitutions(rng, gene[:20] + gene[23:], 0.1, uniform)
    biased = random_letters(rng, 60, BIASED_BASES) + gene[10:35]
    return query, [query, reverse_complement(relative) + "ATATATATA", biased]


def translations(rng, is_query_translated):
    protein = PROTEINS[0].letters[:30].decode() + "Q" * 14
    relatives = [protein, with_substitutions(rng, protein[:12] + protein[14:], 0.3), protein[5:20] + "NKNNKDNK"]
    genes = [random_dna(rng, 7 + k) + gene_of(rng, each) + random_dna(rng, 20) for k, each in enumerate(relatives)]
    if is_query_translated:
        return reverse_complement(genes[0]), relatives
    return protein, [genes[0], reverse_complement(genes[1]), genes[2]]


def start_in_frame(start, frame, length, letter_size):
    return ((length - start if frame < 0 else start - 1) - max(abs(frame) - 1, 0)) // letter_size


KINDS = {
    "proteins": ("blastp", Scoring(), proteins),
    "a custom matrix": ("blastp", Scoring(CUSTOM_MATRIX, 11, 1), proteins),
    "another alphabet": ("blastp", Scoring("3DI"), proteins),
    "bases": ("blastn", Scoring(), bases),
    "translated queries": ("blastx", Scoring(), lambda rng: translations(rng, True)),
    "translated subjects": ("tblastn", Scoring(), lambda rng: translations(rng, False)),
}


@pytest.mark.parametrize(
    ("kind", "mode"), [*((kind, mode) for kind in KINDS for mode in MODES[:3]), ("proteins", "adjust")]
)
def test_the_pipeline_equals_its_plain_twin(kind, mode):
    program, scoring, make = KINDS[kind]
    query, subjects = make(np.random.default_rng(1))
    found = search(query, records(subjects), scoring, program=program, composition=mode, evalue=1e9)
    hits = {hit.subject_index: hit for hit in found}
    for index, expected in enumerate(Twin(found).search(query, subjects)):
        hit = hits[index]
        in_query = hit.query_start, hit.query_frame, hit.query_length, 3 if program == "blastx" else 1
        in_subject = hit.subject_start, hit.subject_frame, hit.subject_length, 3 if program == "tblastn" else 1
        if program == "blastn" and hit.subject_frame < 0:  # it is the query's minus strand that was aligned
            in_query, in_subject = (hit.query_end, -1, hit.query_length, 1), (hit.subject_end, 1, 0, 1)
        row = hit.log_evalue, hit.adjusted_score, start_in_frame(*in_query), start_in_frame(*in_subject)
        assert row == pytest.approx(expected, abs=1e-5), index


def patch_and_domain(rng, is_dna):
    """Each pair shares a biased patch, and elsewhere a domain that scores about as much."""
    usual, biased = (dict.fromkeys("ACGT", 1), BIASED_BASES) if is_dna else (PROTEIN_LETTERS, BIASED_RESIDUES)
    patch, domain = random_letters(rng, 60, biased), random_letters(rng, 40, usual)
    subjects = [
        with_substitutions(rng, domain, 0.3, usual)
        + random_letters(rng, 200, usual)
        + with_substitutions(rng, patch, 0.45, biased)
        for _ in range(25)
    ]
    return patch + random_letters(rng, 200, usual) + domain, subjects


@pytest.mark.parametrize("program", ["blastp", "blastn", "blastx", "tblastn"])
@pytest.mark.parametrize(
    "options",
    [
        *({"composition": mode} for mode in MODES),
        {"statistics": "fit"},
        {"seeded": True},
        {"min_identity": 55},
        {"min_query_coverage": 12},
        {"blast": BlastRules(), "composition": "off"},
    ],
    ids=str,
)
def test_the_best_hit_does_not_depend_on_how_many_are_listed(program, options):
    rng = np.random.default_rng(2)
    query, subjects = patch_and_domain(rng, program == "blastn")
    query = gene_of(rng, query) if program == "blastx" else query
    subjects = records(gene_of(rng, each) if program == "tblastn" else each for each in subjects)

    def best_hits(max_hsps):
        hits = list(search(query, subjects, program=program, mask=False, max_hsps=max_hsps, **options))
        return {hit.subject_index: (hit.query_start, hit.subject_start, hit.log_evalue) for hit in reversed(hits)}

    best = best_hits(1)
    assert len(best) > 10
    assert best == best_hits(2) == best_hits(7) == best_hits(0)


@pytest.mark.parametrize("program", ["blastp", "blastn"])
def test_a_domain_is_found_behind_a_biased_patch_that_scores_more(program):
    query, subjects = patch_and_domain(np.random.default_rng(2), program == "blastn")
    listed = list(search(query, records(subjects), program=program, mask=False, max_hsps=5, evalue=1e9))
    n_behind_a_patch = 0
    for index, subject in enumerate(subjects):
        best, *others = (hit for hit in listed if hit.subject_index == index)
        if best.score < max(hit.score for hit in others):
            n_behind_a_patch += 1
            size = {"dbseqs": len(subjects), "dbsize": sum(map(len, subjects))}
            (only,) = search(query, subject, program=program, mask=False, evalue=best.evalue * 1.01, **size)
            assert (only.query_start, only.adjusted_score) == (best.query_start, best.adjusted_score)
    assert n_behind_a_patch >= 3
