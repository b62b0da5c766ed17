"""Context-specific scores: the network against its plain twin, the profiles, and searches with them."""

import json
import math

import numpy as np
import pytest

import searcher
from calib.scoring.alphabet import AMINO_ACIDS, codes_of
from calib.scoring.profile import Prior
from searcher.align.scores import PlainScores
from searcher.pipeline import schedule
from searcher.profiles import network
from searcher.profiles.context import ContextScores
from searcher.sequences.codes import LETTER, encode
from searcher.systems.scoring import resolve
from tests.plain import plain_score
from tests.samples import DATABASE, PROTEINS, QUERY, ROOT, gene_of, random_dna, random_letters, records, write_fasta

AMINO_ACID_CODES = codes_of(AMINO_ACIDS)


def plain_log_odds(codes, layers):
    """The whole sequence at once, in 64 bits."""
    symbols = np.pad(network.SYMBOL_OF_CODE[codes], sum(each.reach for each in layers), constant_values=network.OUTSIDE)
    values = network.ONE * (symbols[:, None] == np.arange(network.N_SYMBOLS))
    for layer in layers:
        inputs, length = values.clip(0, network.HIGHEST_INPUT), len(values) - 2 * layer.reach
        sums = sum(inputs[k * layer.spacing :][:length] @ weights for k, weights in enumerate(layer.weights))
        outputs = np.floor(sums / 2**network.WEIGHT_BITS + 0.5).astype(np.int64) + layer.bias
        values = outputs + values[layer.reach :][:length] if layer.is_residual else outputs
    return values


def context_scores(matrix=None, own_letter_lead=0.0, neighbourhood=20):
    system = resolve(searcher.Scoring(matrix))
    plain = PlainScores.of(system)
    return ContextScores(Prior.of(system, plain.table, plain.unit), own_letter_lead, neighbourhood, pseudocounts=30)


def codes_of_text(letters):
    return encode(letters) & LETTER


@pytest.mark.parametrize("letters", [b"W", b"MKxXBZ*UOJLLA", b"Q" * 60, PROTEINS[0].letters])
def test_the_network_equals_its_plain_twin_however_the_sequence_is_cut(letters, monkeypatch):
    monkeypatch.setattr(network, "POSITIONS_AT_ONCE", 50)
    codes, layers = codes_of_text(letters), network.trained_layers()
    assert np.array_equal(network.log_odds(codes, layers), plain_log_odds(codes, layers))


def test_the_weights_are_small_and_no_sum_can_overflow():
    assert network.WEIGHTS_FILE.stat().st_size <= 1_000_000
    for layer in network.trained_layers():
        highest_sums = network.HIGHEST_INPUT * abs(layer.weights.astype(np.int64)).sum(axis=(0, 1))
        assert highest_sums.max() + 2**network.WEIGHT_BITS < 2**31


@pytest.mark.parametrize("matrix", ["BLOSUM62", "PFASUM60"])
def test_points_are_the_rounded_log_odds_on_the_scale_of_the_matrix(matrix):
    context, codes = context_scores(matrix, 0.5), codes_of_text(PROTEINS[3].letters)
    odds, is_own = 2 ** (plain_log_odds(codes, network.trained_layers()) / 256), codes[:, None] == AMINO_ACID_CODES
    odds[is_own] = np.maximum(odds[is_own], math.sqrt(2) * (odds * ~is_own).max(axis=1))
    prior = context.prior
    around = [is_own[max(k - 20, 0) : k + 21].sum(axis=0) - is_own[k] for k in range(len(codes))]
    counts = np.array(around) + 30 * prior.background
    mean_odds = (odds * counts).sum(axis=1) / counts.sum(axis=1)
    points = (np.log(odds / mean_odds[:, None]) / prior.nats).clip(prior.lowest, prior.highest)
    one_step = math.log(2) / 256 / prior.nats
    assert abs(context.profile(codes)[:, AMINO_ACID_CODES] - points).max() <= 0.5 + 1.1 * one_step


def test_a_biased_stretch_scores_less_against_its_own_letters_than_the_background_alone_would_allow():
    codes = codes_of_text(bytes(np.random.default_rng(1).choice(list(b"KKEELQA"), 200).tolist()))
    local, by_background = (context_scores(neighbourhood=size).profile(codes)[:, codes].mean() for size in (100, 0))
    assert local < 0 < by_background


def test_other_letters_keep_the_scores_of_the_matrix():
    context, codes = context_scores(), codes_of_text(b"MKVLXXAAG*UBDE")
    profile, by_matrix, is_other = context.profile(codes), context.prior.table[codes], ~np.isin(codes, AMINO_ACID_CODES)
    assert np.array_equal(profile[is_other], by_matrix[is_other])
    assert np.array_equal(np.delete(profile, AMINO_ACID_CODES, 1), np.delete(by_matrix, AMINO_ACID_CODES, 1))


def test_a_cysteine_counts_for_more_in_a_zinc_finger_than_in_a_membrane_helix():
    finger, helix = b"GEKPYECPECGKSFSQSSNLQKHQRTHTGEK", b"WLIALCAVLLGIALFVVLSALLAWFLRRR"
    in_finger, in_helix = (context_scores().profile(codes_of_text(each)) for each in (finger, helix))
    (cysteine,) = codes_of("C")
    assert in_finger[finger.index(b"C"), cysteine] >= in_helix[helix.index(b"C"), cysteine] + 3


def test_scores_are_those_of_smith_waterman_with_the_profile():
    query, subjects = PROTEINS[5].letters[:60], [letters[:70] for _, letters in PROTEINS[:25]]
    found = searcher.search(
        query.decode(), records(map(bytes.decode, subjects)), context=True, statistics="none", mask=False
    )
    profile, steps = found._plan.context.profile(codes_of_text(query)), (12, 1)
    expected = [plain_score(np.arange(len(query)), codes_of_text(letters), profile, steps) for letters in subjects]
    assert {hit.subject_index: hit.score for hit in found} == dict(enumerate(expected))


def test_a_stricter_cutoff_loses_no_hit_that_passes_it():
    def hits(evalue):
        found = searcher.search(PROTEINS[::120], DATABASE, context=True, evalue=evalue)
        return [(hit.query_id, hit.subject_index, hit.evalue) for hit in found if hit.evalue <= 1]

    assert hits(1) == hits(1e6) != []


def test_hits_do_not_depend_on_threads_or_on_the_other_queries(monkeypatch):
    def hits(queries, threads):
        found = searcher.search(queries, DATABASE, context=True, threads=threads)
        return [(hit.query_id, hit.subject_index, hit.evalue, hit.midline) for hit in found]

    queries = PROTEINS[::100]
    singly = [hit for query in queries for hit in hits([query], 1)]
    assert hits(queries, 1) == singly
    monkeypatch.setattr(schedule, "PROFILED_LETTERS", 200)
    assert hits(queries, 3) == singly


def test_every_protein_is_its_own_best_hit():
    queries = PROTEINS[::10]
    results = searcher.search(queries, DATABASE, context=True, max_target_seqs=1).by_query()
    assert [result.hits[0].subject_aligned.encode() for result in results] == [letters for _, letters in queries]


def test_a_repeat_finds_itself_through_the_masks():
    repeat = records(["GPPGAPGPQGFQ" * 12], "repeat")
    best, *_ = searcher.search(repeat, PROTEINS + repeat, context=True)
    assert (best.subject_id, best.identities) == ("repeat0", 144)
    assert best.evalue < 1e-5


def test_a_gene_is_found_in_a_translation():
    rng, protein = np.random.default_rng(1), PROTEINS[7].letters.decode()
    genome = records([random_dna(rng, 5000) + gene_of(rng, protein) + random_dna(rng, 5000)])
    (hit,) = searcher.search(protein, genome, context=True, evalue=1e-5)
    assert (hit.subject_start, hit.subject_end) == (5001, 5000 + 3 * len(protein))


def test_context_is_the_first_of_the_rounds():
    once = [(hit.subject_index, hit.evalue) for hit in searcher.search(QUERY, DATABASE, context=True, evalue=0.002)]
    hits = list(searcher.search(QUERY, DATABASE, context=True, iterations=3))
    assert [(hit.subject_index, hit.evalue) for hit in hits if hit.iteration == 1] == once
    assert max(hit.iteration for hit in hits) > 1


def test_random_sequences_have_no_more_hits_than_promised():
    rng = np.random.default_rng(4)
    queries, subjects = (records(random_letters(rng, 150) for _ in range(count)) for count in (100, 300))
    n_hits = len(searcher.search(queries, subjects, context=True, evalue=1).to_columns()["evalue"])
    assert 0 < n_hits <= 100 + 3 * math.sqrt(100)


@pytest.mark.parametrize("outfmt", ["0", "5", "7", "html"])
def test_reports_say_that_context_was_used(outfmt, cli):
    arguments = "search", QUERY, DATABASE, "--outfmt", outfmt
    assert "context-specific" in cli(*arguments, "--context").out
    assert "context-specific" not in cli(*arguments).out


def test_json_says_so_and_has_each_querys_own_parameters(cli):
    report = json.loads(cli("search", QUERY, DATABASE, "--context", "--outfmt", "json").out)
    assert report["scoring"]["context"] is True
    assert report["queries"][0]["parameters"]["source"] == "fitted"


@pytest.mark.parametrize("rounds", [1, 2])
def test_an_audit_searches_its_decoys_with_context(rounds, cli):
    arguments = "audit", DATABASE, "--queries", 4, "--iterations", rounds
    with_context, without = (json.loads(cli(*arguments, "--json", *more).out) for more in (["--context"], []))
    assert (with_context["context"], without["context"]) == (True, False)
    assert with_context["levels"] != without["levels"]
    assert "context-specific" in cli(*arguments, "--context").out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--seeded"], "--seeded"),
        (["--composition", "adjust"], "--composition adjust"),
        (["--statistics", "tail"], "--statistics tail"),
        (["--matrix", "3DI"], "a matrix of amino acids"),
        (["--msa"], "an alignment or a profile"),
    ],
)
def test_an_option_that_cannot_go_with_context_is_one_line(options, words, cli):
    status, out, err = cli("search", QUERY, DATABASE, "--context", *options)
    assert (status, out) == (2, "")
    assert "--context" in err.splitlines()[-1]
    assert words in err.splitlines()[-1]


def test_frameshifts_are_refused():
    genome = records([random_dna(np.random.default_rng(1), 3000)])
    with pytest.raises(searcher.OptionError, match="does not go with --frameshift"):
        searcher.search(QUERY, genome, searcher.Scoring(frameshift=15), context=True)


def test_a_query_that_is_no_plain_protein_is_one_line(cli, tmp_path):
    dna = write_fasta(tmp_path / "dna.fa", records([random_dna(np.random.default_rng(1), 300)]))
    for query, words in (dna, "needs a protein query"), (ROOT / "tests/fixtures/profile-1.txt", "or a profile"):
        status, out, err = cli("search", query, DATABASE, "--context")
        assert (status > 0, out) == (True, "")
        assert words in err.splitlines()[-1]
