"""What psiblast starts from and saves. Its checkpoints go between searcher and BLAST+."""

import re
from pathlib import Path

import pytest

from searcher.profiles.files import read_profiles
from tests.blast_plus import needs_blast, real
from tests.samples import DATABASE, PROTEINS, QUERY

SEARCH = "psiblast", "-subject", DATABASE, "-max_hsps", 1, "-outfmt", "6 qseqid sseqid score", "-in_pssm"
MAKING = "psiblast", "-query", QUERY, "-subject", DATABASE, "-num_iterations", 2, "-outfmt", 6


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scores(table):
    return {tuple(row[:2]): int(row[2]) for row in map(str.split, table.splitlines())}


def assert_same_scores(cli, checkpoint):
    """For BLAST+'s clear hits. Our E-values come from the profile's own lambda, so a cut-off would fall elsewhere."""
    theirs = scores(real(*SEARCH, checkpoint, "-comp_based_stats", 0, "-evalue", 1e-15))
    ours = scores(cli(*SEARCH, checkpoint, "-comp_based_stats", 0, "-evalue", 0.001).out)
    assert len(theirs) > 5
    assert theirs.items() <= ours.items()


@needs_blast
def test_blast_gets_our_scores_from_our_checkpoint(cli):
    cli(*MAKING, "-out_pssm", "ours")
    assert_same_scores(cli, "ours")
    # With its correction for composition, BLAST+ starts from the frequencies.
    assert real(*SEARCH, "ours", "-evalue", 1e-15).count("|RBFA_") > 10


@needs_blast
@pytest.mark.parametrize("start", [["-query", QUERY, "-num_iterations", 2], ["-in_msa", "msa"]])
def test_we_get_blasts_scores_from_its_checkpoint(cli, start):
    cli("search", QUERY, DATABASE, "--save-msa", "found.a3m")
    rows = (row.split("\n") for row in Path("found.a3m").read_text().split(">")[1:])
    Path("msa").write_text("".join(f">row{k}\n{re.sub('[a-z]', '', row[1])}\n" for k, row in enumerate(rows)))
    real("psiblast", *start, "-subject", DATABASE, "-out_pssm", "theirs")
    assert_same_scores(cli, "theirs")


def test_a_checkpoint_gives_back_the_same_profile_by_its_scores_or_by_its_frequencies(cli):
    Path("query").write_text(QUERY.read_text().replace("Ribosome", 'β "quoted"'))
    cli("psiblast", "-query", "query", *MAKING[3:], "-out_pssm", "first")
    text = Path("first").read_text()
    assert next(read_profiles("first")).record.title.startswith('sp|Q493T6|RBFA_BLOPB # "quoted"-binding')
    Path("frequencies").write_text(re.sub(r"(?s),\s*finalData.*?\n    }", "", text))
    for name in "first", "frequencies":
        assert cli("psiblast", "-in_pssm", name, "-subject", QUERY, "-out_pssm", "again").status == 0
        assert Path("again").read_text() == text
    assert cli("search", "first", DATABASE, "--matrix", "BLOSUM45", "--outfmt", 6).out.count("|RBFA_") > 18


def test_each_rounds_profile_is_saved_under_its_number(cli):
    cli(*MAKING, "-out_pssm", "used")
    cli(*MAKING, "-out_pssm", "last", "-save_pssm_after_last_round")
    cli(*MAKING, "-out_pssm", "p", "-out_ascii_pssm", "table", "-save_each_pssm", "-save_pssm_after_last_round")
    assert sorted(path.name for path in Path().glob("[pt]*")) == ["p.1", "p.2", "table.1", "table.2"]
    assert [Path(name).read_text() for name in ("p.1", "p.2")] == [Path(name).read_text() for name in ("used", "last")]


def test_any_row_can_be_the_master_and_a_fragment_is_warned_of(cli):
    whole, other = (record.letters[:90].decode() for record in PROTEINS[:2])
    rows = [f">fragment\n{'-' * 60}{whole[60:]}\n", f">whole\n{whole}\n", f">other\n{other}\n"]
    Path("msa").write_text("".join(rows))
    Path("reordered").write_text("".join([rows[1], rows[0], rows[2]]))
    line = "psiblast", "-subject", DATABASE, "-outfmt", "6 qseqid qlen sseqid score", "-in_msa"
    chosen = cli(*line, "msa", "-msa_master_idx", 2)
    assert chosen == cli(*line, "reordered")
    assert chosen.out.startswith("whole\t90\t") and "far shorter" not in chosen.err
    assert "record fragment is the alignment's query and far shorter" in cli("search", "msa", QUERY, "--msa").err
    assert "has no row 4" in cli(*line, "msa", "-msa_master_idx", 4).err


def test_the_letters_of_an_ignored_master_do_not_count(cli):
    first, second, third = (record.letters[:60].decode() for record in PROTEINS[:3])

    def profile(master, *flags):
        Path("msa").write_text(f">master\n{master}\n>a\n{first}\n>b\n{second}\n")
        cli("psiblast", "-subject", QUERY, "-in_msa", "msa", "-out_pssm", "out", *flags)
        return next(read_profiles("out")).scores.tolist()

    assert profile(first, "-ignore_msa_master") == profile(third, "-ignore_msa_master") != profile(third)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["-in_pssm", QUERY], "is no checkpoint"),
        (["-in_pssm", "cut"], "the checkpoint is damaged: it is cut short"),
        (["-in_pssm", "cut", "-query", QUERY], "does not go with -query"),
        (["-in_pssm", "cut", "-out_pssm", "cut"], "would replace the input"),
        (["-query", QUERY, "-out_pssm", "a", "-out_ascii_pssm", "a"], "two outputs"),
        (["-query", QUERY, "-msa_master_idx", 2], "needs -in_msa"),
    ],
)
def test_a_refusal_names_its_cause(cli, flags, cause):
    Path("cut").write_text("PssmWithParameters ::= {\n  pssm {\n")
    outcome = cli("psiblast", "-subject", DATABASE, *flags)
    assert (outcome.status != 0, cause in outcome.err) == (True, True)
