"""Iterated searches on planted families, alignments and profiles as queries, and psiblast."""

import io
import json
import math
import re

import numpy as np
import pytest
from Bio import AlignIO, SearchIO
from Bio.Align import MultipleSeqAlignment
from Bio.Data.CodonTable import standard_dna_table
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

import searcher
from searcher.pipeline.first_stage import exact
from searcher.pipeline.iterated import rounds
from searcher.profiles.msa import read_alignments
from tests.samples import CUSTOM_MATRIX, DATABASE, PROTEINS, QUERY, ROOT, random_letters, records, write_fasta

N_MEMBERS = 60


def member(rng, consensus):
    """Every third position is conserved in most members, and the rest is noise."""
    noise = random_letters(rng, len(consensus))
    return "".join(
        a if k % 3 == 0 and rng.random() < 0.72 else b for k, (a, b) in enumerate(zip(consensus, noise, strict=True))
    )


@pytest.fixture(scope="module")
def family(tmp_path_factory):
    """A query, a database whose first subjects are its relatives, and another database of the same kind."""
    rng, folder = np.random.default_rng(1), tmp_path_factory.mktemp("family")
    consensus = random_letters(rng, 150)

    def database(name):
        members = [random_letters(rng, 20) + member(rng, consensus) for _ in range(N_MEMBERS)]
        return write_fasta(folder / name, records(members + [random_letters(rng, 170) for _ in range(600)]))

    return write_fasta(folder / "q.fa", records([member(rng, consensus)], "q")), database("a.fa"), database("b.fa")


def sure(hits, evalue=0.002):
    return {hit.subject_index for hit in hits if hit.evalue <= evalue}


@pytest.mark.parametrize(
    ("scoring", "options"),
    [
        (searcher.Scoring(), {}),
        (searcher.Scoring("VTML160"), {"composition": "off"}),
        (searcher.Scoring("PFASUM60"), {"composition": "adjust"}),
        (searcher.Scoring(CUSTOM_MATRIX), {"composition": "rescale"}),
    ],
    ids=["BLOSUM62", "VTML160", "decimal", "custom"],
)
def test_rounds_find_the_family_that_one_search_finds_part_of(scoring, options, family):
    once, iterated = (sure(searcher.search(*family[:2], scoring, iterations=n, **options)) for n in (1, 0))
    assert 0 < len(once) < N_MEMBERS / 2
    assert iterated == set(range(N_MEMBERS))


def test_an_included_subject_keeps_the_hit_that_brought_it_in(family):
    plain = {hit.subject_index: hit for hit in searcher.search(*family[:2], evalue=0.002)}
    hits = list(searcher.search(*family[:2], iterations=4))
    first = [hit for hit in hits if hit.iteration == 1]
    assert [(hit.subject_index, hit.evalue, hit.midline) for hit in first] == [
        (index, hit.evalue, hit.midline) for index, hit in plain.items()
    ]
    assert len({hit.iteration for hit in hits}) > 1


def test_a_chance_hit_and_its_copy_do_not_vouch_for_each_other():
    rng = np.random.default_rng(2)
    queries, subjects = (records(random_letters(rng, 200) for _ in range(count)) for count in (20, 150))
    subjects = records(letters.decode() for _, letters in 2 * subjects)
    columns = searcher.search(queries, subjects, iterations=3, inclusion_evalue=1).to_columns()
    assert (columns["iteration"] > 1).any()
    assert (columns["evalue"] <= 1).sum() > 5
    assert columns["evalue"].min() > 1e-4


def test_a_query_without_relatives_gives_the_hits_of_a_plain_search(cli, tmp_path):
    lonely = records([random_letters(np.random.default_rng(3), 200)], "q")
    arguments = write_fasta(tmp_path / "q", lonely), write_fasta(tmp_path / "db", PROTEINS + lonely), "--outfmt", 6
    plain = cli("search", *arguments).out
    assert plain.count("\n") > 3
    assert cli("search", *arguments, "--iterations", 0).out == plain


def test_chance_hits_of_profiles_come_as_often_as_promised(family):
    rng = np.random.default_rng(4)
    alignments = ""
    for k in range(100):
        consensus = random_letters(rng, 120)
        alignments += "# next\n" + "".join(f">{k}_{row}\n{member(rng, consensus)}\n" for row in range(12))
    subjects = records(random_letters(rng, n) for n in rng.integers(80, 300, 2500))
    evalues = searcher.search(alignments, subjects, msa=True).to_columns()["evalue"]
    for threshold in 1, 10:
        promised = 100 * threshold
        assert (
            0.6 * promised - 2 * math.sqrt(promised)
            < (evalues <= threshold).sum()
            < 1.5 * promised + 2 * math.sqrt(promised)
        )


def test_a_profile_does_not_learn_the_neighbouring_domain():
    rng = np.random.default_rng(5)
    own, neighbour = random_letters(rng, 120), random_letters(rng, 120)
    query = records([own + random_letters(rng, 100)], "q")
    joined = [member(rng, own) + member(rng, neighbour) for _ in range(80)]
    subjects = records(
        joined + [member(rng, neighbour) for _ in range(80)] + [random_letters(rng, 150) for _ in range(400)]
    )
    assert sure(searcher.search(query, subjects, iterations=0)) == set(range(80))


def test_results_do_not_depend_on_the_other_queries_or_the_threads(monkeypatch):
    def rows(queries, **options):
        return [hit.to_row() for hit in searcher.search(queries, DATABASE, iterations=3, **options)]

    whole = rows(PROTEINS[::40], threads=1)
    assert {row["iteration"] for row in whole} >= {1, 2}
    assert [row for query in PROTEINS[::40] for row in rows([query])] == whole
    monkeypatch.setattr(rounds, "CHUNK_QUERIES", 4)
    monkeypatch.setattr(exact, "BATCH_QUERIES", 3)
    assert rows(PROTEINS[::40], threads=5) == whole


def test_limits_on_the_report_only_cut_it(family):
    whole = list(searcher.search(*family[:2], iterations=3))
    assert list(searcher.search(*family[:2], iterations=3, max_target_seqs=3)) == whole[:3]
    strong = list(searcher.search(*family[:2], iterations=3, evalue=1e-8))
    assert strong == [hit for hit in whole if hit.evalue <= 1e-8] != whole


def test_saved_files_find_the_family_in_another_database(cli, family, tmp_path):
    msa, profile, (query, first, second) = tmp_path / "f.a3m", tmp_path / "f.profile", family
    for _ in range(2):
        assert cli("search", query, first, "--iterations", 0, "--save-msa", msa, "--save-profile", profile).status == 0
    ((own, *others),) = read_alignments(msa)
    assert (own.title, {row.title for row in others}) == ("q0", {f"s{k}" for k in range(N_MEMBERS)})
    by_profile, by_msa = list(searcher.search(profile, second)), list(searcher.search(msa, second, msa=True))
    assert by_profile == by_msa
    assert sure(by_profile) == sure(searcher.search(profile, second, iterations=2)) == set(range(N_MEMBERS))
    assert "not for PAM30" in cli("search", profile, second, "--matrix", "PAM30").err
    assert "a profile, which can only be the query" in cli("search", query, profile).err
    for flag in "--save-msa", "--save-profile":
        assert "would replace" in cli("search", query, first, flag, second).err


def test_a_profile_of_format_1_still_opens():
    (best, *_) = searcher.search(ROOT / "tests/fixtures/profile-1.txt", DATABASE)
    assert "RBFA" in best.subject_id
    assert best.evalue < 1e-10


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (r"(?s)\n9 .*", "\n", "cut short"),
        (r"//\n", "", "cut short"),
        (r"\n7 .*", "", "should start with '7'"),
        (r"(\n3 +\w) +-?\d", r"\1", "20 scores and 20 counts"),
        (r"(\n3 +\w) +-?\d", r"\1 x", "line 9: the profile is damaged"),
        (r"(\n3 +\w) +-?\d", r"\1 900", "a score that BLOSUM62 cannot give"),
        (r"\S+\n4 ", "nan\n4 ", "out of range"),
        ("profile 1", "profile 2", "format 2 is unknown"),
    ],
)
def test_a_damaged_profile_gets_one_line(old, new, cause, cli, tmp_path):
    (tmp_path / "p").write_text(re.sub(old, new, (ROOT / "tests/fixtures/profile-1.txt").read_text(), count=1))
    status, out, err = cli("search", tmp_path / "p", DATABASE, "--program", "blastp")
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert cause in err


ALIGNED = {"q": "MKV--LWCDE", "a": "MRVGGLW-DE", "b": "--I-ALWCD-"}
A3M = [("q", "MKVLWCDE"), ("a", "MRVggLW-DE"), ("b", "--IaLWCD-")]


@pytest.mark.parametrize("form", ["fasta", "stockholm", "clustal", "a3m", "a2m", "records"])
def test_every_form_of_an_alignment_reads_the_same(form):
    source = MultipleSeqAlignment([SeqRecord(Seq(text), name, description="") for name, text in ALIGNED.items()])
    if form == "a3m":
        source = "#10\t1\n>ss_pred\nCCHHHHCC\n" + "".join(f">{name}\n{text}\n" for name, text in A3M)
    elif form == "a2m":
        source = ">q\nMKV..LWCDE\n>a\nMRVggLW-DE\n>b\n--I.aLWCD-\n"
    elif form != "records":
        AlignIO.write(source, stream := io.StringIO(), form)
        source = stream.getvalue()
    assert [[(row.title.split()[0], row.text) for row in rows] for rows in read_alignments(source)] == [A3M]


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (">q\nMKVLWCDE\n>a\nMKVLW\n", ["--msa"], "ragged: row a has 5 columns, and the first has 8"),
        (">q\n----\n>a\nMKVL\n", ["--msa"], "has no letters"),
        (">q\nMKVL\n>a\nMK1L\n", ["--msa"], "has the character '1'"),
        ("MKVLWCDE\n", ["--msa"], "not an alignment"),
        (">q\n" + "ACGGT" * 20, ["--iterations", 2], "needs a protein query"),
        (">q\n" + "ACGGT" * 20 + "\n>a\n" + "ACGTT" * 20, ["--msa"], "needs a protein query"),
        (">q\nMKVLWCDEFFW", ["--iterations", 2, "--seeded"], "cannot be seeded"),
        (">q\nMKVLWCDEFFW", ["--iterations", 2, "--statistics", "none"], "needs E-values"),
    ],
)
def test_what_cannot_be_iterated_is_named(text, flags, cause, cli, tmp_path):
    (tmp_path / "q").write_text(text)
    status, out, err = cli("search", tmp_path / "q", DATABASE, *flags)
    assert (bool(status), out, err.count("error:")) == (True, "", 1)
    assert cause in err


def test_reports_show_the_round_of_each_subject(cli, family):
    hits, arguments = list(searcher.search(*family[:2], iterations=3)), ("search", *family[:2], "--iterations", 3)
    rounds = [hit.iteration for hit in hits]
    assert cli(*arguments, "--outfmt", "6 iteration").out.split() == list(map(str, rounds))
    assert [
        hit["iteration"] for hit in json.loads(cli(*arguments, "--outfmt", "json").out)["queries"][0]["hits"]
    ] == rounds
    shown = re.findall(r"(?m)^s\d+ .* (\d|-)$", cli(*arguments).out)
    assert shown == [str(hit.iteration) if hit.evalue <= 0.002 else "-" for hit in hits]


def test_psiblast_prints_every_round_and_starts_as_blastp(cli, family, tmp_path):
    queries = tmp_path / "two.fa"
    queries.write_text(family[0].read_text() + QUERY.read_text())
    flags = "-query", queries, "-db", family[1]
    assert cli("psiblast", *flags, "-outfmt", 6).out == cli("blastp", *flags, "-outfmt", 6).out != ""

    def report(outfmt):
        return cli("psiblast", *flags, "-num_iterations", 0, "-outfmt", outfmt).out

    by_xml = list(SearchIO.parse(io.StringIO(report(5)), "blast-xml"))
    by_table = list(SearchIO.parse(io.StringIO(report(7)), "blast-tab", comments=True))
    n_rounds = len(by_xml) - 1
    assert n_rounds >= 3
    assert [len(result) for result in by_xml] == [len(result) for result in by_table]
    assert by_xml[0].program == by_table[0].program == "psiblast"
    assert re.findall(r"# Iteration: (\d+)", report(7)) == [*map(str, range(1, n_rounds + 1)), "1"]
    assert report(6).count("\n\nSearch has CONVERGED!\n") == report(0).count("Search has CONVERGED!") == 2
    assert report(0).count("Sequences used in model and found again:") == n_rounds - 1


def test_psiblast_takes_an_alignment_and_writes_its_table(cli, family, tmp_path):
    (tmp_path / "in.fa").write_text("".join(f">{name}\n{text * 3}\n" for name, text in ALIGNED.items()))
    assert (
        cli("psiblast", "-in_msa", tmp_path / "in.fa", "-db", family[1], "-out_ascii_pssm", tmp_path / "t").status == 0
    )
    lines = [line.split() for line in (tmp_path / "t").read_text().splitlines()]
    assert "".join(lines[2]) == 2 * "ARNDCQEGHILKMFPSTWYV"
    assert "".join(line[1] for line in lines[3:27]) == 3 * "MKVLWCDE"
    assert {len(line) for line in lines[3:27]} == {44}
    tryptophan = dict(zip(lines[2], lines[7][2:22], strict=False)), lines[7][22 + lines[2].index("W")]
    assert (tryptophan[0]["W"], tryptophan[1]) == ("11", "100")
    assert lines[-3][:2] == ["Standard", "Gapped"]


def test_a_profile_searches_translated_subjects(family, tmp_path):
    codons = {letter: codon for codon, letter in standard_dna_table.forward_table.items()}
    proteins = family[1].read_text().split()[1::2][:200]
    genes = records("".join(map(codons.get, protein)) for protein in proteins)
    assert sure(searcher.search(family[0], genes, iterations=0)) == set(range(N_MEMBERS))


def test_the_audit_judges_decoy_profiles(cli):
    audit = json.loads(cli("audit", DATABASE, "--iterations", 2, "--queries", 40, "--json").out)
    assert audit["iterations"] == 2
    assert audit["levels"][-1]["low"] < 1.5
    assert audit["levels"][-1]["high"] > 0.67


def test_a_saved_alignment_that_the_limit_has_cut_is_warned_of(cli, family, tmp_path, monkeypatch):
    monkeypatch.setattr("searcher.pipeline.planning.plans.PROFILE_SUBJECTS", 3)
    line = "search", *family[:2], "--save-msa", tmp_path / "out.a3m", "--outfmt", 6, "--max-target-seqs"
    assert "has reached the limit of 3 subjects" in cli(*line, 2).err
    assert "limit" not in cli(*line, 500).err


def test_a_saved_profile_without_relatives_is_warned_of(cli, family, tmp_path):
    query, database = family[:2]
    saving = "--save-profile", tmp_path / "out.profile", "--outfmt", 6
    assert "has no relative" in cli("search", query, query, *saving).err
    assert "has no relative" not in cli("search", query, database, *saving).err
