"""Whole searches with a cost for frameshifts."""

import json
import re

import numpy as np
import pytest
from Bio.Align import substitution_matrices
from Bio.Seq import Seq, reverse_complement

import searcher
from searcher import Scoring
from searcher.arrays import Spans
from searcher.batches.masking import mark_low_complexity
from searcher.sequences.codes import encode
from searcher.systems.scoring import resolve
from tests.plain_frameshifts import frameshift_table
from tests.samples import PROTEINS, gene_of, random_dna, random_letters, records, with_substitutions, write_fasta

USUAL = Scoring(frameshift=15)
PROGRAMS = pytest.mark.parametrize("program", ["blastx", "tblastn"])


def found(program, dna, proteins, scoring=USUAL, **options):
    sides = (records(dna, "dna"), records(proteins, "protein"))[:: 1 if program == "blastx" else -1]
    return list(searcher.search(*sides, scoring, program=program, **options))


def dna_side(hit):
    if hit.query_frame:
        return hit.query_aligned, hit.query_start, hit.query_end, hit.query_frame
    return hit.subject_aligned, hit.subject_start, hit.subject_end, hit.subject_frame


def broken_gene(rng, protein):
    """Loses a base a third of the way along, and gains one at two thirds. Gives the places of both, from 1."""
    gene, lost, gained = gene_of(rng, protein), len(protein), 2 * len(protein)
    return gene[:lost] + gene[lost + 1 : gained] + "C" + gene[gained:], [lost, gained]


def noisy(rng, dna, rate):
    changes = rng.choice(["kept", "lost", "gained"], len(dna), p=[1 - 2 * rate, rate, rate])
    return "".join({"kept": base, "lost": "", "gained": base + "G"}[x] for base, x in zip(dna, changes, strict=True))


def check_against_the_dna(hit, dna, gencode=1):
    """The row must be what one reads from its start, with its shifts, and must end at its end."""
    row, start, end, frame = dna_side(hit)
    strand = dna if frame > 0 else reverse_complement(dna)

    def as_given(offset):
        return offset + 1 if frame > 0 else len(dna) - offset

    at, positions = (start - 1 if frame > 0 else len(dna) - start), []
    assert abs(frame) == at % 3 + 1
    for letter in row.replace("-", ""):
        if letter in "/\\":
            positions.append(as_given(at - (letter == "/")))
            at += 1 if letter == "\\" else -1
        else:
            assert letter == Seq(strand[at : at + 3]).translate(gencode)
            at += 3
    assert (as_given(at - 1), positions) == (end, hit.frameshift_positions)


@PROGRAMS
@pytest.mark.parametrize(
    "options", [{}, {"seeded": True}, {"composition": "rescale"}, {"composition": "adjust"}], ids=str
)
def test_planted_shifts_are_found_within_a_few_codons_on_both_strands(program, options):
    rng = np.random.default_rng(1)
    protein = random_letters(rng, 150)
    gene, planted = broken_gene(rng, with_substitutions(rng, protein, 0.2))
    read = random_dna(rng, 100) + gene + random_dna(rng, 51)
    reads = [read, reverse_complement(read)]
    plus, minus = sorted(found(program, reads, [protein], evalue=1e-20, **options), key=lambda hit: -dna_side(hit)[3])
    assert plus.frameshift_positions == pytest.approx(100 + np.array(planted), abs=12)
    assert minus.frameshift_positions == [len(read) + 1 - position for position in plus.frameshift_positions]
    for hit, dna in zip((plus, minus), reads, strict=True):
        assert re.sub("[A-Z*-]", "", dna_side(hit)[0]) == "/\\"
        assert hit.length > 140
        check_against_the_dna(hit, dna)


@PROGRAMS
def test_scores_are_those_of_the_full_tables_under_an_asymmetric_matrix_and_another_code(program):
    rng = np.random.default_rng(2)
    matrix = substitution_matrices.load("BLOSUM62")
    matrix -= np.triu(rng.integers(0, 3, matrix.shape), 1)
    scoring = Scoring(matrix, 9, 2, frameshift=9.5)
    proteins = [random_letters(rng, length) for length in (1, 12, 25, 40)]
    reads = ["ATG", "TGAT", *(noisy(rng, gene_of(rng, protein), 0.03) for protein in proteins[1:])]
    reads[-1] = reverse_complement(reads[-1])
    gencode = {"query_gencode" if program == "blastx" else "db_gencode": 4}
    hits = found(program, ["AC", *reads], proteins, scoring, statistics="none", **gencode)

    table = resolve(scoring).matrix.table
    by_residue = table.T if program == "blastx" else table
    expected = {}
    for (k, read), (i, protein) in ((a, b) for a in enumerate(reads, 1) for b in enumerate(proteins)):
        for strand in read, reverse_complement(read):
            codons = "".join(str(Seq(strand[at : at + 3]).translate(4)) for at in range(len(strand) - 2))
            scores = by_residue[np.ix_(encode(protein.encode()), encode(codons.encode()))]
            if best := frameshift_table(scores, (22, 4), 19).max():
                pair = f"dna{k}", f"protein{i}"
                expected[pair] = max(best, expected.get(pair, 0))
    assert {tuple(sorted([hit.query_id, hit.subject_id])): hit.score for hit in hits} == expected
    assert any(hit.frameshifts for hit in hits)
    for hit in hits:
        check_against_the_dna(hit, reads[int(min(hit.query_id, hit.subject_id)[3:]) - 1], gencode=4)


@PROGRAMS
@pytest.mark.parametrize("seeded", [False, True])
def test_every_copy_in_a_long_sequence_is_found_on_any_number_of_threads(program, seeded):
    rng = np.random.default_rng(3)
    protein = random_letters(rng, 60)
    copies = [broken_gene(rng, protein)[0] for _ in range(8)]
    genome = "".join(random_dna(rng, 9000) + (reverse_complement(c) if k % 2 else c) for k, c in enumerate(copies))
    options = {"max_hsps": 0, "evalue": 1e-10, "seeded": seeded}
    hits = found(program, [genome], [protein], threads=1, **options)
    assert sorted(min(dna_side(hit)[1:3]) for hit in hits) == list(range(9001, len(genome), 9180))
    assert [hit.frameshifts for hit in hits] == [2] * 8
    assert hits == found(program, [genome], [protein], threads=3, **options)
    for hit in hits:
        check_against_the_dna(hit, genome)


def test_a_forbidding_cost_gives_the_scores_of_the_search_in_six_frames():
    rng = np.random.default_rng(4)
    proteins = [record.letters.decode()[:80] for record in PROTEINS[:70]]
    reads = [noisy(rng, gene_of(rng, protein), 0.01) for protein in proteins[::20]]

    def scores(scoring):
        return {
            (h.query_id, h.subject_id): h.score for h in found("blastx", reads, proteins, scoring, statistics="none")
        }

    assert scores(Scoring(frameshift=9999)) == scores(Scoring())


@PROGRAMS
def test_bounds_lose_no_hit_that_a_search_of_each_pair_alone_finds(program):
    """Many sequences on one side fill the lanes, where bounds are used. With one on each side, none is."""
    rng = np.random.default_rng(5)
    protein = random_letters(rng, 70)
    relatives = [with_substitutions(rng, protein, share) for share in np.linspace(0.2, 0.8, 12)]
    reads = [noisy(rng, gene_of(rng, relative), 0.01) for relative in relatives]
    options = {"evalue": 1e-3, "dbsize": 10_000, "dbseqs": 100}
    alone = [hit.score for read in reads for hit in found(program, [read], [protein], **options)]
    crowd = [random_dna(rng, 230) for _ in range(150)]
    together = found(program, reads + crowd, [protein], **options)
    assert 3 < len(alone) < len(reads)
    assert sorted(hit.score for hit in together) == sorted(alone)


@PROGRAMS
def test_repeats_are_masked_in_their_own_frame(program):
    rng = np.random.default_rng(6)
    repeat = "QPQHQPQQPQHQ" * 6
    read = gene_of(rng, random_letters(rng, 60) + repeat + random_letters(rng, 60))
    protein = random_letters(rng, 80) + repeat + random_letters(rng, 80)
    (masked,), (unmasked,) = (found(program, [read], [protein], composition="rescale", mask=x) for x in (True, False))
    assert masked.adjusted_score < unmasked.adjusted_score / 3

    codons = encode("".join(str(Seq(read[at : at + 3]).translate()) for at in range(len(read) - 2)).encode())
    strand, frames = Spans.of([codons.tobytes()]), Spans.of([codons[k::3].tobytes() for k in range(3)])
    mark_low_complexity(strand, "tantan by frame")
    mark_low_complexity(frames, "tantan")
    assert [strand.letters[k::3].tobytes() for k in range(3)] == frames.texts()


@PROGRAMS
def test_an_identity_filter_keeps_the_good_part_of_an_alignment_with_its_shifts(program):
    rng = np.random.default_rng(7)
    front, back = random_letters(rng, 90), random_letters(rng, 90)
    gene, _ = broken_gene(rng, front)
    read = gene + random_dna(rng, 90) + gene_of(rng, with_substitutions(rng, back, 0.5))
    (whole,) = found(program, [read], [front + back])
    (part,) = found(program, [read], [front + back], min_identity=90)
    assert whole.length > 190 > 95 > part.length
    assert part.frameshifts == 2
    check_against_the_dna(part, read)


@PROGRAMS
def test_chance_hits_come_as_often_as_their_evalues_promise(program):
    """The margin is three standard errors of the count, beside 10% for those of lambda and K."""
    rng = np.random.default_rng(8)
    n_dna, n_proteins = (100, 250) if program == "blastx" else (250, 100)
    dna, proteins = [random_dna(rng, 500) for _ in range(n_dna)], [random_letters(rng, 200) for _ in range(n_proteins)]
    promised = 3 * 100
    assert len(found(program, dna, proteins, evalue=3)) == pytest.approx(
        promised, abs=3 * promised**0.5 + 0.1 * promised
    )


@pytest.fixture
def files(tmp_path):
    """A read on the minus strand with two shifts and a gap, an intact gene, and their protein."""
    rng = np.random.default_rng(9)
    protein = random_letters(rng, 150)
    gene, _ = broken_gene(rng, protein[:20] + "GGG" + protein[20:])
    dna = records([reverse_complement(gene), gene_of(rng, protein)], "dna")
    return write_fasta(tmp_path / "dna.fa", dna), write_fasta(tmp_path / "protein.fa", records([protein], "protein"))


@PROGRAMS
def test_every_format_shows_the_shifts_of_the_hit(cli, files, program):
    files = files if program == "blastx" else files[::-1]
    (hit,) = (each for each in searcher.search(*files, USUAL) if each.frameshifts)
    first, second = hit.frameshift_positions
    assert (hit.gaps, hit.gap_opens, hit.length - hit.identities - hit.mismatches) == (3, 1, 5)

    def printed(outfmt):
        return cli("search", *files, "--frameshift", 15, "--outfmt", outfmt).out

    table = printed("6 frameshifts frameshift_positions gaps gapopen mismatch qseq sseq btop").splitlines()
    intact, shifted = (line.split("\t") for line in sorted(table))
    assert intact[:2] == ["0", "N/A"]
    assert shifted[:7] == [
        "2",
        f"{first};{second}",
        "3",
        "1",
        str(hit.mismatches),
        hit.query_aligned,
        hit.subject_aligned,
    ]
    assert all((mark + "-" if program == "blastx" else "-" + mark) in shifted[7] for mark in "/\\")
    assert f'"{first};{second}"' in printed("10 delim=; frameshift_positions")

    document = json.loads(printed("json"))
    assert document["scoring"]["frameshift"] == 15
    positions = [each["frameshift_positions"] for query in document["queries"] for each in query["hits"]]
    assert sorted(positions) == [[], [first, second]]
    assert f'"shifts":[{first},{second}]' in printed("html")

    report = printed("0")
    assert "Frameshift Penalty: 15" in report
    label, (_, start, end, _) = "Query" if program == "blastx" else "Sbjct", dna_side(hit)
    lines = re.findall(rf"(?m)^{label} +(\d+) +\S+ +(\d+)$", report.split(f"Frameshifts = 2, at {first}, {second}")[1])
    assert (int(lines[0][0]), int(lines[2][1])) == (start, end)

    assert sorted(searcher.search(*files, USUAL).to_columns()["frameshifts"]) == [0, 2]
    assert "frameshifts" not in searcher.search(*files).to_columns()
    with pytest.raises(searcher.OptionError, match="cannot hold a frameshift"):
        hit.to_alignment()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--frameshift 15 --outfmt 5", "format 5 (BLAST's XML) cannot hold a frameshift"),
        ("--frameshift 15 --program tblastx", "needs DNA on one side and proteins on the other"),
        ("--frameshift 15 --statistics tail", "--statistics tail does not go with --frameshift"),
        ("--frameshift 5", "the nearest frameshift cost that works is 8"),
        ("--frameshift -15", "must be above 0"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(cli, files, flags, message):
    outcome = cli("search", *files, *flags.split())
    assert (outcome.status > 0, outcome.out) == (True, "")
    assert message in outcome.err.splitlines()[-1]


def test_a_profile_search_is_refused(files):
    with pytest.raises(searcher.OptionError, match="cannot cross frameshifts"):
        searcher.search(*files[::-1], USUAL, iterations=2)


@PROGRAMS
def test_an_audit_makes_decoys_of_the_other_kind(cli, program, tmp_path):
    rng = np.random.default_rng(10)
    dna = write_fasta(tmp_path / "dna.fa", records(random_dna(rng, 450) for _ in range(100)))
    proteins = write_fasta(tmp_path / "proteins.fa", records(random_letters(rng, 150) for _ in range(100)))
    query, database = (dna, proteins) if program == "blastx" else (proteins, dna)
    for source in (), ("--query", query):
        audit = json.loads(cli("audit", database, *source, "--frameshift", 15, "--queries", 40, "--json").out)
        assert (audit["program"], audit["scoring"]) == (program, "BLOSUM62 11/1 frameshift 15")
        assert audit["verdict"] == "honest"


def test_a_set_is_stored_exported_and_listed_with_its_cost(cli, tmp_path):
    scoring = "--gap-extend", 3, "--frameshift", 20
    calibrated = json.loads(cli("calibrate", *scoring, "--json").out)
    assert calibrated["frameshift"] == 20
    assert calibrated["base_alpha"] == pytest.approx(3 * calibrated["alpha"], rel=0.05)
    assert cli("params", "export", "--frameshift", 20, "--out", tmp_path / "sets.json").status == 0
    other_store = "--store", tmp_path / "other.sqlite"
    assert cli("params", "import", tmp_path / "sets.json", *other_store).status == 0

    shown = json.loads(cli("params", "show", *scoring, *other_store, "--json").out)
    assert all(shown[name] == calibrated[name] for name in ("lambda", "K", "base_alpha", "base_length_variance"))
    assert "base alpha" in cli("params", "show", *scoring, *other_store).out
    assert "11/3 frameshift 20" in cli("params", "list", "--frameshift", 20, *other_store).out
    assert cli("params", "show", "--gap-extend", 3, *other_store).status == 1
    assert "shipped" in cli("params", "show", "--frameshift", 15).out
