import contextlib
import gzip
import json
import os
import pty
import random
import re
import subprocess
import sys

import pytest

from calib.scoring.alphabet import AMINO_ACIDS
from calib.scoring.named import named_matrix

COMMAND = [sys.executable, "-m", "searcher", "search", "q.fa", "db.fa"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Three queries, each a part of one of twenty random proteins."""
    rng = random.Random(1)
    proteins = ["".join(rng.choices(AMINO_ACIDS, k=150)) for _ in range(20)]
    (tmp_path / "db.fa").write_text("".join(f">s{n} subject\n{letters}\n" for n, letters in enumerate(proteins)))
    (tmp_path / "q.fa").write_text("".join(f">q{n}\n{proteins[n][20:100]}\n" for n in range(3)))
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def search(cli):
    return lambda *options: cli("search", "q.fa", "db.fa", *options)


def write_blosum62(path, factor):
    scores = named_matrix("BLOSUM62").among(AMINO_ACIDS) * factor
    rows = [",".join([letter, *(f"{x:g}" for x in row)]) for letter, row in zip(AMINO_ACIDS, scores, strict=True)]
    path.write_text("\n".join(["," + ",".join(AMINO_ACIDS), *rows]))
    return path


def test_the_report_gives_parameters_hits_and_alignments(search):
    status, report, _ = search()
    assert status == 0
    assert "Matrix: BLOSUM62\nGap Penalties: Existence: 11, Extension: 1\n" in report
    assert re.search(r"lambda 0\.26\d* \+/- .*\n +shipped with searcher", report)
    assert re.findall(r"Value\n\n(s\d+) subject", report) == ["s0", "s1", "s2"]
    assert report.count("Identities = 80/80 (100%)") == 3


def test_options_reach_the_search(search):
    rows = search("--evalue", 1e6, "--max-target-seqs", 2, "--outfmt", "6 qseqid").out.split()
    assert rows == ["q0", "q0", "q1", "q1", "q2", "q2"]
    assert search("--min-query-coverage", 100, "--outfmt", "6 sseqid sstart").out == "s0\t21\ns1\t21\ns2\t21\n"


@pytest.mark.parametrize("factor", [10, 0.1])
def test_multiplying_all_costs_leaves_evalues_unchanged(search, tmp_path, factor):
    options = "--outfmt", "6 qseqid sseqid evalue bitscore btop"
    plain = search("--matrix", write_blosum62(tmp_path / "plain.csv", 1), *options).out
    costs = "--gap-open", f"{11 * factor:g}", "--gap-extend", factor
    assert search("--matrix", write_blosum62(tmp_path / "times.csv", factor), *costs, *options).out == plain != ""


@pytest.mark.parametrize("outfmt", ["0", "json"])
def test_output_is_the_same_from_a_cold_and_a_warm_store(search, outfmt):
    cold, warm = (search("--gap-open", 19, "--gap-extend", 3, "--outfmt", outfmt) for _ in range(2))
    assert ("calibrating" in cold.err, "calibrating" in warm.err) == (True, False)
    assert cold.out == warm.out


def test_output_is_the_same_from_a_packed_database(cli):
    assert cli("makedb", "db.fa", "--out", "packed").status == 0
    assert cli("search", "q.fa", "packed").out == cli("search", "q.fa", "db.fa").out != ""


def test_an_empty_query_gives_an_empty_document(search, tmp_path):
    (tmp_path / "q.fa").write_text("")
    status, out, err = search("--outfmt", "json")
    assert (status, json.loads(out)["queries"]) == (0, [])
    assert "the query is empty" in err


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["MISSING", "db.fa"], 1, "MISSING: No such file"),
        (["q.fa", "."], 1, "Is a directory"),
        (["q.fa"], 2, "DATABASE.*see `searcher search --help`"),
        (["q.fa", "db.fa", "-evalue", "1"], 2, r"no such option -evalue \(perhaps --evalue\)"),
        (["-query", "q.fa", "-db", "db.fa"], 2, "-query is a flag of `searcher blastp`"),
        (["q.fa", "db.fa", "--outfmt", "6", "sseqid"], 2, "needs quotes"),
        (["-", "-"], 2, "standard input"),
        (["q.fa", "db.fa", "--matrix", "BLOSUM63"], 1, "BLOSUM63"),
        (["q.fa", "db.fa", "--program", "blastn"], 1, "protein"),
        (["q.fa", "db.fa", "--evalue", "0"], 2, "evalue"),
        (["q.fa", "db.fa", "--outfmt", "6 nope"], 2, "nope"),
        (["q.fa", "db.fa", "--out", "db.fa"], 2, "would replace the input"),
        (["q.fa", "db.fa", "--out", "no/such"], 1, "no/such: No such file"),
    ],
)
def test_a_mistake_gets_one_line_and_no_results(cli, arguments, status, cause):
    outcome = cli("search", *arguments)
    assert (outcome.status, outcome.out) == (status, "")
    assert re.fullmatch(f"searcher: error: .*{cause}.*\n", outcome.err)


def test_only_a_run_that_succeeds_replaces_the_out_file(search, tmp_path):
    expected = search().out
    assert search("--out", "hits").out == ""
    assert (tmp_path / "hits").read_text() == expected
    (tmp_path / "q.fa").write_bytes(gzip.compress((tmp_path / "q.fa").read_bytes())[:-9])
    assert search("--out", "hits").status == 1
    assert (tmp_path / "hits").read_text() == expected
    assert not list(tmp_path.glob(".hits*"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_is_an_error(search):
    status, _, err = search("--out", "/dev/full")
    assert status == 1
    assert err.endswith("No space left on device\n")


def test_a_closed_pipe_ends_quietly(search):
    search()  # Any notice about compiling comes now.
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(COMMAND, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert done.returncode == 0
    assert not re.search("error|Error|Exception", done.stderr)


def test_results_start_on_a_clean_line_of_a_terminal_that_shows_progress(search):
    expected = search("--outfmt", 6).out.splitlines()
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen([*COMMAND, "--outfmt", "6"], stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    # What stays on a line is what came after it was last erased.
    lines = [re.sub(r"\x1b\[[\d;?]*\w|\r", "", line.split("\x1b[2K")[-1]) for line in shown.decode().split("\n")]
    assert b"\x1b[2K" in shown
    assert [line for line in lines if "\t" in line] == expected


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("serach q.fa db.fa", 2, "(perhaps search)"),
        ("calibrate custom.mat", 2, "a matrix is given with --matrix"),
        ("blastp -query q.fa -db made --evalue 1", 2, "takes -evalue, with one dash"),
        ("blastn -query q.fa -db made", 2, "there is one of the other kind"),
        ("search q.fa made.psq", 1, "one file of a BLAST database; give its name, made"),
        ("search q.fa db.fa --min-identity 0.9", 0, "the least identity is in percent"),
        ("search q.fa db.fa --out hits.html", 0, "--outfmt html makes a web page"),
    ],
)
def test_a_newcomers_slip_gets_advice(cli, line, status, advice):
    assert cli("makeblastdb", "-in", "db.fa", "-dbtype", "prot", "-out", "made").status == 0
    outcome = cli(*line.split())
    assert outcome.status == status
    assert advice in outcome.err
