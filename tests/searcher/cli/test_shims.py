"""The executables that stand in for BLAST+."""

import logging
import os
import re
import subprocess

import pytest

from calib.runtime.notices import log
from searcher.cli.blast import searching, stand_in
from searcher.cli.blast.commands import COMMANDS
from tests.samples import DATABASE, QUERY

GENE = ">gene\nATGGCTAAAGAACGTTGGTATCACCTGATCCCGGACAACTTCGGTTCTACCGTTCAGTGCATG\n"


@pytest.fixture
def shim(capsys):
    """Runs what a shim runs, in this process."""

    def invoke(*args, mode="seeded"):
        capsys.readouterr()
        return stand_in.run([mode, *map(str, args)]), *capsys.readouterr()

    return invoke


def test_a_pipeline_runs_on_the_shims_alone_whatever_its_python_modules(cli, tmp_path):
    folder = tmp_path / "it's bin"
    assert cli("shims", folder).status == 0
    assert {"blastp", "blastn", "blastx", "tblastn", "tblastx", "makeblastdb", "blastdbcmd"} <= {*os.listdir(folder)}
    for name in "db", "click":
        (tmp_path / f"{name}.py").write_text("raise SystemExit('a module of the pipeline')")
    script = """makeblastdb -in - -dbtype prot -out x -title 'a b' -logfile /dev/null <"$1" &&
        blastp -query "$0" -db x -outfmt '6 sseqid' -max_target_seqs 1 -word_size 3"""
    environment = {**os.environ, "PATH": str(folder), "PYTHONPATH": str(tmp_path), "PYTHONHOME": str(tmp_path)}
    done = subprocess.run(
        ["/bin/sh", "-c", script, QUERY, DATABASE], cwd=tmp_path, env=environment, capture_output=True
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, b"sp|Q7VQM2|RBFA_BLOFL\n", b"")


def test_shims_replace_only_shims(cli, tmp_path):
    assert cli("shims", tmp_path).status == cli("shims", tmp_path, "--exact").status == 0
    assert " exact blastn " in (tmp_path / "blastn").read_text()
    (tmp_path / "blastx").write_bytes(b"\x7fELF")
    assert cli("shims", tmp_path).status == 2
    assert (tmp_path / "blastx").read_bytes() == b"\x7fELF"
    assert " exact blastn " in (tmp_path / "blastn").read_text()


@pytest.mark.parametrize("name", COMMANDS)
def test_the_version_parses_as_blasts_and_the_next_line_tells_the_truth(shim, cli, name):
    status, out, err = shim(name, "-version")
    assert (status, out.splitlines()[0], err) == (0, f"{name}: 2.16.0+", "")
    assert re.search("searcher .*not NCBI's", out.splitlines()[1])
    for flag in "-h", "-help":
        status, out, err = shim(name, flag)
        assert (status, err) == (0, "")
        assert re.match(rf"USAGE\n  {name} \[-h\].*\nDESCRIPTION\n[^\n]* 2\.16\.0\+\n[^\n]*not NCBI's", out, re.DOTALL)
    assert cli(name, "-version").out.startswith(f"{name}: searcher ")


@pytest.mark.parametrize("program", ["blastp", "blastn", "blastx", "tblastn", "tblastx"])
def test_only_blastp_is_exact_unless_all_are(shim, tmp_path, program):
    (tmp_path / "gene").write_text(GENE)
    query = QUERY if program in ("blastp", "tblastn") else tmp_path / "gene"
    line = program, "-query", query, "-subject", QUERY if program in ("blastp", "blastx") else tmp_path / "gene"
    assert f"Search: {'exact' if program == 'blastp' else 'seeded'}\n" in shim(*line)[1]
    assert "Search: exact\n" in shim(*line, mode="exact")[1]


def test_standard_error_has_only_what_blast_would_say(shim, cli, tmp_path, monkeypatch):
    def search(*args, **options):
        log.log(logging.INFO, "compiling kernels for this CPU")
        return real_search(*args, **options)

    real_search = searching.search
    monkeypatch.setattr(searching, "search", search)
    (tmp_path / "twice").write_text(GENE * 2)
    line = "blastn", "-subject", tmp_path / "twice", "-outfmt", "6 qseqid nothing", "-no_greedy", "-query"
    assert cli(*line, tmp_path / "twice").err.count("\n") >= 4
    assert shim(*line, tmp_path / "twice") == (0, "gene\n" * 4, "")
    assert "has the id of an earlier record" in shim(*line, tmp_path / "twice", "-verbose")[2]
    for text, warning in ("", "query is empty"), (">none\n" + GENE, "is empty"), (GENE + "AC?GT\n", "no letters"):
        (tmp_path / "odd").write_text(text)
        status, _, err = shim(*line, tmp_path / "odd")
        assert (status, err.count("\n"), warning in err) == (0, 1, True)


def test_only_the_shims_take_the_later_defaults_of_the_short_tasks(shim, cli, tmp_path):
    primer = "ACACACACACACACACACACA"
    (tmp_path / "primer").write_text(f">primer\n{primer}\n")
    (tmp_path / "gene").write_text(GENE + primer + GENE.split()[1])
    line = "blastn", "-task", "blastn-short", "-query", tmp_path / "primer", "-subject", tmp_path / "gene", "-outfmt"
    assert shim(*line, "6 sstart send")[1].startswith("64\t84\n")
    assert shim(*line, 6, "-dust", "yes")[1] == cli(*line, 6).out == ""
    assert "<Parameters_expect>1000<" in shim(*line, 5)[1]
    line = "blastp", "-task", "blastp-short", "-query", QUERY, "-subject", QUERY, "-outfmt", 5
    assert "<Parameters_expect>20000<" in shim(*line)[1]
    assert "<Parameters_expect>10<" in cli(*line).out
    assert "<Parameters_expect>3<" in shim(*line, "-evalue", 3)[1]


def test_exit_statuses_are_blasts(shim):
    assert shim("blastp", "-query", QUERY, "-db", "missing")[0] == shim("blastdbcmd", "-db", "missing", "-info")[0] == 2
    assert shim("blastp", "-query", "missing", "-db", DATABASE)[0] == shim("blastp", "-remote")[0] == 1
